"""Junk, false claims and input past a limit are refused before the bulk of a file is read or made."""

import struct

import numpy as np
import pytest
from support.model_files import OBJ, STL, TRIANGLE, Gltf, corners, image_bytes, load_bytes

import cuvis
from cuvis import limits
from cuvis.formats import access

SIZE = 2**26
PLY_HEADER = (
    b"ply\nformat binary_little_endian 1.0\nelement vertex %d\nproperty float x\nproperty float y\nproperty float z\n"
    b"element face %d\nproperty list uchar int vertex_indices\nend_header\n"
)


@pytest.fixture
def large(tmp_path, monkeypatch):
    """Writes a file that goes on in zeros, and fails the test if much of any file is read."""
    read_file = access.read_file

    def read_little(*arguments):
        data = read_file(*arguments)
        if len(data) > access.OPENING_BYTES:
            pytest.fail(f"{len(data)} bytes were read")
        return data

    def write(name, start):
        with open(tmp_path / name, "wb") as file:
            file.write(start)
            file.truncate(SIZE)
        return tmp_path / name

    monkeypatch.setattr(access, "read_file", read_little)
    return write


@pytest.mark.parametrize("suffix", ["obj", "ply", "stl", "gltf", "glb", "toml"])
@pytest.mark.parametrize(
    ("piece", "message"),
    [(b"\0", "binary data|not a"), (bytes(range(256)), "binary data|not a"), (b"abc,def,1\n", r"not \w+ text|not a")],
    ids=["zeros", "binary", "table"],
)
def test_large_junk(large, suffix, piece, message):
    with pytest.raises(cuvis.CuvisError, match=rf"a\.{suffix}.*({message})"):
        cuvis.load(large(f"a.{suffix}", piece * (access.OPENING_BYTES // len(piece) + 1)))


FALSE_CLAIMS = {
    "unfinished.obj": (b"v 0 0 0\n" * 2**18, "ends in zeros"),
    "unfinished.stl": (STL.encode(), "binary data"),
    "vertices.ply": (PLY_HEADER % (SIZE // 11, 0), "rows of 'vertex'"),
    "faces.ply": (PLY_HEADER % (3, SIZE // 11), "rows of 'face'"),
    "facets.stl": (bytes(80) + struct.pack("<I", SIZE // 49), "cut short"),
    "length.glb": (struct.pack("<4sIII4s", b"glTF", 2, SIZE + 1, 2, b"JSON"), "cut short"),
    "chunk.glb": (struct.pack("<4sIII4s", b"glTF", 2, SIZE, SIZE - 20, b"JSON"), "binary data"),
}


@pytest.mark.parametrize("name", FALSE_CLAIMS)
def test_false_claims(large, name):
    start, message = FALSE_CLAIMS[name]
    with pytest.raises(cuvis.CuvisError, match=rf"{name}.*{message}"):
        cuvis.load(large(name, start))


def test_a_short_text_that_ends_in_many_zeros_is_not_taken_for_whole(tmp_path):
    assert load_bytes(tmp_path, "a.stl", STL.encode() + bytes(5000)).triangle_count == 1
    with pytest.raises(cuvis.CuvisError, match="binary data"):
        load_bytes(tmp_path, "a.obj", OBJ.encode() + bytes(100_000))


def test_only_what_is_used_of_a_buffer_is_read(large, tmp_path):
    g = Gltf()
    g.node(mesh=g.mesh())
    large("a.bin", g.binary)
    assert (corners(load_bytes(tmp_path, "a.gltf", g.text("a.bin")).items[0].mesh) == TRIANGLE).all()
    g.json["bufferViews"][0]["byteLength"] = g.json["accessors"][0]["count"] = SIZE
    with pytest.raises(cuvis.CuvisError, match=r"accessors\[0\].*past"):
        load_bytes(tmp_path, "a.gltf", g.text("a.bin"))


def test_large_textures_are_judged_by_their_header(large, tmp_path):
    (tmp_path / "a.mtl").write_text("newmtl m\nmap_Kd t.bmp")
    text = "mtllib a.mtl\nv 0 0 0\nvt 0 0\nusemtl m\nf 1/1 1/1 1/1\n"
    large("t.bmp", b"")
    with pytest.warns(cuvis.CuvisWarning, match=r"t\.bmp.*not a PNG"):
        load_bytes(tmp_path, "a.obj", text)
    picture = image_bytes(kind="BMP")
    large("t.bmp", picture[:18] + struct.pack("<i", 20_000) + picture[22:])
    with pytest.raises(cuvis.CuvisError, match=r"t\.bmp.*20000x1, over the limit"):
        load_bytes(tmp_path, "a.obj", text)


def test_a_jpeg_that_claims_more_pixels_than_it_holds(tmp_path):
    data = image_bytes(kind="JPEG")
    place = data.index(b"\xff\xc0") + 5
    g = Gltf()
    texture = g.texture(data[:place] + struct.pack(">HH", 16384, 16384) + data[place + 4 :])
    material = g.add("materials", emissiveTexture={"index": texture})
    g.node(mesh=g.mesh(attributes={"TEXCOORD_0": g.accessor(TRIANGLE[:, :2])}, material=material))
    with pytest.warns(cuvis.CuvisWarning, match="cut short"):
        g.load(tmp_path)


def test_a_draco_stream_that_claims_more_faces_than_it_holds(tmp_path):
    pytest.importorskip("DracoPy")
    g = Gltf()
    two_million = b"\x80\x80\x80\x01"
    packed = {"bufferView": g.view(b"DRACO\2\2\1\1\0\0\0" + two_million * 2), "attributes": {"POSITION": 0}}
    g.node(mesh=g.mesh(extensions={"KHR_draco_mesh_compression": packed}))
    g.json["accessors"][0]["count"] = 2**21
    with pytest.raises(cuvis.CuvisError, match="2,097,152 faces in 20 bytes"):
        g.load(tmp_path)


def test_triangles_are_counted_before_instances_are_made(tmp_path, monkeypatch):
    g = Gltf()
    places = g.add("accessors", componentType=5126, count=10**6, type="VEC3")
    copies = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": places}}}
    g.node(mesh=g.mesh(np.zeros((9000, 3))), extensions=copies)
    monkeypatch.delattr("cuvis.formats.gltf.reader.Instance")
    with pytest.raises(cuvis.CuvisError, match="3,000,000,000 triangles, over the limit"):
        g.load(tmp_path)


def test_keys_that_nodes_inherit_count_as_decoded(tmp_path, monkeypatch):
    g = Gltf()
    g.animate(g.node(children=list(range(1, 21))), "scale", np.arange(1000), np.arange(3000).reshape(-1, 3))
    for _ in range(20):
        g.animate(g.node(), "scale", [0, 1], [(1, 1, 1), (2, 2, 2)])
    monkeypatch.setattr(limits, "DECODED_BYTES", 100_000)
    assert g.load(tmp_path).animations == ("0",)
    for sampler in g.json["animations"][0]["samplers"][1:]:
        sampler["input"] = g.accessor([0, 0.5])
    with pytest.raises(cuvis.CuvisError, match="the animation takes the decoded size"):
        g.load(tmp_path)
