"""Kills, full disks and changed settings."""

import errno
import gc
import io
import itertools
import json
import os
import pickle
import shutil
import signal
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support.command import QUICKEST_BACKEND, contents, run, start, write_cube

import cuvis
from cuvis.batch.fingerprint import fingerprint
from cuvis.batch.recipe import Recipe
from cuvis.formats import staging

FLAGS = ["--size", "24x16", "--outputs", "image,depth", "--lens-radius", 0.2, "--samples", 2]
FLAGS += ["--backend", QUICKEST_BACKEND]


@pytest.fixture(autouse=True)
def cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_cube(tmp_path)


def batch(*flags, folder="out", count=4, status=0):
    return run("batch", "cube.obj", "-o", folder, "--orbit", count, *FLAGS, *flags, status=status)


def assert_whole_then_finished(count, *flags):
    """What is there under its own name is right, and the same command adds the rest."""
    batch(*flags, folder="whole", count=count)
    whole = contents("whole")
    left = {name: data for name, data in contents("out").items() if not Path(name).name.startswith(".")}
    manifest = json.loads(left.pop("manifest.json"))
    assert not manifest["complete"] and not manifest["frames"]
    assert left and left.items() <= whole.items()
    batch(*flags, count=count)
    assert contents("out") == whole


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_batch_is_finished_with_the_same_bytes(how):
    process = start("batch", "cube.obj", "-o", "out", "--orbit", 150, *FLAGS)
    while not os.path.exists("out/depth/000003.tiff") and process.poll() is None:
        time.sleep(0.001)
    process.send_signal(how)
    said = process.communicate()[1]
    if how == signal.SIGTERM:
        assert (said, process.returncode) == ("Terminated.\n", 143) and not list(Path("out").rglob(".*"))
    assert_whole_then_finished(150)


@pytest.mark.parametrize("files_that_fit", [3, 6, 9])
def test_a_full_disk(monkeypatch, files_that_fit):
    opened = itertools.count()

    class Full(io.FileIO):
        def writelines(self, lines):
            self.write(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(staging, "open", lambda *how: (open if next(opened) < files_that_fit else Full)(*how), False)
        assert "the disk is full" in batch("--threads", 1, status=1).stderr
    assert not list(Path("out").rglob(".*"))
    assert_whole_then_finished(4)


def test_no_room_for_the_last_manifest():
    process = start("batch", "cube.obj", "-o", "out", "--orbit", 12, *FLAGS, largest_file=4000)
    assert process.communicate()[1].startswith("Error: cannot write out/manifest.json")
    assert_whole_then_finished(12)


def test_a_disk_that_is_sure_to_fill_is_refused_at_once():
    assert "too full" in batch("--size", "16384x16384", count=10**5, status=1).stderr
    assert not os.path.exists("out")


def test_an_outputs_folder_that_cannot_be_written_is_found_before_drawing(monkeypatch):
    Path("out").mkdir()
    Path("out/depth").touch()
    monkeypatch.setattr(Recipe, "render", None)
    assert "out/depth/000000.tiff" in batch(status=1).stderr
    assert list(contents("out")) == ["depth"]


def test_only_what_is_missing_is_drawn():
    batch()
    Path("out/.notes.partial").write_text("somebody else's")
    whole = contents("out")
    kept = os.stat("out/image/000000.png").st_ino
    assert "every frame already" in batch().stderr
    os.remove("out/depth/000001.tiff")
    Path("out/image/000003.png").write_bytes(b"")
    Path("out/image/.000002.png.0badf00d.partial").write_bytes(b"half")
    assert "2 of 4 frames are there" in batch("--threads", 1, "--bounding", "box", "--backend", "auto").stderr
    assert contents("out") == whole and os.stat("out/image/000000.png").st_ino == kept


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--samples", 3], "samples was 2 and is now 3"),
        (["--size", "24x24"], "size was [24, 16] and is now [24, 24]"),
        (["--seed", 1], "seed was 0 and is now 1"),
        (["--orbit", 5], "orbit was 4 and is now 5"),
        (["--fps", 5], "fps was not set"),
        (["--outputs", "image"], "outputs was"),
        (["--formats", "npy"], "outputs was"),
        (["--lens-radius", 0.1], "lens_radius was 0.2"),
        (["--spin", 5], "spin was not set"),
        (["--eye", "4,4,4"], "eye was"),
        (["--background", "white"], "background was"),
        (["--backend", "cuda-sim"], "backend was"),
    ],
)
def test_other_settings_are_refused_by_name(flags, said):
    batch()
    os.remove("out/image/000001.png")
    before = contents("out")
    assert said in batch(*flags, status=1).stderr
    assert contents("out") == before


def test_a_changed_input_is_refused_and_a_moved_one_is_not(cube, tmp_path, monkeypatch):
    cube.write_text("mtllib cube.mtl\nusemtl a\n" + cube.read_text())
    Path("cube.mtl").write_text("newmtl a\nKd 1 0 0\n")
    batch()
    shutil.copytree(tmp_path, tmp_path / "copy")
    monkeypatch.chdir("copy")
    batch()
    Path("cube.mtl").write_text("newmtl a\nKd 0 1 0\n")
    assert "the input file cube.mtl has changed" in batch(status=1).stderr


def test_a_spin_about_another_axis_is_refused():
    batch("--spin", 5)
    assert "spin_axis was" in batch("--spin", 5, "--up", "0,0,1", status=1).stderr


def test_a_file_and_a_scene_are_not_mixed(cube):
    options = {"orbit": 1, "size": (8, 8), "backend": QUICKEST_BACKEND}
    cuvis.render_batch(cube, "out", **options)
    with pytest.raises(cuvis.CuvisError, match="was a file and is now a Scene"):
        cuvis.render_batch(cuvis.load(cube), "out", **options)


def moving_scene(shift=1.0, texel=0):
    material = cuvis.Material(base_color_texture=np.full((2, 2, 3), texel, np.uint8))
    corners = np.eye(3)
    mesh = cuvis.Mesh(
        cuvis.Keyframes([0, 1], [corners, 2 * corners]), [(0, 1, 2)], uvs=corners[:, :2], material=material
    )
    return cuvis.Scene(cuvis.Instance(mesh, cuvis.Keyframes([0, 1], [np.eye(4), np.eye(4) + shift * np.eye(4, k=3)])))


def test_a_changed_scene_or_pose_is_refused():
    cameras = [cuvis.Camera.look_at((x, 0, 5), (0, 0, 0), size=(8, 8)) for x in (0, 1, 2)]
    for _ in range(2):
        cuvis.render_batch(moving_scene(), "out", poses=cameras[:2], backend=QUICKEST_BACKEND)
    for scene in (moving_scene(shift=2), moving_scene(texel=1)):
        with pytest.raises(cuvis.CuvisError, match="the scene has changed"):
            cuvis.render_batch(scene, "out", poses=cameras[:2])
    with pytest.raises(cuvis.CuvisError, match="poses have changed"):
        cuvis.render_batch(moving_scene(), "out", poses=cameras[::2])


def test_a_small_change_far_from_the_origin_is_a_change():
    eye = np.array((5e5, 100, 5e6))
    views = [(eye, (0, 0, 1)), (eye + 0.01, (0, 0, 1)), (eye, (1e-5, 0, 1))]
    assert len({fingerprint(cuvis.Camera.look_at(at, at + ahead, size=(8, 8))) for at, ahead in views}) == 3


def test_using_or_pickling_a_scene_keeps_its_fingerprint():
    scene = cuvis.example("propeller")
    before = fingerprint(scene)
    cuvis.render(scene, cuvis.Camera.framing(scene, size=(4, 4)), backend=QUICKEST_BACKEND)
    assert fingerprint(scene) == fingerprint(pickle.loads(pickle.dumps(scene))) == before


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("manifest.json", '{"name": "a web app"}', "not written by cuvis"),
        ("manifest.json", '{"format": "cuvis-ba', "damaged"),
        ("manifest.json", '{"format": "cuvis-batch", "version": 2}', "version 2, from a newer cuvis; upgrade"),
        ("image/000001.png", "a photograph", "no manifest.json"),
    ],
)
def test_other_files_are_not_overwritten(name, text, said):
    Path("out/image").mkdir(parents=True)
    Path("out", name).write_text(text)
    assert said in batch(status=1).stderr
    assert contents("out") == {name: text.encode()}


def test_two_batches_do_not_share_a_folder(cube):
    said = []
    options = {"orbit": 1, "size": (8, 8), "backend": QUICKEST_BACKEND}
    cuvis.render_batch(cube, "out", progress=lambda share: said.append(batch(status=1).stderr), **options)
    assert said and all("another batch is writing" in text for text in said)


def test_drawing_runs_ahead_of_a_slow_encoder_but_not_far(cube, monkeypatch):
    drawn, leads = [], []
    render, encode = Recipe.render, Recipe.encode
    second_is_drawn = threading.Event()

    def counted_render(self, renderer, take):
        drawn.append(take.number)
        if take.number == 1:
            second_is_drawn.set()
        return render(self, renderer, take)

    def slow_encode(self, frame, number):
        assert second_is_drawn.wait(60)
        time.sleep(0.03)
        leads.append(len(drawn) - number)
        return encode(self, frame, number)

    monkeypatch.setattr(Recipe, "render", counted_render)
    monkeypatch.setattr(Recipe, "encode", slow_encode)
    cuvis.render_batch(cube, "out", orbit=12, size=(8, 8), threads=1, backend=QUICKEST_BACKEND)
    assert 2 <= max(leads) <= 3
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("cuvis-encoder")]


def test_memory_does_not_grow_with_the_frames(cube):
    used = []

    def measure(share):
        if share in (0.25, 1):
            gc.collect()
            used.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        cuvis.render_batch(cube, "out", orbit=200, size=(32, 32), threads=1, backend=QUICKEST_BACKEND, progress=measure)
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 150 * 1000  # a quarter of what keeping those 150 images would take
