"""The kernels' maths under SIMD loops and threads."""

from cuvis.backends.cpu.backend import CpuBackend

__all__ = ["CpuBackend"]
