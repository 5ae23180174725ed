"""A simulated device loaded with tests/cuda/small_kernels.cu."""

from pathlib import Path

import numpy as np

from cuvis.backends.cuda.sim_device import SimDevice

SMALL_KERNELS = Path(__file__).resolve().parent.parent / "cuda" / "small_kernels.cu"
AFFINE = np.dtype([("scale", "f4"), ("offset", "i4")])


def small_device(build="fast", **options):
    return SimDevice([SMALL_KERNELS], {"Affine": AFFINE}, build=build, **options)
