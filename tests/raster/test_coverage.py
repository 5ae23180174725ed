"""Cracks, double hits, lost triangles and other ways in which coverage goes wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import scenes
from support.scenes import WHITE, forward_camera, pixel_camera, pixel_centres, placement, rectangle, soup

import cuvis

HALF_CLEAR = cuvis.Material(base_color=(1, 1, 1, 0.5), alpha_mode="blend", unlit=True)
BLURS = {
    "sharp": {},
    "lens": {"lens_radius": 0.2, "focus_distance": 2},
    "shutter": {"shutter": 1},
    "all": {"lens_radius": 0.1, "focus_distance": 0.5, "shutter": 0.6, "readout": 0.4},
}
LABELS = ("depth", "triangle_id", "instance_id", "barycentrics", "position", "normal", "albedo", "uv")


def render(items, camera, backend, *outputs, **options):
    return cuvis.render(cuvis.Scene(items), camera, backend=backend, outputs=outputs, **options)


def test_a_quad_a_hair_off_the_pixel_centres_has_36_pixels(backend):
    hair = 2.0**-14
    frame = render([rectangle(0.5, 0.5 - hair, 6.5 + hair, 6.5)], pixel_camera((8, 8)), backend, "triangle_id")
    expected = np.zeros((8, 8), bool)
    expected[:6, :6] = True
    assert_array_equal(frame.triangle_id >= 0, expected)


def triangulated_region(rng, step):
    """Overhangs a 24x16 image, with every corner on a multiple of `step` pixels from a pixel's centre."""
    y, x = np.mgrid[-4:24:4, -4:32:4] + 0.5
    shifts = rng.integers(-int(0.9 / step), int(0.9 / step) + 1, (2, *x.shape)) * step
    positions = np.dstack([x + shifts[0], y + shifts[1], np.ones_like(x)]).reshape(-1, 3)
    return positions, scenes.grid_triangles(*x.shape, rng)


@pytest.mark.parametrize(("samples", "step"), [(1, 1), (1, 0.5), (2, 0.25), (4, 0.125), (8, 0.0625), (16, 0.0625)])
def test_a_triangulation_covers_each_sample_once(backend, samples, step):
    positions, triangles = triangulated_region(np.random.default_rng(samples), step)
    clip = np.column_stack([positions[:, :2] / (12, -8) + (-1, 1), positions[:, 2:] * (0, 1)])
    ids = cuvis.peel(clip, triangles, size=(24, 16), samples=samples, layers=2, backend=backend).triangle_id
    assert (ids[..., 0] >= 0).all()
    assert (ids[..., 1] == -1).all()


@pytest.mark.parametrize(("samples", "step"), [(1, 1), (1, 0.5), (4, 0.125)])
def test_ties_in_the_ray_test_follow_the_top_left_rule(backend, samples, step):
    """A rolling shutter takes the five-dimensional test through the standard samples, here exactly on edges."""
    rng = np.random.default_rng(samples)
    positions, triangles = triangulated_region(rng, step)
    mesh = soup(positions[triangles], colors=np.repeat(rng.random((len(triangles), 3)), 3, axis=0), material=HALF_CLEAR)
    far_away = scenes.moving(rectangle(90, 90, 91, 91), placement(), placement((1, 0, 0)))
    rolling, sharp = (
        render(
            [mesh, far_away], pixel_camera((24, 16), readout=readout), backend, "color", "triangle_id", samples=samples
        )
        for readout in (1, 0)
    )
    assert_array_equal(rolling.triangle_id, sharp.triangle_id)
    assert_array_equal(rolling.color[..., 3], 0.5)


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("rings", [2, 14])
def test_from_inside_a_closed_mesh_each_sample_is_hit_exactly_once(backend, blur, rings):
    """Through one half-clear layer alpha is 1/2: a leak lowers it, and a double hit raises it."""
    shell = scenes.sphere(rings, material=HALF_CLEAR)
    item = scenes.moving(shell, placement(0, 10, (1, 2, 3), (2, 3, 1.5)), placement(0.2, 50, (3, 1, 1), (2, 3, 1.5)))
    eye = cuvis.Keyframes([-0.5, 0.5], [(0.1, 0.2, -0.3), (-0.2, 0, 0.3)])
    camera = cuvis.Camera.look_at(eye, (1, 0.3, 0.2), size=(27, 19), fov=140, **BLURS[blur])
    frame = render([item], camera, backend, "color", "triangle_id", samples=8)
    assert_array_equal(frame.color[..., 3], 0.5)
    assert (frame.triangle_id >= 0).all()


@pytest.mark.parametrize("readout", [0, 1])
@pytest.mark.parametrize("half_size", [50, 1e6])
def test_a_floor_that_runs_behind_the_camera(backend, half_size, readout):
    size, focal = (33, 24), 20
    uvs = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * half_size
    floor = scenes.floor(half_size, 1, uvs=uvs, material=WHITE)
    camera = forward_camera(size, focal, readout=readout)
    frame = render([floor], camera, backend, "depth", "uv", "color", samples=1)
    x, y = pixel_centres(size)
    depth = np.where(y > 0, focal / y, 0)
    assert_allclose(frame.depth, depth, rtol=2e-6)
    assert_allclose(frame.uv, np.dstack([x / focal * depth, depth]), rtol=1e-5, atol=1e-5)
    assert_array_equal(frame.color[13:, :, 3], 1)
    assert_array_equal(frame.color[:11, :, 3], 0)


@pytest.mark.parametrize("blur", ["sharp", "lens"])
def test_a_triangle_a_million_times_wider_than_the_view(backend, blur):
    size, focal, far = (31, 17), 31, 2.0**21
    corners = np.array([(-far, -far, 2 - far / 4), (far, -far, 2 + far / 4), (0, far, 2)])
    vast = soup(corners, uvs=corners[:, :2], colors=(1, 0, 0), material=scenes.UNLIT)
    # A plain wall crosses it along x = 0, which is between two columns only if both depths are right.
    wall = rectangle(-9, -9, 9, 9, 2 + 1 / 124, colors=(0, 1, 0), material=scenes.UNLIT)
    camera = forward_camera(size, focal, **BLURS[blur])
    frame = render([vast], camera, backend, "depth", "uv")
    x, y = pixel_centres(size)
    depth = 2 / (1 - x / focal / 4)
    assert_allclose(frame.depth, depth, rtol=2e-6)
    assert_allclose(frame.uv, np.dstack([x, y]) / focal * depth[..., None], atol=1e-5)
    red = render([vast, wall], camera, backend, "color", samples=4).color[..., 0]
    assert_allclose(red, x < 0.5, atol=0 if blur == "sharp" else 0.26)


@pytest.mark.parametrize("shutter", [0, 1])
def test_none_of_100000_triangles_in_one_tile_is_lost(backend, shutter):
    count, rng = 100_000, np.random.default_rng(0)
    pixel, depth = rng.integers(0, 64, count), 1 + rng.permutation(count) / 1024
    corners = np.array([(0.3, 0.3), (0.5, 0.8), (0.7, 0.3)]) + np.column_stack([pixel % 8, pixel // 8])[:, None]
    mesh = soup(np.dstack([corners, np.repeat(depth[:, None], 3, axis=1)]))
    camera = pixel_camera((8, 8), readout=shutter)
    frame = render([mesh], camera, backend, "triangle_id")
    by_pixel_then_depth = np.lexsort([depth, pixel])
    assert_array_equal(frame.triangle_id.ravel(), by_pixel_then_depth[np.searchsorted(np.sort(pixel), np.arange(64))])


@pytest.mark.parametrize("blur", BLURS)
def test_bad_triangles_leave_the_good_ones_unharmed(backend, blur):
    rng = np.random.default_rng(4)
    good = rng.normal(size=(40, 3, 3)) * 0.6 + (0, 0, 3)
    bad = rng.normal(size=(40, 3, 3)) * 0.6 + (0, 0, 2)
    bad[:8, 1] = bad[:8, 0]
    bad[8:12, 1:] = bad[8:12, :1]
    bad[12:20, 1, 0], bad[20:26, 2, 2], bad[26:30, 0, 1], bad[30:34] = np.nan, np.inf, -np.inf, np.nan
    # Edge-on only to a pinhole.
    bad[34:, :, 0] = np.nan if "lens_radius" in BLURS[blur] else 0
    mixed = np.stack([bad, good], axis=1)
    camera = forward_camera((32, 21), 25, **BLURS[blur])
    clean, dirty = (render([soup(c)], camera, backend, "color", *LABELS, samples=4) for c in (good, mixed))
    assert (clean.triangle_id >= 0).mean() > 0.2
    assert_array_equal(dirty.triangle_id, np.where(clean.triangle_id < 0, -1, 2 * clean.triangle_id + 1))
    for name in {"color", *LABELS} - {"triangle_id"}:
        assert np.isfinite(getattr(dirty, name)).all()
        assert_allclose(getattr(dirty, name), getattr(clean, name), atol=1e-6, err_msg=name)


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("order", [[0, 2, 1], [1, 0, 2], [2, 1, 0], [1, 2, 0]])
def test_of_coincident_faces_the_first_wins_everywhere(backend, blur, order):
    # The second crosses the eye plane, and so is clipped.
    corners = np.array(
        [[(-1.1, -0.9, 2.3), (1.3, -0.7, 3.1), (0.1, 0.6, 1.7)], [(-3, 1, 5), (3.3, 0.9, 4), (0.2, 0.4, -1)]]
    )
    red, green = (
        soup(c, colors=rgb, material=scenes.UNLIT) for c, rgb in [(corners, (1, 0, 0)), (corners[:, order], (0, 1, 0))]
    )
    items = [scenes.moving(mesh, placement(), placement((0.2, 0.1, 0), 5)) for mesh in (red, green)]
    frame = render(
        items, forward_camera((41, 31), 25, **BLURS[blur]), backend, "color", "instance_id", "triangle_id", samples=4
    )
    assert set(np.unique(frame.triangle_id)) == {-1, 0, 1}
    assert frame.instance_id.max() == 1
    assert not frame.color[..., 1].any()


def test_a_renderer_used_at_many_sizes_gives_what_a_fresh_one_gives(backend):
    scene = cuvis.Scene([scenes.sphere(6), cuvis.Instance(scenes.sphere(4), placement((1, 0, 1), scale=0.5))])
    renderer = cuvis.Renderer(scene, backend=backend)
    large = [(4096, 4096), (960, 540)] if backend in ("cpu", "cuda") else [(300, 300), (160, 90)]
    for size in [*large, (1, 1), (83, 47)]:
        camera = cuvis.Camera.look_at((0, 1, 5), (0, 0, 0), size=size)
        options = {"samples": 1 if size == large[0] else 4, "outputs": ("image", "triangle_id")}
        used, fresh = renderer.render(camera, **options), cuvis.render(scene, camera, backend=backend, **options)
        assert used.image.shape == (size[1], size[0], 4)
        assert used.triangle_id[size[1] // 2, size[0] // 2] >= 0
        assert np.array_equal(used.image, fresh.image)
        assert np.array_equal(used.triangle_id, fresh.triangle_id)


@pytest.mark.parametrize("blur", ["sharp", "all"])
@pytest.mark.parametrize(
    "items", [[], [rectangle(-9, -9, 9, 9, -1)], [soup(np.zeros((0, 3, 3)))]], ids=["empty", "behind", "hollow"]
)
def test_with_nothing_in_view_there_is_only_background(backend, items, blur):
    scene = cuvis.Scene(items, background=np.array([10, 120, 250, 255], np.uint8))
    frame = cuvis.render(
        scene, forward_camera((9, 5), 9, **BLURS[blur]), backend=backend, samples=4, outputs=("image", *LABELS)
    )
    assert (frame.image == (10, 120, 250, 255)).all()
    for name in LABELS:
        assert (getattr(frame, name) == (-1 if name == "triangle_id" else 0)).all()


@pytest.mark.parametrize("blur", ["sharp", "shutter"])
@pytest.mark.parametrize("mirror", [1, -1])
def test_back_faces_are_culled_mirrored_or_clipped(backend, blur, mirror):
    one_sided = cuvis.Material(double_sided=False)
    # With y down, the floor's front faces away from an eye at smaller y.
    shapes = [rectangle(-1, -1, 1, 1, 3, material=one_sided), scenes.floor(9, -1, material=one_sided)]
    backs = [rectangle(1, -1, -1, 1, 2, material=one_sided), scenes.floor(9, 1, material=one_sided)]
    camera = forward_camera((20, 20), 10, **BLURS[blur])
    for meshes, expected in [(shapes, {0, 1, 2}), (backs, {0})]:
        items = [cuvis.Instance(mesh, placement(scale=(mirror, 1, 1))) for mesh in meshes]
        frame = render(items, camera, backend, "instance_id", "color", samples=3 if blur == "shutter" else 4)
        assert set(np.unique(frame.instance_id)) == expected
        assert frame.color.any() == (expected != {0})


@pytest.mark.parametrize("readout", [0, 1])
def test_near_and_far_cut_where_they_should(backend, readout):
    size, focal = (9, 40), 30
    camera = forward_camera(size, focal, near=2, far=6, readout=readout)
    frame = render([scenes.floor(50, 1)], camera, backend, "triangle_id")
    depth = focal / pixel_centres(size)[1]
    assert_array_equal(frame.triangle_id >= 0, (depth > 2) & (depth < 6))
