"""STL, binary and ASCII. Stored normals are often wrong and always flat, so they are not read."""

import itertools
import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError
from cuvis.formats.access import Source
from cuvis.formats.impostors import refuse_impostor
from cuvis.formats.rows import Rows
from cuvis.formats.text import decode_text, preview
from cuvis.formats.topology import polygons
from cuvis.scene.geometry import Mesh
from cuvis.scene.scene import Scene

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_KEYWORDS = (b"vertex", b"facet", b"outer", b"endloop", b"endfacet", b"solid", b"endsolid", b"end", b"color")
_NO_STATEMENT = (b" ", b"#", b"//", b";")
_PIECE_BYTES = 2**20
_OPENING = re.compile(rb"\s*+solid\b([^\r\n]*+)\r?\n")
_CLOSING = re.compile(rb"\s*+endsolid[^\r\n]*+\s*+")


def read_stl(data: bytes, source: Source) -> Scene:
    count = int.from_bytes(data[80:_HEADER_BYTES], "little")
    held, left_over = divmod(len(data) - _HEADER_BYTES, _FACET.itemsize)
    if (held, left_over) != (count, 0):
        refuse_impostor(data, source)
        if not re.search(r"[\x00-\x08]", preview(data).rstrip("\0")):
            return _read_regular_ascii(data, source) or _read_ascii(data, source)
        if held < 0:
            raise source.error(f"cut short: {len(data)} bytes is less than the header of a binary STL")
        if count > held:
            raise source.error(f"cut short, or not an STL file: it claims {count:,} triangles and holds {held:,}")
        if count == 0 and left_over == 0:  # written as a stream, with the count never filled in
            count = held
        elif count < held:
            source.warn(f"there is more data after the {count:,} triangles that the header counts; it is passed over")
    facets = np.frombuffer(data, _FACET, count, _HEADER_BYTES)
    colors = _facet_colors(data[:80], facets["attribute"])
    triangles = np.arange(3 * count, dtype=np.int32).reshape(-1, 3)
    return Scene([Mesh(facets["corners"].reshape(-1, 3), triangles, colors=colors, name=source.path.stem)])


def _facet_colors(header: bytes, attributes: NDArray[np.uint16]) -> NDArray[np.uint8] | None:
    """A colour for each corner, by Materialise's convention if the header announces it, else by VisCAM's."""
    flagged = attributes >= 0x8000
    if found := re.search(rb"COLOR=(...)", header, re.DOTALL):
        own, shifts, default = ~flagged & attributes.any(), (0, 5, 10), tuple(found[1])
    elif flagged.any() and (attributes != 0xFFFF).any():
        own, shifts, default = flagged, (10, 5, 0), (204, 204, 204)
    else:
        return None
    colors = ((attributes[:, None] >> np.array(shifts, np.uint16) & 31) * 255 + 15) // 31
    return np.where(own[:, None], colors, default).astype(np.uint8).repeat(3, axis=0)


def _read_regular_ascii(data: bytes, source: Source) -> Scene | None:
    """One solid of seven lines a facet, as most programs write it, a piece at a time. None for any other file."""
    opening, stop = _OPENING.match(data), data.rfind(b"endsolid")
    if not (opening and stop > 0 and _CLOSING.fullmatch(data, stop)):
        return None
    pieces, begin = [], opening.end()
    while begin < stop:
        last = data.find(b"endfacet", begin + _PIECE_BYTES, stop)
        end = stop if last < 0 else data.find(b"\n", last, stop) + 1 or stop
        if text := data[begin:end].rstrip():
            if (corners := _regular_corners(text.split(b"\n"))) is None:
                return None
            pieces.append(corners)
        begin = end
    if not pieces:
        return None
    positions = np.concatenate(pieces)
    del pieces
    triangles = np.arange(len(positions), dtype=np.int32).reshape(-1, 3)
    name = decode_text(b"solid" + opening[1], source.path).removeprefix("solid").strip()
    return Scene([Mesh(positions, triangles, name=name or source.path.stem)])


def _regular_corners(lines: list[bytes]) -> NDArray[np.float64] | None:
    if len(lines) % 7:
        return None
    for place, words in ((1, [b"outer", b"loop"]), (5, [b"endloop"]), (6, [b"endfacet"])):
        if any(line.split() != words for line in set(lines[place::7])):
            return None
    keyword = lines[0][: lines[0].find(b"facet") + len(b"facet")]
    if keyword.strip() != b"facet" or not all(map(bytes.startswith, lines[::7], itertools.repeat(keyword))):
        return None
    # A mesh's vertex is written once for each of its facets, about six times, but need be parsed only once.
    numbers = defaultdict[bytes, int](itertools.count().__next__)
    order = np.fromiter(map(numbers.__getitem__, lines[2::7] + lines[3::7] + lines[4::7]), np.intp)
    try:
        rows = Rows(b"\n".join([*numbers, b""]), None)
        if len(rows) != len(numbers) + 1 or not rows.starting_with(b"vertex")[0, :-1].all():
            return None
        values, widths = rows.numbers(np.arange(len(numbers)), len(b"vertex"))
    except CuvisError:
        return None  # the general reader names the line
    return values.reshape(-1, 3).take(order.reshape(3, -1).T.ravel(), axis=0) if (widths == 3).all() else None


def _read_ascii(data: bytes, source: Source) -> Scene:
    rows = Rows(data, source.path)
    try:
        return _read_solids(rows, source)
    except CuvisError:
        # The format is one of words, not lines, and a few programs put several statements on a line.
        if not re.search(rb"(?i)loop[ \t]+vertex", rows.data):
            raise
    statement = rb"(?i)[ \t](?=(?:vertex|facet|outer|endloop|endfacet|solid|endsolid)\b)"
    return _read_solids(Rows(re.sub(statement, b"\n", rows.data), f"{source.path} (one statement a line)"), source)


def _read_solids(rows: Rows, source: Source) -> Scene:
    prefixes = _KEYWORDS + _NO_STATEMENT
    found = dict(zip(prefixes, rows.starting_with(*prefixes), strict=True))
    lines = np.flatnonzero(found[b"vertex"])
    if not len(lines):
        raise source.error("there are no facets in it" if found[b"solid"].any() else "not an STL file")
    unknown = ~np.logical_or.reduce(list(found.values()))
    unknown[: max(lines[0] - 1, 0)] = unknown[lines[-1] + 2 :] = False  # a title or a footer does no harm
    if unknown.any():
        line = int(unknown.argmax())
        raise rows.error(line, f"{rows.line(line).decode()[:40]!r} is not part of STL")

    loop_ends = np.flatnonzero(found[b"endloop"])
    if not len(loop_ends) or loop_ends[-1] < lines[-1]:
        raise rows.error(lines[-1], "the file is cut short in the middle of a facet")
    if not (found[b"endsolid"][lines[-1] :].any() or rows.data[-256:].lower().count(b"end solid")):
        raise rows.error(loop_ends[-1], "the file is cut short: there is no 'endsolid'; if it is whole, add that line")
    values, widths = rows.numbers(lines, len(b"vertex"))
    if (wrong := np.flatnonzero(widths != 3)).size:
        raise rows.error(lines[wrong[0]], f"a vertex needs 3 numbers, not {widths[wrong[0]]}")
    positions = values.reshape(-1, 3)
    ends = np.searchsorted(lines, loop_ends)
    counts = np.diff(ends, prepend=0)
    if (wrong := np.flatnonzero(counts < 3)).size:
        raise rows.error(loop_ends[wrong[0]], f"a facet needs 3 vertices, not {counts[wrong[0]]}")
    openings = np.diff(np.searchsorted(np.flatnonzero(found[b"outer"]), loop_ends), prepend=0)
    if (wrong := np.flatnonzero(openings > 1)).size:
        raise rows.error(loop_ends[wrong[0]], "the facet before this one has no 'endloop'")

    solids = np.flatnonzero(found[b"solid"])
    owners = np.searchsorted(solids, loop_ends) - 1
    firsts = np.flatnonzero(np.diff(owners, prepend=-2))
    source.count_items(len(firsts))
    meshes = []
    for first, last in zip(firsts, [*firsts[1:], len(owners)], strict=True):
        corners = positions[ends[first] - counts[first] : ends[last - 1]]
        name = rows.line(solids[owners[first]])[len(b"solid") :].strip().decode() if owners[first] >= 0 else ""
        triangles = polygons(corners, np.arange(len(corners)), counts[first:last])
        meshes.append(Mesh(corners, triangles, name=name or source.path.stem))
    return Scene(meshes)
