"""PLY's header and tables, in ASCII and both byte orders. What the tables mean is in ply.py."""

import contextlib
import re
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.formats.access import OPENING_BYTES, Source, Stored
from cuvis.formats.left_over import check_left_over
from cuvis.formats.numerals import find_words, number
from cuvis.formats.rows import Rows
from cuvis.formats.text import opening
from cuvis.formats.topology import places_in_runs, run_starts

_TYPES = {
    name: code
    for code, names in {
        "i1": "char int8",
        "u1": "uchar uint8",
        "i2": "short int16",
        "u2": "ushort uint16",
        "i4": "int int32",
        "u4": "uint uint32",
        "i8": "int64",
        "u8": "uint64",
        "f2": "half float16",
        "f4": "float float32",
        "f8": "double float64",
    }.items()
    for name in names.split()
}
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_MANY_FACES = 2**20
_LEAST_WORD_BYTES = 2  # a digit and a space
_MOST_ROWS = {"vertex": limits.MESH_VERTICES, "face": limits.MESH_TRIANGLES, "edge": limits.MESH_TRIANGLES}
_LENGTH_CODES = {"i1": "b", "u1": "B", "i2": "h", "u2": "H", "i4": "i", "u4": "I", "i8": "q", "u8": "Q"}


class Property(NamedTuple):
    name: str
    type: np.dtype[Any]
    length_type: np.dtype[Any] | None  # of a list


@dataclass
class Element:
    """One table. The lists of a property lie end to end in `values`, with their sizes in `lengths`."""

    name: str
    count: int
    properties: dict[str, Property] = field(default_factory=dict)
    values: dict[str, NDArray[Any]] = field(default_factory=dict)
    lengths: dict[str, NDArray[np.intp]] = field(default_factory=dict)


class PlyData(NamedTuple):
    elements: dict[str, Element]
    comments: list[str]


def read_tables(source: Source) -> PlyData:
    file = source.stored()
    start = file[:OPENING_BYTES].read()
    if not re.match(r"(?i)(?:\s|#.*)*+ply\s", opening(start).decode()):
        raise source.error("not a PLY file: it does not start with 'ply'")
    # After a header whose lines end in CR alone, an LF is already data.
    line_end = rb"\r" if re.match(rb"ply[ \t]*\r[^\r\n]", start) else rb"\r*\n|\r"
    end = re.search(rb"(?i)[\r\n][ \t]*+end_header[ \t]*+(?:%b|$)" % line_end, start)
    if end and re.search(rb"(?im)(?:^|\r)[ \t]*+format[ \t]+binary", header := start[: end.end()]):
        elements, comments, _ = _read_header(header.replace(b"\0", b" "), source, binary=True)
        body = file[len(header) :]
        _check_counts(elements, len(body), source, binary=True)
        _read_binary(elements, body, source)
    else:
        elements, comments, header_lines = _read_header(start, source, binary=False)
        _check_counts(elements, len(file), source, binary=False)
        rows = Rows(source.read_text("PLY", b"ply"), source.path, (b" ", b"#", b"comment"))
        _read_ascii(elements, rows, header_lines, source)
    return PlyData({element.name: element for element in reversed(elements)}, comments)


def _read_binary(elements: list[Element], body: Stored, source: Source) -> None:
    data = body.read()
    units = np.frombuffer(data, np.uint8)
    # A line ending here is either data or a blank line, and only the data's length can tell.
    endings = len(data[:8]) - len(data[:8].lstrip(b"\r\n"))
    for skipped in range(endings + 1) if endings else ():
        with contextlib.suppress(CuvisError):
            end = skipped + _read_stream(elements, _Stream(units[skipped:], source))
            if data[end : end + 3] in (b"", b"\n", b"\r\n"):
                return
    check_left_over(source, body, _read_stream(elements, _Stream(units, source)))


def _check_counts(elements: list[Element], size: float, source: Source, *, binary: bool) -> None:
    """Refuses a header that claims more than `size` bytes could hold, or more than a limit."""
    for element in elements:
        for name, kind, length_type in element.properties.values():
            values = [(1.0, kind)]
            if length_type is not None:
                # A list may be empty, but of a great many faces, nine in ten surely have three corners.
                is_corners = element.name == "face" and name.startswith("vertex_ind") and element.count > _MANY_FACES
                values = [(1, length_type), (2.7 * is_corners, kind)]
            size -= element.count * sum(
                count * (each.itemsize if binary else _LEAST_WORD_BYTES) for count, each in values
            )
        if size < 0:
            raise _cut_short(element, source)
        if element.count > (limit := _MOST_ROWS.get(element.name, element.count)):
            raise source.error(f"it has {element.count:,} rows of {element.name!r}, over the limit of {limit:,}")


def _read_header(start: bytes, source: Source, *, binary: bool) -> tuple[list[Element], list[str], int]:
    elements: list[Element] = []
    comments: list[str] = []
    order = None
    for place, line in enumerate(re.finditer(r"(.*)\n?", opening(start).decode()), 1):
        try:
            match line[1].lower().partition("#")[0].split():
                case ["end_header"] if order:
                    return elements, comments, place
                case ["end_header"]:
                    raise ValueError("the header has no format line")
                case ["format", name, *_] if name in _BYTE_ORDERS:
                    if binary == (name == "ascii"):
                        raise ValueError("a binary file was saved as text, which has destroyed it")
                    order = _BYTE_ORDERS[name]
                case ["element", name, count] if (rows := _row_count(count)) is not None:
                    elements.append(Element(name, rows))
                case ["property", "list", length, kind, name, *_] if elements and order:
                    _add_property(elements[-1], Property(name, _type(kind, order), _type(length, order)))
                case ["property", kind, name, *_] if elements and order:
                    _add_property(elements[-1], Property(name, _type(kind, order), None))
                case ["format" | "element" | "property", *_]:
                    raise ValueError(f"cannot understand {line[1].strip()[:80]!r}")
                case _:  # some programs leave out the word "comment"
                    comments.append(line[1].strip())
        except ValueError as error:
            raise CuvisError(f"{source.path}, line {place}: {error}") from None
    raise source.error("cut short: the header has no 'end_header'")


def _row_count(word: str) -> int | None:
    try:
        count = number(word.encode())
    except ValueError:
        return None
    return int(count) if 0 <= count < 1e18 and count.is_integer() and "," not in word else None


def _type(name: str, order: str) -> np.dtype[Any]:
    if name not in _TYPES:
        raise ValueError(f"unknown type {name[:40]!r}")
    return np.dtype(order + _TYPES[name])


def _add_property(element: Element, new: Property) -> None:
    if new.length_type is not None and new.length_type.kind == "f":
        raise ValueError("the length of a list must have an integer type")
    # A repeated name still takes up room in each row.
    name = f"{new.name} {len(element.properties)}" if new.name in element.properties else new.name
    element.properties[name] = new._replace(name=name)


class _Stream:
    """The data after the header: bytes in a binary file, or the numbers of an ASCII one, each one unit long."""

    def __init__(self, units: NDArray[Any], source: Source) -> None:
        self.units = units
        self.source = source
        self.is_binary = units.dtype == np.uint8

    def size(self, kind: np.dtype[Any]) -> int:
        return kind.itemsize if self.is_binary else 1

    def take(self, places: NDArray[np.intp] | range, kind: np.dtype[Any], width: int = 1) -> NDArray[Any]:
        """`width` values in a row from each place, all end to end."""
        kind = kind if self.is_binary else self.units.dtype
        if not len(places) or not width:
            return np.zeros(0, kind)
        unit = self.units.itemsize
        starts = (self.units.nbytes - width * kind.itemsize) // unit + 1
        windows = np.ndarray((starts, width), kind, self.units, strides=(unit, kind.itemsize))
        chosen = slice(places.start, places.stop, places.step) if isinstance(places, range) else places
        return windows[chosen].reshape(-1)


def _cut_short(element: Element, source: Source) -> CuvisError:
    claim = f"its header claims {element.count:,} rows of {element.name!r}"
    return source.error(f"cut short or damaged: {claim}, more than it holds")


def _read_stream(elements: list[Element], stream: _Stream) -> int:
    """Fills the elements from rows that follow each other directly, and returns where they end."""
    place = 0
    for element in elements:
        if not element.count or not element.properties:
            _fill(element, stream, np.zeros(0, np.intp))
            continue
        layout = _layout(element, stream)
        if place + element.count * sum(fixed + head for fixed, head, _, _ in layout) > len(stream.units):
            raise _cut_short(element, stream.source)
        row = _walk(element, stream, place, 1)[1] - place
        end = place + row * element.count
        if end > len(stream.units):
            # Mostly the file is cut short, and only its last rows need be walked to know it.
            fitting = range(place, len(stream.units) - row + 1, row)
            if _fill_uniform(element, stream, fitting):
                _walk(element, stream, fitting[-1] + row, element.count - len(fitting))
        if end > len(stream.units) or not _fill_uniform(element, stream, range(place, end, row)):
            *starts, end = _walk(element, stream, place, element.count)
            _fill(element, stream, np.array(starts))
        place = end
    return place


def _layout(element: Element, stream: _Stream) -> list[tuple[int, int, int, Any]]:
    """For each list: the units before it, in its length and in an entry, and its length's reader; then the rest."""
    layout: list[tuple[int, int, int, Any]] = []
    fixed = 0
    for _, kind, length_type in element.properties.values():
        if length_type is None:
            fixed += stream.size(kind)
            continue
        if stream.size(length_type) == 1 and (length_type.kind == "u" or not stream.is_binary):
            read = None
        else:
            order = ">" if length_type.str[0] == ">" else "<"
            read = struct.Struct(order + _LENGTH_CODES[length_type.str[1:]]).unpack_from
        layout.append((fixed, stream.size(length_type), stream.size(kind), read))
        fixed = 0
    return [*layout, (fixed, 0, 0, None)]


def _walk(element: Element, stream: _Stream, place: int, count: int) -> list[int]:
    """Where each of `count` rows starts, and where the last ends. Each depends on the one before."""
    *lists, (rest, _, _, _) = _layout(element, stream)
    units = stream.units.data
    starts = [place]
    try:
        for _ in range(count):
            for fixed, head, entry, read in lists:
                place += fixed
                length = read(units, place)[0] if read else int(units[place])
                if length < 0:
                    raise _cut_short(element, stream.source)
                place += head + length * entry
            place += rest
            starts.append(place)
    except (IndexError, ValueError, OverflowError, struct.error):
        raise _cut_short(element, stream.source) from None
    if place > len(units):
        raise _cut_short(element, stream.source)
    return starts


def _fill_uniform(element: Element, stream: _Stream, starts: range) -> bool:
    """Fills the element if each list is as long in every row as in the first."""
    for name, kind, length_type in element.properties.values():
        width = 1
        if length_type is not None:
            lengths = stream.take(starts, length_type)
            if (lengths != (width := int(lengths[0]))).any():
                return False
            element.lengths[name] = np.broadcast_to(np.intp(width), len(starts))
            starts = _moved(starts, stream.size(length_type))
        element.values[name] = stream.take(starts, kind, width)
        starts = _moved(starts, width * stream.size(kind))
    return True


def _moved(places: range, offset: int) -> range:
    return range(places.start + offset, places.stop + offset, places.step)


def _fill(element: Element, stream: _Stream, places: NDArray[np.intp]) -> None:
    for name, kind, length_type in element.properties.values():
        size = stream.size(kind)
        if length_type is None:
            element.values[name] = stream.take(places, kind)
            places = places + size
        else:
            lengths = element.lengths[name] = stream.take(places, length_type).astype(np.intp)
            places = places + stream.size(length_type)
            element.values[name] = stream.take(places.repeat(lengths) + places_in_runs(lengths) * size, kind)
            places = places + lengths * size


def _read_ascii(elements: list[Element], rows: Rows, header_lines: int, source: Source) -> None:
    lines = rows.starting_with(None)
    lines = lines[np.searchsorted(lines, header_lines) :]
    counts = [element.count if element.properties else 0 for element in elements]
    if sum(counts) != len(lines):
        # Rows need not be one to a line, but then every number must have its place.
        if len(lines) < sum(counts):  # mostly it is cut short, and counting its words is far quicker than reading them
            words = sum(len(find_words(text).starts) for _, text in rows.blocks(lines))
            _check_counts(elements, _LEAST_WORD_BYTES * words, source, binary=False)
        values, widths = rows.numbers(lines)
        if (end := _read_stream(elements, _Stream(values, source))) < len(values):
            line = lines[np.searchsorted(np.cumsum(widths), end, side="right")]
            raise rows.error(line, "there is more data than the counts in the header allow for")
        return
    for element, own in zip(elements, np.split(lines, np.cumsum(counts)[:-1]), strict=False):
        values, widths = rows.numbers(own)
        stream = _Stream(values, source)
        # Where all rows are alike, the first stands for them.
        _check_widths(element, values, widths[:1], rows, own)
        is_uniform = len(own) and (widths == widths[0]).all()
        if not (is_uniform and _fill_uniform(element, stream, range(0, len(values), int(widths[0])))):
            _check_widths(element, values, widths, rows, own)
            _fill(element, stream, run_starts(widths))


def _check_widths(
    element: Element, values: NDArray[Any], widths: NDArray[Any], rows: Rows, lines: NDArray[Any]
) -> None:
    starts, needed = run_starts(widths), np.zeros(len(widths))
    for _, _, length_type in element.properties.values():
        if length_type is not None and len(values):
            lengths = values.take(starts + np.minimum(needed, widths).astype(np.intp), mode="clip")
            needed += np.where((lengths >= 0) & (lengths % 1 == 0), lengths, len(values))
        needed += 1
    if (wrong := np.flatnonzero(needed != widths)).size:
        problem = "too few" if needed[wrong[0]] > widths[wrong[0]] else "too many"
        raise rows.error(lines[wrong[0]], f"{problem} numbers for a row of {element.name!r} as the header declares it")
