import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp
from support.model_files import TRIANGLE, Gltf

import cuvis

TIMES = np.linspace(-1, 4, 41)
KEYS = [0.5, 1, 3]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def g():
    return Gltf()


def test_linear_motion_through_the_hierarchy(g, tmp_path):
    turns = Rotation.random(3, random_state=1)
    g.node(children=[1], translation=[0, 0, 7])
    g.node(children=[2], scale=[2, 2, 2])
    g.node(children=[3])
    g.node(mesh=g.add("meshes", primitives=[g.primitive(), g.primitive()]), translation=[0, 1, 0])
    g.node(mesh=0)
    g.animate(0, "rotation", KEYS, turns.as_quat() * [[1], [-1], [1]])
    g.animate(2, "translation", [0, 2], [(0, 0, 0), (4, 0, 0)])
    g.animate(4, "scale", [0, 1], [(3, 3, 3)] * 2)
    first, second, still, _ = pickle.loads(pickle.dumps(g.load(tmp_path))).items
    inner = np.c_[2 * TIMES.clip(0, 2), TIMES * 0 + 1, TIMES * 0]
    assert_allclose(
        first._track.at(TIMES)[:, :3, 3],
        Slerp(KEYS, turns)(TIMES.clip(0.5, 3)).apply(2 * inner) + np.array([0, 0, 7]),
        atol=1e-5,
    )
    assert first._track is second._track
    assert first._track.knots.tolist() == [0, 0.5, 1, 2, 3]
    assert (still._track, still._matrix[0, 0]) == (None, 3)


def test_steps_are_not_missed_by_rounding(g, tmp_path):
    frames = np.arange(48)
    g.animate(g.node(mesh=g.mesh()), "translation", frames / 24, np.c_[frames, frames, frames], "STEP")
    track = g.load(tmp_path).items[0]._track
    assert_array_equal(track.at(frames / 24)[:, 0, 3], frames)
    assert_array_equal(track.at(track.knots)[:, 0, 3], frames)
    assert_array_equal(track.at(np.nextafter(track.knots[1:], -np.inf))[:, 0, 3], frames[:-1])


def test_cubic_splines(g, tmp_path):
    values = np.random.default_rng(4).normal(size=(3, 4))
    slopes = np.random.default_rng(5).normal(size=(3, 2, 4))
    stored = np.stack([slopes[:, 0], values, slopes[:, 1]], axis=1).reshape(9, 4)
    g.animate(g.node(mesh=g.mesh()), "rotation", KEYS, stored, "CUBICSPLINE")
    g.animate(0, "translation", KEYS, stored[:, :3], "CUBICSPLINE")
    track = g.load(tmp_path).items[0]._track
    for key in (0, 1):
        times = np.linspace(*KEYS[key : key + 2], 7)
        expected = CubicHermiteSpline(KEYS[key : key + 2], values[key : key + 2], [slopes[key, 1], slopes[key + 1, 0]])(
            times
        )
        assert_allclose(track.at(times)[:, :3, 3], expected[:, :3], atol=1e-6)
        assert_allclose(track.at(times)[:, :3, :3], Rotation.from_quat(expected).as_matrix(), atol=1e-5)


def test_cameras_and_lights_move(g, tmp_path):
    g.add("cameras", type="perspective", perspective={"yfov": 1, "znear": 0.1})
    g.json["extensions"] = {"KHR_lights_punctual": {"lights": [{"type": "point"}]}}
    node = g.node(camera=0, scale=[3, 3, 3], extensions={"KHR_lights_punctual": {"light": 0}})
    g.animate(node, "translation", [0, 1], [(0, 0, 0), (2, 0, 0)])
    scene = g.load(tmp_path)
    assert_allclose(scene.cameras[0].world_to_camera(0.5) @ (1, 0, -4, 1), (0, 0, 4, 1), atol=1e-12)
    assert_allclose(scene.lights[0]._track.at([0.5])[0, :3, 3], (1, 0, 0))


def test_choosing_an_animation(g, tmp_path):
    g.node(mesh=g.mesh())
    with pytest.raises(cuvis.CuvisError, match="has none"):
        g.load(tmp_path, animation=1)
    for index, name in enumerate(["Walk", "Run"]):
        g.animate(0, "translation", [0], [(index + 1, 0, 0)], animation=index)
        g.json["animations"][index]["name"] = name
    assert [g.load(tmp_path, animation=choice).items[0]._matrix[0, 3] for choice in (0, 1, "Run", "1")] == [1, 2, 2, 2]
    assert g.load(tmp_path).animations == ("Walk", "Run")
    for choice, message in (("Walkk", "did you mean 'Walk'"), (2, "no animation 2"), (-1, "no animation -1")):
        with pytest.raises(cuvis.CuvisError, match=message):
            g.load(tmp_path, animation=choice)


def test_morph_targets(g, tmp_path):
    up, right = g.accessor([(0, 1, 0)] * 3), g.accessor([(1, 0, 0)] * 3)
    targets = [{"POSITION": up, "NORMAL": up}, {"POSITION": right}]
    mesh = g.mesh(attributes={"NORMAL": g.accessor([(0, 0, 1)] * 3)}, targets=targets)
    g.json["meshes"][mesh]["weights"] = [0, 5]
    g.animate(g.node(mesh=mesh), "weights", [0, 1], [0, 0, 2, 6])
    g.node(mesh=mesh)
    g.node(mesh=mesh)
    g.node(mesh=mesh, weights=[3, 0])
    moving, default, same, own = (item.mesh for item in g.load(tmp_path).items)
    halfway = moving._deformation.at(0.5)
    assert moving._deformation.linear
    assert_array_equal(halfway.positions - TRIANGLE, [(3, 1, 0)] * 3)
    assert_allclose(halfway.normals[0], (0, 0.5**0.5, 0.5**0.5))
    assert default is same
    assert default._deformation is None
    assert_array_equal([default.positions[0], own.positions[0]], [(5, 0, 0), (0, 3, 0)])


@pytest.mark.parametrize("mirror", [1, -1])
def test_skin_after_morph(g, tmp_path, mirror):
    attributes = {
        "NORMAL": g.accessor([(0.6, 0.8, 0)] * 3),
        "TANGENT": g.accessor([(0.8, -0.6, 0, -1)] * 3),
        "JOINTS_0": g.accessor([(0, 200, 0, 0)] * 3, "uint8"),
        "WEIGHTS_0": g.accessor([(1, 0, 0, 0), (0.25, 0, 0, 0), (0, 0, 0, 0)]),
        "JOINTS_1": g.accessor([(0, 0, 1, 0)] * 3, "uint16"),
        "WEIGHTS_1": g.accessor([(0, 0, 0, 0), (0, 0, 0.75, 0), (0, 0, 1, 0)]),
    }
    unbind = np.eye(4)
    unbind[0, 3] = -1
    g.node(children=[1], translation=[0, 0, 1])
    g.node(translation=[1, 0, 0], scale=[2, 1, 1])
    skin = g.add("skins", joints=[0, 1], inverseBindMatrices=g.accessor([np.eye(4), unbind.T]))
    mesh = g.mesh(attributes=attributes, targets=[{"POSITION": g.accessor([(0, 1, 0)] * 3)}])
    g.node(mesh=mesh, skin=skin, weights=[1], translation=[50, 50, 50], scale=[mirror, 1, 1])
    g.animate(1, "rotation", [0, 1], [(0, 0, 0, 1), (0, 0, 0.5**0.5, 0.5**0.5)])
    (item,) = g.load(tmp_path).items
    positions, normals, tangents = item.mesh._deformation.at(1)
    to_world = item._matrix[:3, :3].T
    assert np.linalg.det(to_world) == mirror
    assert_allclose(positions @ to_world + item._matrix[:3, 3], [(0, 1, 1), (0.25, 0.25, 1), (-1, -2, 1)], atol=1e-6)
    assert_allclose(normals[2] @ to_world, np.array([-0.8, 0.3, 0]) / np.hypot(0.8, 0.3), atol=1e-6)
    assert_allclose((normals * tangents[:, :3]).sum(axis=1), 0, atol=1e-6)
    assert_array_equal(item.mesh._rest_positions, item.mesh._deformation.at(0).positions)
    assert not item.mesh._deformation.linear
