"""Where a frame's outputs go: whole arrays on the device, or arrays on the host that are filled band by band."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.cpu.memory import Recycler
from cuvis.backends.cuda.device import Buffer, Device
from cuvis.backends.cuda.plan import Band
from cuvis.backends.cuda.scratch import Scratch

#: By output: the shape after (height, width), and the type.
Layouts = Mapping[str, tuple[tuple[int, ...], type[np.generic]]]


class Results:
    """With a recycler they are on the host, and the device never holds more than a band of them."""

    def __init__(
        self, device: Device, layouts: Layouts, images: tuple[int, int, int], recycler: Recycler | None
    ) -> None:
        """`images` is (count, height, width)."""
        self._layouts, (_, self._height, self._width) = layouts, images
        self._is_on_host = recycler is not None
        allocate = device.allocate if recycler is None else recycler.empty
        self.arrays: dict[str, Any] = {
            name: allocate((*images, *tail), dtype) for name, (tail, dtype) in layouts.items()
        }

    def pixel_bytes(self) -> int:
        """The working memory that a pixel needs."""
        sizes = (math.prod(tail) * np.dtype(dtype).itemsize for tail, dtype in self._layouts.values())
        return sum(sizes) if self._is_on_host else 0

    def band(
        self, scratch: Scratch, jobs: range, band: Band
    ) -> tuple[dict[str, Buffer], list[tuple[NDArray[Any], Buffer]]]:
        """What the kernels write a band to, and the copies that must then be made."""
        buffers, copies = {}, []
        for name, (tail, dtype) in self._layouts.items():
            whole, shape = self.arrays[name], (len(jobs), band.kept_rows, self._width, *tail)
            if self._is_on_host:
                buffers[name] = scratch.get(f"output {name}", shape, dtype)
                copies.append((whole[jobs.start : jobs.stop, band.kept_top :][:, : band.kept_rows], buffers[name]))
            else:
                buffers[name] = whole.part((jobs.start * self._height + band.kept_top) * whole.strides[1], shape, dtype)
        return buffers, copies
