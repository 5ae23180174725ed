import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.model_files import MTL, OBJ, TRIANGLE, corners, geometries, image_bytes, load_bytes

import cuvis

VERTICES = "v 0 0 0\nv 1 0 0\nv 0 1 0\n"
MAPPED = f"mtllib a.mtl\n{VERTICES}vt 0.25 0.5\nusemtl m\nf 1/1 2/1 3/1\n"
pytestmark = pytest.mark.filterwarnings("error")


def material(folder, text):
    (folder / "a.mtl").write_bytes(b"newmtl m\n" + (text.encode() if isinstance(text, str) else text))
    return load_bytes(folder, "a.obj", MAPPED).items[0].material


def test_faces_lines_and_points_of_an_object_share_an_id(tmp_path):
    (tmp_path / "sample.mtl").write_text(MTL)
    scene = load_bytes(tmp_path, "a.obj", OBJ)
    assert [(item.id, item.name) for item in scene.items] == [(1, "roof"), (2, "rail"), (2, "rail")]
    mesh, lines, points = geometries(scene)
    assert_array_equal(mesh.uvs[mesh.triangles[0]], [(0.25, 0.5), (1, 0.25), (0.25, 0.5)])
    assert_array_equal(lines.positions[lines.segments[1]], [(1.5, 0, 0), (0, 1.25, -0.5)])
    assert_array_equal(points.positions, [(1.5, 1.25, 0)])
    assert_array_equal(mesh._base_color, (0.5, 0.25, 0.125, 0.75))
    assert (mesh.material.alpha_mode, mesh.material.roughness) == ("blend", 0.5)


def test_negative_indices_count_back_from_their_line(tmp_path):
    mesh = load_bytes(tmp_path, "a.obj", VERTICES + "f -3 -2 -1\nv 5 5 5\nf 1 \\\n -2 \\ \n-1\n").items[0]
    assert_array_equal(corners(mesh), [TRIANGLE, [(0, 0, 0), (0, 1, 0), (5, 5, 5)]])


def test_random_corners_keep_their_attributes(tmp_path):
    random = np.random.default_rng(3)
    lists = [random.integers(1, 99, (40, width)) for width in (3, 2, 3)]
    faces = random.integers(0, 40, (70_000, 3, 3))  # more than one block
    text = "".join(
        f"{key} {' '.join(map(str, row))}\n" for key, rows in zip(("v", "vt", "vn"), lists, strict=True) for row in rows
    )
    text += "f %d/%d/%d %d/%d/%d %d/%d/%d\ns 1\n" * len(faces) % tuple((faces + 1).ravel().tolist())
    mesh = load_bytes(tmp_path, "a.obj", text).items[0]
    assert_array_equal(corners(mesh), lists[0][faces[..., 0]])
    assert_array_equal(mesh.uvs[mesh.triangles], lists[1][faces[..., 1]] * (1, -1) + (0, 1))
    assert_array_equal(mesh.normals[mesh.triangles], lists[2][faces[..., 2]])


def test_faces_without_normals_stay_flat_among_those_with_them(tmp_path):
    text = VERTICES + "vt 1 1\nvn 1 0 0\nf 1//1 2//1 3//1\nf 1/1/ 3/1/ 2/1/\nf 1 2 3\n"
    mesh = load_bytes(tmp_path, "a.obj", text).items[0]
    assert_array_equal(mesh.normals[mesh.triangles[:, 0]], [(1, 0, 0), (0, 0, -1), (0, 0, 1)])


def test_smoothing_groups_make_normals(tmp_path):
    def normals_at_origin(first, second):
        text = f"{VERTICES}v 0 0 1\ns {first}\nf 1 2 3\ns {second} # next\nf 1 3 4\n"
        mesh = load_bytes(tmp_path, "a.obj", text).items[0]
        return None if mesh.normals is None else mesh.normals[mesh.triangles[:, 0]]

    assert_allclose(normals_at_origin(1, 1), [(0.5**0.5, 0, 0.5**0.5)] * 2)
    assert_array_equal(normals_at_origin(1, 2), [(0, 0, 1), (1, 0, 0)])
    assert_array_equal(normals_at_origin(1, "off"), [(0, 0, 1), (1, 0, 0)])
    assert normals_at_origin(0, "off") is None


@pytest.mark.parametrize("size", [4, 5, 9, 40])
def test_concave_polygons_cover_their_area_once(tmp_path, size):
    random = np.random.default_rng(size)
    for _ in range(25):
        angles = (np.arange(size) + random.random(size) * 0.9) * 2 * np.pi / size
        x, y = random.uniform(0.1, 1, size) * (np.cos(angles), np.sin(angles))
        axes = np.linalg.qr(random.normal(size=(3, 3)))[0][:2]
        text = "".join(f"v {a} {b} {c}\n" for a, b, c in np.c_[x, y] @ axes + 1e6)
        mesh = load_bytes(tmp_path, "a.obj", text + "f " + " ".join(map(str, range(1, size + 1)))).items[0]
        a, b, c = corners(mesh).transpose(1, 0, 2)
        areas = np.cross(b - a, c - a) @ np.cross(*axes)
        assert len(areas) == size - 2
        assert areas.min() >= -1e-8
        assert_allclose(areas.sum(), (x * np.roll(y, -1) - y * np.roll(x, -1)).sum(), atol=1e-7)


@pytest.mark.parametrize("color", ["0 200 0", f"0 {200 / 255} 0"])
def test_vertex_colours_are_srgb(tmp_path, color):
    points = load_bytes(tmp_path, "a.obj", f"v 1 2 3 {color}\n").items[0]
    assert_allclose(points.colors, [(0, 0.5775804, 0, 1)], rtol=1e-6)


@pytest.mark.parametrize(
    "reference",
    [
        "my wood.png",
        '"my wood.png"',
        "my wood.png # oak",
        ".\\MY WOOD.PNG",
        "C:\\Users\\ann\\maps\\my wood.png",
        "/home/ann/maps/my wood.png",
        "\\\\server\\share\\my wood.png",
        "-blendu off -mm 0 1 my wood.png",
        "D:\\job\\Textures\\bark.png",
        "bark.png",
        "дуб.png".encode("cp1251"),
        "木目.png".encode("cp932"),
    ],
)
def test_textures_are_found(tmp_path, reference):
    (tmp_path / "textures").mkdir()
    for name in ("my wood.png", "textures/bark.png", "дуб.png", "木目.png"):
        (tmp_path / name).write_bytes(image_bytes())
    found = material(
        tmp_path, b"Ka 0\nKd 0 0 0\nmap_Kd " + (reference if isinstance(reference, bytes) else reference.encode())
    )
    assert found.base_color_texture.image[0, 1].tolist() == [0, 200, 0, 255]
    assert_array_equal(found.base_color, 1)


def test_texture_options(tmp_path):
    (tmp_path / "1.png").write_bytes(image_bytes())
    texture = material(tmp_path, "map_Kd -o 0.1 0.2 -clamp on -s 2 3 1 1.png").base_color_texture
    u, v = 0.25, 0.4  # as the file has them, with v upwards
    assert_allclose(texture.transform @ (u, 1 - v, 1), (2 * u + 0.1, 1 - (3 * v + 0.2)))
    assert texture.wrap == ("clamp", "clamp")


def test_separate_maps_are_combined(tmp_path):
    (tmp_path / "c.png").write_bytes(image_bytes())
    (tmp_path / "g.png").write_bytes(image_bytes([[70]]))
    (tmp_path / "h.png").write_bytes(image_bytes([[0, 100, 200]] * 3))
    (tmp_path / "n.png").write_bytes(image_bytes([[(120, 130, 250)]]))
    found = pickle.loads(pickle.dumps(material(tmp_path, "map_Kd c.png\nmap_d g.png\nmap_Pr g.png\nbump -bm 2 h.png")))
    assert found.base_color_texture.image.tolist() == [[[255, 0, 0, 70], [0, 200, 0, 70]]]
    assert found.metallic_roughness_texture.image[0, 0, 1] == 70
    assert (found.alpha_mode, found.roughness, found.metallic, found.normal_scale) == ("blend", 1, 0, 2)
    red, green, _, _ = found.normal_texture.image[1, 1]
    assert red < 100  # ground that rises to the right faces left
    assert green == 128
    assert material(tmp_path, "map_Bump n.png").normal_texture.image[0, 0, :3].tolist() == [120, 130, 250]


@pytest.mark.parametrize(("text", "alpha"), [("Tr 1", 1), ("Tr 0", 1), ("Tr 0.25", 0.75), ("Tr 0.5\nd 0.25", 0.25)])
def test_opacity(tmp_path, text, alpha):
    assert material(tmp_path, "Kd 1\n" + text).base_color[3] == alpha


def test_names_that_differ_after_a_hash(tmp_path):
    (tmp_path / "a.mtl").write_text("newmtl Material #25\nKd 1 0 0\n")
    (tmp_path / "b c.mtl").write_text("newmtl Material #26\nKd 0 1 0\n")
    text = f"mtllib a.mtl b c.mtl\n{VERTICES}usemtl Material #25\nf 1 2 3\nusemtl Material #26 # green\nf 1 2 3\n"
    scene = load_bytes(tmp_path, "a.obj", text)
    assert [mesh._base_color[:3].tolist() for mesh in geometries(scene)] == [[1, 0, 0], [0, 1, 0]]


def test_what_is_missing_is_a_warning(tmp_path):
    with pytest.warns(cuvis.CuvisWarning, match=r"'a\.mtl' is missing"):
        assert load_bytes(tmp_path, "a.obj", MAPPED).triangle_count == 1
    with pytest.warns(cuvis.CuvisWarning, match=r"'gone\.png' is missing"):
        assert material(tmp_path, "map_Kd gone.png").base_color_texture is None
    with pytest.warns(cuvis.CuvisWarning, match=r"'old\.mtl' is missing; using 'a\.mtl'"):
        load_bytes(tmp_path, "a.obj", "mtllib old.mtl\n" + VERTICES + "f 1 2 3")
    with pytest.warns(cuvis.CuvisWarning, match=r"a\.mtl, line 3: 'shiny' is not a number"):
        assert material(tmp_path, "Kd 0.5\nNs shiny").base_color[0] == 0.5
    with pytest.warns(cuvis.CuvisWarning, match=r"free-form.*line 4"):
        load_bytes(tmp_path, "a.obj", VERTICES + "curv 0 1 1 2\nf 1 2 3\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("f 1 2 4", "no vertex 4"),
        ("f 0 1 2", "no vertex 0"),
        ("f 1 2 -4", "no vertex -4"),
        ("f 1 2 99999999999999999999999", "whole number"),
        ("f 1/1 2/2 3/1", "no texture coordinate 2"),
        ("f 1 2 2.5", "whole number"),
        ("f 1 /1 2 3", "a corner is written"),
        ("f 1/1/1/1 2 3", "a corner is written"),
        ("f 1 2", "cut short"),
        ("v 1 2", "needs 3 numbers"),
        ("v 1 2 three", "'three' is not a number"),
    ],
)
def test_errors_name_the_line(tmp_path, line, message):
    with pytest.raises(cuvis.CuvisError, match=rf"a\.obj, line 6: .*{message}"):
        load_bytes(tmp_path, "a.obj", f"{VERTICES}vt 0 \\\n0\n{line}")
