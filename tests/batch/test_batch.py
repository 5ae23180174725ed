"""What a batch writes: cameras, times, flow and the manifest."""

import json
import math

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence
from support.command import QUICKEST_BACKEND, contents, run, write_cube

import cuvis
from cuvis import Camera, CuvisError, Keyframes
from cuvis.batch.takes import posed_views

SIZE = (32, 24)
SLIDING = cuvis.Scene(
    cuvis.Mesh(
        Keyframes([0, 10], [[(x + shift, y, 0) for x, y in ((-1, -1), (1, -1), (0, 1))] for shift in (0, 10)]),
        [(0, 1, 2)],
    )
)
FRONT = Camera.look_at((0, 0, 5), (0, 0, 0), size=SIZE)


@pytest.fixture(autouse=True)
def cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_cube(tmp_path)


def batch(scene, folder="out", **options):
    path = cuvis.render_batch(scene, folder, **{"backend": QUICKEST_BACKEND, "size": SIZE} | options)
    return json.loads(path.read_text())


def read(frame, name, folder="out"):
    path = f"{folder}/{frame['files'][name]}"
    return tifffile.imread(path) if path.endswith(".tiff") else np.asarray(Image.open(path))


def projected(points, frame):
    pose = np.array(frame["world_to_camera"])
    turn = cv2.Rodrigues(pose[:3, :3])[0]
    return cv2.projectPoints(points.astype(float), turn, pose[:3, 3], np.array(frame["K"]), None)[0][:, 0]


def eye_of(frame):
    return np.linalg.inv(frame["world_to_camera"])[:3, 3]


@pytest.mark.parametrize("fps", [None, 10])
def test_an_orbits_labels_agree_with_its_manifest(cube, backend, fps):
    frames = batch(cube, orbit=5, fps=fps, outputs=("position", "flow"), backend=backend)["frames"]
    for frame, following in zip(frames, frames[1:] + frames[:1], strict=True):
        position = read(frame, "position")
        seen = position.any(axis=2)
        pixels = np.argwhere(seen)[:, ::-1]
        assert seen.sum() > 50 and not (seen[[0, -1]].any() or seen[:, [0, -1]].any())
        assert projected(position[seen], frame) == pytest.approx(pixels, abs=0.01)
        assert projected(position[seen], following) == pytest.approx(pixels + read(frame, "flow")[seen], abs=0.01)
    assert [frame["time"] for frame in frames] == [index / fps if fps else 0 for index in range(5)]


def test_an_orbit_circles_the_target(cube):
    frames = batch(cube, orbit=4, camera=Camera.look_at((1, 2, 6), (1, 0, 0), size=SIZE))["frames"]
    expected = [(1, 2, 6), (7, 2, 0), (1, 2, -6), (-5, 2, 0)]
    assert np.array([eye_of(frame) for frame in frames]) == pytest.approx(np.array(expected))
    frames = batch(cube, "z", orbit=4, up=(0, 0, 1))["frames"]
    assert np.ptp([eye_of(frame)[2] for frame in frames]) < 1e-9 < eye_of(frames[0])[2]


def test_a_long_model_stays_in_view_all_round():
    rod = cuvis.Scene(cuvis.Mesh([(-5, 0, -7), (5, 0, 7), (5, 0.5, 7)], [(0, 1, 2)]))
    for frame in batch(rod, orbit=23, size=(24, 24))["frames"]:
        assert np.abs(projected(rod.items[0].positions, frame) - 11.5).max() < 12


def test_cameras_blur_only_when_time_runs(cube):
    def soft_pixels(folder, **options):
        frame = batch(cube, folder, shutter=0.05, **options)["frames"][1]
        return np.count_nonzero(read(frame, "image", folder)[..., 3] % 255)

    circle = {"orbit": 6, "camera": Camera.look_at((0, 0, 6), (0, 0, 0), size=SIZE)}
    assert soft_pixels("turning", fps=20, **circle) > 1.5 * soft_pixels("standing", **circle)
    line = [Camera.look_at((x, 0, 6), (x, 0, 0), size=SIZE) for x in (-1, 0, 1)]
    assert soft_pixels("video", fps=20, poses=line) > 2 * soft_pixels("photos", poses=line)


def test_frames_are_numbered_and_timed_as_in_the_animation():
    manifest = batch(SLIDING, frames=range(3, 6), fps=10, camera=FRONT, outputs=("image", "flow"), shutter=0.1, seed=7)
    assert (manifest["version"], manifest["complete"]) == (1, True)
    assert [(frame["index"], frame["time"]) for frame in manifest["frames"]] == [(3, 0.3), (4, 0.4), (5, 0.5)]
    assert set(contents("out")) == {
        "manifest.json",
        *(name for f in manifest["frames"] for name in f["files"].values()),
    }
    last = manifest["frames"][-1]
    assert last["files"] == {"image": "image/000005.png", "flow": "flow/000005.tiff"}
    assert read(last, "flow")[12, 19] == pytest.approx((0.1 * 12 / math.tan(math.radians(20)) / 5, 0), abs=0.01)
    alone = cuvis.render(SLIDING, FRONT.replace(shutter=0.1), time=0.5, seed=last["seed"], backend=QUICKEST_BACKEND)
    assert np.array_equal(read(last, "image"), alone.image)


def test_bytes_depend_on_the_index_and_the_seed_alone(cube):
    options = {"lens_radius": 0.5, "samples": 4}
    batch(cube, "all", frames=(0, 4), **options)
    batch(cube, "part", frames=(2, 3), threads=1, **options)
    batch(cube, "other", frames=(2, 3), seed=1, **options)
    name = "image/000002.png"
    assert contents("all")[name] == contents("part")[name] != contents("other")[name]
    assert len(set(contents("all").values())) == 5


def test_the_command_and_the_function_write_the_same(cube):
    flags = ["--orbit", 3, "--size", "32x24", "--outputs", "depth,image", "--formats", "depth=png", "--preview"]
    run("batch", cube, "-o", "command", *flags, "--lens-radius", 0.1, "--samples", 3, "--backend", QUICKEST_BACKEND)
    options = {"outputs": ("image", "depth"), "formats": {"depth": "png"}, "preview": True}
    manifest = batch(cube, orbit=3, lens_radius=0.1, samples=3, **options)
    assert contents("command") == contents("out")
    assert manifest["settings"]["depth_scale"] == 1000 and "depth.preview/000002.png" in contents("out")


def test_poses_from_a_file(cube, tmp_path):
    (tmp_path / "cameras.txt").write_text("1 SIMPLE_RADIAL 40 30 35 21 14 0.1\n2 PINHOLE 20 16 20 22 10 8\n")
    (tmp_path / "images.txt").write_text("1 1 0 0 0 0 0 5 1 a.jpg\n\n2 1 0 0 0 0.5 0 6 2 <b>.jpg\n\n")
    flags = ["--poses", "images.txt", "--outputs", "depth,position,flow", "--backend", QUICKEST_BACKEND]
    assert "distortion" in run("batch", cube, "-o", "out", *flags).stderr
    first, second = json.loads((tmp_path / "out/manifest.json").read_text())["frames"]
    assert (first["name"], first["size"], first["K"]) == ("a.jpg", [40, 30], [[35, 0, 20.5], [0, 35, 13.5], [0, 0, 1]])
    assert read(second, "depth").shape == (16, 20) and read(second, "depth")[8, 11] == pytest.approx(5)
    landed = projected(read(first, "position")[14:15, 20], second)[0]
    assert read(first, "flow")[14, 20] == pytest.approx(landed - (20, 14), abs=0.01)
    assert np.abs(read(second, "flow")).max() < 0.01

    run("batch", cube, "-o", "double", *flags, "--size", "80x60")
    first = json.loads((tmp_path / "double/manifest.json").read_text())["frames"][0]
    assert first["K"] == [[70, 0, 41.5], [0, 70, 27.5], [0, 0, 1]]


def test_an_orthographic_camera_has_no_k(cube):
    manifest = batch(cube, orbit=2, camera=Camera.orthographic((0, 0, 5), (0, 0, 0), size=SIZE, height=4))
    assert (
        manifest["frames"][1]["K"] is None
        and manifest["frames"][1]["height"] == manifest["settings"]["camera"]["height"] == 4
    )


@pytest.mark.parametrize("name", ["clip.webp", "out/clip.GIF"])
def test_a_movie(name):
    frames = batch(SLIDING, frames=(0, 3), fps=3, camera=FRONT, movie=name, background="#3060c0")["frames"]
    with Image.open(name) as movie:
        shown = [(np.asarray(f.convert("RGB"), int), f.info["duration"]) for f in ImageSequence.Iterator(movie)]
    assert sum(duration for _, duration in shown) == 1000
    errors = [[np.abs(picture - read(frame, "image")[..., :3]).mean() for frame in frames] for picture, _ in shown]
    assert np.argmin(errors, axis=1).tolist() == [0, 1, 2] and np.diagonal(errors).max() < 5


def test_progress_rises_to_one(cube):
    shares = []
    batch(cube, orbit=4, progress=shares.append)
    assert shares == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of"),
        ({"orbit": 2, "frames": (0, 2)}, "exactly one of"),
        ({"orbit": 10**12}, "orbit"),
        ({"frames": range(0, 9, 2)}, "frames"),
        ({"frames": (3, 3)}, "frames"),
        ({"poses": []}, "poses"),
        ({"poses": [np.eye(4)]}, r"poses\[0\]"),
        ({"poses": [FRONT], "eye": (1, 1, 1)}, "eye"),
        ({"orbit": 2, "fps": 0}, "fps"),
        ({"orbit": 2, "outputs": ["dept"]}, "did you mean 'depth'"),
        ({"orbit": 2, "shuter": 1}, "did you mean 'shutter'"),
        ({"orbit": 2, "shading": "pbrr"}, "did you mean 'pbr'"),
        ({"orbit": 2, "shading": object()}, "shading"),
        ({"orbit": 2, "movie": "a.mp4"}, ".webp or .gif"),
        ({"orbit": 2, "movie": "a.gif", "fps": 60}, "to 50 frames a second"),
        ({"orbit": 2, "movie": "a.gif", "outputs": ["depth"]}, "needs image"),
        ({"orbit": 2, "movie": "nowhere/a.gif"}, "nowhere"),
        ({"orbit": 2, "workers": 1, "scheduler": "tcp://127.0.0.1:1"}, "give one of them"),
        ({"orbit": 2, "outputs": ["depth"], "formats": "png", "depth_scale": 1e6}, "000000.png.*does not fit"),
    ],
)
def test_a_bad_request_leaves_no_trace(cube, tmp_path, options, message):
    with pytest.raises(CuvisError, match=message):
        batch(cube, "deep/out", **options)
    assert list(tmp_path.iterdir()) == [cube]


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        ([], 2, "--orbit N"),
        (["--frames", "5:5"], 2, "--frames"),
        (["--poses", "a.json", "--eye", "1,1,1"], 2, "--eye"),
        (["--poses", "a.json"], 1, "a.json"),
        (["--poses", ""], 2, "--poses"),
        (["--orbit", 2, "--workers", 2000], 2, "--workers"),
        (["--orbit", 2, "--output", "depth"], 2, "did you mean --outputs"),
        (["--orbit", 2, "-o", "cube.obj"], 1, "it is a file"),
    ],
)
def test_wrong_usage(flags, status, said):
    assert said in run("batch", "cube.obj", "-o", "out", *flags, status=status).stderr


def test_a_video_s_camera_keeps_its_pace_at_both_ends():
    cameras = [cuvis.Camera.look_at((x, 0, 5), (x, 0, 0), size=(8, 6), shutter=0.1) for x in range(3)]
    views = posed_views(cameras, [], {}, 0, 10)
    for number, x in enumerate([0, 1, 2, 2]):  # the last is where the last frame's flow runs to
        np.testing.assert_allclose(
            views.camera_of(number).poses(number / 10 + np.array([-0.05, 0.05]))[:, 0, 3], [x - 0.5, x + 0.5]
        )
