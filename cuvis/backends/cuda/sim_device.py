"""The device of the cuda-sim backend: host memory, and the kernels compiled for the simulator."""

import ctypes
import functools
import os
import time
import weakref
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.cuda.device import Buffer, Device, LaunchError, Limits, out_of_memory
from cuvis.backends.cuda.host_compiler import Build, kernel_library, runtime_library
from cuvis.backends.cuda.sources import Signature
from cuvis.errors import CuvisError, unknown_name

POISON = 0xFB  # as in sim/runtime.h
COUNTS = ("global_atomics", "bytes_read", "bytes_written", "lane_steps", "warp_steps", "longest_thread")  # sim/checks.h
# Small bands keep the host's memory low and progress moving. Many blocks keep each one short, for Ctrl-C.
_LIMITS = Limits(multiprocessors=6, scratch_bytes=128 << 20)


class _Kernel(ctypes.Structure):
    _fields_ = (("call", ctypes.c_void_p), ("name", ctypes.c_char_p), ("sizes", ctypes.POINTER(ctypes.c_uint)))


def _load(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise CuvisError(f"cannot load the simulator ({error}); delete that file, or set CUVIS_CACHE_DIR") from error


@functools.cache
def _runtime(build: Build) -> ctypes.CDLL:
    runtime = _load(runtime_library(build))
    pointer, size, unsigned, word = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_uint, ctypes.c_uint64
    runtime.sim_launch.argtypes = (pointer, unsigned, unsigned, unsigned, pointer, word, word, pointer, pointer)
    runtime.sim_launch.restype = word
    if build == "checked":
        runtime.sim_allocated.argtypes = runtime.sim_written.argtypes = (size, size)
        runtime.sim_freed.argtypes = (size,)
    return runtime


@functools.cache
def _library(file: Path, build: Build) -> ctypes.CDLL:
    _runtime(build)
    return _load(kernel_library(file, build))


@functools.cache
def _load_side_by_side(files: tuple[Path, ...], build: Build) -> None:
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(lambda file: _library(file, build), files))


@functools.cache
def _kernel(file: Path, name: str, build: Build) -> _Kernel:
    return _Kernel.in_dll(_library(file, build), f"sim_kernel_{name}")


def parameter_sizes(signature: Signature, build: Build) -> list[int]:
    """The size in bytes that the compiler gave each of a kernel's parameters."""
    sizes: list[int] = _kernel(signature.file, signature.name, build).sizes[: len(signature.parameters)]
    return sizes


def _build_from_environment() -> Build:
    name = os.environ.get("CUVIS_SIM_BUILD") or "fast"
    builds: tuple[Build, ...] = get_args(Build)
    for build in builds:
        if build == name:
            return build
    raise unknown_name("CUVIS_SIM_BUILD", name, builds)


def _seed_from_environment() -> int:
    text = os.environ.get("CUVIS_SIM_SEED") or "0"
    if not text.isdecimal():
        raise CuvisError(f"CUVIS_SIM_SEED must be a whole number, not {text!r}")
    return int(text)


class SimDevice(Device):
    """`counts`, by kernel, and `stage_counts`, by file, hold the launches and, in the checked build, all of COUNTS."""

    def __init__(
        self,
        files: Sequence[Path],
        structs: Mapping[str, np.dtype[Any]],
        *,
        build: Build | None = None,
        seed: int | None = None,
        memory_bytes: int = 16 << 30,
    ) -> None:
        super().__init__(files, structs, _LIMITS)
        self.memory_bytes = memory_bytes
        self.counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.stage_counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._build = build or _build_from_environment()
        self._seed = _seed_from_environment() if seed is None else seed
        self._runtime = _runtime(self._build)
        _load_side_by_side(tuple(files), self._build)
        self._used_bytes = 0
        self._freed: list[int] = []  # by finalizers, which may run on any thread

    def fill(self, buffer: Buffer, byte: int) -> None:
        ctypes.memset(buffer.address, byte, buffer.nbytes)
        if self._build == "checked":
            self._runtime.sim_written(buffer.address, buffer.nbytes)

    def free_bytes(self) -> int:
        while self._freed:
            self._used_bytes -= self._freed.pop()
        return self.memory_bytes - self._used_bytes

    def mark(self) -> float:
        return time.perf_counter()

    def seconds_between(self, start: float, end: float) -> float:
        return end - start

    def run(self, signature: Signature, grid: tuple[int, int], threads: int, arguments: int) -> None:
        """Runs a launch as a driver receives it: `arguments` is the address of an array of pointers to them."""
        kernel = _kernel(signature.file, signature.name, self._build)
        counts, message = (ctypes.c_uint64 * len(COUNTS))(), ctypes.create_string_buffer(512)
        self._seed = (self._seed * 6364136223846793005 + 1) % 2**64
        launch, done = (ctypes.byref(kernel), *grid, threads, arguments, self._seed), 0
        while done < grid[0] * grid[1]:
            if not (done := self._runtime.sim_launch(*launch, done, counts, message)):
                raise LaunchError(message.value.decode(errors="replace"))
        for totals in (self.counts[signature.name], self.stage_counts[signature.file.stem]):
            for name, count in [("launches", 1), *zip(COUNTS, counts, strict=True)]:
                totals[name] = max(totals[name], count) if name == "longest_thread" else totals[name] + count

    def _allocate(self, nbytes: int) -> tuple[int, Any]:
        if nbytes > self.free_bytes():
            raise out_of_memory(nbytes, self.free_bytes())
        try:
            memory = np.full(nbytes, POISON, np.uint8)
        except MemoryError:
            raise out_of_memory(nbytes, 0) from None
        address = memory.ctypes.data
        self._used_bytes += nbytes
        if self._build == "checked":
            self._runtime.sim_allocated(address, nbytes)
        weakref.finalize(memory, _release, self._freed, address, nbytes, self._build).atexit = False
        return address, memory

    def _upload(self, address: int, array: NDArray[Any]) -> None:
        ctypes.memmove(address, array.ctypes.data, array.nbytes)
        if self._build == "checked":
            self._runtime.sim_written(address, array.nbytes)

    def _download(self, copies: list[tuple[NDArray[Any], int]]) -> None:
        for array, address in copies:
            ctypes.memmove(array.ctypes.data, address, array.nbytes)

    def _launch(self, signature: Signature, grid: tuple[int, int], arguments: list[bytes]) -> None:
        sizes = parameter_sizes(signature, self._build)
        if (given := list(map(len, arguments))) != sizes:
            raise LaunchError(f"{signature.name}: its parameters have sizes {sizes}, but Python packed {given}")
        pointers = (ctypes.c_char_p * len(arguments))(*arguments)
        self.run(signature, grid, signature.threads, ctypes.addressof(pointers))


def _release(freed: list[int], address: int, nbytes: int, build: Build) -> None:
    freed.append(nbytes)
    if build == "checked":
        _runtime(build).sim_freed(address)
