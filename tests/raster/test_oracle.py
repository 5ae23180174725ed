"""`rasterize` and `peel` against exact integer arithmetic, and against Mesa."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import opengl

import cuvis

# Direct3D 11's standard patterns, in sixteenths of a pixel from its centre.
PATTERNS = {
    1: [(0, 0)],
    2: [(4, 4), (-4, -4)],
    4: [(-2, -6), (6, -2), (-6, 2), (2, 6)],
    8: [(1, -3), (-1, 3), (5, 1), (-3, -5), (-5, 5), (-7, -1), (3, 7), (7, -7)],
    16: list(
        zip(
            (1, -1, -3, 4, -5, 2, 5, 3, -2, 0, -4, -6, -8, 7, 6, -7),
            (1, -3, 2, -1, -2, 5, 3, -5, 6, -7, -6, 4, 0, -4, 7, -8),
            strict=True,
        )
    ),
}


def oracle_coverage(corners, size, samples):
    """(T, H, W, S) for (T, 3, 2) corners in 1/256 pixel, and whether each triangle is clockwise in the image.

    The top-left rule is the same as moving each sample a hair to the right and far less down, which is done here in
    integers that are fine enough to hold both.
    """
    offsets = np.array(PATTERNS[samples]) * 16 + 128
    x = np.arange(size[0])[None, :, None] * 256 + offsets[:, 0]
    y = np.arange(size[1])[:, None, None] * 256 + offsets[:, 1]
    start, edge = corners[..., None, None, None], (np.roll(corners, -1, axis=1) - corners)[..., None, None, None]
    assert np.abs(edge).max() < 1 << 15
    exact = edge[:, :, 0] * (y - start[:, :, 1]) - edge[:, :, 1] * (x - start[:, :, 0])
    nudged = (exact << 32) - (edge[:, :, 1] << 16) + edge[:, :, 0]
    clockwise, counter_clockwise = (nudged > 0).all(axis=1), (nudged < 0).all(axis=1)
    return clockwise, counter_clockwise, int((exact == 0).sum())


def lattice_soup(rng, size, count, step):
    """Corners on a lattice of `step` 256ths of a pixel, and one of a few depths for each triangle, so that they tie."""
    centres = rng.uniform(-2, np.add(size, 2), (count, 1, 2))
    corners = centres + rng.uniform(-1, 1, (count, 3, 2)) * rng.choice([0.7, 2, 5, 20], (count, 1, 1))
    return np.rint(corners * 256 / step).astype(np.int64) * step, rng.integers(-3, 4, count) / 4


def clip_of(corners, depths, size, w):
    ndc = (corners / 256 / size * 2 - 1) * (1, -1)
    rows = np.dstack([ndc, np.broadcast_to(depths[:, None], ndc.shape[:2]), np.ones(ndc.shape[:2])]) * w
    return rows.reshape(-1, 4), np.arange(3 * len(corners)).reshape(-1, 3)


def nearest(covered, depths, layers):
    """Ids and depths, (H, W, S, layers)."""
    keys = np.where(covered, depths[:, None, None, None], np.inf)
    order = np.argsort(keys, axis=0, kind="stable")[:layers]
    found = np.take_along_axis(keys, order, axis=0)
    return np.moveaxis(np.where(np.isfinite(found), order, -1), 0, -1), np.moveaxis(found, 0, -1)


@pytest.mark.parametrize("samples", PATTERNS)
@pytest.mark.parametrize(
    ("step", "size", "cull"), [(128, (32, 16), "none"), (32, (37, 21), "back"), (1, (19, 35), "front")]
)
def test_soups_equal_the_integer_oracle(backend, samples, step, size, cull):
    rng = np.random.default_rng([samples, step])
    corners, depths = lattice_soup(rng, size, 90, step)
    clip, triangles = clip_of(corners, depths, size, w=2.0 ** rng.integers(-2, 3, (90, 3, 1)))
    back, front, on_edges = oracle_coverage(corners, size, samples)
    ids, found = nearest({"none": back | front, "back": front, "front": back}[cull], depths, 1)
    assert on_edges or step == 1

    hits = cuvis.rasterize(clip, triangles, size=size, samples=samples, cull=cull, backend=backend)
    assert_array_equal(hits.triangle_id, ids[..., 0])
    assert_array_equal(hits.depth, found[..., 0])


@pytest.mark.parametrize("samples", [1, 4])
def test_peeling_gives_every_layer_in_order_ties_included(backend, samples):
    size = (21, 13)
    corners, depths = lattice_soup(np.random.default_rng(samples), size, 120, 64)
    back, front, _ = oracle_coverage(corners, size, samples)
    ids, found = nearest(back | front, depths, 7)
    assert (ids[..., 5] >= 0).any() and (ids[..., 6] < 0).any()

    hits = cuvis.peel(*clip_of(corners, depths, size, w=1), size=size, samples=samples, layers=7, backend=backend)
    assert_array_equal(hits.triangle_id, ids)
    assert_array_equal(hits.depth, found)


def perspective_soup(seed, count=150):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-2, 2, (count, 1, 3)) + rng.normal(size=(count, 3, 3)) * 0.5
    clip = opengl.to_clip(points.reshape(-1, 3), (0, 0, 2.2), (0, 0, 0), (61, 47), 70, 0.5, 3.5)
    return clip.astype(np.float32), np.arange(3 * count).reshape(-1, 3)


def test_barycentrics_lead_back_to_the_sample_through_clipping(backend):
    clip, triangles = perspective_soup(1)
    hits = cuvis.rasterize(clip, triangles, size=(61, 47), samples=4, backend=backend)
    hit = hits.triangle_id >= 0
    assert (clip[triangles[hits.triangle_id[hit]], 3] < 0.5).any()
    x, y, z, w = np.einsum("nk,nkc->cn", hits.barycentrics[hit], clip[triangles[hits.triangle_id[hit]]])
    row, column, sample = np.nonzero(hit)
    offsets = np.array(PATTERNS[4])[sample] / 16
    assert_allclose((x / w + 1) / 2 * 61, column + 0.5 + offsets[:, 0], atol=0.02)
    assert_allclose((1 - y / w) / 2 * 47, row + 0.5 + offsets[:, 1], atol=0.02)
    assert np.quantile(np.abs(z / w - hits.depth[hit]), 0.99) < 1e-5
    assert np.abs(hits.depth[hit]).max() <= 1
    assert not hits.barycentrics[~hit].any()


@pytest.mark.parametrize("step", [128, 16, 1])
def test_ids_equal_llvmpipe(backend, step):
    # Within the image, because Mesa clips at its border, which moves edges.
    size, rng = (64, 32), np.random.default_rng(step)
    corners, _ = lattice_soup(rng, size, 300, step)
    corners = np.clip(corners, 0, np.multiply(size, 256))
    clip, triangles = clip_of(corners, rng.integers(-30, 30, 300) / 32, size, w=1)
    expected, _ = opengl.draw(clip, triangles, size)
    assert len(np.unique(expected)) > 50
    assert_array_equal(cuvis.rasterize(clip, triangles, size=size, backend=backend).triangle_id[..., 0], expected)


def test_crossing_and_clipped_triangles_agree_with_llvmpipe(backend):
    clip, triangles = perspective_soup(2)
    expected, _ = opengl.draw(clip, triangles, (61, 47))
    ids = cuvis.rasterize(clip, triangles, size=(61, 47), backend=backend).triangle_id[..., 0]
    assert (ids == expected).mean() > 0.995


@pytest.fixture(scope="module")
def sponza(models):
    parts, count = [], 0
    for item in cuvis.load(models / "bench/sponza/sponza.glb").items:
        mesh, matrix = (item.mesh, item._matrix) if isinstance(item, cuvis.Instance) else (item, np.eye(4))
        parts.append((mesh._rest_positions @ matrix[:3, :3].T + matrix[:3, 3], mesh.triangles + count))
        count += len(mesh._rest_positions)
    return cuvis.Mesh(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def test_sponza_from_inside_shows_what_llvmpipe_shows(backend, sponza):
    eye, target, size = (-10, 2, -0.3), (0, 3, 0), (320, 180)
    clip = opengl.to_clip(sponza._rest_positions, eye, target, size, 60, 0.1, 100)
    expected, _ = opengl.draw(clip, sponza.triangles, size)
    camera = cuvis.Camera.look_at(eye, target, size=size, fov=60, near=0.1, far=100)
    frame = cuvis.render(cuvis.Scene([sponza]), camera, outputs=("triangle_id",), backend=backend)
    assert len(np.unique(expected)) > 5000
    assert (frame.triangle_id == expected).mean() > 0.995
