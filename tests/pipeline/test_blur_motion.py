"""Shutters against closed forms."""

import numpy as np
import pytest
from support import studio

import cuvis
from cuvis.scene.tracks import Deformed, Spin

EDGE = (-999, -999, 0, 999)


def ramp(length, count):
    return studio.pixel_means(lambda x: np.clip(0.5 - x / length, 0, 1), count)


def moving_vertices(corners, pixels):
    step = np.array([pixels / studio.FOCAL, 0, 0])
    return cuvis.Mesh(cuvis.Keyframes([-1, 1], [corners - step, corners + step]), studio.QUAD, material=studio.WHITE)


@pytest.mark.parametrize(("samples", "rows", "bound"), [(None, 16, 0.015), (4, 128, 0.04), (23, 48, 0.015)])
def test_a_moving_edge_is_a_linear_ramp(backend, samples, rows, bound):
    edge = cuvis.Instance(studio.card(*EDGE), studio.sliding(32))
    cover = studio.coverage([edge], studio.camera(20, rows, shutter=0.5), backend, samples=samples)
    np.testing.assert_allclose(cover.mean(axis=0), ramp(16, 20), atol=bound)


@pytest.mark.parametrize("speeds", [(16, 0, 0), (0, 0, 16), (10, -6, 12), (7, 7, -13)])
def test_the_motions_of_vertices_instance_and_camera_add_up(backend, speeds):
    edge = cuvis.Instance(moving_vertices(studio.card_corners(*EDGE), speeds[0]), studio.sliding(speeds[1]))
    cover = studio.coverage([edge], studio.camera(20, 16, studio.sliding(speeds[2]), shutter=1), backend)
    np.testing.assert_allclose(cover.mean(axis=0), ramp(sum(speeds), 20), atol=0.015)


@pytest.mark.parametrize("interpolation", ["linear", "step"])
@pytest.mark.parametrize("mover", ["instance", "vertices", "camera"])
def test_many_keys_within_the_shutter(backend, interpolation, mover):
    times = np.array([-0.7, -0.31, -0.2, 0.0, 0.05, 0.33, 0.5, 0.9])
    places = np.array([3, -8, 6, -2, 9, -5, 1, 7.0])
    corners, steps = studio.card_corners(*EDGE), [studio.moved(x / studio.FOCAL) for x in places]
    item, pose = studio.card(*EDGE), None
    if mover == "instance":
        item = cuvis.Instance(item, cuvis.Keyframes(times, steps, interpolation=interpolation))
    elif mover == "camera":
        pose = cuvis.Keyframes(times, steps, interpolation=interpolation)
    else:
        keys = cuvis.Keyframes(times, [corners + step[:3, 3] for step in steps], interpolation=interpolation)
        item = cuvis.Mesh(keys, studio.QUAD)
    cover = studio.coverage([item], studio.camera(20, 24, pose, shutter=1), backend)

    t = studio.pixel_centres(2000) / 2000
    path = np.interp(t, times, places) if interpolation == "linear" else places[np.searchsorted(times, t) - 1]
    expected = studio.pixel_means(lambda x: (x[..., None] < path).mean(axis=-1), 20)
    np.testing.assert_allclose(cover.mean(axis=0), expected, atol=0.015)


def wedge(degrees, radius):
    """A sector that starts at the +x axis, around the middle of the image."""
    angles = np.radians(np.linspace(0, degrees, 5))
    rim = np.stack([np.cos(angles), np.sin(angles), np.zeros(5)], axis=1) * radius / studio.FOCAL
    fan = [(0, k, k + 1) for k in range(1, 5)]
    return cuvis.Mesh(np.vstack([(0, 0, 0), rim]) + np.array([0, 0, 1]), fan, material=studio.WHITE)


class Turning:
    """A deformation that is not linear, like a skin with one joint."""

    knots, linear = np.array([-0.5, 0.5]), False

    def __init__(self, positions, degrees):
        self.positions, self.degrees = positions, degrees

    def at(self, time):
        return Deformed(self.positions @ studio.turned(self.degrees * np.clip(time, -0.5, 0.5))[:3, :3].T)


@pytest.mark.parametrize("mover", ["keys", "skin", "camera"])
def test_a_blade_sweeps_its_share_of_an_arc_and_keeps_its_length(backend, mover):
    blade, keys = wedge(30, 14), cuvis.Keyframes([-0.5, 0.5], [studio.turned(-60), studio.turned(60)])
    movers = {"keys": cuvis.Instance(blade, keys), "skin": blade._deformed_by(Turning(blade.positions, 120))}
    view = studio.camera(32, 32, keys if mover == "camera" else None, shutter=1)
    cover = studio.coverage([movers.get(mover, blade)], view, backend, samples=32)
    x, y = studio.pixel_grid(32, 32)
    radius, angle = np.hypot(x, y), np.degrees(np.arctan2(y, x))
    plateau = (angle > -22) & (angle < 52)
    for inner, outer in ((5, 10), (11, 13.2)):
        assert cover[plateau & (radius > inner) & (radius < outer)].mean() == pytest.approx(30 / 120, abs=0.015)
    assert not cover[radius > 14.8].any()
    assert cover.sum() == pytest.approx(np.pi * 14**2 * 30 / 360, rel=0.025)


@pytest.mark.parametrize("turns", ["keys", 2, 4])
def test_whole_turns_make_an_even_disc(backend, turns):
    if turns == "keys":
        motion = cuvis.Keyframes(np.linspace(-0.5, 0.5, 7), [studio.turned(120 * k) for k in range(7)])
    else:
        motion = Spin(degrees_per_second=360 * turns, axis=(0, 0, 1))
    cover = studio.coverage([cuvis.Instance(wedge(45, 14), motion)], studio.camera(32, 32, shutter=1), backend)
    x, y = studio.pixel_grid(32, 32)
    for quadrant in range(4):
        ring = (np.hypot(x, y) > 10) & (np.hypot(x, y) < 13.2) & ((x > 0) + 2 * (y > 0) == quadrant)
        assert cover[ring].mean() == pytest.approx(45 / 360, abs=0.015)


def test_a_blurred_object_keeps_its_energy(backend):
    square = cuvis.Instance(studio.card(-4, -3, 4, 3), studio.sliding(12))
    view = studio.camera(32, 20, shutter=1, lens_radius=0.08, focus_distance=2, blades=5)
    for name in ("box", "gaussian"):
        assert studio.coverage([square], view, backend, samples=128, filter=name).sum() == pytest.approx(48, rel=0.02)


@pytest.mark.parametrize("shutter", [0, 0.1])
def test_a_rolling_shutter_slants_a_bar_by_speed_times_readout(backend, shutter):
    bar = cuvis.Instance(studio.card(-3, -99, 3, 99), studio.sliding(40))
    view = studio.camera(32, 16, readout=0.4, shutter=shutter)
    outputs = ("color", "sharp", "instance_id")
    frame = cuvis.render(cuvis.Scene([bar]), view, backend=backend, outputs=outputs, samples=64, time=0.05)
    centres = 40 * (0.05 + 0.4 * studio.pixel_centres(16) / 16)
    x = studio.pixel_centres(32)
    for cover in (frame.color[..., 3], frame.sharp[..., 3] / 255):
        np.testing.assert_allclose(cover.sum(axis=1), 6, atol=0.15)
        np.testing.assert_allclose((cover * x).sum(axis=1) / cover.sum(axis=1), centres, atol=0.1)
    assert (frame.sharp[..., 3] > 0).sum(axis=1).max() <= 7
    away = np.abs(x - centres[:, None]) - 3
    assert (frame.instance_id[away < -0.01] == 1).all()
    assert not frame.instance_id[away > 0.01].any()


def test_lighting_is_that_of_each_samples_time(backend):
    matte = cuvis.Material(base_color=(1, 1, 1))
    plate = cuvis.Mesh([(-1, -1, 0), (-1, 1, 0), (1, 1, 0), (1, -1, 0)], studio.QUAD, material=matte)
    keys = cuvis.Keyframes([-0.5, 0.5], [studio.moved(z=4) @ studio.turned(angle, 1) for angle in (-75, 75)])
    scene = cuvis.Scene([cuvis.Instance(plate, keys)], lights=[cuvis.DirectionalLight((0, 0, 1))])
    color = cuvis.render(
        scene, studio.camera(4, 4, shutter=1), backend=backend, shading="diffuse", outputs="color"
    ).color
    assert color[..., 0].mean() == pytest.approx(np.sin(np.radians(75)) / np.radians(75), abs=0.005)


def test_occlusion_is_that_of_each_samples_time(backend):
    approach = cuvis.Keyframes([-0.5, 0.5], [studio.moved(z=3), studio.moved(z=-1)])
    red = cuvis.Instance(studio.card(-99, -99, 99, 99, 2, studio.paint(1, 0, 0)), approach)
    scene = cuvis.Scene([red, studio.card(-99, -99, 99, 99, 2, studio.paint(0, 1, 0))])
    color = cuvis.render(scene, studio.camera(4, 4, shutter=1), backend=backend, outputs="color").color
    np.testing.assert_allclose(color.mean(axis=(0, 1)), (0.25, 0.75, 0, 1), atol=0.005)


def test_a_wall_that_passes_through_the_eye(backend):
    passing = cuvis.Keyframes([-0.5, 0.5], [studio.moved(z=2), studio.moved(z=-2)])
    wall = cuvis.Instance(studio.card(-999, -999, 999, 999), passing)
    np.testing.assert_allclose(studio.coverage([wall], studio.camera(6, 6, shutter=1), backend), 0.75, atol=0.02)


def test_each_sample_hits_a_closed_mesh_once_from_inside(backend):
    positions, triangles = studio.ball()
    glass = studio.paint(1, 1, 1, 0.5, alpha_mode="blend")
    swelling = cuvis.Keyframes([-0.5, 0.1, 0.5], [positions, positions * (1.5, 1, 1.2), positions])
    # Two halves, each with Keyframes of its own, so that the seam between them is tested too.
    halves = [
        cuvis.Instance(
            cuvis.Mesh(swelling, part, material=glass), cuvis.Keyframes([-1, 1], [np.eye(4), studio.turned(99, 0)])
        )
        for part in (triangles[::2], triangles[1::2])
    ]
    eye = cuvis.Keyframes([-1, 1], [(0.3, 0, 0), (-0.3, 0.2, 0)])
    view = cuvis.Camera.look_at(eye, (0, 0, 1), size=(24, 24), fov=110, shutter=1, lens_radius=0.1, focus_distance=0.5)
    np.testing.assert_allclose(studio.coverage(halves, view, backend, samples=16), 0.5, atol=1e-6)


def test_a_camera_that_pans_far_from_the_origin_keeps_its_centre(backend):
    centre = np.array([4e6, -3e6, 5e6])
    poses = [studio.turned(angle, 1) @ studio.moved(*-centre) for angle in (-4, 4)]
    view = studio.camera(24, 16, cuvis.Keyframes([-0.5, 0.5], poses), shutter=1)
    # With no parallax, a near edge and a far one leave the same ramp.
    near, far = (
        studio.coverage([cuvis.Mesh(studio.card_corners(-99, -99, 0, 99, depth) + centre, studio.QUAD)], view, backend)
        for depth in (0.05, 500)
    )
    for cover in (near, far):
        np.testing.assert_allclose(cover.mean(axis=0), ramp(2 * studio.FOCAL * np.tan(np.radians(4)), 24), atol=0.015)


def test_a_late_clock_and_a_tiny_shutter(backend):
    keys = cuvis.Keyframes(1.7e9 + np.array([-1, 1]), studio.sliding(1600).values)
    edge = [cuvis.Instance(studio.card(*EDGE), keys)]
    cover = studio.coverage(edge, studio.camera(20, 16, shutter=0.01), backend, time=1.7e9)
    np.testing.assert_allclose(cover.mean(axis=0), ramp(16, 20), atol=0.015)
    cover = studio.coverage(edge, studio.camera(20, 2, shutter=1e-12), backend, time=1.7e9, samples=4)
    np.testing.assert_array_equal(cover[0], studio.pixel_centres(20) < 0)
