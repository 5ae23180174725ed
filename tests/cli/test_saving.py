"""Frames and their files, read back by other people's code."""

import errno
import io
import os
import pickle
import shutil
import stat
import sys

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image
from support.command import contents

from cuvis import CuvisError, Frame
from cuvis.backends.job import OUTPUT_LAYOUTS
from cuvis.formats import staging
from cuvis.formats.previews import preview
from cuvis.options import OUTPUTS


def random_frame(*names, shape=(5, 7), seed=0):
    random = np.random.default_rng(seed)
    arrays = {}
    for name in names:
        channels, dtype = OUTPUT_LAYOUTS["image" if name == "sharp" else name]
        scale = {np.uint8: 255, np.int32: 60000, np.float32: 9}.get(dtype)
        values = random.uniform(0.01, 1, (*shape, *channels))
        arrays[name] = (values * scale).astype(dtype) if scale else values > 0.5
    return Frame(arrays)


def test_outputs_are_attributes_and_survive_pickling():
    frame = pickle.loads(pickle.dumps(random_frame("image", "depth")))
    assert frame.outputs == ("image", "depth")
    assert np.array_equal(frame.depth, random_frame("image", "depth").depth)
    assert repr(frame) == "<cuvis.Frame 7x5: image, depth>"


def test_an_output_that_was_not_asked_for_says_how_to_get_it():
    with pytest.raises(AttributeError, match=r"outputs=\('image', 'normal'\)"):
        _ = random_frame("image").normal
    assert not hasattr(random_frame("image"), "normals")


def test_the_names_of_the_files(tmp_path):
    paths = random_frame("image", "sharp", "depth", "flow").save(tmp_path / "fox.v2.PNG")
    expected = ["fox.v2.PNG", "fox.v2.sharp.png", "fox.v2.depth.tiff", "fox.v2.flow.tiff"]
    assert [path.name for path in paths] == expected
    assert sorted(contents(tmp_path)) == sorted(expected)


@pytest.mark.parametrize(
    ("outputs", "name", "formats", "expected"),
    [
        (["depth"], "a.tif", None, ["a.tif"]),
        (["depth"], "a.png", None, ["a.depth.tiff"]),
        (["depth"], "a.png", {"depth": "png"}, ["a.png"]),
        (["flow"], "a.flo", None, ["a.flo"]),
        (["image", "depth"], "a.npy", None, ["a.npy", "a.depth.npy"]),
        (["image", "depth", "normal"], "a.png", "png", ["a.png", "a.depth.png", "a.normal.tiff"]),
        (["image", "sharp", "depth"], "a.jpeg", None, ["a.jpeg", "a.sharp.jpg", "a.depth.tiff"]),
    ],
)
def test_where_each_output_goes(tmp_path, outputs, name, formats, expected):
    assert [path.name for path in random_frame(*outputs).save(tmp_path / name, formats=formats)] == expected


@pytest.mark.parametrize("shape", [(5, 7), (1, 1), (3, 3), (4, 3), (1, 4), (2, 1)])
@pytest.mark.parametrize(("suffix", "read"), [("tiff", tifffile.imread), ("npy", np.load)])
def test_every_output_comes_back_exactly(tmp_path, suffix, read, shape):
    frame = random_frame(*OUTPUTS, shape=shape)
    for name, path in zip(OUTPUTS, frame.save(tmp_path / f"a.{suffix}"), strict=True):
        assert read(path).dtype == getattr(frame, name).dtype
        assert np.array_equal(read(path), getattr(frame, name)), name


def test_opencv_and_pillow_read_the_tiffs(tmp_path):
    frame = random_frame("image", "depth", "instance_id", "normal")
    image, depth, ids, normal = frame.save(tmp_path / "a.tiff")
    assert np.array_equal(Image.open(image), frame.image)
    assert np.array_equal(Image.open(depth), frame.depth)
    assert np.array_equal(cv2.imread(str(depth), cv2.IMREAD_UNCHANGED), frame.depth)
    assert np.array_equal(cv2.imread(str(ids), cv2.IMREAD_UNCHANGED), frame.instance_id)
    assert np.array_equal(cv2.imread(str(normal), cv2.IMREAD_UNCHANGED)[..., ::-1], frame.normal)


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_lossless_pictures(tmp_path, suffix):
    frame = random_frame("image")
    frame.image[0, :, 3] = 0
    (path,) = frame.save(tmp_path / f"a.{suffix}")
    assert np.array_equal(cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., [2, 1, 0, 3]], frame.image)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (300, 701)])
def test_pngs_are_read_by_libpng_and_pillow(tmp_path, shape):
    frame = random_frame("image", "instance_id", "flow_visible", shape=shape)
    frame = Frame({name: getattr(frame, name)[::-1, ::-1] for name in frame.outputs})
    expected = (frame.image, frame.instance_id, frame.flow_visible * 255)
    for path, array in zip(frame.save(tmp_path / "a.png", formats="png"), expected, strict=True):
        Image.open(path).verify()
        assert np.array_equal(Image.open(path), array)
        by_libpng = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        assert np.array_equal(by_libpng[..., [2, 1, 0, 3]] if array.ndim == 3 else by_libpng, array)


def test_jpeg_lays_transparency_on_white(tmp_path):
    (path,) = Frame({"image": np.full((8, 8, 4), (200, 0, 0, 51), np.uint8)}).save(tmp_path / "a.jpg")
    assert np.abs(np.asarray(Image.open(path), int) - (244, 204, 204)).max() <= 2


def test_png_depth_states_its_scale(tmp_path):
    depth = np.float32([[0, 0.0002, 1.2345, 13.107]])
    (path,) = Frame({"depth": depth}).save(tmp_path / "a.png", formats="png", depth_scale=5000)
    assert cv2.imread(str(path), cv2.IMREAD_UNCHANGED).tolist() == [[0, 1, 6173, 65535]]
    assert float(Image.open(path).text["depth_scale"]) == 5000


def test_flo_is_read_by_opencv(tmp_path):
    frame = random_frame("flow")
    (path,) = frame.save(tmp_path / "a.flo")
    assert np.array_equal(cv2.readOpticalFlow(str(path)), frame.flow)


def test_exr(tmp_path):
    openexr = pytest.importorskip("OpenEXR")
    frame = random_frame("color", "image", "depth", "instance_id", "triangle_id", "flow")
    frame.triangle_id[0, 0] = -1
    frame.image[0, 0] = (255, 188, 0, 51)
    paths = frame.save(tmp_path / "a.exr")
    assert paths[0].name == "a.exr"
    color, image, depth, ids, triangles, flow = (
        {name: channel.pixels.copy() for name, channel in openexr.File(str(path)).channels().items()} for path in paths
    )
    assert np.array_equal(color["RGBA"], frame.color)
    assert image["RGBA"][0, 0] == pytest.approx((0.2, 0.2 * 0.5029, 0, 0.2), abs=1e-4)
    assert np.array_equal(depth["Z"], frame.depth)
    assert np.array_equal(ids["Y"], frame.instance_id) and np.array_equal(triangles["Y"], frame.triangle_id)
    assert np.array_equal(np.dstack([flow["R"], flow["G"]]), frame.flow)


def test_exr_without_its_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "OpenEXR", None)
    with pytest.raises(CuvisError, match=r"\.\[formats\]"):
        random_frame("color").save(tmp_path / "a.exr")


@pytest.mark.parametrize(
    ("name", "value", "format", "message"),
    [
        ("depth", 65.536, "png", r"does not fit.*--depth-scale\) to 100,"),
        ("depth", 0.0004, "png", "does not fit"),
        ("depth", np.nan, "png", "does not fit"),
        ("depth", np.inf, "png", "does not fit"),
        ("instance_id", 65536, "png", "65536 does not fit"),
        ("flow", 2e9, "flo", "does not fit"),
        ("triangle_id", 2**24 + 1, "exr", "16777217 does not fit|needs OpenEXR"),
        ("normal", 1, "png", "cannot hold normal"),
        ("depth", 1, "tif f", "did you mean 'tiff'"),
    ],
)
def test_a_value_that_does_not_fit_changes_no_file(tmp_path, name, value, format, message):
    random_frame("image", name, seed=1).save(tmp_path / "a.png")
    before = contents(tmp_path)
    frame = random_frame("image", name)
    getattr(frame, name)[2, 3] = value
    with pytest.raises(CuvisError, match=message):
        frame.save(tmp_path / "a.png", formats={name: format})
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a", "with a suffix"),
        ("a.pgn", "did you mean 'png'"),
        ("a.flo", "cannot hold image"),
        ("nowhere/a.png", "its folder does not exist"),
        ("folder.png", "it is a folder"),
        ("pipe.png", "a device or a pipe"),
        ("x" * 300 + ".png", "too long"),
        ("a\0.png", "not a possible"),
    ],
)
def test_a_bad_path(tmp_path, name, message):
    (tmp_path / "folder.png").mkdir()
    os.mkfifo(tmp_path / "pipe.png")
    with pytest.raises(CuvisError, match=message):
        random_frame("image").save(tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["folder.png", "pipe.png"]


@pytest.mark.parametrize(("name", "value"), [("depth_scale", 10**400), ("depth_scale", 0), ("preview", np.ones(2))])
def test_a_bad_option(tmp_path, name, value):
    with pytest.raises(CuvisError, match=name):
        random_frame("depth").save(tmp_path / "a.png", **{name: value})


def test_a_disk_that_fills_on_the_second_file_leaves_both_as_they_were(tmp_path, monkeypatch):
    random_frame("image", "depth", seed=1).save(tmp_path / "a.png")
    before = contents(tmp_path)

    class Full(io.FileIO):
        def writelines(self, lines):
            self.write(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(staging, "open", lambda path, mode: (Full if "depth" in path.name else open)(path, mode), False)
    with pytest.raises(CuvisError, match=r"a\.depth\.tiff: the disk is full"):
        random_frame("image", "depth").save(tmp_path / "a.png")
    assert contents(tmp_path) == before


def test_too_little_memory_names_the_file(tmp_path):
    huge = Frame({"depth": np.broadcast_to(np.float32(1), (2**24, 2**24))})
    with pytest.raises(CuvisError, match=r"a\.png: out of memory"):
        huge.save(tmp_path / "a.png", formats="png")


def test_too_little_room_is_found_beforehand(tmp_path):
    with pytest.raises(CuvisError, match="too full"):
        staging.check_writable(tmp_path / "a.tiff", shutil.disk_usage(tmp_path).total + 1)
    assert not contents(tmp_path)


def test_a_link_is_written_through_and_permissions_are_kept(tmp_path):
    (tmp_path / "real.png").touch(0o640)
    (tmp_path / "link.png").symlink_to("real.png")
    frame = random_frame("image")
    frame.save(tmp_path / "link.png")
    assert (tmp_path / "link.png").is_symlink()
    assert np.array_equal(Image.open(tmp_path / "real.png"), frame.image)
    assert stat.S_IMODE((tmp_path / "real.png").stat().st_mode) == 0o640


def test_many_views_are_indexed_and_numbered(tmp_path):
    frames = random_frame("image", "depth", shape=(2, 5, 7))
    assert [view.depth.shape for view in frames] == [(5, 7), (5, 7)]
    paths = frames.save(tmp_path / "a.png")
    assert [path.name for path in paths[2:]] == ["a.000001.png", "a.000001.depth.tiff"]
    assert np.array_equal(tifffile.imread(paths[3]), frames.depth[1])
    with pytest.raises(TypeError, match="render_many"):
        frames[0][0]


def test_arrays_on_a_device_are_fetched(tmp_path):
    image = random_frame("image").image

    class OnDevice:
        shape = image.shape

        def get(self):
            return image

    (path,) = Frame({"image": OnDevice()}).save(tmp_path / "a.png")
    assert np.array_equal(Image.open(path), image)


def test_a_notebook_shows_the_image_or_a_preview():
    frame = random_frame("depth", "image")
    assert np.array_equal(Image.open(io.BytesIO(frame._repr_png_())), frame.image)
    assert Image.open(io.BytesIO(random_frame("depth", shape=(2, 5, 7))._repr_png_())).size == (7, 5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [0, 1])
def test_each_label_gets_a_preview(tmp_path, scale):
    frame = random_frame(*OUTPUTS)
    frame = Frame({name: getattr(frame, name) * getattr(frame, name).dtype.type(scale) for name in OUTPUTS})
    previews = [path for path in frame.save(tmp_path / "a.png", preview=True) if ".preview" in path.name]
    assert len(previews) == len(OUTPUTS) - 2
    assert all(np.asarray(Image.open(path)).shape == (5, 7, 3) for path in previews)


def test_what_previews_mean():
    nothing, near, middle, far = preview("depth", np.float32([[0, 2, 3, 4]]))[0].sum(axis=1)
    assert nothing == 0 < far < middle < near
    assert preview("normal", np.float32([[(0, 0, 0), (0, 1, 0)]])).tolist() == [[[0, 0, 0], [128, 255, 128]]]
    assert preview("flow", np.float32([[(0, 0), (3, 0), (-3, 0)]])).tolist() == [
        [[255] * 3, [255, 0, 0], [0, 255, 255]]
    ]
    ids = preview("instance_id", np.arange(200, dtype=np.int32)[None])[0]
    assert not ids[0].any() and len(np.unique(ids, axis=0)) == 200
