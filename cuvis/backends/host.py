"""What the backends that work in the host's memory have in common."""

import numpy as np

from cuvis.errors import CuvisError

_DLPACK_CUDA = 2


def is_on_gpu(array: object) -> bool:
    """Whether this is a DLPack array in a GPU's memory."""
    device = getattr(array, "__dlpack_device__", None)
    return device is not None and not isinstance(array, np.ndarray) and device()[0] == _DLPACK_CUDA


class HostArrays:
    """The array handling of `Backend`, for NumPy arrays."""

    name: str

    def adopt(self, array: object, dtype: type[np.generic], name: str) -> None:
        if is_on_gpu(array):
            raise CuvisError(f"{name} is on a GPU, but the backend is {self.name!r}; copy it to the host or use 'cuda'")
