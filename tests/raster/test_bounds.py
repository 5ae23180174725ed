"""Bounds change the work, and never a sample's result."""

import functools
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import scenes
from support.scenes import forward_camera, placement, rectangle

import cuvis
from cuvis.backends.reference import ReferenceBackend
from cuvis.options import BOUNDINGS


def options_for(seed):
    # Few samples and flat colours, so that a single wrong sample shows.
    return {"samples": [4, 7, 18][seed % 3], "seed": seed, "outputs": ("color", "triangle_id"), "stats": True}


@functools.cache
def without_bounds(seed, blurred):
    with mock.patch.object(ReferenceBackend, "_exhaustive", True):
        return cuvis.render(*scenes.wild_scene(seed, blurred=blurred), backend="numpy", **options_for(seed))


@pytest.mark.parametrize(("seed", "blurred"), [*((seed, True) for seed in range(12)), (0, False), (11, False)])
def test_every_bounding_equals_testing_every_sample(backend, seed, blurred):
    expected = without_bounds(seed, blurred)
    assert len(np.unique(expected.color[..., 0])) > 5
    scene, camera = scenes.wild_scene(seed, blurred=blurred)
    renderer = cuvis.Renderer(scene, backend=backend)
    for bounding in BOUNDINGS:
        frame = renderer.render(camera, bounding=bounding, **options_for(seed))
        assert_array_equal(frame.triangle_id, expected.triangle_id, err_msg=bounding)
        assert_allclose(frame.color, expected.color, atol=1e-5, rtol=0, err_msg=bounding)
        assert frame.stats["samples_hit"] <= frame.stats["samples_tested"] < expected.stats["samples_tested"]
    uncounted = renderer.render(camera, **options_for(seed) | {"stats": False})
    assert_allclose(uncounted.color, expected.color, atol=1e-5, rtol=0)


def micropolygons(motion, blur_width):
    """A sheet of triangles of 10 pixels each, in the middle of the image."""
    focal, depth, focus = 100, 2, 1
    y, x = (np.mgrid[:6, :6] - 2.5) * np.sqrt(20) * depth / focal
    sheet = cuvis.Mesh(np.dstack([x, y, np.full_like(x, depth)]).reshape(-1, 3), scenes.grid_triangles(6, 6))
    travel = np.array([0.8, 0.6, 0]) * motion * depth / focal
    lens_radius = blur_width / 2 / (focal * (1 / focus - 1 / depth))
    camera = forward_camera((72, 66), focal, shutter=1 if motion else 0, lens_radius=lens_radius, focus_distance=focus)
    return cuvis.Scene([scenes.moving(sheet, placement(-travel / 2), placement(travel / 2))]), camera


@pytest.mark.parametrize(("motion", "blur_width"), [(32, 0), (0, 16), (32, 16)])
def test_auto_tests_at_most_a_fifth_of_the_samples_that_box_tests(backend, motion, blur_width):
    scene, camera = micropolygons(motion, blur_width)
    renderer = cuvis.Renderer(scene, backend=backend)
    stats = {name: renderer.render(camera, samples=16, bounding=name, stats=True).stats for name in BOUNDINGS}
    tested = {name: counts["samples_tested"] for name, counts in stats.items()}
    assert tested["auto"] <= tested["box"] / 5
    assert max(tested["interval"], tested["interleave"], tested["dual-space"]) < tested["box"]
    for counts in stats.values():
        assert counts["samples_hit"] == pytest.approx(50 * 10 * 16, rel=0.03)


def test_stats_count_culled_triangles_and_shaded_fragments(backend):
    back = rectangle(8, 0, 0, 8, material=cuvis.Material(double_sided=False))
    items = [scenes.soup([[(-20, -2, 2), (-20, 40, 2), (40, -2, 2)]]), back, rectangle(50, 50, 60, 60)]
    renderer = cuvis.Renderer(cuvis.Scene(items), backend=backend)
    for shade_per, fragments in [("pixel", 64), ("sample", 256)]:
        stats = renderer.render(scenes.pixel_camera((8, 8)), samples=4, shade_per=shade_per, stats=True).stats
        assert (stats["samples_hit"], stats["triangles_culled"], stats["fragments_shaded"]) == (256, 4, fragments)
        assert sum(stats["seconds"].values()) > 0


@pytest.mark.parametrize(
    "optics", [{}, {"shutter": 1, "lens_radius": 0.02, "focus_distance": 3}], ids=["sharp", "blurred"]
)
def test_hi_z_skips_what_a_wall_hides(backend, optics):
    if backend == "numpy":
        pytest.skip("the reference has no hi-Z")
    wall = scenes.moving(rectangle(-3, -3, 3, 3, 2), placement(), placement((0.2, 0, 0)))
    ball = scenes.sphere(24)
    balls = [
        scenes.moving(ball, placement((0, 0, z), scale=z / 3), placement((0.3, 0, z), scale=z / 3))
        for z in (6, 7, 8, 9)
    ]
    camera = forward_camera((64, 64), 70, **optics)
    alone, hidden = (
        cuvis.render(cuvis.Scene(items), camera, backend=backend, samples=4, stats=True, outputs=("color",))
        for items in ([wall], [*balls, wall])
    )
    assert_allclose(hidden.color, alone.color, atol=1e-6)
    assert hidden.stats["tiles_culled"] > 0
    # Without hi-Z, each sample in a ball's disc would hit it twice.
    every_hit = len(balls) * np.pi * (70 * np.tan(np.arcsin(1 / 3))) ** 2 * 4 * 2
    assert hidden.stats["samples_hit"] - alone.stats["samples_hit"] < every_hit / 2
