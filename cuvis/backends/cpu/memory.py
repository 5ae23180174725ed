"""Memory for the compiled loops."""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64
# Below this size, malloc reuses freed memory by itself.
_LEAST_RECYCLED = 128 * 1024


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An array that starts on a cache line."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -address(memory) % _CACHE_LINE)


def address(array: NDArray[Any] | None) -> int:
    """Where an array starts, or 0 for None."""
    return 0 if array is None else int(array.ctypes.data)


class Recycler:
    """Hands out arrays in memory that callers have let go of: page faults on fresh memory cost as much as drawing."""

    def __init__(self, most_spare: int = 24) -> None:
        self._spare: deque[NDArray[np.uint8]] = deque(maxlen=most_spare)
        self._sizes: set[int] = set()

    def begin_frame(self, pixels: int) -> None:
        """Lets go of the spare memory once frames come in many sizes."""
        self._sizes.add(pixels)
        if len(self._sizes) > 3:
            self._sizes = {pixels}
            self._spare.clear()

    def empty(self, shape: tuple[int, ...], dtype: type[np.generic]) -> NDArray[Any]:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size < _LEAST_RECYCLED:
            return np.empty(shape, dtype)
        memory = self._take(size)
        # Behind a memoryview, this array is the base of every view of it, so it dies only after the last of them.
        lent = np.frombuffer(memory.data, dtype)
        weakref.finalize(lent, _give_back, weakref.ref(self._spare), memory).atexit = False
        return lent.reshape(shape)

    def _take(self, size: int) -> NDArray[np.uint8]:
        # Only deque's atomic ends are used, since another thread may give memory back at any moment.
        for _ in range(len(self._spare)):
            memory = self._spare.pop()
            if memory.size == size:
                return memory
            self._spare.appendleft(memory)
        return aligned_empty((size,), np.uint8)


def _give_back(spare: "weakref.ref[deque[NDArray[np.uint8]]]", memory: NDArray[np.uint8]) -> None:
    if (alive := spare()) is not None:
        alive.append(memory)
