"""Each format's own projection, written out from its description, against the cameras that are read."""

import contextlib
import json
import math
import random
import warnings

import cv2
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from cuvis import CuvisError, CuvisWarning
from cuvis.formats.poses.reader import read_poses

pytestmark = pytest.mark.filterwarnings("error")

TURN = Rotation.from_rotvec((0.3, -0.2, 0.5))
SHIFT = np.array((0.25, -0.5, 6.0))
POINT = np.array((0.4, 0.7, -0.3))
QUATERNION = " ".join(map(repr, TURN.as_quat(scalar_first=True).tolist()))
CAMERAS = "# Camera list\n1 PINHOLE 64 48 50.5 52.5 30.25 25.75\n2 SIMPLE_PINHOLE 40 30 45 20 15\n"
IMAGES = (
    f"# Number of images: 3, mean observations per image: 1\n7 {QUATERNION} 0.25 -0.5 6 1 my photo 1\n"
    "1.5 2.5 -1 3.5 4.5 12 5.5 6.5 -1 7.5 8.5 3\n3 1 0 0 0 0 0 5 2 0003\n\n9 1 0 0 0 0 0 4 2 b.jpg\n1 2 3 4 5 6 7 8 9\n"
)
CAMERA_TO_WORLD = np.vstack([np.column_stack([TURN.as_matrix(), SHIFT]), (0, 0, 0, 1)])
NERF = {
    "camera_angle_x": 0.7,
    "w": 64,
    "h": 48,
    "frames": [{"file_path": "r_0", "transform_matrix": CAMERA_TO_WORLD.tolist()}],
}
K = [50.5, 0, 30.25, 0, 52.5, 25.75, 0, 0, 1]
BOP_ENTRY = {"cam_K": K, "cam_R_w2c": TURN.as_matrix().ravel().tolist(), "cam_t_w2c": SHIFT.tolist(), "depth_scale": 1}
BOP = {"10": BOP_ENTRY, "9": BOP_ENTRY}
FILES = {
    "cameras.txt": CAMERAS,
    "images.txt": IMAGES,
    "transforms.json": json.dumps(NERF, indent=1),
    "scene_camera.json": json.dumps(BOP, indent=1),
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def pixel_of(camera, point=POINT):
    """Where the first pixel's centre is (0, 0)."""
    x, y, z = camera.K @ (camera.world_to_camera() @ (*point, 1))[:3]
    return np.array((x / z, y / z))


def read_document(folder, document, **options):
    (folder / "poses.json").write_text(json.dumps(document))
    return read_poses(folder / "poses.json", **options)


@pytest.mark.parametrize("name", [".", "cameras.txt", "images.txt"])
def test_colmap(folder, name):
    poses = read_poses(folder / name)
    assert [(pose.name, pose.camera.size) for pose in poses] == [
        ("0003", (40, 30)),
        ("my photo 1", (64, 48)),
        ("b.jpg", (40, 30)),
    ]
    x, y, z = TURN.apply(POINT) + SHIFT
    from_corner = np.array((50.5 * x / z + 30.25, 52.5 * y / z + 25.75))
    assert pixel_of(poses[1].camera) == pytest.approx(from_corner - 0.5, abs=1e-9)
    assert pixel_of(poses[0].camera, (0, 0, 0)) == pytest.approx((19.5, 14.5))


@pytest.mark.parametrize(
    ("shared", "own", "focal", "centre"),
    [
        ({}, {}, [32 / math.tan(0.35)] * 2, (32, 24)),
        ({"camera_angle_y": 0.5}, {}, (32 / math.tan(0.35), 24 / math.tan(0.25)), (32, 24)),
        ({"fl_x": 70, "fl_y": 71, "cx": 30, "cy": 20, "k1": 0}, {}, (70, 71), (30, 20)),
        ({"fl_x": 70, "fl_y": 71}, {"fl_x": "80", "fl_y": 81, "cx": 29}, (80, 81), (29, 24)),
    ],
)
def test_nerf(tmp_path, shared, own, focal, centre):
    (pose,) = read_document(tmp_path, NERF | shared | {"frames": [NERF["frames"][0] | own]})
    # The ray through the middle of pixel (10, 7): x right, y up, and the camera looks along -z.
    ray = ((10.5 - centre[0]) / focal[0], -(7.5 - centre[1]) / focal[1], -1)
    point = SHIFT + 3 * TURN.apply(ray)
    assert pixel_of(pose.camera, point) == pytest.approx((10, 7), abs=1e-9)
    assert (pose.camera.world_to_camera() @ (*point, 1))[2] == pytest.approx(3)


def test_nerf_ignores_the_scale_of_a_camera(tmp_path):
    scaled = {"transform_matrix": (CAMERA_TO_WORLD * (2, 2, 2, 1))[:3].tolist()}
    one, other = read_document(tmp_path, NERF | {"frames": [NERF["frames"][0], scaled]})
    assert other.camera.world_to_camera() == pytest.approx(one.camera.world_to_camera())


def test_nerf_without_a_size(tmp_path):
    document = {key: NERF[key] for key in ("camera_angle_x", "frames")}
    with pytest.warns(CuvisWarning, match="800x800"):
        assert read_document(tmp_path, document)[0].camera.size == (800, 800)
    with pytest.raises(CuvisError, match="--size"):
        read_document(tmp_path, document | {"fl_x": 50})
    Image.new("RGB", (30, 20)).save(tmp_path / "r_0.png")
    assert read_document(tmp_path, document)[0].camera.size == (30, 20)
    assert read_document(tmp_path, document, size=(8, 4))[0].camera.K[0, 0] == pytest.approx(4 / math.tan(0.35))


def test_bop(folder):
    poses = read_poses(folder / "scene_camera.json", size=(64, 48))
    assert [pose.name for pose in poses] == ["000009", "000010"]
    expected, _ = cv2.projectPoints(POINT[None], TURN.as_rotvec(), SHIFT, np.reshape(K, (3, 3)), None)
    assert pixel_of(poses[0].camera) == pytest.approx(expected.ravel(), abs=1e-9)


def test_bop_takes_its_size_from_the_pictures(folder):
    with pytest.raises(CuvisError, match="--size"):
        read_poses(folder / "scene_camera.json")
    (folder / "rgb").mkdir()
    Image.new("RGB", (60, 50)).save(folder / "rgb/000009.jpg")
    assert read_poses(folder / "scene_camera.json")[0].camera.size == (60, 50)


def test_bop_without_poses_takes_that_of_the_only_object(tmp_path):
    with pytest.raises(CuvisError, match="image 4: cam_R_w2c and cam_t_w2c are missing"):
        read_document(tmp_path, {"4": {"cam_K": K}}, size=(64, 48))
    annotation = {"cam_R_m2c": BOP_ENTRY["cam_R_w2c"], "cam_t_m2c": SHIFT.tolist(), "obj_id": 1}
    (tmp_path / "scene_gt.json").write_text(json.dumps({"4": [annotation]}))
    (pose,) = read_document(tmp_path, {"4": {"cam_K": K}}, size=(64, 48))
    assert pose.camera.world_to_camera()[:3] == pytest.approx(CAMERA_TO_WORLD[:3])


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("cameras.txt", "SIMPLE_PINHOLE 40 30 45 20 15", "SIMPLE_RADIAL 40 30 45 20 15 0.1"),
        ("cameras.txt", "SIMPLE_PINHOLE 40 30 45 20 15", "OPENCV_FISHEYE 40 30 45 45 20 15 0 0 0 0"),
        ("transforms.json", '"w"', '"p2": 0.01, "w"'),
        ("scene_camera.json", '"depth_scale": 1', '"dist_coeffs": [0.1, 0, 0, 0]'),
    ],
)
def test_distortion_is_warned_of_once(folder, name, old, new):
    (folder / name).write_text(FILES[name].replace(old, new))
    with pytest.warns(CuvisWarning, match="distortion") as caught:
        read_poses(folder / name, size=(64, 48))
    assert len(caught) == 1


def described(folder, name):
    poses = read_poses(folder / name, size=(64, 48))
    return [(name, camera.size, camera.K.tolist(), camera.world_to_camera().tolist()) for name, camera in poses]


SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: ("# caf\N{LATIN SMALL LETTER E WITH ACUTE}\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "indented": lambda text: text.replace("\n", " \n\t").encode(),
    "tabs": lambda text: text.replace(" 0 ", "\t0\t").encode(),
    "blank lines": lambda text: text.replace("\n", "\n\n").encode(),
    "no blank lines": lambda text: text.replace("\n\n", "\n").rstrip().encode(),
    "comments": lambda text: text.replace("\n", " # a note\n").encode(),
    "exponents": lambda text: text.replace("50.5", "5.05E+01").replace(" 64", " 6.4e1").encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", FILES)
def test_however_it_was_saved(folder, name, saving):
    expected = described(folder, name)
    (folder / name).unlink()
    (folder / name.upper()).write_bytes(SAVINGS[saving](FILES[name]))
    assert described(folder, name.upper()) == expected


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cameras.txt", "50.5", "50,5", "line 2.*point and no comma"),
        ("cameras.txt", "1 PINHOLE", "1 PINHOL", "line 2.*did you mean 'pinhole'"),
        ("cameras.txt", " 25.75", "", "line 2.*4 parameters, not 3"),
        ("cameras.txt", "64 48", "64000 48", "line 2.*16384"),
        ("cameras.txt", "50.5", "-1", "line 2.*focal"),
        ("cameras.txt", "2 SIMPLE", "1 SIMPLE", "line 3.*twice"),
        ("images.txt", "5 2 0003", "5 4 0003", "line 4.*CAMERA_ID 4"),
        ("images.txt", "3 1 0", "3 0 0", "line 4.*not a rotation"),
        ("images.txt", "3 1 0", "7 1 0", "line 4.*twice"),
        ("images.txt", "0.25", "nan", "line 2.*TX"),
        ("images.txt", "1 0 0 0 0 0 4 2 b.jpg", "0.5 0.5 0.5 0.5 0 0 4 2", "line 6.*expected IMAGE_ID"),
        ("transforms.json", "0.7", "40", "radians"),
        ("transforms.json", "0.7", "0,7", "line 2.*decimal point"),
        ("transforms.json", "camera_angle_x", "angle", "no focal length"),
        ("transforms.json", "transform_matrix", "matrix", r"frames\[0\]: transform_matrix is missing"),
        ("transforms.json", '"w"', '"camera_model": "EQUIRECTANGULAR", "w"', "only perspective"),
        ("transforms.json", '"frames"', '"images"', "neither frames nor cam_K"),
        ("scene_camera.json", "50.5,", "", "image 9: cam_K must be 3x3"),
        ("scene_camera.json", '"9"', '"nine"', "image's number"),
        ("scene_camera.json", '"9"', '"010"', "twice"),
    ],
)
def test_a_fault_is_named(folder, name, old, new, message):
    (folder / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(CuvisError, match=f"{name}.*{message}"):
        read_poses(folder / name, size=(64, 48))


def test_other_things_in_place_of_poses(tmp_path):
    with pytest.raises(CuvisError, match="holds no poses"):
        read_poses(tmp_path)
    with pytest.raises(CuvisError, match="no such file"):
        read_poses(tmp_path / "transforms.json")
    with pytest.raises(CuvisError, match="holds no poses"):
        read_document(tmp_path, {"frames": []})
    (tmp_path / "images.bin").write_bytes(bytes(8))
    with pytest.raises(CuvisError, match="model_converter"):
        read_poses(tmp_path)


@pytest.mark.parametrize(("name", "old"), [("images.txt", "b.jpg"), ("transforms.json", "r_0")])
def test_names_in_another_code_page_are_warned_of(folder, name, old):
    (folder / name).write_bytes(FILES[name].replace(old, "снимок.jpg").encode("cp1251"))
    with pytest.warns(CuvisWarning, match="save it as UTF-8"):
        read_poses(folder / name)


def test_a_colmap_file_cut_short_is_warned_of(folder):
    (folder / "images.txt").write_text(IMAGES[: IMAGES.index("9 1 0")])
    with pytest.warns(CuvisWarning, match="counts 3 images, but it holds 2"):
        read_poses(folder)


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_usable_cameras_or_a_clear_error(folder, name):
    chance = random.Random(name)
    pieces = ["", "-", "1e308", "1e-320", "0", "null", "[]", "{}", '"', "[[", "NaN", "true", " ", "\n", "9" * 400, "\0"]
    for _ in range(150):
        text = FILES[name]
        for _ in range(chance.randint(1, 2)):
            at = chance.randrange(len(text))
            text = text[:at] + chance.choice(pieces) + text[at + chance.choice((0, 1, 4, 18)) :]
        (folder / name).write_text(text)
        with contextlib.suppress(CuvisError), warnings.catch_warnings(action="ignore", category=CuvisWarning):
            for pose in read_poses(folder / name, size=(64, 48)):
                assert np.isfinite(pose.camera.K).all() and np.isfinite(pose.camera.world_to_camera()).all(), text


def test_colmap_without_lines_of_points(tmp_path):
    (tmp_path / "cameras.txt").write_text("1 PINHOLE 8 8 0.9D1 9 4 4\n")
    first = "1 1 0 0 0 0 0 5 1 shot #1.png\n"
    (tmp_path / "images.txt").write_text(first + "2 1 0 0 0 0 0 5 1 2020 01 05 # a date\n")
    assert [pose.name for pose in read_poses(tmp_path)] == ["shot #1.png", "2020 01 05"]
    (tmp_path / "images.txt").write_text(first + "2 1 0 0 0 0\n")
    with pytest.raises(CuvisError, match="line 2: expected IMAGE_ID"):
        read_poses(tmp_path)
