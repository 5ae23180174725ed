"""What follows the data that a binary file's header counts. It is often the only sign that the data was misread."""

from cuvis.formats.access import OPENING_BYTES, Source, Stored

_PADDING = b"\0\x1a \t\r\n"
_MOST_PADDING = 4096


def check_left_over(source: Source, body: Stored, counted: int) -> None:
    """For a `body` whose first `counted` bytes are all that the header accounts for."""
    rest = body[counted:]
    if not len(rest):
        return
    data = body[: min(counted, OPENING_BYTES)].read()
    if 0 < data.count(b"\r\n") == data.count(b"\n") <= len(rest):
        raise source.error("it is binary, and a copy made as text has put a CR before each LF; copy it again as binary")
    if len(rest) > _MOST_PADDING or rest.read().strip(_PADDING):
        source.warn(
            f"there is more data than its header counts: {len(rest):,} bytes are passed over; it may be misread"
        )
