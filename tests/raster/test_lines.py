"""Lines, points and the styles that are made of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import scenes
from support.scenes import forward_camera, pixel_camera, placement, rectangle

import cuvis


def render(items, camera, backend, **options):
    outputs = ("color", "triangle_id", "instance_id", "depth")
    return cuvis.render(cuvis.Scene(items), camera, backend=backend, outputs=outputs, **options)


@pytest.mark.parametrize("end", [(29, 9.3), (29, 2.2), (8.4, 29), (29, 28), (2.2, 29)])
def test_a_thin_line_lights_the_nearest_pixel_in_each_column_or_row(backend, end):
    start = np.array([2, 2.2]) if end[0] == 29 else np.array([2.2, 2])
    line = cuvis.Lines([(*start, 1), (*end, 1)], [(0, 1)])
    lit = render([line], pixel_camera((32, 32)), backend).triangle_id == 0
    major = 0 if end[0] == 29 else 1
    steps = np.arange(2, 29)
    across = np.interp(steps + 0.5, [start[major], end[major]], [start[1 - major], end[1 - major]])
    expected = np.zeros((32, 32), bool)
    expected[np.floor(across).astype(int), steps] = True
    assert_array_equal(lit, expected.T if major else expected)


@pytest.mark.parametrize("samples", [16, 24])
@pytest.mark.parametrize("depths", [(1, 1), (1, 30)])
def test_a_wide_line_keeps_its_width_in_pixels_at_any_depth(backend, depths, samples):
    ends = np.array([(-12, -7, 20), (12, 11, 20)]) / 20 * np.array(depths)[:, None]
    frame = render([cuvis.Lines(ends, [(0, 1)], width=3)], forward_camera((32, 32), 20), backend, samples=samples)
    assert frame.color[..., 3].sum() == pytest.approx(30 * 3, rel=0.01)


@pytest.mark.parametrize("readout", [0, 1])
@pytest.mark.parametrize("segment", [(0, 1), (1, 0)])
def test_a_line_that_runs_behind_the_eye_keeps_its_width_to_the_border(backend, segment, readout):
    line = cuvis.Lines([(0, 1, 10), (0, 1, -10)], [segment], width=2)
    frame = render([line], forward_camera((16, 32), 20, readout=readout), backend)
    expected = np.zeros((32, 16))
    expected[18:, 7:9] = 20 / (np.arange(18, 32)[:, None] + 0.5 - 16)
    assert_allclose(frame.depth, expected, rtol=1e-5)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_points_are_squares_with_their_own_ids_and_colours(backend, size):
    colors = np.array([(1, 0, 0), (0, 0.5, 0), (0, 0, 1)])
    centres = np.array([(4, 4), (12, 5), (20, 6)]) + size % 2 / 2
    depths = np.array([[1], [3], [50]])
    positions = np.hstack([(centres - (12, 6)) / 10 * depths, depths])
    frame = render([cuvis.Points(positions, size=size, colors=colors)], forward_camera((24, 12), 10), backend)
    for index, (left, top) in enumerate((centres - size / 2).astype(int)):
        square = np.s_[top : top + size, left : left + size]
        assert (frame.triangle_id[square] == index).all()
        assert_allclose(frame.color[square], np.broadcast_to((*colors[index], 1), (size, size, 4)), atol=1e-6)
        assert_allclose(frame.depth[square], depths[index, 0], rtol=2e-6)
    assert (frame.triangle_id >= 0).sum() == 3 * size**2


def test_lines_are_depth_tested_and_blend_their_ends_colours(backend):
    colors = [(0, 0, 0), (0, 0, 0), (1, 0, 0), (0, 0, 1)]
    lines = cuvis.Lines([(0, 0.5, 9), (16, 0.5, 9), (0, 2.5, 1), (16, 2.5, 3)], [(0, 1), (2, 3)], colors=colors)
    frame = render([lines, rectangle(0, 0, 16, 4, 2)], pixel_camera((16, 4)), backend, samples=1)
    expected = np.full((4, 16), 2)
    expected[2, :8] = 1
    assert_array_equal(frame.instance_id, expected)
    assert (frame.triangle_id[2, :8] == 1).all()
    assert_allclose(frame.color[2, :8, 2], (np.arange(8) + 0.5) / 16, atol=1e-5)


def test_a_moving_point_leaves_a_streak_of_the_same_energy(backend):
    point = scenes.moving(cuvis.Points([(0, 4, 1)], size=4), placement((4, 0, 0)), placement((20, 0, 0)))
    alpha = render([point], pixel_camera((24, 8), shutter=1), backend, samples=64).color[..., 3]
    assert alpha.sum() == pytest.approx(16, rel=0.02)
    assert alpha[2:6, 6:18].mean() == pytest.approx(4 / 16, abs=0.01)


def ink(items, camera, backend, style, samples=1):
    return render(items, camera, backend, style=style, samples=samples).color[..., 3]


def test_wireframe_shows_all_edges_and_hidden_line_only_those_in_sight(backend):
    front = scenes.soup([[(2.5, 2.5, 1), (2.5, 29.5, 1), (29.5, 2.5, 1)]])
    behind = scenes.soup([[(6.5, 6.5, 2), (6.5, 14.5, 2), (14.5, 6.5, 2)]])
    camera = pixel_camera((32, 32))
    outline, inner = (ink([mesh], camera, backend, "wireframe") for mesh in (front, behind))
    assert outline[2, 3:29].all() and outline[3:29, 2].all() and not outline[4:12, 4:12].any()
    assert inner.sum() > 18
    assert_array_equal(ink([front, behind], camera, backend, "wireframe"), outline + inner)
    assert_array_equal(ink([front, behind], camera, backend, "hidden-line"), outline)


@pytest.mark.parametrize("samples", [1, 4, 5])
@pytest.mark.parametrize("style", ["hidden-line", "haloed"])
def test_lines_on_a_slanted_surface_have_no_stitching(backend, style, samples):
    z, x = np.mgrid[-2:2:4j, -2:2:4j]
    sheet = cuvis.Mesh(np.dstack([x, 0 * x, z]).reshape(-1, 3), scenes.grid_triangles(4, 4))
    camera = cuvis.Camera.look_at((1.3, 2.2, 4.5), (0, 0, 0), size=(96, 64))
    every_line = ink([sheet], camera, backend, "wireframe", samples)
    assert every_line.sum() > 400
    assert_array_equal(ink([sheet], camera, backend, style, samples), every_line)


def test_a_halo_breaks_the_line_that_passes_behind(backend):
    front = scenes.soup([[(16.5, -40, 1), (16.5, 80, 1), (90, 16, 1)]])
    behind = scenes.soup([[(-40, 16.5, 30), (80, 16.5, 30), (16, 90, 30)]])
    alpha = ink([front, behind], pixel_camera((32, 32)), backend, "haloed")
    assert alpha[:, 16].all()
    assert alpha[16, :10].all() and alpha[16, 23:].all()
    assert not alpha[16, [15, 17]].any()
