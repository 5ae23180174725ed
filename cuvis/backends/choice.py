"""Opens a backend by name, or the best one that works."""

import warnings

from cuvis import limits
from cuvis.backends import cuda
from cuvis.backends.interface import Backend
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.options import BACKENDS
from cuvis.scene import checks

_said: set[str] = set()


def open_backend(name: str, threads: int | None = None, gpu: int | None = None) -> Backend:
    """A fresh backend. One that is asked for by name never falls back. "cuda" takes `gpu`, or the current one."""
    checks.choice("backend", name, BACKENDS)
    if threads is not None:
        threads = checks.integer("threads", threads, 1, limits.THREADS)
    if gpu is not None and name == "cuda":
        return cuda.open_backend("cuda", gpu)
    return _best(threads) if name == "auto" else _open(name, threads)


def _open(name: str, threads: int | None) -> Backend:
    if name == "cpu":
        from cuvis.backends.cpu import CpuBackend

        return CpuBackend(threads)
    if name == "numpy":
        from cuvis.backends.reference import ReferenceBackend

        return ReferenceBackend()
    return cuda.open_backend(name)


def _best(threads: int | None) -> Backend:
    if cuda.gpu_is_present():
        try:
            return _open("cuda", threads)
        except CuvisError as error:
            _warn_once(f"there is a GPU, but it cannot be used: {error}")
    try:
        return _open("cpu", threads)
    except CuvisError as error:
        _warn_once(f"drawing with the slow numpy backend: {error}")
    return _open("numpy", threads)


def _warn_once(message: str) -> None:
    if message not in _said:
        _said.add(message)
        warnings.warn(message, CuvisWarning, stacklevel=5)
