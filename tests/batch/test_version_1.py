"""Folders that the first release began, which every later one must finish. Never write version_1/ again."""

import copy
import inspect
import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.command import contents, run

import cuvis
from cuvis import Camera, CuvisError, CuvisWarning, Keyframes
from cuvis.batch.fingerprint import ATTRIBUTES, fingerprint

FLAGS = ["--size", "8x6", "--outputs", "image,depth", "--formats", "depth=png", "--samples", 2]
COMMANDS = {
    "orbit": ["--orbit", 2, "--fps", 10, "--spin", 30, "--shutter", 0.01, "--f-stop", 2, "--background", "teal"],
    "poses": ["--poses", "input/transforms.json"],
}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("version_1"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def from_files(name, *flags, source="input/tile.obj", status=0):
    return run("batch", source, "-o", name, *COMMANDS[name], *FLAGS, *flags, status=status)


def from_python(nudge=0.0, **options):
    """Every kind of object that a scene or a camera can hold."""
    corners, slid = np.eye(3), np.eye(4) + np.eye(4, k=3)
    texture = cuvis.Texture(np.arange(12, dtype=np.uint8).reshape(2, 2, 3), wrap="clamp")
    material = cuvis.Material(base_color=(0.2, 0.4, 1), emissive_texture=texture)
    growing = Keyframes([0, 1], [corners, 2 * corners])
    items = [
        cuvis.Mesh(growing, [(0, 1, 2)], normals=corners, uvs=corners[:, :2], material=material),
        cuvis.Instance(cuvis.Lines(corners, [(0, 1)], width=2), Keyframes([0, 1], [np.eye(4), slid]), id=7),
        cuvis.Instance(cuvis.Points(corners, colors=np.uint8([0, 200, 0])), slid + nudge * np.eye(4, k=2)),
    ]
    lights = [
        *(cuvis.AmbientLight(), cuvis.DirectionalLight((1, -2, -3))),
        *(cuvis.PointLight((0, 2, 2), range=9), cuvis.SpotLight((0, 0, 4), (0, 0, -1))),
    ]
    cameras = [
        Camera.look_at(Keyframes([0, 1], [(nudge, 1, 5), (1, 1, 5)]), (0, 0, 0), size=(8, 6), f_stop=2),
        Camera.from_opencv([[9, 0, 3.5], [0, 9, 2.5], [0, 0, 1]], np.eye(4) + 4 * np.eye(4, k=3), size=(8, 6)),
        Camera.orthographic((nudge, 2, 5), (0, 0, 0), size=(8, 6), height=3),
    ]
    return cuvis.render_batch(cuvis.Scene(items, lights=lights), "python", poses=cameras, samples=1, **options)


def edit_settings(folder, change):
    path = Path(folder, "manifest.json")
    manifest = json.loads(path.read_text())
    change(manifest["settings"])
    path.write_text(json.dumps(manifest))


@pytest.mark.filterwarnings("ignore:.*was begun by cuvis")
@pytest.mark.parametrize("name", [*COMMANDS, "python"])
def test_a_stored_folder_is_finished(name):
    before = contents(name)
    begun = json.loads(before.pop("manifest.json"))
    from_python() if name == "python" else from_files(name)
    manifest = json.loads(Path(name, "manifest.json").read_text())
    assert manifest["complete"] and begun["settings"].items() <= manifest["settings"].items()
    listed = {path for frame in manifest["frames"] for path in frame["files"].values()}
    assert set(before) < listed == set(contents(name)) - {"manifest.json"}
    assert before.items() <= contents(name).items()


def test_a_frames_entry_keeps_its_keys_and_values():
    from_files("poses")
    frame = json.loads(Path("poses/manifest.json").read_text())["frames"][1]
    expected = {
        "index": 1,
        "name": "b",
        "time": 0,
        "seed": 2654435761,
        "size": [8, 6],
        "K": [[9, 0, 3.5], [0, 9, 2.5], [0, 0, 1]],
        "world_to_camera": [[1, 0, 0, -1], [0, -1, 0, 0], [0, 0, -1, 4], [0, 0, 0, 1]],
        "focus_distance": None,
        "files": {"image": "image/000001.png", "depth": "depth/000001.png"},
    }
    assert expected.items() <= frame.items()


def test_another_version_carries_on_with_a_warning(monkeypatch):
    monkeypatch.setattr(cuvis, "__version__", "99.0")
    with pytest.warns(CuvisWarning, match=r"begun by cuvis 0\.1\.0; 99\.0 may draw"):
        assert json.loads(from_python().read_text())["complete"]


def test_a_setting_that_a_manifest_lacks_had_its_default():
    edit_settings("orbit", lambda settings: settings.pop("style"))
    assert 'style was "solid"' in from_files("orbit", "--style", "wireframe", status=1).stderr
    from_files("orbit")


@pytest.mark.filterwarnings("ignore:.*was begun by cuvis")
def test_the_last_bits_of_a_number_are_no_change():
    with pytest.raises(CuvisError, match="eye was"):
        from_python(nudge=1e-6)
    from_python(nudge=1e-15)


def test_a_renamed_input_is_the_same_but_another_is_not():
    Path("input").rename("moved")
    Path("moved/tile.obj").rename("moved/square.obj")
    Path("moved/other.obj").write_text(Path("moved/square.obj").read_text() + "f 1 2 3\n")
    assert "other.obj is new" in from_files("orbit", source="moved/other.obj", status=1).stderr
    from_files("orbit", source="moved/square.obj")


def test_a_loaded_texture_is_known_by_its_file():
    texture = cuvis.load("input/tile.obj").items[0].material.base_color_texture
    assert fingerprint(texture) == "cffa3fd918f857b078450852877cc4f3db2a9d921663e3a7701d01e9fb5e0af7"


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_no_attribute_that_shows_in_a_picture_is_left_out_of_the_digest(kind):
    declared = {name for base in kind.__mro__ for name in inspect.get_annotations(base) if not name.startswith("_")}
    unseen = {"name", "cameras", "animations", "triangle_count", *["shadows"] * (kind is cuvis.AmbientLight)}
    in_the_pose_and_k = {"target", "up", "is_orthographic", "focus_distance"} if kind is Camera else set()
    assert declared - unseen - in_the_pose_and_k == set(ATTRIBUTES[kind].split())


def test_a_damaged_manifest_is_refused_or_harmless():
    from_files("poses")
    path = Path("poses/manifest.json")
    whole, chance, statuses = json.loads(path.read_text()), random.Random(0), []
    pieces = [None, True, 0, 2, 10**400, 1e308, float("nan"), "", "\ud800", [], [[]], [1.0, 2.0], {}, {"a": {}}]
    for _ in range(25):
        manifest = copy.deepcopy(whole) | {"complete": False}
        table = chance.choice([manifest, *[manifest["settings"]] * 2, manifest["settings"]["camera"]])
        table[chance.choice(list(table))] = chance.choice(pieces)
        path.write_text(text := json.dumps(manifest))
        try:
            options = {"size": (8, 6), "outputs": ("image", "depth"), "formats": {"depth": "png"}, "samples": 2}
            cuvis.render_batch("input/tile.obj", "poses", poses="input/transforms.json", **options)
            statuses.append("finished")
        except CuvisError as error:
            statuses.append("refused")
            assert "poses" in str(error) and path.read_text() == text
    assert set(statuses) == {"finished", "refused"}
