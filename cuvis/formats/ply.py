"""Stanford PLY: polygons, triangle strips, edges and point clouds, with colours and textures."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuvis.formats.access import Source
from cuvis.formats.attributes import display_colors, point_cloud, usable_normals
from cuvis.formats.images import Images
from cuvis.formats.ply_data import Element, read_tables
from cuvis.formats.topology import compact, group_rows, places_in_runs, polygons, run_starts, split_vertices, strips
from cuvis.scene.geometry import Lines, Mesh
from cuvis.scene.instance import Instance
from cuvis.scene.material import Material, Texture
from cuvis.scene.scene import Scene

_COLORS = ("red green blue", "r g b", "diffuse_red diffuse_green diffuse_blue")
_NORMALS = ("nx ny nz", "normal_x normal_y normal_z")
_UVS = ("s t", "u v", "texture_u texture_v", "texture_s texture_t")
_CONSTANT_HARMONIC = 0.5 / np.sqrt(np.pi)


class _Surface(NamedTuple):
    """Triangles, and what belongs to them and not to their vertices."""

    triangles: NDArray[Any]  # (T, 3)
    uvs: NDArray[Any] | None = None  # (T, 3, 2)
    colors: NDArray[Any] | None = None  # (T, 3) or (T, 4)
    textures: NDArray[Any] | None = None  # (T,) numbers of the header's texture files


def read_ply(source: Source) -> Scene:
    elements, comments = read_tables(source)
    vertex = elements.get("vertex", Element("vertex", 0))
    positions = _columns(vertex, "x y z")
    if positions is None:
        raise source.error("it has no 'vertex' element with properties x, y and z")
    positions = positions.astype(np.result_type(positions, np.float32), copy=False)
    colors, name = _colors(vertex), source.path.stem
    files = [found[1] for comment in comments if (found := re.match(r"(?i)comment\s+texturefile\s+(.+)", comment))]
    images = Images(source)

    parts: list[Mesh | Lines] = []
    for kind, read in (("face", _faces), ("tristrips", _strips)):
        if kind not in elements or not elements[kind].count:
            continue
        surface = read(elements[kind], positions, source)
        pieces = [surface]
        if surface.textures is not None and len(files) > 1:
            groups = group_rows(surface.textures.clip(-1, len(files)))
            pieces = [_Surface(*(None if part is None else part[rows] for part in surface)) for rows in groups]  # type: ignore[arg-type]
        uvs, normals = _columns(vertex, *_UVS), usable_normals(_columns(vertex, *_NORMALS))
        for piece in pieces:
            number = int(piece.textures[0]) if piece.textures is not None and len(files) > 1 else 0
            mapped = 0 <= number < len(files) and (piece.uvs is not None or uvs is not None)
            image = images.from_file(files[number].strip('"')) if mapped else None
            parts.append(_mesh(piece, positions, normals, uvs, colors, Texture(image) if image else None, name))
    if (edge := elements.get("edge")) and edge.count and (ends := _columns(edge, "vertex1 vertex2")) is not None:
        segments = _indices(ends, edge, len(positions), source)
        if (own := _colors(edge)) is not None:
            corners = np.arange(segments.size).reshape(-1, 2)
            parts.append(Lines(positions[segments.ravel()], corners, colors=own.repeat(2, axis=0)[:, :3], name=name))
        else:
            parts.append(Lines(positions, segments, colors=None if colors is None else colors[:, :3], name=name))
    if not parts:
        return Scene([point_cloud(positions, None if colors is None else colors[:, :3], name)])
    return Scene(parts if len(parts) == 1 else [Instance(part, np.eye(4), id=1, name=name) for part in parts])


def _columns(element: Element, *spellings: str) -> NDArray[Any] | None:
    """The properties side by side, under the first spelling that the element has in full."""
    for names in map(str.split, spellings):
        if all(name in element.values and name not in element.lengths for name in names):
            return np.column_stack([element.values[name] for name in names])
    return None


def _colors(element: Element) -> NDArray[np.float32] | None:
    for names in _COLORS:
        values = _columns(element, f"{names} alpha", f"{names} a", f"{names} diffuse_alpha", names)
        if values is not None:
            kind = element.properties[names.split()[0]].type
            wide = kind.kind != "f" and kind.itemsize > 1 and values.max(initial=0) > 255
            colors = display_colors(values, None if kind.kind == "f" else 65535 if wide else 255)
            # Scanners write an alpha of 0 or 1 of 255 throughout when they have none.
            return colors if colors[:, 3:].max(initial=0) > 0.01 else colors[:, :3]
    if (harmonics := _columns(element, "f_dc_0 f_dc_1 f_dc_2")) is not None:  # Gaussian splats, drawn as points
        return display_colors(0.5 + _CONSTANT_HARMONIC * harmonics, 1)
    return None


def _index_lists(element: Element, source: Source) -> tuple[NDArray[Any], NDArray[np.intp]]:
    for name in ("vertex_indices", "vertex_index", *element.lengths):
        if name in element.lengths and name != "texcoord":
            return element.values[name], element.lengths[name]
    raise source.error(f"its {element.name!r} element has no list of vertex indices")


def _indices(values: NDArray[Any], element: Element, count: int, source: Source) -> NDArray[np.int32]:
    wrong = (values < 0) | (values >= count)
    if values.dtype.kind == "f":
        wrong |= values != np.floor(values)
    if wrong.any():
        raise source.error(f"{element.name!r} uses vertex {values[wrong][0]}, but there are {count:,}, counted from 0")
    return values.astype(np.int32, copy=False)


def _faces(face: Element, positions: NDArray[Any], source: Source) -> _Surface:
    values, counts = _index_lists(face, source)
    vertices = _indices(values, face, len(positions), source)
    corners = polygons(positions, vertices, counts)
    made = np.maximum(counts - 2, 0)
    uvs = None
    if "texcoord" in face.lengths and (mapped := face.lengths["texcoord"] == 2 * counts).any():
        firsts = run_starts(face.lengths["texcoord"]).repeat(counts) + 2 * places_in_runs(counts)
        pairs = np.append(face.values["texcoord"], 0).take(firsts[:, None] + (0, 1), mode="clip")
        uvs = np.where(mapped.repeat(counts)[:, None], pairs, 0)[corners]
    colors, textures = _colors(face), _columns(face, "texnumber")
    return _Surface(
        vertices[corners],
        uvs,
        None if colors is None else colors.repeat(made, axis=0),
        None if textures is None else textures[:, 0].astype(np.int64).repeat(made),
    )


def _strips(element: Element, positions: NDArray[Any], source: Source) -> _Surface:
    values, lengths = _index_lists(element, source)
    restarts = (values == -1) | (values == 2**32 - 1)
    strip_of_corner = np.arange(len(lengths)).repeat(lengths) + np.cumsum(restarts)
    vertices = _indices(values[~restarts], element, len(positions), source)
    return _Surface(vertices[strips(np.bincount(strip_of_corner[~restarts]))])


def _varies(colors: NDArray[Any] | None) -> bool:
    return colors is not None and bool((colors != colors[:1]).any())


def _mesh(
    surface: _Surface,
    positions: NDArray[Any],
    normals: NDArray[Any] | None,
    uvs: NDArray[Any] | None,
    colors: NDArray[Any] | None,
    texture: Texture | None,
    name: str,
) -> Mesh:
    # Programs save every kind of colour they hold and show one: the texture, or else the kind that varies.
    face_colors = None if texture or _varies(colors) else surface.colors
    used, triangles = compact(surface.triangles, len(positions))
    if face_colors is not None:
        used, triangles = surface.triangles.ravel(), np.arange(triangles.size).reshape(-1, 3)
        uvs = surface.uvs.reshape(-1, 2) if surface.uvs is not None else None if uvs is None else uvs[used]
        colors = face_colors.repeat(3, axis=0)
    else:
        if surface.uvs is not None:
            pairs = np.ascontiguousarray(surface.uvs, np.float32).view(np.int64)[..., 0]
            origins, pairs, triangles = split_vertices(triangles, pairs, len(used))
            used, uvs = used[origins], pairs.view(np.float32).reshape(-1, 2)
        elif uvs is not None:
            uvs = uvs[used]
        colors = None if texture or colors is None else colors[used]
    translucent = colors is not None and (colors[:, 3:] < 1).any()
    return Mesh(
        positions[used],
        triangles,
        normals=None if normals is None else normals[used],
        uvs=None if uvs is None else uvs * (1, -1) + (0, 1),
        colors=colors,
        material=Material(base_color_texture=texture, alpha_mode="blend" if translucent else "opaque"),
        name=name,
    )
