"""Reaches the simulated devices behind the cuda-sim backend."""

import numpy as np
import pytest

import cuvis
from cuvis.backends.cuda import backend
from cuvis.backends.cuda.records import STRUCTS
from cuvis.backends.cuda.sim_device import SimDevice
from cuvis.backends.cuda.sources import STAGE_FILES
from cuvis.diagnostics.cases import all_cases
from cuvis.pipeline import hits
from support.backends import COMPILED

needs_compiler = pytest.mark.skipif(not COMPILED, reason="needs a C++ compiler")

CASES = {case.name: case for case in all_cases()}
# Between them these launch every kernel that a frame can, and are quick.
KERNEL_CASES = [
    "peel",
    "sharp, samples=4",
    "motion blur",
    "Gaussian filter, blurred",
    "alpha mask",
    "alpha mask, blurred",
    "blending",
    "lines and points, blurred",
    "labels",
    "many views, after an update",
]


def simulated(**options):
    return SimDevice(STAGE_FILES, STRUCTS, **options)


def draw_on(device, work):
    """`work("cuda-sim")`, with this device under every backend that it opens."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backend, "open_device", lambda name, gpu: device)
        hits._shared_backend.cache_clear()
        try:
            return work("cuda-sim")
        finally:
            hits._shared_backend.cache_clear()


def renderer_on(device, scene):
    return draw_on(device, lambda name: cuvis.Renderer(scene, backend=name))


def assert_identical(expected, found):
    assert expected.keys() == found.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name, strict=True)


def sheet(side, z=0.0, half=1.0, **options):
    """A square of 2 * side**2 triangles that faces +Z."""
    x, y = np.meshgrid(*[np.linspace(-half, half, side + 1)] * 2)
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    triangles = (corner + np.array([0, 1, side + 2, 0, side + 2, side + 1])).reshape(-1, 3)
    positions = np.stack([x, y, z + 0.02 * np.sin(5 * x) * np.cos(3 * y)], axis=-1).reshape(-1, 3)
    return cuvis.Mesh(positions, triangles, **options)


def facing(size=(96, 64), distance=2.5, **options):
    return cuvis.Camera.look_at((0, 0, distance), (0, 0, 0), size=size, **options)
