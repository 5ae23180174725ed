"""STL, binary and ASCII. Stored normals are often wrong and always flat, so they are not read."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError
from cuvis.formats.access import OPENING_BYTES, Source
from cuvis.formats.impostors import TELLING_BYTES, refuse_impostor
from cuvis.formats.left_over import check_left_over
from cuvis.formats.rows import Rows
from cuvis.formats.text import preview, without_comment
from cuvis.formats.topology import polygons
from cuvis.scene.geometry import Mesh
from cuvis.scene.scene import Scene

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_KEYWORDS = (
    *(b"vertex", b"facet", b"outer", b"endloop", b"endfacet", b"solid", b"endsolid", b"end", b"color"),
    *(b" ", b"#", b"//", b";"),
)


class _Solid(NamedTuple):
    name: str
    points: NDArray[Any]  # (P, 3), of the whole file
    corners: NDArray[np.intp]  # (C,) rows of `points`
    counts: NDArray[np.intp]  # the corners of each facet


def read_stl(source: Source) -> Scene:
    file = source.stored()
    start = file[:TELLING_BYTES].read()
    count = int.from_bytes(start[80:_HEADER_BYTES], "little")
    held, left_over = divmod(len(file) - _HEADER_BYTES, _FACET.itemsize)
    if (held, left_over) != (count, 0):
        refuse_impostor(source)
        if not re.search(r"[\x00-\x08]", preview(start).rstrip("\0")):
            return _read_ascii(source)
        if held < 0:
            raise source.error(f"cut short: {len(file)} bytes is less than the header of a binary STL")
        if count == 0 and left_over == 0:  # written as a stream, with the count never filled in
            count = held
        elif count > held or (held and not count):
            raise source.error(f"cut short, or not an STL file: it claims {count:,} triangles and holds {held:,}")
        check_left_over(source, file[_HEADER_BYTES:], count * _FACET.itemsize)
    facets = np.frombuffer(file[_HEADER_BYTES:][: count * _FACET.itemsize].read(), _FACET)
    colors, positions = _facet_colors(start[:80], facets["attribute"]), facets["corners"].reshape(-1, 3)
    del facets
    triangles = np.arange(3 * count, dtype=np.int32).reshape(-1, 3)
    return Scene([Mesh(positions, triangles, colors=colors, name=source.path.stem)])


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


def _read_ascii(source: Source) -> Scene:
    meshes = []
    for name, points, corners, counts in _read_solids(source):
        triangles = polygons(points, corners, counts)
        meshes.append(Mesh(points.take(corners, axis=0), triangles, name=without_comment(name) or source.path.stem))
    return Scene(meshes)


def _read_solids(source: Source) -> list[_Solid]:
    rows = Rows(source.read_text("STL", rb"solid|facet|#"), source.path, _KEYWORDS)
    try:
        return _solids(rows, source)
    except CuvisError:
        # The format is one of words, not lines, and a few programs put several statements on a line.
        if not re.search(rb"(?i)loop[ \t]+vertex", rows.data[:OPENING_BYTES]):
            raise
    statement = rb"(?i)[ \t](?=(?:vertex|facet|outer|endloop|endfacet|solid|endsolid)\b)"
    text = re.sub(statement, b"\n", rows.data)
    return _solids(Rows(text, f"{source.path} (one statement a line)", _KEYWORDS), source)


def _solids(rows: Rows, source: Source) -> list[_Solid]:
    lines, loop_ends, openings = map(rows.starting_with, (b"vertex", b"endloop", b"solid"))
    if not len(lines):
        raise source.error("there are no facets in it" if len(openings) else "not an STL file")
    unknown = rows.starting_with(None)
    if len(unknown := unknown[(unknown >= lines[0] - 1) & (unknown <= lines[-1] + 1)]):  # a title or footer is harmless
        raise rows.error(unknown[0], f"{rows.line(unknown[0]).decode()[:40]!r} is not part of STL")
    if not len(loop_ends) or loop_ends[-1] < lines[-1]:
        raise rows.error(lines[-1], "the file is cut short in the middle of a facet")
    if not ((rows.starting_with(b"endsolid") > lines[-1]).any() or b"end solid" in rows.data[-512:].lower()):
        raise rows.error(loop_ends[-1], "the file is cut short: there is no 'endsolid'; if it is whole, add that line")

    # A mesh's vertex is written once for each of its facets, about six times, but need not be parsed as often.
    distinct, equals = rows.without_repeats(lines)
    values, widths = rows.numbers(distinct, len(b"vertex"))
    if (wrong := np.flatnonzero(widths != 3)).size:
        raise rows.error(distinct[wrong[0]], f"a vertex needs 3 numbers, not {widths[wrong[0]]}")
    ends = np.searchsorted(lines, loop_ends)
    counts = np.diff(ends, prepend=0)
    if (wrong := np.flatnonzero(counts < 3)).size:
        raise rows.error(loop_ends[wrong[0]], f"a facet needs 3 vertices, not {counts[wrong[0]]}")
    loops = np.diff(np.searchsorted(rows.starting_with(b"outer"), loop_ends), prepend=0)
    if (wrong := np.flatnonzero(loops > 1)).size:
        raise rows.error(loop_ends[wrong[0]], "the facet before this one has no 'endloop'")

    owners = np.searchsorted(openings, loop_ends) - 1
    firsts = np.flatnonzero(np.diff(owners, prepend=-2))
    source.count_items(len(firsts))
    return [
        _Solid(
            rows.line(openings[owners[first]])[len(b"solid") :].decode() if owners[first] >= 0 else "",
            values.reshape(-1, 3),
            equals[ends[first] - counts[first] : ends[last - 1]],
            counts[first:last],
        )
        for first, last in zip(firsts, [*firsts[1:], len(owners)], strict=True)
    ]
