"""The lab's NumPy techniques, against closed forms and against each other."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from cuvis.lab.studies.culling import full_screen_layers
from cuvis.lab.techniques import area, blending, bsp, codecs, depth_formats, lines, traversal
from cuvis.lab.techniques.blur import stratified_samples
from cuvis.lab.techniques.cache import run_cache
from cuvis.lab.techniques.depth_pipeline import BYTES_PER_DEPTH, PIPELINES, DepthUnit
from cuvis.lab.techniques.scan import Screen, boxes, edge_functions, project, scan, split
from cuvis.lab.zbuffer import ZBuffer, id_image


def screen_of(xy, z, size):
    xy, z = np.array(xy, float), np.array(z, float)
    return Screen(size, xy, z, 1 + z, np.arange(len(xy)), np.tile(np.eye(3), (len(xy), 1, 1)))


def soup(seed, count=60, size=(37, 23), bits=8):
    """Triangles of all sizes, partly off the screen. With few bits, many corners and edges lie on samples."""
    rng = np.random.default_rng(seed)
    xy = rng.random((count, 1, 2)) * size + rng.normal(size=(count, 3, 2)) * rng.choice([1, 4, 15], (count, 1, 1))
    return screen_of(xy, rng.uniform(0.1, 0.9, (count, 3)), size).snapped(bits)


@pytest.mark.parametrize("bits", [1, 8])
def test_the_labs_rasterizer_shows_what_the_renderer_does(bits):
    screen = soup(bits, bits=bits)
    shown = id_image(screen, scan(screen).nearest())
    zbuffer = ZBuffer(screen, "auto")
    assert (shown >= 0).mean() > 0.5
    assert np.array_equal(shown, zbuffer.triangle)
    assert not zbuffer.wrong(screen, shown).any()
    assert zbuffer.wrong(screen, id_image(screen, scan(screen).last())).sum() > 50


def test_clipping_keeps_a_floor_that_runs_behind_the_eye():
    corners = np.array([[(-1e3, -1, 1e3), (1e3, -1, 1e3), (0, -1, -1e5)]])
    w = -corners[..., 2:]
    screen = project(np.dstack([corners[..., :2], w - 0.2, w]), (16, 16))
    assert np.array_equal(np.sort(scan(screen).pixel), np.arange(128, 256))


def test_splitting_loses_no_area():
    rng = np.random.default_rng(0)
    corners, distance = rng.normal(size=(300, 3, 3)), rng.integers(-2, 3, (300, 3)).astype(float)
    corners, distance = corners[distance.any(axis=1)], distance[distance.any(axis=1)]

    def area_vectors(c):
        return np.cross(c[:, 1] - c[:, 0], c[:, 2] - c[:, 0])

    total = np.zeros((len(corners), 3))
    for sign in (1, -1):
        pieces, rows = split(corners, sign * distance)
        assert np.linalg.norm(area_vectors(pieces), axis=1).min() > 1e-9
        np.add.at(total, rows, area_vectors(pieces))
    assert np.allclose(total, area_vectors(corners))


@pytest.mark.parametrize("order", traversal.ORDERS)
@pytest.mark.parametrize("bits", [1, 8])
def test_every_traversal_order_covers_the_same_samples_once(order, bits):
    screen = soup(7, count=150, bits=bits)
    fragments = scan(screen)
    first, last = boxes(screen)
    for index, edges in enumerate(edge_functions(screen).tolist()):
        walk = traversal.Walk(edges, first[index].tolist(), last[index].tolist())
        traversal.ORDERS[order](walk)
        found = sorted(y * screen.size[0] + x for x, y in walk.covered)
        assert found == fragments.pixel[fragments.triangle == index].tolist()


def test_the_curves_are_what_they_are_called():
    pixels = list(itertools.product(range(16), repeat=2))
    hilbert = np.array(sorted(pixels, key=lambda pixel: traversal.hilbert_index(*pixel)))
    assert (np.abs(np.diff(hilbert, axis=0)).sum(axis=1) == 1).all()
    assert [traversal.morton_index(*pixel) for pixel in [(1, 0), (0, 1), (2, 0), (5, 3)]] == [1, 2, 4, 0b011011]
    assert traversal.morton_index(1, 2, 3) == 0b110101


def test_exact_areas():
    halves = np.array([[(0, 0), (1, 0), (0, 1)], [(0.5, -5), (9, 0), (0.5, 5)], [(-5, -5), (9, -5), (0, 9)]], float)
    assert np.allclose(area.area_in_unit_square(halves), [0.5, 0.5, 1])
    rng = np.random.default_rng(3)
    screen = screen_of(rng.uniform(0, 20, (50, 3, 2)), np.zeros((50, 3)), (20, 20))
    fragments, areas = area.touched(screen)
    assert np.allclose(np.bincount(fragments.triangle, areas), np.abs(screen.areas()), atol=1e-6)


def test_area_coverage_fails_under_occlusion_whichever_it_guesses():
    lower, upper = [(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]

    def alpha(triangles, abutting):
        fragments, areas = area.touched(screen_of(triangles, [[0.2] * 3, [0.6] * 3], (1, 1)))
        return area.composite(fragments, areas, np.ones((2, 3)), 1, abutting=abutting)[0, 3]

    assert [alpha([lower, upper], True), alpha([lower, upper], False)] == pytest.approx([1, 0.75])  # truly 1
    assert [alpha([lower, lower], True), alpha([lower, lower], False)] == pytest.approx([1, 0.75])  # truly 0.5


def test_bresenham_draws_the_textbook_line():
    pixels = lines.bresenham(np.array([0.2, 1.9]), np.array([6.7, 4.1]))
    assert pixels.tolist() == [[0, 1], [1, 2], [2, 2], [3, 3], [4, 3], [5, 4], [6, 4]]


def test_diamond_exit_follows_its_definition():
    rng = np.random.default_rng(5)
    for start, end in rng.uniform(0, 8, (60, 2, 2)):
        points = np.linspace(start, end, 20_000)
        inside = np.abs(points % 1 - 0.5).sum(axis=1) < 0.5
        met = {tuple(pixel) for pixel in points[inside].astype(int).tolist()}
        left = met - ({tuple(end.astype(int).tolist())} if inside[-1] else set())
        assert set(map(tuple, lines.diamond_exit(start, end).tolist())) == left


def test_caches():
    requests = [1, 2, 1, 3, 1, 2]
    assert run_cache(requests, 2, lru=True)[0] == [1, 2, 3, 2]
    assert run_cache(requests, 2, lru=False) == ([1, 2, 3, 1, 2], [0, 1, 0, 2, 3, 4])
    assert run_cache(requests, 0, lru=False)[0] == requests


def test_four_layers_of_two_million_pixels_move_2_88_gigabytes_a_second():
    screen = full_screen_layers((0.6, 0.8, 0.2, 0.4), (2000, 1000))
    tally = DepthUnit(screen, scan(screen), 8).draw(PIPELINES["late Z"])
    assert tally.writes == tally.reads / 2
    assert (tally.reads + tally.writes) * BYTES_PER_DEPTH * 60 == 2.88e9


def test_over_all_orders_layers_are_written_a_harmonic_number_of_times():
    screen = full_screen_layers((0.1, 0.3, 0.5, 0.7, 0.9), (1, 1))
    fragments = scan(screen)
    orders = [np.array(order) for order in itertools.permutations(range(5))]
    writes = sum(DepthUnit(screen, fragments.in_order(order), 2).draw(PIPELINES["early Z"]).writes for order in orders)
    assert Fraction(writes, len(orders)) == sum(Fraction(1, k) for k in range(1, 6))


@pytest.mark.parametrize("tile_side", [2, 5, 8])
def test_no_depth_pipeline_changes_the_picture(tile_side):
    screen = soup(tile_side, count=200)
    fragments = scan(screen)
    unit = DepthUnit(screen, fragments, tile_side)
    tallies = {name: unit.draw(features) for name, features in PIPELINES.items()}
    for tally in tallies.values():
        assert np.array_equal(tally.shown, id_image(screen, fragments.nearest()).ravel())
        assert tally.writes == fragments.passing().sum()
    assert tallies["late Z"].shaded.sum() == tallies["late Z"].reads == len(fragments)
    assert tallies["Z-prepass"].shaded.max() == 1
    assert tallies["hi-Z, zmax and zmin"].reads < tallies["hi-Z, zmax"].reads < tallies["early Z"].reads
    assert tallies["hi-Z and fast clear"].cleared < screen.pixels


def test_hi_z_needs_no_reads_for_layers_that_fill_tiles():
    screen = full_screen_layers((0.5, 0.7, 0.2), (16, 8))
    tally = DepthUnit(screen, scan(screen), 8).draw(PIPELINES["hi-Z and fast clear"])
    assert (tally.reads, tally.writes, tally.cleared, tally.tiles_rejected, tally.tiles_accepted) == (0, 256, 0, 2, 4)


def test_depth_resolution_matches_the_derivative_of_the_projection():
    distance, near, far = np.array([1.0, 10, 50]), 0.1, 100
    for name, bits in (("16-bit fixed", 16), ("24-bit fixed", 24), ("32-bit float", 24)):
        expected = distance**2 * (far - near) / (far * near) / 2**bits
        assert depth_formats.resolution(name, distance, near, far) == pytest.approx(expected, rel=0.01)
    assert depth_formats.resolution("16-bit fixed", np.array([1e6]), near, np.inf) == np.inf
    relative = depth_formats.resolution("reversed float", distance * 1e4, near, np.inf) / (distance * 1e4)
    assert ((relative > 0.99 * 2**-24) & (relative < 1.01 * 2**-23)).all()


DEPTH_CODECS = [codecs.Anchor(), *map(codecs.Offsets, range(8, 13)), *map(codecs.Planes, (1, 2, 3, 4))]


@pytest.mark.parametrize("side", [4, 5, 8])
@pytest.mark.parametrize("chosen", [*([codec] for codec in DEPTH_CODECS), DEPTH_CODECS])
def test_each_depth_codec_round_trips_exactly(chosen, side):
    screen = soup(side, count=90, size=(61, 47))
    z = np.where(np.arange(90)[:, None] % 2, screen.z, 0.5 + screen.z * 1e-4)  # steep and shallow triangles
    screen = screen_of(screen.xy, z, (61, 90))  # triangles thin out towards the bottom
    tiles, planes = codecs.depth_tiles(codecs.plane_buffer(screen, scan(screen).nearest()), side)
    chosen = [codecs.Raw(24), *chosen]
    packed, choice = codecs.compress(chosen, tiles, planes)
    assert np.array_equal(codecs.decompress(chosen, packed, len(tiles), side), tiles)
    assert (choice == 0).any()
    packed_bits = codecs.tile_bits(chosen[1:], side).min()
    assert (choice > 0).any() == (packed_bits < 24 * side**2)


@pytest.mark.parametrize(
    ("slope", "residual", "fits"),
    [(2**14 - 1, 15, True), (-(2**14), -16, True), (2**14, 0, False), (0, 16, False), (0, -17, False)],
)
def test_anchor_has_15_bit_slopes_and_5_bit_residuals(slope, residual, fits):
    tiles = np.tile(2**23 + slope * np.arange(4), (8, 4, 1))
    tiles[:, 3, 3] += residual
    chosen = [codecs.Raw(24), codecs.Anchor()]
    packed, _ = codecs.compress(chosen, tiles, np.empty(0))
    assert len(packed) == 1 + (119 if fits else 384)  # eight tiles, so as many bytes as one has bits
    assert np.array_equal(codecs.decompress(chosen, packed, 8, 4), tiles)


def test_the_colour_codec_round_trips_exactly():
    rng = np.random.default_rng(2)
    noise = rng.integers(0, rng.choice([1, 3, 12, 40, 256], (400, 1, 1, 1)), (400, 4, 4, 4)) * (1, 1, 1, 0)
    pixels = (rng.choice([0, 90, 250], (400, 1, 1, 4)) + noise).clip(0, 255).astype(np.uint8)
    pixels[0, 0, 0, 3] ^= 1
    tiles = pixels.view("<u4")[..., 0].astype(np.int64)
    chosen = [codecs.Raw(32), codecs.Color(0, 0), codecs.Color(3, 2), codecs.Color(7, 6)]
    packed, choice = codecs.compress(chosen, tiles, np.empty(0))
    assert set(choice) == {0, 1, 2, 3}
    assert np.array_equal(codecs.decompress(chosen, packed, 400, 4), tiles)


def test_one_bsp_tree_orders_crossing_triangles_from_any_eye():
    rng = np.random.default_rng(4)
    tree = bsp.build(rng.uniform(-1, 1, (25, 3, 3)), rng)
    assert tree.splits > 25
    for eye in rng.normal(size=(6, 3)) * 2:
        a, b, c = tree.pieces[tree.back_to_front(eye)].transpose(1, 0, 2)
        for direction in rng.uniform(-0.5, 0.5, (30, 3)) - eye:
            system = np.stack([b - a, c - a, np.broadcast_to(-direction, a.shape)], axis=2)
            u, v, distance = np.linalg.solve(system, (eye - a)[..., None])[..., 0].T
            assert (np.diff(distance[(u > 0) & (v > 0) & (u + v < 1) & (distance > 0)]) < 0).all()
    assert bsp.build(tree.pieces, rng, most_work=1000) is None


def test_blending_two_panes_and_a_wall():
    screen = full_screen_layers((0.2, 0.5, 0.8, 0.9), (1, 1))
    colors = np.array([(1, 0, 0, 0.5), (0, 1, 0, 0.5), (0, 0, 1, 1), (1, 1, 1, 0.5)])
    exact = [0.5, 0.25, 0.25, 1]
    for blend, expected in [
        (blending.unsorted, [0.5, 0, 0, 0.5]),
        (blending.frozen_z, [0.25, 0.5, 0.25, 1]),
        (blending.sorted_by_triangle, exact),
        (blending.sorted_by_fragment, exact),
    ]:
        assert blend(screen, scan(screen), colors)[0].tolist() == expected
    assert blending.blend_layers(np.array([[0, 1, 2, 3, -1]]), colors)[0].tolist() == exact


@pytest.mark.parametrize("count", [1, 5, 16])
def test_stratified_samples_fill_every_stratum(count):
    strata = (stratified_samples(count, np.random.default_rng(0)) * count).astype(int)
    assert (np.arange(count) == np.sort(strata, axis=0).T).all()
