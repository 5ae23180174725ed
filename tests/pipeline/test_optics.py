"""The thin lens against closed forms."""

import numpy as np
import pytest
from support import studio

import cuvis


def blur_radius(lens_radius, focus, depth):
    return studio.FOCAL * lens_radius * abs(1 / focus - 1 / depth)


@pytest.mark.parametrize("depth", [1.0, 8.0])
def test_a_defocused_edge_covers_a_segment_of_the_circle(backend, depth):
    view = studio.camera(24, 32, lens_radius=0.2, focus_distance=2)
    cover = studio.coverage([studio.card(-999, -999, 0, 999, depth)], view, backend)

    def segment(x):
        h = np.clip(x / blur_radius(0.2, 2, depth), -1, 1)
        return (np.arccos(h) - h * np.sqrt(1 - h * h)) / np.pi

    np.testing.assert_allclose(cover.mean(axis=0), studio.pixel_means(segment, 24), atol=0.015)


@pytest.mark.parametrize(("blades", "depth"), [(0, 4.0), (3, 4.0), (3, 4 / 3), (5, 4.0), (6, 4.0)])
def test_a_point_of_light_takes_the_shape_of_the_aperture(backend, blades, depth):
    view = studio.camera(24, 24, lens_radius=0.4, focus_distance=2, blades=blades)
    cover = studio.coverage([studio.card(-1, -1, 1, 1, depth)], view, backend, samples=256)
    radius = blur_radius(0.4, 2, depth)
    x, y = studio.pixel_grid(24, 24)
    if blades:
        # A corner points up behind the focal plane, and down before it.
        angles = (np.arange(blades) + 0.5) * 2 * np.pi / blades + (np.pi if depth < 2 else 0)
        outward = np.max([x * np.sin(angle) - y * np.cos(angle) for angle in angles], axis=0)
        outside = outward - radius * np.cos(np.pi / blades)
        area = blades / 2 * radius**2 * np.sin(2 * np.pi / blades)
    else:
        outside, area = np.hypot(x, y) - radius, np.pi * radius**2
    assert not cover[outside > 2.2].any()
    assert cover[outside < -2.2].mean() == pytest.approx(4 / area, rel=0.04)
    np.testing.assert_allclose(cover[outside < -2.2], 4 / area, atol=0.015)
    assert cover.sum() == pytest.approx(4, rel=0.04)


def test_a_plane_in_focus_is_sharp_out_to_the_corners(backend):
    K = [[12, 1, 14], [0, 11, 9], [0, 0, 1]]  # very wide, off centre and skewed
    pinhole = cuvis.Camera.from_opencv(K, np.eye(4), size=(32, 24))
    rays = np.linalg.inv(K) @ np.array([(0.5, 0.5, 1), (0.5, 22.5, 1), (30.5, 22.5, 1), (30.5, 0.5, 1)]).T
    plane = cuvis.Mesh(3 * rays.T, studio.QUAD, material=studio.WHITE)
    cover = studio.coverage([plane], pinhole.replace(lens_radius=0.5, focus_distance=3), backend, samples=16)
    np.testing.assert_allclose(cover, np.pad(np.ones((22, 30)), 1), atol=1 / 16)
    assert cover.sum() == pytest.approx(22 * 30, abs=0.13)


def test_the_blur_circle_follows_unequal_focal_lengths(backend):
    view = cuvis.Camera.from_opencv(
        [[100, 0, 11.5], [0, 50, 11.5], [0, 0, 1]], np.eye(4), size=(24, 24), lens_radius=0.2, focus_distance=2
    )
    cover = studio.coverage([studio.card(-1, -2, 1, 2)], view, backend, samples=128)
    for axis, radius in zip(studio.pixel_grid(24, 24), (10, 5), strict=True):
        variance = (cover * axis**2).sum() / cover.sum()
        assert variance == pytest.approx(radius**2 / 4 + 4 / 12 + 1 / 12, rel=0.08)


def test_a_photographers_settings_give_the_thin_lens_circle(backend):
    view = cuvis.Camera.look_at(
        (0, 0, 0), (0, 0, 1), up=(0, -1, 0), size=(48, 32), focal_length=100, sensor_width=12, f_stop=4
    )
    cover = studio.coverage([studio.card(-99, -99, 0, 99, 0.5)], view, backend, samples=32).mean(axis=0)
    radius = (48 * 100 / 12) * (0.1 / 4 / 2) * (1 / 0.5 - 1)
    assert cover[24:].sum() == pytest.approx(2 * radius / (3 * np.pi), rel=0.03)


def test_the_lens_sees_around_a_near_obstacle(backend):
    wall, wire = studio.card(-99, -99, 99, 99, 2, studio.paint(0, 1, 0)), studio.card(-2, -99, 2, 99, 1)
    view = studio.camera(2, 32, lens_radius=0.4, focus_distance=2)
    frame = cuvis.render(cuvis.Scene([wall, wire]), view, backend=backend, outputs="color,instance_id")
    assert (frame.instance_id == 2).all()
    assert frame.color[..., 0].mean() == pytest.approx(4 * 40 / (np.pi * 20**2), abs=0.01)


def test_highlights_move_with_the_lens_position(backend):
    # A mirror in focus, with the image of a distant light in it: that image blurs though the mirror is sharp.
    mirror = studio.card(-99, -99, 99, 99, 1, cuvis.Material(base_color=(1, 1, 1), metallic=1, roughness=0.15))
    renderer = cuvis.Renderer(cuvis.Scene([mirror], lights=[cuvis.DirectionalLight((0, 0, 1))]), backend=backend)
    sharp, blurred = (
        renderer.render(studio.camera(33, 1, lens_radius=radius, focus_distance=1), outputs="color").color[0, :, 0]
        for radius in (0, 0.2)
    )
    assert sharp[26] < 0.1 * sharp[16]
    assert blurred[26] > 0.7 * blurred[16]
    assert blurred[16] < 0.1 * sharp[16]


def test_keyframed_focus_is_taken_at_the_frames_time(backend):
    view = studio.camera(8, 8, lens_radius=0.1, focus_distance=cuvis.Keyframes([0, 1], [1, 2]))
    edge = [studio.card(-99, -99, 0, 99, 2)]
    assert studio.coverage(edge, view, backend, time=0, samples=16)[:, 4].mean() > 0.3
    assert not studio.coverage(edge, view, backend, time=1, samples=16)[:, 4].any()
