import struct

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from support.model_files import PLY, STL, TRIANGLE, corners, geometries, image_bytes, load_bytes

import cuvis

FORMATS = ["ascii", "binary_little_endian", "binary_big_endian"]
CODES = {"char": "b", "uchar": "B", "ushort": "H", "int": "i", "uint": "I", "float": "f", "double": "d"}
XYZ = ["float x", "float y", "float z"]
RGB = ["uchar red", "uchar green", "uchar blue"]
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
INDICES = "list uchar int vertex_indices"
pytestmark = pytest.mark.filterwarnings("error")


def ply(form, comments=(), newline="\n", **elements):
    """Each element is its property lines and its rows."""
    header, body = ["ply", f"format {form} 1.0", *comments], b""
    for name, (properties, rows) in elements.items():
        header += [f"element {name} {len(rows)}", *(f"property {line}" for line in properties)]
        for row in rows:
            codes, values = ">" if "big" in form else "<", []
            for words, value in zip(map(str.split, properties), row, strict=True):
                is_list = words[0] == "list"
                codes += CODES[words[1]] + CODES[words[2]] * len(value) if is_list else CODES[words[0]]
                values += [len(value), *value] if is_list else [value]
            body += (" ".join(map(str, values)) + newline).encode() if form == "ascii" else struct.pack(codes, *values)
    return newline.join([*header, "end_header", ""]).encode() + body


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("length", ["uchar", "int"])
def test_mixed_faces_among_extra_elements(tmp_path, form, newline, length):
    data = ply(
        form,
        newline=newline,
        camera=(["uchar mode", "list ushort double lens"], [(10, [1.5]), (13, []), (0, [2.5, 3.5])]),
        face=(["char a", f"list {length} uint vertex_index", "float b"], [(1, [0, 1, 2], 0.5), (2, [3, 2, 1, 0], 1.5)]),
        vertex=(["double z", "uchar q", "float x", "int y"], [(z + 0.1, 7, x, y) for x, y, z in SQUARE]),
    )
    mesh = load_bytes(tmp_path, "a.ply", data).items[0]
    assert_array_equal(mesh.positions, np.add(SQUARE, (0, 0, 0.1)))
    assert mesh.triangles.tolist() == [[0, 1, 2], [3, 2, 1], [3, 1, 0]]


@pytest.mark.parametrize("form", FORMATS)
def test_strips(tmp_path, form):
    strips = (["list int int vertex_indices"], [([0, 1, 3, 2, -1, 2, 1, 0, -1],), ([1, 2, 3],)])
    mesh = load_bytes(tmp_path, "a.ply", ply(form, vertex=(XYZ, SQUARE), tristrips=strips)).items[0]
    assert mesh.triangles.tolist() == [[0, 1, 3], [1, 2, 3], [2, 1, 0], [1, 2, 3]]


@pytest.mark.parametrize("form", FORMATS)
def test_face_colours_and_edges(tmp_path, form):
    faces = ([INDICES, *RGB], [([0, 1, 2], 255, 0, 0), ([0, 2, 3], 0, 200, 0)])
    edges = (["int vertex1", "int vertex2"], [(1, 3)])
    mesh, lines = geometries(load_bytes(tmp_path, "a.ply", ply(form, vertex=(XYZ, SQUARE), face=faces, edge=edges)))
    assert_allclose(mesh.colors[mesh.triangles], [[(1, 0, 0, 1)] * 3, [(0, 0.5775804, 0, 1)] * 3], rtol=1e-6)
    assert lines.segments.tolist() == [[1, 3]]


@pytest.mark.parametrize("form", FORMATS)
def test_two_textures_with_coordinates_on_faces(tmp_path, form):
    (tmp_path / "a b.png").write_bytes(image_bytes([[10]]))
    (tmp_path / "c.png").write_bytes(image_bytes([[20]]))
    rows = [([0, 1, 2], [0, 0, 1, 0, 1, 1], 0), ([0, 2, 3], [0.5, 0.25, 1, 1, 0, 1], 0), ([0, 1, 3], [0] * 6, 1)]
    faces = ([INDICES, "list uchar float texcoord", "int texnumber"], rows)
    comments = ["comment TextureFile a b.png", "comment TextureFile c.png"]
    scene = load_bytes(tmp_path, "a.ply", ply(form, comments, vertex=(XYZ, SQUARE), face=faces))
    first = scene.items[0].mesh
    assert first.uvs[first.triangles].tolist() == [[[0, 1], [1, 1], [1, 0]], [[0.5, 0.75], [1, 0], [0, 0]]]
    assert [(item.id, item.mesh.material.base_color_texture.image[0, 0, 0]) for item in scene.items] == [
        (1, 10),
        (1, 20),
    ]


@pytest.mark.parametrize("form", FORMATS)
def test_point_cloud(tmp_path, form):
    data = ply(form, vertex=(XYZ + RGB, [(1, 2, 3, 1, 0, 1)]), face=([INDICES], []))
    (points,) = load_bytes(tmp_path, "a.ply", data).items
    assert isinstance(points, cuvis.Points)
    assert_allclose(points.colors, [(1 / 255 / 12.92, 0, 1 / 255 / 12.92, 1)], rtol=1e-6)


def test_ascii_rows_need_not_be_lines(tmp_path):
    header, body = PLY.split("end_header\n")
    assert load_bytes(tmp_path, "a.ply", header + "end_header\n" + body.replace("\n", " ")).triangle_count == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5 0 0 0 200 0", "1.5 0 0 200 0", "line 14: too few"),
        ("3 0 1 2\n", "3 0 1 2 3\n", "line 17: too many"),
        ("3 0 1 2\n", "3 0 1 4\n", "uses vertex 4"),
        ("face 2", "face 1", "line 18: there is more data"),
        ("face 2", "face 3", "cut short"),
        ("vertex 4", "vertex 4000000000000", "4,000,000,000,000 rows"),
        ("float y", "real y", "line 5: unknown type"),
        ("float y", "float w", "x, y and z"),
    ],
)
def test_ply_errors(tmp_path, old, new, message):
    with pytest.raises(cuvis.CuvisError, match=message):
        load_bytes(tmp_path, "a.ply", PLY.replace(old, new))


@pytest.mark.parametrize("kind", ["ply", "stl", "stl_ascii", "obj", "glb"])
def test_what_trimesh_writes(tmp_path, kind):
    ball = trimesh.creation.icosphere(2)
    scene = load_bytes(tmp_path, f"a.{kind[:3]}", ball.export(file_type=kind))
    assert_allclose(corners(geometries(scene)[0]), ball.triangles, atol=1e-7)


def binary_stl(header=b"", attributes=(0,), count=None):
    facets = b"".join(bytes(12) + TRIANGLE.tobytes() + struct.pack("<H", value) for value in attributes)
    return header.ljust(80) + struct.pack("<I", len(attributes) if count is None else count) + facets


@pytest.mark.parametrize("header", [b"solid part\nfacet normal", b"<html>", "solid".encode("utf-16"), bytes(80)])
def test_binary_stl_may_start_with_anything(tmp_path, header):
    assert_array_equal(corners(load_bytes(tmp_path, "a.stl", binary_stl(header)).items[0]), [TRIANGLE])


def test_binary_stl_with_odd_sizes(tmp_path):
    assert load_bytes(tmp_path, "a.stl", binary_stl(b"solid") + b"\n").triangle_count == 1
    assert load_bytes(tmp_path, "a.stl", binary_stl(count=0)).triangle_count == 1
    with pytest.raises(cuvis.CuvisError, match="claims 4,000,000,000 triangles and holds 1"):
        load_bytes(tmp_path, "a.stl", binary_stl(b"solid", count=4 * 10**9))


def test_stl_colours(tmp_path):
    def colors(*arguments):
        found = load_bytes(tmp_path, "a.stl", binary_stl(*arguments)).items[0].colors
        return None if found is None else found[::3, :3].tolist()

    assert colors(b"COLOR=\0\xff\0\xff", (31, 0x8000)) == [[1, 0, 0], [0, 1, 0]]
    assert colors(b"", (0x8000 + 31,)) == [[0, 0, 1]]
    assert colors(b"", (0x2020,)) is None


def test_ascii_stl(tmp_path):
    scene = load_bytes(tmp_path, "a.stl", STL + STL.replace("part", "vertex loop"))
    assert [mesh.name for mesh in scene.items] == ["part", "vertex loop"]
    one_line = load_bytes(tmp_path, "a.stl", STL.replace("\n", " ")).items[0]
    assert_array_equal(corners(one_line), corners(scene.items[1]))
    with pytest.raises(cuvis.CuvisError, match="line 5: a vertex needs 3 numbers"):
        load_bytes(tmp_path, "a.stl", STL.replace("1.5 0 0", "1.5 0"))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.stl", binary_stl(b"solid", (0, 0))),
        ("a.stl", STL.removesuffix(" part\n").encode()),
        ("a.ply", ply(FORMATS[2], vertex=(XYZ, SQUARE), face=([INDICES], [([0, 1, 2],)] * 3))),
        ("a.ply", PLY.rstrip().encode()),
        ("a.ply", ply(FORMATS[1], vertex=(XYZ, SQUARE), face=(["int flags", INDICES], [(0, [0, 1, 2])] * 2))),
        ("a.ply", ply(FORMATS[1], vertex=(XYZ, SQUARE), face=([INDICES], [([0, 1, 2],), ([0, 1, 2, 3],)]))),
    ],
)
def test_a_cut_anywhere_is_an_error(tmp_path, name, data):
    for size in range(len(data)):
        with pytest.raises(cuvis.CuvisError, match=name):
            load_bytes(tmp_path, name, data[:size])


@pytest.mark.parametrize("collide", [False, True])
def test_repeated_lines_of_ascii_stl_keep_their_own_numbers(tmp_path, monkeypatch, collide):
    ball = trimesh.creation.icosphere(2)
    lines = ball.export(file_type="stl_ascii").split("\n")
    lines[10] += " " * 200  # too long to be compared
    monkeypatch.setattr("cuvis.formats.rows._BLOCK_LINES", 300)
    if collide:
        monkeypatch.setattr("cuvis.formats.rows._GOLDEN_RATIO", np.uint64(0))
    assert_array_equal(corners(load_bytes(tmp_path, "a.stl", "\n".join(lines)).items[0]), ball.triangles)
    lines[703] = lines[710] = "vertex 1 2 x"
    with pytest.raises(cuvis.CuvisError, match="line 704"):
        load_bytes(tmp_path, "b.stl", "\n".join(lines))
