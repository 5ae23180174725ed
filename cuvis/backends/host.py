"""What the backends that work in the host's memory have in common."""

import numpy as np

from cuvis.errors import CuvisError

_DLPACK_GPUS = (2, 13)  # CUDA's own memory, and managed memory


def gpu_of(array: object) -> int | None:
    """The number of the GPU that holds a DLPack array, or None for anything on the host."""
    if isinstance(array, np.ndarray) or not hasattr(array, "__dlpack_device__"):
        return None
    kind, number = array.__dlpack_device__()
    return int(number) if kind in _DLPACK_GPUS else None


def is_on_gpu(array: object) -> bool:
    return gpu_of(array) is not None


class HostArrays:
    """The array handling of `Backend`, for NumPy arrays."""

    name: str

    def adopt(self, array: object, dtype: type[np.generic], name: str, *, private: bool = False) -> None:
        if is_on_gpu(array):
            raise CuvisError(f"{name} is on a GPU, but the backend is {self.name!r}; copy it to the host or use 'cuda'")
