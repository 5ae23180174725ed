"""What a model may make the loader read, and what becomes of images that cannot be used."""

import io
import os
import socket
import struct
import zlib

import numpy as np
import pytest
from PIL import Image
from support.model_files import TRIANGLE, Gltf, image_bytes, load_bytes

import cuvis
from cuvis import limits
from cuvis.formats.access import Stored, record_reads

NOISE = np.random.default_rng(0).integers(0, 255, (32, 32, 3))


def textured(folder, reference, **options):
    (folder / "a.mtl").write_text(f"newmtl m\nmap_Kd {reference}\n")
    text = "mtllib a.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nusemtl m\nf 1/1 2/1 3/1\n"
    return load_bytes(folder, "a.obj", text, **options).items[0].material.base_color_texture


def with_buffer(folder, uri, **options):
    g = Gltf()
    g.node(mesh=g.mesh())
    return load_bytes(folder, "a.gltf", g.text(uri), **options)


def test_confine(tmp_path):
    inside = tmp_path / "model"
    inside.mkdir()
    (tmp_path / "t.png").write_bytes(image_bytes())
    (tmp_path / "b.bin").write_bytes(TRIANGLE.tobytes())
    (inside / "up").symlink_to(tmp_path)
    (inside / "link.png").symlink_to(tmp_path / "t.png")
    (inside / "link.bin").symlink_to(tmp_path / "b.bin")
    for image, buffer in (
        ("../t.png", "..%2Fb.bin"),
        ("up/t.png", "UP/b.bin"),
        ("link.png", "link.bin"),
        (tmp_path / "t.png", (tmp_path / "b.bin").as_uri()),
    ):
        assert textured(inside, image) is not None
        assert with_buffer(inside, buffer).triangle_count == 1
        with record_reads() as paths:
            with pytest.warns(cuvis.CuvisWarning, match="confine"):
                assert textured(inside, image, confine=True) is None
            with pytest.raises(cuvis.CuvisError, match="confine"):
                with_buffer(inside, buffer, confine=True)
        assert [path.name for path in paths] == ["a.obj", "a.mtl", "a.gltf"]


def test_confine_allows_links_that_stay_inside(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "alias").symlink_to(tmp_path / "real")
    (tmp_path / "real/t.png").write_bytes(image_bytes())
    (tmp_path / "real/link.png").symlink_to("t.png")
    assert textured(tmp_path / "alias", "link.png", confine=True) is not None
    (tmp_path / "elsewhere.obj").write_text("v 0 0 0")
    (tmp_path / "real/b.obj").symlink_to(tmp_path / "elsewhere.obj")
    with pytest.raises(cuvis.CuvisError, match="confine"):
        cuvis.load(tmp_path / "real/b.obj", confine=True)


def test_confine_keeps_the_folder_of_the_scene_file(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "t.png").write_bytes(image_bytes())
    textured(tmp_path / "models", "../t.png")
    scene = load_bytes(tmp_path, "a.toml", 'version = 1\n[[objects]]\nfile = "models/a.obj"', confine=True)
    assert scene.items[0].mesh.material.base_color_texture is not None
    with pytest.raises(cuvis.CuvisError, match="confine must be true or false"):
        cuvis.load(tmp_path / "a.toml", confine="no")


def test_a_file_that_shrinks_is_not_taken_for_whole(tmp_path):
    (tmp_path / "a").write_text("abc")
    file = Stored.file(tmp_path / "a")
    (tmp_path / "a").write_text("ab")
    with pytest.raises(cuvis.CuvisError, match="changed"):
        file.read()


def test_urls_are_never_fetched(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/thing"
        with pytest.raises(cuvis.CuvisError, match="network"):
            with_buffer(tmp_path, url + ".bin")
        with pytest.raises(cuvis.CuvisError, match="network"):
            cuvis.load(url + ".glb")
        with pytest.warns(cuvis.CuvisWarning, match="network"):
            textured(tmp_path, url + ".png")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_pipes_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe.ply")
    with pytest.raises(cuvis.CuvisError, match="only regular files"):
        cuvis.load(tmp_path / "pipe.ply")
    with pytest.raises(cuvis.CuvisError, match="only regular files"):
        with_buffer(tmp_path, "pipe.ply")
    with pytest.warns(cuvis.CuvisWarning, match="only regular files"):
        textured(tmp_path, "pipe.ply")


def test_paths_that_are_no_model(tmp_path, monkeypatch):
    for path, message in (
        (tmp_path, "a folder"),
        (tmp_path / "gone.obj", "no such file"),
        ("a\0.obj", "name"),
        (3, "name"),
    ):
        for confine in (False, True):
            with pytest.raises(cuvis.CuvisError, match=message):
                cuvis.load(path, confine=confine)
    monkeypatch.setattr(limits, "FILE_BYTES", 4)
    with pytest.raises(cuvis.CuvisError, match="over the limit"):
        load_bytes(tmp_path, "a.obj", "v 0 0 0")


@pytest.mark.parametrize("kind", ["PNG", "BMP", "TGA", "TIFF", "PPM", "DDS"])
def test_image_formats(tmp_path, kind):
    (tmp_path / "t.img").write_bytes(image_bytes(NOISE, kind))
    assert (textured(tmp_path, "t.img").image[..., :3] == NOISE).all()


@pytest.mark.parametrize("mode", ["P", "LA", "RGB"])
def test_a_tall_image_is_put_together_from_strips(tmp_path, mode):
    image = Image.fromarray(np.uint8(NOISE).reshape(-1, 1, 3)[:700]).convert(mode)
    image.save(tmp_path / "t.png", **({} if mode == "LA" else {"transparency": image.getpixel((0, 300))}))
    with Image.open(tmp_path / "t.png") as saved:
        assert (textured(tmp_path, "t.png").image == np.asarray(saved.convert("RGBA"))).all()


def test_sixteen_bit_grey_is_scaled(tmp_path):
    file = io.BytesIO()
    Image.fromarray(np.uint16([[0, 100 * 257, 65535]])).save(file, "PNG")
    (tmp_path / "t.png").write_bytes(file.getvalue())
    assert textured(tmp_path, "t.png").image[0, :, 1].tolist() == [0, 100, 255]


@pytest.mark.parametrize("data", [b"", b"not an image", image_bytes(NOISE)[:-400], image_bytes(NOISE, "JPEG")[:-400]])
def test_a_damaged_texture_is_a_warning(tmp_path, data):
    (tmp_path / "t.png").write_bytes(data)
    with pytest.warns(cuvis.CuvisWarning, match=r"t\.png"):
        assert textured(tmp_path, "t.png") is None


def test_damage_that_shows_only_in_decoding(tmp_path):
    (tmp_path / "t.bmp").write_bytes(image_bytes(NOISE, "BMP")[:-400])
    texture = textured(tmp_path, "t.bmp")
    with pytest.warns(cuvis.CuvisWarning, match=r"t\.bmp"):
        assert texture.image.tolist() == [[[255] * 4]]


def png_claiming(side):
    data = image_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


def test_texture_limits(tmp_path):
    (tmp_path / "t.png").write_bytes(png_claiming(100_000))
    with pytest.raises(cuvis.CuvisError, match=rf"t\.png.*100000x100000.*{limits.TEXTURE_SIDE}"):
        textured(tmp_path, "t.png")
    g = Gltf()
    for _ in range(limits.FILE_TEXELS // limits.TEXTURE_SIDE**2 + 1):
        material = g.add("materials", emissiveTexture={"index": g.texture(png_claiming(limits.TEXTURE_SIDE))})
        g.node(mesh=g.mesh(attributes={"TEXCOORD_0": g.accessor(TRIANGLE[:, :2])}, material=material))
    with pytest.raises(cuvis.CuvisError, match=f"{limits.FILE_TEXELS:,} texels"):
        g.load(tmp_path)
