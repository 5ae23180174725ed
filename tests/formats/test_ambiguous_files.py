"""Files that can be read in two ways are read in the right one, or give a message."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.model_files import geometries, image_bytes, load_bytes

import cuvis
from cuvis import limits

pytestmark = pytest.mark.filterwarnings("error")

POINTS = np.random.default_rng(0).random((120, 3)).astype("<f4")
XYZ = b"property float x\nproperty float y\nproperty float z\nend_header\n"
HEADER = b"ply\nformat binary_little_endian 1.0\nelement vertex 120\n" + XYZ
VERTICES = "v 0 0 0\nv 1 0 0\nv 0 1 0\n"


@pytest.mark.parametrize(
    ("before", "after"), [(b"", b""), (b"\n", b""), (b"\r\n", b""), (b"", b"\n"), (b"", b"\r\n"), (b"", bytes(7))]
)
@pytest.mark.parametrize("first_byte", [0, 10])
def test_line_endings_around_binary_data(tmp_path, before, after, first_byte):
    points = POINTS.copy()
    points.view(np.uint8)[0, 0] = first_byte
    scene = load_bytes(tmp_path, "a.ply", HEADER + before + points.tobytes() + after)
    assert_array_equal(scene.items[0].positions, points)


def test_binary_data_beyond_the_header_s_count(tmp_path):
    with pytest.warns(cuvis.CuvisWarning, match="1,440 bytes are passed over"):
        load_bytes(tmp_path, "a.ply", HEADER + POINTS.astype("<f8").tobytes())


def test_a_binary_file_that_was_copied_as_text(tmp_path):
    facets = b"".join(bytes(12) + corners.tobytes() + bytes(2) for corners in POINTS.reshape(-1, 9))
    for name, data in ("a.ply", HEADER + POINTS.tobytes()), ("a.stl", bytes(80) + struct.pack("<I", 40) + facets):
        with pytest.raises(cuvis.CuvisError, match="copy it again as binary"):
            load_bytes(tmp_path, name, data.replace(b"\n", b"\r\n"))


@pytest.mark.parametrize("count", ["2", "+2", "2.0", "2e0"])
def test_spellings_of_a_count(tmp_path, count):
    text = f"ply\nformat ascii 1.0\nelement vertex {count}\n".encode() + XYZ + b"0 0 0\n1 1 1\n"
    assert len(load_bytes(tmp_path, "a.ply", text).items[0].positions) == 2


def test_a_backslash_that_ends_a_name_continues_nothing(tmp_path):
    (tmp_path / "t.png").write_bytes(image_bytes())
    (tmp_path / "a.mtl").write_text("newmtl m\nmap_Ka C:\\maps\\\nKd 1 \\\n0 0\nmap_Kd -s 2D0 1 1 t.png\n")
    text = f"mtllib a.mtl\no parts\\\n{VERTICES}vt 0 0\nusemtl m\ng a \\\n b\ng c\\\nf 1/1 2/1 \\\n3/1\n"
    (mesh,) = geometries(load_bytes(tmp_path, "a.obj", text.encode()))
    assert (mesh.name, mesh.positions.tolist()) == ("parts\\", [[0, 0, 0], [1, 0, 0], [0, 1, 0]])
    assert mesh.material.base_color.tolist() == [1, 0, 0, 1]
    assert mesh.material.base_color_texture.transform[0, 0] == 2


@pytest.mark.parametrize("face", ["1// 1 2// 1 3// 1", "1 / 1 / 1 2 / 1 / 1 3 / 1 / 1", "1/1/\t1 2/1/\t1 3/1/\t1"])
def test_spaces_within_a_corner(tmp_path, face):
    with pytest.raises(cuvis.CuvisError, match=r"line 6: .* with no spaces"):
        load_bytes(tmp_path, "a.obj", f"{VERTICES}vt 0 0\nvn 0 0 1\nf {face}\n".encode())


def test_slashes_with_nothing_after_them(tmp_path):
    assert load_bytes(tmp_path, "a.obj", f"{VERTICES}f 1// 2// 3// \n".encode()).triangle_count == 1


def test_objects_are_counted_before_any_is_read(tmp_path, monkeypatch):
    """A fault in the first would be found first otherwise."""
    monkeypatch.setattr(limits, "FILE_ITEMS", 3)
    monkeypatch.setattr(limits, "SCENE_FILE_ITEMS", 3)
    for name, text in ("a.obj", VERTICES + "o a\nf 1 2 9\n" * 4), ("a.toml", "version = 1\n" + "[[objects]]\n" * 4):
        with pytest.raises(cuvis.CuvisError, match="limit of 3"):
            load_bytes(tmp_path, name, text.encode())


def test_a_scene_file_reads_fortran_s_exponent(tmp_path):
    scene = load_bytes(tmp_path, "a.toml", b'version = 1\n[[objects]]\nshape = "box"\nsize = 0.3D1\n')
    assert scene.bounds[1].tolist() == [1.5] * 3
