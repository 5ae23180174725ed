"""A moving, defocused mesh that hides itself, against Embree."""

import functools

import numpy as np
import pytest
from support import studio

import cuvis

embreex = pytest.importorskip("embreex")

SIDE, LENS, FOCUS = 12, 0.12, 9.0
TRUE_SAMPLES = 2**12


def knot():
    """A tube tied in a trefoil, with a grey for each vertex."""
    along, around = np.meshgrid(np.arange(24) * np.pi / 12, np.arange(4) * np.pi / 2, indexing="ij")
    radius = 0.4 + 0.2 * np.cos(3 * along) + 0.1 * np.cos(around)
    positions = np.stack(
        [radius * np.cos(2 * along), radius * np.sin(2 * along), np.sin(3 * along) + np.sin(around) / 8]
    )
    index = np.arange(96).reshape(24, 4)
    ahead, beside = np.roll(index, -1, 0), np.roll(index, -1, 1)
    triangles = np.stack([index, ahead, beside, beside, ahead, np.roll(ahead, -1, 1)], axis=-1).reshape(-1, 3)
    return positions.reshape(3, -1).T, triangles, (0.55 + 0.45 * np.sin(2 * along + around)).ravel()


def pose_at(time):
    return studio.moved(0.3 * time, 0.1 * time, 7) @ studio.turned(40 * time)


@functools.cache
def traced():
    """Each pixel's mean, and the RMS error of plain Monte Carlo at one sample."""
    from embreex import mesh_construction, rtcore_scene
    from scipy.stats import qmc

    positions, triangles, greys = knot()
    scene = rtcore_scene.EmbreeScene()
    mesh_construction.TriangleMesh(scene, positions.astype(np.float32), triangles.astype(np.int32))
    base, rng = qmc.Sobol(5, seed=1).random(TRUE_SAMPLES), np.random.default_rng(2)
    means, variances = np.zeros((SIDE, SIDE)), np.zeros((SIDE, SIDE))
    for row, column in np.ndindex(SIDE, SIDE):
        x, y, u, v, t = ((base + rng.random(5)) % 1).T
        lens = LENS * np.sqrt(u) * np.exp(2j * np.pi * v)
        focus = (column + x - SIDE / 2 + 1j * (row + y - SIDE / 2)) * FOCUS / studio.FOCAL
        # Rays go into the mesh's own space; there, a turn about z is a product of complex numbers.
        back = np.exp(-1j * np.radians(40 * (t - 0.5)))
        origin, direction = (lens - (0.3 + 0.1j) * (t - 0.5)) * back, (focus - lens) * back
        rays = [
            np.stack([z.real, z.imag, np.full(len(z), depth)], axis=1)
            for z, depth in ((origin, -7), (direction, FOCUS))
        ]
        hits = scene.run(*(ray.astype(np.float32) for ray in rays), output=1)
        hit = hits["primID"] >= 0
        weights = np.stack([1 - hits["u"][hit] - hits["v"][hit], hits["u"][hit], hits["v"][hit]], axis=1)
        values = np.zeros(TRUE_SAMPLES)
        values[hit] = (greys[triangles[hits["primID"][hit]]] * weights).sum(axis=1)
        means[row, column], variances[row, column] = values.mean(), values.var()
    return means, np.sqrt(variances.mean())


@pytest.mark.parametrize(("samples", "share"), [(16, 0.7), (100, 0.6), (512, 0.5), (2048, 0.5)])
def test_the_error_is_well_under_that_of_monte_carlo(backend, samples, share):
    if samples > 512 and backend in ("numpy", "cuda-sim"):
        pytest.skip("too slow here; the patterns are the same on every backend")
    positions, triangles, greys = knot()
    mesh = cuvis.Mesh(positions, triangles, colors=np.tile(greys[:, None], 3), material=studio.WHITE)
    scene = cuvis.Scene([cuvis.Instance(mesh, cuvis.Keyframes([-1, 1], [pose_at(-1), pose_at(1)]))])
    view = studio.camera(SIDE, SIDE, shutter=1, lens_radius=LENS, focus_distance=FOCUS)
    color = cuvis.render(scene, view, backend=backend, samples=samples, outputs="color").color
    truth, deviation = traced()
    error = np.sqrt(np.mean((color[..., 0] - truth) ** 2))
    print(samples, error / (deviation / np.sqrt(samples)))
    assert error <= share * deviation / np.sqrt(samples)
