"""The cuda and cuda-sim backends: the same kernels and the same orchestration, on a GPU or in a simulator."""

from typing import TYPE_CHECKING

from cuvis.backends.cuda.probe import gpu_is_present

if TYPE_CHECKING:
    from cuvis.backends.cuda.backend import CudaBackend

__all__ = ["gpu_is_present", "open_backend"]


def open_backend(name: str, gpu: int | None = None) -> "CudaBackend":
    """On the GPU of that number, or else the current one."""
    # Only now, since "auto" comes here on every machine just to ask for a GPU.
    from cuvis.backends.cuda.backend import CudaBackend, open_device

    return CudaBackend(name, open_device(name, gpu))
