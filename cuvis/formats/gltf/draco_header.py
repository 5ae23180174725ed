"""The counts that a Draco stream claims. Its decoder takes memory for them before it finds out that they are false."""

import io

_HAS_METADATA = 0x8000
_POINT_CLOUD, _SEQUENTIAL = 0, 0


def claimed_counts(data: bytes) -> tuple[int, int]:
    """Vertices and faces. A `ValueError` if the header is damaged."""
    stream = io.BytesIO(data)
    if stream.read(5) != b"DRACO":
        raise ValueError("it does not start with 'DRACO'")
    major, minor, geometry, method = _take(stream, 4)
    if _integer(stream, 2) & _HAS_METADATA:
        for _ in range(_varint(stream)):
            _varint(stream)  # the attribute that it describes
            _skip_metadata(stream)
        _skip_metadata(stream)
    if geometry == _POINT_CLOUD:
        return _integer(stream, 4), 0
    is_old = (major, minor) < (2, 2)
    if method == _SEQUENTIAL:
        faces, vertices = (_integer(stream, 4) if is_old else _varint(stream) for _ in range(2))
    else:
        _take(stream, 1)  # Edgebreaker's kind of traversal
        *_, vertices, faces = (_integer(stream, 4) if major < 2 else _varint(stream) for _ in range(2 + is_old))
    return vertices, faces


def _skip_metadata(stream: io.BytesIO) -> None:
    """A table of named values, then any number of named tables like it."""
    waiting = 1
    while waiting:
        for _ in range(_varint(stream)):
            _take(stream, _integer(stream, 1))
            _take(stream, _varint(stream))
        waiting += _varint(stream) - 1
        if waiting:
            _take(stream, _integer(stream, 1))


def _take(stream: io.BytesIO, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise ValueError("its header is cut short")
    return data


def _integer(stream: io.BytesIO, size: int) -> int:
    return int.from_bytes(_take(stream, size), "little")


def _varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 35, 7):
        byte = _integer(stream, 1)
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise ValueError("a count in its header is too long")
