import itertools
import math
import pickle

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cuvis import Camera, CuvisError, Instance, Keyframes, Mesh, Points, Scene

SIZE = (640, 480)
K = np.array([[520.0, 0, 301.3], [0, 540, 251.7], [0, 0, 1]])


def extrinsics(rotation_vector, translation):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = cv2.Rodrigues(np.array(rotation_vector, float))[0], translation
    return matrix


def project(camera, points, time=0):
    """Pixels as the backends work them out, shifted to OpenCV's origin, and depth."""
    pose = camera.poses([time])[0]
    x, y, depth = camera._projection @ ((np.asarray(points, float) - pose[:3, 3]) @ pose[:3, :3]).T
    pixels = np.stack([x, y], axis=1) / (1 if camera.is_orthographic else depth[:, None])
    return pixels + (np.array(camera.size) - 1) / 2, depth


def opencv_pixels(points, world_to_camera, intrinsics):
    turn = cv2.Rodrigues(world_to_camera[:3, :3])[0]
    return cv2.projectPoints(points, turn, world_to_camera[:3, 3].copy(), intrinsics, None)[0][:, 0]


def look(**options):
    return Camera.look_at((0, 0, 5), (0, 0, 0), size=SIZE, **options)


@pytest.mark.parametrize("seed", range(8))
def test_points_land_where_opencv_puts_them(seed):
    rng = np.random.default_rng(seed)
    pose, points = extrinsics(rng.normal(size=3), rng.normal((0, 0, 9))), rng.normal(size=(50, 3))
    camera = Camera.from_opencv(K, pose[:3] if seed % 2 else pose, size=SIZE)
    np.testing.assert_allclose(project(camera, points)[0], opencv_pixels(points, pose, K), atol=1e-8)
    np.testing.assert_allclose(camera.K, K, atol=1e-12)
    np.testing.assert_allclose(camera.world_to_camera(), pose, atol=1e-12)

    aimed = Camera.look_at(rng.normal(size=3) + 6, rng.normal(size=3), size=(333, 77), up=rng.normal(size=3))
    expected = opencv_pixels(points, aimed.world_to_camera(), aimed.K)
    np.testing.assert_allclose(project(aimed, points)[0], expected, atol=1e-8)


def test_skew_counts():
    skewed = K + np.array([[0, 30, 0], [0, 0, 0], [0, 0, 0]])
    pixel = project(Camera.from_opencv(skewed, np.eye(4), size=SIZE), [(1, 2, 4)])[0][0]
    np.testing.assert_allclose(pixel, (520 / 4 + 30 / 2 + 301.3, 540 / 2 + 251.7))


@pytest.mark.parametrize("rounding", [lambda turn: turn.astype(np.float32), lambda turn: turn.round(3)])
def test_a_rounded_rotation_far_from_the_origin_keeps_its_centre(rounding):
    pose, centre = extrinsics((0.3, -1, 0.5), 0), np.array([5e5, 20, 4e6])
    pose[:3, :3] = rounding(pose[:3, :3])
    pose[:3, 3] = -pose[:3, :3] @ centre
    held = Camera.from_opencv(K, pose, size=SIZE).poses([0])[0]
    np.testing.assert_allclose(held[:3, 3], centre, atol=1e-6, rtol=0)
    np.testing.assert_allclose(held[:3, :3] @ held[:3, :3].T, np.eye(3), atol=1e-12)


def test_fov_is_vertical_and_the_world_is_right_handed_with_y_up():
    top = 5 * math.tan(math.radians(15))
    pixels, depth = project(look(fov=30), [(0, 0, 0), (0, top, 0), (top, 0, 0)])
    np.testing.assert_allclose(pixels, [(319.5, 239.5), (319.5, -0.5), (559.5, 239.5)], atol=1e-9)
    np.testing.assert_allclose(depth, 5)
    assert look().fov == pytest.approx(40)


def test_orthographic_height_is_the_extent_of_the_view():
    camera = Camera.orthographic((0, 0, 1), (0, 0, 0), size=SIZE, height=4)
    pixels, depth = project(camera, [(0, 2, 0), (0, 2, -7), (1, 0, 0)])
    np.testing.assert_allclose(pixels, [(319.5, -0.5), (319.5, -0.5), (439.5, 239.5)])
    np.testing.assert_allclose(depth, (1, 8, 1))
    np.testing.assert_allclose(project(camera.replace(size=(10, 10), height=8), [(0, 4, 0)])[0], [(4.5, -0.5)])
    with pytest.raises(CuvisError, match="no K"):
        _ = camera.K


@pytest.mark.parametrize("up", [*np.eye(3), *-np.eye(3), (1, 1, 1)])
@pytest.mark.parametrize("side", [3, -3])
def test_looking_straight_along_up_is_a_proper_view(up, side):
    eye = np.multiply(up, side)
    for where in (eye, Keyframes([0, 1], [eye, 2 * eye])):
        camera = Camera.look_at(where, (0, 0, 0), size=SIZE, up=up)
        assert np.linalg.det(camera.world_to_camera()) == pytest.approx(1)
        np.testing.assert_allclose(project(camera, [(0, 0, 0)])[0], [(319.5, 239.5)])


def test_a_camera_that_arrives_overhead_keeps_its_roll():
    camera = Camera.look_at(Keyframes([0, 1], [(4, 4, 0), (0, 4, 0)]), (0, 0, 0), size=SIZE)
    before, at, after = camera.poses([1 - 1e-6, 1, 2])
    np.testing.assert_allclose([at, after], [before, before], atol=1e-5)


def test_a_keyframed_eye_and_target_give_the_still_camera_of_each_moment():
    eye, target = Keyframes([0, 2], [(0, 0, 5), (4, 2, 5)]), Keyframes([1, 3], [(0, 0, 0), (2, 0, 0)])
    camera = Camera.look_at(eye, target, size=SIZE, lens_radius=0.1)
    still = Camera.look_at((3, 1.5, 5), (0.5, 0, 0), size=SIZE)
    np.testing.assert_allclose(camera.world_to_camera(1.5), still.world_to_camera(), atol=1e-14)
    assert camera.focus_distance_at(1.5) == pytest.approx(math.hypot(2.5, 1.5, 5))
    assert camera._track.knots.tolist() == [0, 1, 2, 3]
    assert still._track is None


def test_a_pan_far_from_the_origin_keeps_its_centre():
    centre = np.array([3e6, 10, -2e6])
    turns = [Rotation.from_euler("y", angle, degrees=True).as_matrix() for angle in (0, 60, 15)]
    keys = [np.column_stack([turn, -turn @ centre]) for turn in turns[:2]]
    pose = Camera.from_opencv(K, Keyframes([0, 1], keys), size=SIZE).poses([0.25])[0]
    np.testing.assert_allclose(pose[:3, 3], centre, atol=1e-8, rtol=0)
    np.testing.assert_allclose(pose[:3, :3], turns[2].T, atol=1e-12)


def test_a_photographers_numbers():
    camera = look(focal_length=50, f_stop=2)
    assert camera.K[0, 0] == pytest.approx(640 * 50 / 36)
    assert camera.lens_radius == pytest.approx(0.0125)
    assert look(focal_length=50, sensor_width=24).K[1, 1] == pytest.approx(640 * 50 / 24)
    assert look(focal_length=50, f_stop=2, meters_per_unit=0.01).lens_radius == pytest.approx(1.25)
    assert look(fov=camera.fov, f_stop=2).lens_radius == pytest.approx(0.0125)
    assert camera.replace(focal_length=100).lens_radius == pytest.approx(0.025)
    assert camera.replace(sensor_width=18).K[0, 0] == pytest.approx(640 * 50 / 18)
    assert camera.replace(lens_radius=0).lens_radius == 0
    assert camera.replace(fov=20).fov == pytest.approx(20)
    assert look(lens_radius=1).replace(f_stop=4, focal_length=80).lens_radius == pytest.approx(0.01)
    square = camera.replace(size=(100, 100))
    assert (square.fov, square.lens_radius) == pytest.approx((camera.fov, camera.lens_radius))


def test_focus_is_on_the_target_unless_given():
    assert look().focus_distance == 5
    assert look().replace(target=(0, 0, 3)).focus_distance == 2
    assert look(focus_distance=7).replace(target=(0, 0, 3)).focus_distance == 7
    assert look(focus_distance=7).replace(focus_distance=None).focus_distance == 5
    assert look(focus_distance=Keyframes([0, 1], [2, 4])).focus_distance_at(0.25) == 2.5
    assert Camera.from_opencv(K, np.eye(4), size=SIZE).focus_distance is None


def test_replace_keeps_what_it_is_not_given():
    camera = Camera.from_opencv(K, extrinsics((1, 2, 3), (4, 5, 6)), size=SIZE, shutter=0.1, blades=5, far=9)
    points = np.random.default_rng(0).normal(size=(9, 3))
    half = camera.replace(size=(320, 240), readout=0.2)
    np.testing.assert_allclose(project(half, points)[0] + 0.5, (project(camera, points)[0] + 0.5) / 2)
    assert (half.shutter, half.blades, half.far, half.readout, camera.readout) == (0.1, 5, 9, 0.2, 0)

    moved = camera.replace(eye=(1, 1, 1))
    np.testing.assert_allclose(moved.poses([0])[0, :3], np.column_stack([camera.poses([0])[0, :3, :3], (1, 1, 1)]))
    np.testing.assert_allclose(project(camera.replace(target=(1, 1, 1)), [(1, 1, 1)])[0], [K[:2, 2]])


def test_a_camera_from_a_file_loses_its_scale():
    pose = extrinsics((0.1, 0.2, 0.3), (1, 2, 3))
    scaled = pose @ np.diag([2, 3, 4, 1])
    for motion in (scaled, Keyframes([0, 1], [scaled, np.eye(4)])):
        np.testing.assert_allclose(Camera._from_track(motion, size=SIZE).poses([0])[0], pose, atol=1e-14)


def test_cameras_pickle():
    camera = Camera.look_at(Keyframes([0, 1], [(0, 0, 5), (1, 0, 5)]), (0, 0, 0), size=SIZE, f_stop=2)
    copy = pickle.loads(pickle.dumps(camera)).replace(shutter=1)
    np.testing.assert_array_equal(copy.world_to_camera(0.5), camera.world_to_camera(0.5))
    assert copy.lens_radius == camera.lens_radius


@pytest.mark.parametrize("size", [SIZE, (50, 400)])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-5, 0), (1e7, 0), (1, 5e6)])
@pytest.mark.parametrize("proportions", [(1, 1, 1), (1, 0, 1), (0.01, 5, 0.01)])
def test_framing_is_snug_at_any_scale(size, scale, offset, proportions):
    points = np.random.default_rng(1).normal(size=(200, 3)) * proportions * scale + offset
    camera = Camera.framing(Scene([Points(points)]), size=size)
    pixels, depth = project(camera, points)
    assert 0.9 < np.abs((pixels + 0.5) / size * 2 - 1).max() < 0.95
    assert depth.min() > 0
    assert (np.subtract(camera.eye, camera.target) > 0).all()


def test_framing_follows_time_and_stays_outside_the_scene():
    corners = np.array(list(itertools.product((0, 1), repeat=3)), float)
    away = np.eye(4)
    away[0, 3] = 100
    scene = Scene([Instance(Points(corners), Keyframes([0, 1], [np.eye(4), away]))])
    np.testing.assert_allclose(Camera.framing(scene, size=SIZE, time=0.5).target, (50.5, 0.5, 0.5))
    needle = [(0, 0, 0), (0, 0, 1)]
    assert project(Camera.framing(Scene([Points(needle)]), size=SIZE, direction=(0, 0, 1)), needle)[1].min() > 0.01
    assert project(Camera.framing(scene, size=SIZE, near=30), corners)[1].min() > 30


@pytest.mark.parametrize("items", [[], [Points([(1, 2, 3)])], [Mesh(np.full((3, 3), np.nan), [(0, 1, 2)])]])
def test_framing_a_scene_without_extent(items):
    assert np.isfinite(Camera.framing(Scene(items), size=SIZE).world_to_camera()).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Camera(), "look_at"),
        (lambda: Camera.look_at((1, 2, 3), (1, 2, 3), size=SIZE), "eye and target"),
        (lambda: Camera.look_at(Keyframes([0, 2], [(0, 0, 1), (0, 0, -1)]), (0, 0, 0), size=SIZE), "at time 1"),
        (lambda: Camera.look_at((1, 2), (0, 0, 0), size=SIZE), "eye must be three"),
        (lambda: Camera.look_at((1, 2, 3), (0, np.nan, 0), size=SIZE), "target must be finite"),
        (lambda: look(up=(0, 0, 0)), "up must have a direction"),
        (lambda: look().replace(size=(0, 4)), "width in size"),
        (lambda: look().replace(size=(4, 10**6)), "height in size.*16384"),
        (lambda: look().replace(size=(4.5, 4)), "whole number"),
        (lambda: look().replace(size=512), "size must be"),
        (lambda: look(fov=180), "fov"),
        (lambda: look(fov=40, focal_length=50), "fov and focal_length"),
        (lambda: look().replace(fov=40, focal_length=50), "fov and focal_length"),
        (lambda: look(lens_radius=1, f_stop=2), "lens_radius and f_stop"),
        (lambda: look(lens_radius=-1), "lens_radius"),
        (lambda: look(shutter=np.nan), "shutter"),
        (lambda: look(shutter="1/48"), "shutter must be a number"),
        (lambda: look(blades=2), "blades"),
        (lambda: look(near=0), "near"),
        (lambda: look(near=2, far=1), "far"),
        (lambda: look(focus_distance=0), "focus_distance"),
        (lambda: look(shuter=1), "did you mean 'shutter'"),
        (lambda: look().replace(height=2), "orthographic"),
        (lambda: Camera.orthographic((0, 0, 1), (0, 0, 0), size=SIZE, height=1, lens_radius=1), "no lens"),
        (lambda: Camera.from_opencv(K, np.eye(4), size=SIZE, lens_radius=1), "focus_distance"),
        (lambda: Camera.from_opencv(K.T, np.eye(4), size=SIZE), "transpose"),
        (lambda: Camera.from_opencv(K, extrinsics((0, 0, 0), 1).T, size=SIZE), "transpose"),
        (lambda: Camera.from_opencv(K, np.diag([2, 2, 2, 1]), size=SIZE), "scale"),
        (lambda: Camera.from_opencv(K, np.diag([1, -1, 1, 1]), size=SIZE), "mirror"),
        (lambda: Camera.framing("bunny.ply", size=SIZE), "scene must be"),
    ],
)
def test_bad_cameras(make, message):
    with pytest.raises(CuvisError, match=message):
        make()


def test_a_new_eye_or_up_keeps_the_rest_of_a_motion():
    turn = Rotation.from_euler("y", 60, degrees=True).as_matrix()
    camera = Camera.from_opencv(K, Keyframes([0, 1], [np.eye(3, 4), np.column_stack([turn, (1, 0, 0)])]), size=SIZE)
    before, moved, rolled = (
        each.poses([0, 0.5, 1]) for each in (camera, camera.replace(eye=(1, 2, 3)), camera.replace(up=(0, 1, 0)))
    )
    np.testing.assert_allclose(moved[:, :3, :3], before[:, :3, :3], atol=1e-12)
    assert moved[:, :3, 3].tolist() == [[1, 2, 3]] * 3
    np.testing.assert_allclose(rolled, before @ np.diag([-1, -1, 1, 1]), atol=1e-12)
