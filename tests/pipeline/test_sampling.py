"""The pattern tables, and the noise that they leave in a picture."""

import itertools

import numpy as np
import pytest
from support import studio

import cuvis
from cuvis.pipeline.sampling import Cuts, Smear, choose_cuts, stochastic_patterns
from cuvis.pipeline.sequence import unit_points

UNIT_LENS = (1.0, 0.0, 0.0, 1.0)


def has_one_in_each_cell(points, bits):
    cells = np.zeros(points.shape[1:], int)
    for values, count in zip(points, bits, strict=True):
        cells = cells << count | (values * 2**count).astype(int)
    return (np.sort(cells, axis=1) == np.arange(points.shape[2])).all()


@pytest.mark.parametrize("bits", [1, 2, 4, 5, 6, 8])
def test_time_with_the_lens_and_with_the_pixel_is_a_net(bits):
    points = unit_points(2**bits)
    for a in range(bits + 1):
        for b in range(bits + 1 - a):
            assert has_one_in_each_cell(points[[4, 0, 1]], (a, b, bits - a - b))
            assert has_one_in_each_cell(points[[4, 2, 3]], (a, b, bits - a - b))


@pytest.mark.parametrize("digits", [1, 2, 3])
def test_all_five_dimensions_are_a_net_in_base_4(digits):
    points = unit_points(4**digits)
    for axes in itertools.combinations_with_replacement(range(5), digits):
        assert has_one_in_each_cell(points, 2 * np.bincount(axes, minlength=5))


@pytest.mark.parametrize("samples", [1, 2, 3, 5, 7, 16, 48, 100, 1000, 1025, 4096])
def test_the_table_of_any_count_is_unbiased_and_small(samples):
    patterns = stochastic_patterns(samples, choose_cuts(samples, Smear(3, 2)), 0, UNIT_LENS, 1.0)
    assert patterns.table.nbytes < 7e6
    table = patterns.table[..., : patterns.pattern_count]
    x, y, u, v, t = table.swapaxes(0, 1).astype(float)
    assert max(np.abs(x).max(), np.abs(y).max()) <= 0.5
    assert 0 <= t.min() <= t.max() < 1
    assert np.hypot(u, v).max() <= 1 + 1e-6
    random_deviation = 0.5 / np.sqrt(t.size)  # of as many independent samples
    # Each event has a probability of one half, by symmetry or by area.
    for event in (x + y < 0, u * u + v * v < 0.5, x + u + (t - 0.5) < 0, y - v < t - 0.5, u * x > 0):
        assert event.mean() == pytest.approx(0.5, abs=1.5 * random_deviation)
    np.testing.assert_array_equal(patterns.layers["low"], table.min(axis=2))
    np.testing.assert_array_equal(patterns.layers["high"], table.max(axis=2))
    np.testing.assert_array_equal(patterns.table[..., patterns.pattern_count :], table[..., :16])


@pytest.mark.parametrize("samples", [16, 64, 100])
def test_each_layer_keeps_to_a_small_cell(samples):
    layers = stochastic_patterns(samples, Cuts(2, 1), 0, UNIT_LENS, 1.0).layers
    spans = layers["high"] - layers["low"]
    assert spans[:, 4].max() <= 0.26
    assert spans[:, 2:].prod(axis=1).sum() < 5 * np.pi  # the whole lens and exposure is pi


def test_cells_are_cut_where_the_smear_is_long():
    assert choose_cuts(16, Smear(32, 0)) == Cuts(4, 0)
    assert choose_cuts(16, Smear(0, 16)) == Cuts(0, 2)
    assert choose_cuts(64, Smear(64, 8)) == Cuts(4, 1)
    assert choose_cuts(16, Smear(1, 16, segments=3)) == Cuts(2, 1)


@pytest.mark.parametrize("kind", ["motion", "lens"])
def test_noise_has_no_pattern_and_follows_the_seed(backend, kind):
    # Every pixel sees the same thing: an edge that crosses the whole image during 1% of the exposure, or of the lens.
    if kind == "motion":
        item = cuvis.Instance(studio.card(-9000, -99, -700, 99), studio.sliding(5000))
        view = studio.camera(64, 64, shutter=1)
    else:
        item = studio.card(-9000, -9000, -700, 9000)
        view = studio.camera(64, 64, lens_radius=30, focus_distance=np.inf)
    renderer = cuvis.Renderer(cuvis.Scene([item]), backend=backend)
    first, again, other = (
        renderer.render(view, samples=4, seed=seed, outputs="color").color[..., 3] for seed in (5, 5, 6)
    )
    np.testing.assert_array_equal(first, again)
    assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.08

    noise = first - first.mean()
    assert noise.std() > 0.1
    correlation = np.fft.ifft2(np.abs(np.fft.fft2(noise)) ** 2).real / (noise**2).sum()
    assert np.abs(correlation.ravel()[1:]).max() < 0.09


def test_a_thin_fast_bar_leaves_an_even_streak_and_no_copies(backend):
    bar = cuvis.Instance(studio.card(-1, -999, 1, 999), studio.sliding(32))
    streak = studio.coverage([bar], studio.camera(24, 256, shutter=1), backend, samples=4).mean(axis=0)
    np.testing.assert_allclose(streak, 2 / 32, atol=0.025)


FILTERS = {
    "box": lambda d: np.abs(d) < 0.5,
    "triangle": lambda d: np.maximum(1 - np.abs(d), 0),
    "gaussian": lambda d: np.maximum(np.exp(-2 * d**2) - np.exp(-4.5), 0),
}


@pytest.mark.parametrize("name", FILTERS)
def test_filters_weigh_an_edge_in_linear_light(backend, name):
    scene = cuvis.Scene([studio.card(-99, -99, 0.3, 99)], background=(0, 0, 0))
    frame = cuvis.render(scene, studio.camera(8, 12), backend=backend, samples=64, filter=name, outputs="color,image")
    offsets = studio.pixel_centres(3000) / 1000
    weights = FILTERS[name](offsets)
    expected = [weights[x + offsets < 0.3].sum() / weights.sum() for x in studio.pixel_centres(8)]
    np.testing.assert_allclose(frame.color[..., 0].mean(axis=0), expected, atol=0.01)
    linear = frame.color[:, 4, 0]
    np.testing.assert_allclose(frame.image[:, 4, 0], 255 * (1.055 * linear ** (1 / 2.4) - 0.055), atol=1)


@pytest.mark.parametrize("name", ["triangle", "gaussian"])
@pytest.mark.parametrize("upright", [False, True])
def test_filters_leave_no_seam_between_tiles(backend, name, upright):
    size, edge = ((6, 150), (-999, -999, 0.3, 999)) if upright else ((150, 6), (-999, -999, 999, 0.3))
    cover = studio.coverage([studio.card(*edge)], studio.camera(*size), backend, samples=4, filter=name)
    along = (cover if upright else cover.T)[1:-1]
    assert 0.2 < along[0, 3] < 0.6
    np.testing.assert_allclose(along, np.tile(along[0], (len(along), 1)), atol=1e-6)


def test_shading_per_sample_sees_detail_within_a_pixel(backend):
    stripes = np.tile(np.array([0, 255, 255, 255], np.uint8), (1, 1))
    texture = cuvis.Texture(stripes, filter="nearest", mipmap=None)
    uvs = [(-8, 0), (-8, 1), (8, 1), (8, 0)]  # once across each pixel
    material = cuvis.Material(base_color_texture=texture, unlit=True)
    corners = studio.card_corners(-8, -999, 8, 9)
    renderer = cuvis.Renderer(
        cuvis.Scene([cuvis.Mesh(corners, studio.QUAD, uvs=uvs, material=material)]), backend=backend
    )
    shade = {
        per: renderer.render(studio.camera(4, 4), samples=4, shade_per=per, outputs="color").color[..., 0]
        for per in ("pixel", "sample", None)
    }
    np.testing.assert_allclose(shade["sample"], 0.75)
    np.testing.assert_allclose(shade["pixel"], 1)
    np.testing.assert_array_equal(shade[None], shade["pixel"])
