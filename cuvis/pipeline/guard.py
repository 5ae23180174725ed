"""Lets one thread at a time use a backend."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from cuvis.errors import CuvisError

_Result = TypeVar("_Result")


class Guard:
    def __init__(self) -> None:
        self._reset()
        _guards.add(self)

    def _reset(self) -> None:
        self._lock = threading.RLock()
        self._busy = False

    def run(self, work: Callable[[], _Result]) -> _Result:
        # Any floats may come in, and the kernels drop what is not finite.
        with self._lock, np.errstate(all="ignore"):
            if self._busy:
                raise CuvisError("this renderer is in the middle of a frame; do not use it from its own progress")
            try:
                self._busy = True
                return work()
            except MemoryError:
                raise CuvisError("out of memory; use a smaller size or scene, or fewer outputs or views") from None
            finally:
                self._busy = False


_guards: weakref.WeakSet[Guard] = weakref.WeakSet()


def _reset_all() -> None:
    """The thread that held a lock does not exist in a forked child."""
    for guard in _guards:
        guard._reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_all)
