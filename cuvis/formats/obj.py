"""Wavefront OBJ: one item for each object, material and kind of element."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuvis import limits
from cuvis.formats.access import Source
from cuvis.formats.attributes import display_colors, point_cloud, usable_normals
from cuvis.formats.mtl import MaterialLibrary
from cuvis.formats.numerals import find_words
from cuvis.formats.rows import Rows
from cuvis.formats.text import without_comment
from cuvis.formats.topology import compact, group_rows, polygons, polylines, run_starts, split_vertices
from cuvis.scene.geometry import Lines, Mesh, Points
from cuvis.scene.instance import Instance
from cuvis.scene.rotations import normalized
from cuvis.scene.scene import Scene

_KEYWORDS = (b"v ", b"vt ", b"vn ", b"f ", b"l ", b"p ", b"s ", b"o ", b"#", b" ")
_LISTS = ("vertex", "texture coordinate", "normal")
_WITHOUT_EFFECT = {
    *("vp", "mg", "lod", "bevel", "c_interp", "d_interp", "usemap", "maplib", "shadow_obj", "trace_obj", "ctech"),
    *("stech", "cstype", "deg", "bmat", "step", "parm", "trim", "hole", "scrv", "sp", "end", "con"),
}
_MOST_WARNINGS = 5
_SLASH = ord("/")
_CORNER_FORMS = "a corner is written as v, v/vt, v//vn or v/vt/vn"
_SPLIT_CORNER = re.compile(rb"[ \t]/|/[ \t]++[^\s/]++\s")  # "1// 2// 3//" is whole; "1// 1" is not


class _Elements(NamedTuple):
    lines: NDArray[np.intp]  # (E,) where each face, line or set of points is written
    counts: NDArray[np.intp]  # (E,) its corners
    # (3, C) each corner's vertex, texture coordinate and normal or -1; (1, C) if none has those
    corners: NDArray[np.int32]


@dataclass
class _Sections:
    """The stretches of the file between changes of object or material."""

    lines: list[int] = field(default_factory=lambda: [-1])
    parts: list[tuple[int, str]] = field(default_factory=lambda: [(0, "")])  # object and material
    object_names: list[str | None] = field(default_factory=lambda: [None])
    libraries: list[str] = field(default_factory=list)


class _Vertices(NamedTuple):
    positions: NDArray[np.float64]
    uvs: NDArray[np.float64]
    normals: NDArray[np.float64]
    colors: NDArray[np.float32] | None
    has_color: NDArray[np.bool_]


def read_obj(source: Source) -> Scene:
    rows = Rows(source.read_text("OBJ", rb"(?:v[tn]?|[fog]|mtllib)\s|#"), source.path, _KEYWORDS, continued=True)
    lists = [rows.starting_with(keyword) for keyword in (b"v ", b"vt ", b"vn ")]
    if not len(lists[0]):
        raise source.error("there are no vertices in it; is it an OBJ model?")
    vertices = _read_vertices(rows, lists)
    element_lines = [rows.starting_with(keyword) for keyword in (b"f ", b"l ", b"p ")]
    if len(objects := rows.starting_with(b"o ")) > limits.FILE_ITEMS:  # before each is looked at
        source.check_items(len(np.unique(np.searchsorted(objects, np.concatenate(element_lines)))))
    smoothing = _smoothing_groups(rows, element_lines[0])
    if not (len(lists[1]) or len(lists[2]) or smoothing.any()):
        del lists[1:]
    faces, lines, points = (_read_elements(rows, each, lists) for each in element_lines)
    sections = _read_sections(rows, source)
    if not (len(faces.lines) or len(lines.lines) or len(points.lines)):
        return Scene([point_cloud(vertices.positions, vertices.colors, source.path.stem)])
    if (short := faces.lines[faces.counts < 3]).size:
        if short[-1] == len(rows) - 1:
            raise rows.error(short[-1], "the file is cut short in the middle of a face")
        source.warn(f"faces with fewer than 3 corners are passed over, the first on {rows.place(short[0])}")

    del rows, lists  # they are larger than the model

    triangles = polygons(vertices.positions, faces.corners[0], faces.counts).astype(np.int32, copy=False)
    if smoothing.any() and (faces.corners[2] < 0).any():
        vertices = _with_smooth_normals(vertices, faces, triangles, smoothing)
    materials = MaterialLibrary(sections.libraries, source)
    meant = {part: (part[0], materials.meant_by(part[1])) for part in dict.fromkeys(sections.parts)}
    parts = sorted(dict.fromkeys(meant.values()), key=lambda part: part[0])
    numbers = {part: number for number, part in enumerate(parts)}
    part_of_section = np.array([numbers[meant[part]] for part in sections.parts], np.int32)
    found: list[tuple[int, Mesh | Lines | Points]] = []
    for elements, shapes in (
        (faces, triangles),
        (lines, polylines(lines.counts)),
        (points, np.arange(points.counts.sum())[:, None]),
    ):
        part_of_element = part_of_section[np.searchsorted(sections.lines, elements.lines) - 1]
        part_of_shape = part_of_element.repeat(np.maximum(elements.counts - shapes.shape[1] + 1, 0))
        groups = group_rows(part_of_shape)
        source.count_items(len(groups))
        for group in groups:
            owner, material = parts[part_of_shape[group[0]]]
            corners = elements.corners.take(shapes if len(groups) == 1 else shapes[group], axis=1)
            name = sections.object_names[owner] or source.path.stem
            found.append((owner, _geometry(vertices, corners, materials, material, name)))
    found.sort(key=lambda item: item[0])
    ids = {owner: number for number, owner in enumerate(dict.fromkeys(owner for owner, _ in found), 1)}
    if len(ids) == len(found):
        return Scene([geometry for _, geometry in found])
    return Scene([Instance(geometry, np.eye(4), id=ids[owner], name=geometry.name) for owner, geometry in found])


def _read_vertices(rows: Rows, lists: list[NDArray[np.intp]]) -> _Vertices:
    values, counts = rows.numbers(lists[0], 1)
    if (wrong := np.flatnonzero((counts < 3) | (counts == 5))).size:
        raise rows.error(lists[0][wrong[0]], f"a vertex needs 3 numbers, or 6 with a colour, not {counts[wrong[0]]}")
    table = _padded(values, counts, 6 if (counts >= 6).any() else 3)
    has_color = counts >= 6
    colors = None
    if has_color.any():
        colors = display_colors(np.where(has_color[:, None], table[:, 3:], 0))
        colors[~has_color] = 1

    values, counts = rows.numbers(lists[1], 2)
    if (wrong := np.flatnonzero(counts < 1)).size:
        raise rows.error(lists[1][wrong[0]], "a texture coordinate needs 1 to 3 numbers")
    uvs = _padded(values, counts, 2) * (1, -1) + (0, 1)

    values, counts = rows.numbers(lists[2], 2)
    if (wrong := np.flatnonzero(counts < 3)).size:
        raise rows.error(lists[2][wrong[0]], f"a normal needs 3 numbers, not {counts[wrong[0]]}")
    return _Vertices(table[:, :3], uvs, _padded(values, counts, 3), colors, has_color)


def _padded(values: NDArray[np.float64], counts: NDArray[np.intp], width: int) -> NDArray[np.float64]:
    """The first `width` numbers of each row, with zeros for those that it lacks."""
    values = values.astype(np.float64, copy=False)
    if (counts == width).all():
        return values.reshape(-1, width)
    columns = np.arange(width)
    return np.where(columns < counts[:, None], values.take(run_starts(counts)[:, None] + columns, mode="clip"), 0)


def _read_elements(rows: Rows, lines: NDArray[np.intp], lists: list[NDArray[np.intp]]) -> _Elements:
    counts, corners = [np.zeros(0, np.int32)], [np.zeros((len(lists), 0), np.int32)]
    for run, text in rows.blocks(lines, 1):
        per_line, indices = _read_corners(rows, run, text)
        for slot, defined in enumerate(lists):
            written = indices[slot]
            if slot and not len(defined):  # some programs write f 1/1/1 with no such lists
                written[:] = 0
            resolved = written - 1
            if (relative := written < 0).any():
                resolved[relative] += np.searchsorted(defined, run).repeat(per_line)[relative] + 1
            wrong = (resolved >= len(defined)) | ((resolved < 0) & (relative if slot else True))
            if wrong.any():
                corner = wrong.argmax()
                message = f"there is no {_LISTS[slot]} {written[corner]}; the file has {len(defined):,}, counted from 1"
                raise rows.error(run.repeat(per_line)[corner], message)
            indices[slot] = resolved
        counts.append(per_line.astype(np.int32))
        corners.append(indices[: len(lists)].astype(np.int32))
    return _Elements(lines, np.concatenate(counts), np.concatenate(corners, axis=1))


def _read_corners(rows: Rows, lines: NDArray[np.intp], text: bytes) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """The corners on each line, and the three indices of each corner as written, with 0 for a missing one."""
    if any(map(text.__contains__, (b"/ ", b"/\t", b" /", b"\t/"))) and (split := _SPLIT_CORNER.search(text)):
        raise rows.error(lines[text.count(b"\n", 0, split.start())], f"{_CORNER_FORMS}, with no spaces")
    codes = np.frombuffer(text, np.uint8)
    text = text.replace(b"/", b" ")
    words = find_words(text)
    values = rows.parse(lines, text, words)
    if values.dtype.kind == "f" and (wrong := ~(np.abs(values) < 2**62) | (values != np.floor(values))).any():
        line = lines.repeat(words.per_line)[wrong.argmax()]
        raise rows.error(line, f"an index must be a whole number, not {values[wrong.argmax()]}")
    after_slash = codes[words.starts - 1] == _SLASH
    if not after_slash.any():
        indices = np.zeros((3, len(values)), np.int64)
        indices[0] = values
        return words.per_line, indices
    after_two = after_slash & (codes[words.starts - 2] == _SLASH)
    slots = after_slash.view(np.int8) + (after_two | (after_slash & np.roll(after_slash, 1)))
    detached = words.starts - 1 - after_two != np.roll(words.ends, 1)
    if (wrong := after_slash & (detached | (np.roll(slots, 1) == 2))).any():
        line = lines.repeat(words.per_line)[wrong.argmax()]
        raise rows.error(line, _CORNER_FORMS)
    corners_before = np.cumsum(np.append(False, ~after_slash))
    indices = np.zeros((3, corners_before[-1]), np.int64)
    indices[slots, corners_before[1:] - 1] = values
    return np.diff(corners_before[np.cumsum(words.per_line)], prepend=0), indices


def _read_sections(rows: Rows, source: Source) -> _Sections:
    sections = _Sections()
    objects = rows.starting_with(b"o ")
    has_objects = len(objects) > 0
    groups: dict[str, int] = {}
    passed_over: set[str] = set()
    owner, material = sections.parts[0]
    for line in np.union1d(objects, rows.starting_with(None)).tolist():
        keyword, *rest = rows.line(line).decode().split(None, 1) or [""]
        keyword, name = keyword.lower(), rest[0].strip() if rest else ""
        name = without_comment(name) if keyword in ("o", "g") else name
        if keyword == "o" or (keyword == "g" and not has_objects and name not in groups):
            owner = groups[name] = len(sections.object_names)
            sections.object_names.append(name)
        elif keyword == "g":
            owner = owner if has_objects else groups[name]
        elif keyword == "usemtl":
            material = name
        elif keyword == "mtllib":
            sections.libraries.append(name)
        elif len(passed_over) < _MOST_WARNINGS and keyword not in _WITHOUT_EFFECT and keyword not in passed_over:
            passed_over.add(keyword)
            what = "free-form curves and surfaces" if keyword in ("curv", "curv2", "surf") else "unknown statements"
            source.warn(f"{what} are passed over: {keyword[:40]!r} on {rows.place(line)}")
        if (owner, material) != sections.parts[-1]:
            sections.lines.append(line)
            sections.parts.append((owner, material))
    return sections


def _smoothing_groups(rows: Rows, face_lines: NDArray[np.intp]) -> NDArray[np.int32]:
    """A number for the smoothing group of each face, with 0 for none."""
    lines = rows.starting_with(b"s ")
    numbers = {b"": 0, b"off": 0, b"0": 0}
    names = (name for _, text in rows.blocks(lines, 1) for name in text.lower().split(b"\n")[:-1])
    groups = np.array([0, *(numbers.setdefault(name.strip(), len(numbers)) for name in names)], np.int32)
    return groups[np.searchsorted(lines, face_lines)]


def _with_smooth_normals(
    vertices: _Vertices, faces: _Elements, triangles: NDArray[np.int32], groups: NDArray[np.int32]
) -> _Vertices:
    """Gives corners with no normal the mean of the faces at their vertex in their group, weighted by area."""
    groups = groups.repeat(faces.counts)
    wanted = (groups > 0) & (faces.corners[2] < 0)
    origins, _, fans = split_vertices(faces.corners[0], groups, len(vertices.positions))
    areas, around = _area_normals(vertices.positions, faces.corners[0, triangles]), fans[triangles].ravel()
    sums = np.column_stack([np.bincount(around, area.repeat(3), len(origins)) for area in areas.T])
    faces.corners[2, wanted] = len(vertices.normals) + fans[wanted]
    return vertices._replace(normals=np.vstack([vertices.normals, normalized(sums)]))


def _area_normals(positions: NDArray[np.float64], triangles: NDArray[Any]) -> NDArray[Any]:
    a, b, c = positions.take(triangles.T, axis=0)
    return np.cross(b - a, c - a)


def _geometry(
    vertices: _Vertices, corners: NDArray[np.int32], materials: MaterialLibrary, material: str | None, name: str
) -> Mesh | Lines | Points:
    """Each row of `corners` is (N, 3) for triangles, (N, 2) for segments and (N, 1) for points."""
    used, indices = compact(corners[0], len(vertices.positions))
    if corners.shape[2] == 3:
        return _mesh(vertices, used, indices, corners[1:], materials, material, name)
    colors = _colors(vertices, used)
    if colors is None:
        colors = materials.get(material, has_uvs=False).base_color
    if corners.shape[2] == 2:
        return Lines(vertices.positions[used], indices, colors=colors, name=name)
    colors = colors[indices[:, 0]] if colors is not None and colors.ndim == 2 else colors
    return point_cloud(vertices.positions[corners[0, :, 0]], colors, name)


def _colors(vertices: _Vertices, used: NDArray[np.intp]) -> NDArray[Any] | None:
    return vertices.colors[used] if vertices.colors is not None and vertices.has_color[used].any() else None


def _mesh(
    vertices: _Vertices,
    used: NDArray[np.intp],
    triangles: NDArray[np.intp],
    extras: NDArray[np.int32],
    materials: MaterialLibrary,
    material: str | None,
    name: str,
) -> Mesh:
    has_uvs, has_normals = [bool(indices.max() >= 0) for indices in extras] or (False, False)
    uvs = normals = None
    if has_uvs or has_normals:
        face_normals = None
        if has_normals and (flat := (extras[1] < 0).any(axis=1)).any():
            # Faces without normals among faces with them stay flat.
            face_normals = normalized(_area_normals(vertices.positions, used[triangles[flat]]))
            extras[1, flat] = len(vertices.normals) + np.arange(len(face_normals))[:, None]
        span = int(extras[1].max()) + 2
        origins, keys, triangles = split_vertices(
            triangles, (extras[0] + 1) * np.int64(span) + extras[1] + 1, len(used)
        )
        used = used[origins]
        uv_rows, normal_rows = keys // span - 1, keys % span - 1
        if has_uvs:
            uvs = np.where(uv_rows[:, None] < 0, (0, 1), vertices.uvs[uv_rows])
        if has_normals:
            normals = vertices.normals.take(normal_rows, axis=0, mode="clip")
            if face_normals is not None:
                made = normal_rows >= len(vertices.normals)
                normals[made] = face_normals[normal_rows[made] - len(vertices.normals)]
    return Mesh(
        vertices.positions[used],
        triangles,
        normals=usable_normals(normals),
        uvs=uvs,
        colors=_colors(vertices, used),
        material=materials.get(material, has_uvs=has_uvs),
        name=name,
    )
