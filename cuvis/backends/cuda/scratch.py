"""Working memory that is kept from frame to frame, so that a steady frame allocates none."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from cuvis.backends.cuda.device import Buffer, Device, OutOfDeviceMemory

_Result = TypeVar("_Result")
_LEAST_BUDGET = 1 << 16


class Scratch:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._buffers: dict[str, Buffer] = {}
        self._last: dict[str, Buffer] = {}  # the part of each that was last asked for
        self._ceiling = device.limits.scratch_bytes
        self._budget = 0

    def get(self, name: str, shape: tuple[int, ...], dtype: DTypeLike, *, spare: bool = False) -> Buffer:
        """Unset memory, good until the name is asked for again. `spare` is for sizes that change a little each time."""
        last = self._last.get(name)
        if last is not None and last.shape == shape and (last.dtype is dtype or last.dtype == dtype):
            return last
        del last  # or it would hold on to the memory that is about to be replaced
        self._last.pop(name, None)
        nbytes = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._buffers or self._buffers[name].nbytes < nbytes:
            self._buffers.pop(name, None)
            self._buffers[name] = self._device.allocate(2 * nbytes if spare else nbytes, np.uint8)
        self._last[name] = self._buffers[name].part(0, shape, dtype)
        return self._last[name]

    def budget(self) -> int:
        """The bytes to plan for. The driver is asked only while memory is short."""
        if self._budget != self._ceiling:
            held = sum(buffer.nbytes for buffer in self._buffers.values())
            usable, self._budget = (self._device.free_bytes() + held) * 7 // 8, self._ceiling
            while self._budget > max(usable, 1):  # in halves, so that a little more or less changes no plan
                self._budget //= 2
        return self._budget

    def making_room(self, work: Callable[[], _Result]) -> _Result:
        """Runs `work`. Whenever memory runs out, lets go of all and tries again, soon on half the budget."""
        released = False
        while True:
            try:
                return work()
            except OutOfDeviceMemory:
                self._buffers.clear()
                self._last.clear()
                if released and self._budget <= _LEAST_BUDGET:
                    self._ceiling, self._budget = self._device.limits.scratch_bytes, 0
                    raise
                # A budget of 0 makes the next plan measure again. It stays 0 if the work fails before it plans.
                self._ceiling, self._budget = self._budget // 2 if released else self._ceiling, 0
                released = True
