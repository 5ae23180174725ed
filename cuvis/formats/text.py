"""The one place that decodes text, however it was saved."""

import codecs
import contextlib
from collections.abc import Iterator

from cuvis.errors import CuvisError

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
_WESTERN_BYTES = {ord(letter): code for code, letter in enumerate(_WESTERN)}
_OTHER_CODE_PAGES = (
    *("utf-8", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp1257", "cp1258", "cp874", "cp437", "cp850", "cp866", "mac-roman"),
)


def decode_text(data: bytes, name: object) -> str:
    """The text of the file called `name`, with no byte-order mark and every line ended by LF.

    UTF-8, UTF-16 and UTF-32 are told apart with or without a mark. Anything else is read as Windows-1252.
    """
    return as_utf8(data, name).decode()


def as_utf8(data: bytes, name: object) -> bytes:
    """`decode_text` as UTF-8, which for a clean file is `data` itself."""
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            raise CuvisError(
                f"{name}: not text, or damaged {encoding.upper()} text ({error.reason} at byte {error.start})"
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)  # a conversion can double it
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data.decode("latin-1").translate(_WESTERN).encode()
        # Joining files leaves marks at the start of lines.
        data = data.replace(b"\n" + codecs.BOM_UTF8, b"\n")
    data = data.rstrip(b"\0\x1a")  # padding, and the end-of-file mark of DOS
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, zero) + 1
        raise CuvisError(f"{name}, line {line}: binary data where text should be")
    return data


def preview(data: bytes) -> str:
    """How a file starts, less leading space, for telling its kind. It may be binary."""
    return data[:4096].decode(_wide_encoding(data) or "utf-8", "replace").lstrip("\ufeff \t\r\n")


def other_readings(text: str) -> Iterator[str]:
    """What `text` would say had its file been in another code page. Only a file of that name can tell which."""
    if text.isascii() or not all(ord(letter) in _WESTERN_BYTES for letter in text):
        return
    saved = text.translate(_WESTERN_BYTES).encode("latin-1")
    for code_page in _OTHER_CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            yield saved.decode(code_page)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # These formats are mostly ASCII, so the zero bytes give a wide encoding away.
    head = data[: min(len(data), 4096) // 4 * 4]
    zero = tuple(head[lane::4].count(0) * 8 > len(head) for lane in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zero[0], zero[1], zero[2], zero[3]))
