"""A real GPU, through CuPy. None of CuPy's own kernels is used: only its memory pools, streams and module loader."""

import contextlib
import ctypes
import functools
import os
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import cupy
import numpy as np
from cupy.cuda import runtime
from numpy.typing import NDArray

from cuvis.backends.cuda import nvrtc
from cuvis.backends.cuda.device import Buffer, Device, Limits, OutOfDeviceMemory, out_of_memory
from cuvis.backends.cuda.sources import Signature, signatures
from cuvis.errors import CuvisError

# Copies up to this size go through pinned memory, and so do not block. Larger ones would pin too much of the host.
_STAGING_BYTES = 64 << 20

_GPU_ERRORS = (runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError)
_DRIVER_OUT_OF_MEMORY = 2

_Result = TypeVar("_Result")

#: For each earlier use whose work may be unfinished: an event at its end, and the memory that it reads.
_InFlight = deque[tuple[Any, list[Any]]]

_loaded: dict[tuple[int, Path], dict[str, Any]] = {}
_pid_at_first_use = os.getpid()


class CupyDevice(Device):
    """Belongs to one GPU, by default the current one. Work goes on whichever stream is current at each use."""

    def __init__(self, files: Sequence[Path], structs: Mapping[str, np.dtype[Any]], number: int | None = None) -> None:
        _refuse_after_fork()
        self.number: int = runtime.getDevice() if number is None else number

        def attribute(name: str) -> int:
            return int(runtime.deviceGetAttribute(getattr(runtime, f"cudaDevAttr{name}"), self.number))

        grid = (attribute("MaxGridDimX"), attribute("MaxGridDimY"))
        super().__init__(
            files, structs, Limits(attribute("MultiProcessorCount"), attribute("MaxThreadsPerBlock"), grid)
        )
        self._staged: list[Any] = []  # memory that the work queued in this use may yet read
        self._is_busy = False  # whether there is such work
        self._in_flight: _InFlight = deque()
        weakref.finalize(self, _let_finish, self._in_flight).atexit = False
        with self.in_use():
            self._functions = _load_kernels(self.number, int(cupy.cuda.Device().compute_capability), files)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        _refuse_after_fork()
        try:
            with cupy.cuda.Device(self.number):
                self._stream = cupy.cuda.get_current_stream()
                if self._in_flight:  # the scene and the scratch memory are shared by all streams and threads
                    self._stream.wait_event(self._in_flight[-1][0])
                try:
                    yield
                finally:
                    self._end_use()
        except _GPU_ERRORS as error:
            raise CuvisError(f"the GPU reported {error}; `cuvis doctor` and `cuvis validate` check it") from error

    def _end_use(self) -> None:
        """A frame ends with a wait, and so needs no event."""
        if self._is_busy:
            end = cupy.cuda.Event(disable_timing=True)
            end.record(self._stream)
            self._in_flight.append((end, self._staged))
        self._staged, self._is_busy = [], False
        while self._in_flight and self._in_flight[0][0].done:
            self._in_flight.popleft()

    def fill(self, buffer: Buffer, byte: int) -> None:
        self._is_busy = True
        runtime.memsetAsync(buffer.address, byte, buffer.nbytes, self._stream.ptr)

    def free_bytes(self) -> int:
        pool = cupy.get_default_memory_pool()
        free = runtime.memGetInfo()[0] + pool.free_bytes()
        return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)

    def mark(self) -> Any:
        event = cupy.cuda.Event()
        event.record(self._stream)
        return event

    def seconds_between(self, start: Any, end: Any) -> float:
        return float(cupy.cuda.get_elapsed_time(start, end)) / 1000

    def export(self, buffer: Buffer) -> Any:
        return cupy.ndarray(buffer.shape, buffer.dtype, buffer.owner + (buffer.address - buffer.owner.ptr))

    def borrow(self, array: Any, name: str) -> tuple[Buffer, tuple[int, ...]]:
        try:  # DLPack makes our stream wait for the producer's
            view = array if isinstance(array, cupy.ndarray) else cupy.from_dlpack(array)
        except (BufferError, RuntimeError, TypeError, ValueError) as error:
            raise CuvisError(f"{name} cannot be shared through DLPack: {error}") from error
        if view.size and view.device.id != self.number:
            raise CuvisError(f"{name} is on GPU {view.device.id}, but the work is on GPU {self.number}")
        self._staged.append(view)
        return Buffer(view.data.ptr, view.shape, view.dtype, view), view.strides

    def _allocate(self, nbytes: int) -> tuple[int, Any]:
        try:
            memory = cupy.cuda.alloc(nbytes)
        except cupy.cuda.memory.OutOfMemoryError:
            raise out_of_memory(nbytes, self.free_bytes()) from None
        return memory.ptr, memory

    def _upload(self, address: int, array: NDArray[Any]) -> None:
        self._is_busy, source = True, array.ctypes.data
        if (pinned := _pinned_memory(array.nbytes)) is not None:
            source = ctypes.memmove(pinned.ptr, source, array.nbytes)
            self._staged.append(pinned)
        runtime.memcpyAsync(address, source, array.nbytes, runtime.memcpyHostToDevice, self._stream.ptr)

    def _download(self, copies: list[tuple[NDArray[Any], int]]) -> None:
        staging = [_pinned_memory(array.nbytes) for array, _ in copies]
        self._is_busy = True
        self._staged += staging  # in case Ctrl-C comes before the wait
        for (array, address), pinned in zip(copies, staging, strict=True):
            target = array.ctypes.data if pinned is None else pinned.ptr
            runtime.memcpyAsync(target, address, array.nbytes, runtime.memcpyDeviceToHost, self._stream.ptr)
        self._stream.synchronize()
        self._staged, self._is_busy = [], False
        self._in_flight.clear()
        for (array, _), pinned in zip(copies, staging, strict=True):
            if pinned is not None:
                ctypes.memmove(array.ctypes.data, pinned.ptr, array.nbytes)

    def _launch(self, signature: Signature, grid: tuple[int, int], arguments: list[bytes]) -> None:
        self._is_busy = True
        values = tuple([np.frombuffer(data, _opaque(len(data))) for data in arguments])
        _with_drivers_memory(self._functions[signature.name], grid, (signature.threads,), values)


@functools.cache
def _opaque(nbytes: int) -> np.dtype[np.void]:
    """CuPy has NumPy describe each field of an argument, which takes far longer than the launch itself."""
    return np.dtype((np.void, nbytes))


def _let_finish(in_flight: _InFlight) -> None:
    """CuPy's pools hand out a dropped renderer's memory at once, though its uploads may still be waiting their turn."""
    if in_flight and os.getpid() == _pid_at_first_use:
        with contextlib.suppress(*_GPU_ERRORS):
            in_flight[-1][0].synchronize()


def _pinned_memory(nbytes: int) -> Any:
    if nbytes <= _STAGING_BYTES:
        with contextlib.suppress(runtime.CUDARuntimeError):  # a copy from pageable memory also works
            return cupy.cuda.alloc_pinned_memory(nbytes)
    return None


def _load_kernels(number: int, capability: int, files: Sequence[Path]) -> dict[str, Any]:
    if missing := [file for file in files if (number, file) not in _loaded]:
        architecture = nvrtc.architecture_for(capability)
        if architecture is None:
            raise CuvisError(f"NVRTC cannot compile for compute capability {capability / 10}; see `cuvis doctor`")
        with ThreadPoolExecutor(len(missing)) as pool:  # NVRTC releases the GIL
            compiled = list(pool.map(lambda file: nvrtc.compiled_file(file, architecture), missing))
        for file, path in zip(missing, compiled, strict=True):
            try:
                _loaded[number, file] = _with_drivers_memory(_load_module, path.read_bytes(), signatures(file))
            except cupy.cuda.driver.CUDADriverError as error:
                raise CuvisError(f"the driver cannot load {path} ({error}); update the NVIDIA driver") from error
    return {name: function for file in files for name, function in _loaded[number, file].items()}


def _load_module(image: bytes, kernels: Iterable[str]) -> dict[str, Any]:
    """From bytes, since the driver may misread a non-ASCII path on Windows."""
    module = cupy.cuda.Module()
    module.load(image)
    return {name: module.get_function(name) for name in kernels}


def _with_drivers_memory(call: Callable[..., _Result], *arguments: object) -> _Result:
    """The driver needs memory of its own for code and for threads' stacks, and CuPy's pool may be holding it idle."""
    for _ in range(2):
        try:
            return call(*arguments)
        except cupy.cuda.driver.CUDADriverError as error:
            if error.status != _DRIVER_OUT_OF_MEMORY:
                raise
        cupy.get_default_memory_pool().free_all_blocks()
    raise OutOfDeviceMemory(
        "the GPU is out of memory, with too little to run a kernel; free some, or use the cpu backend"
    )


def _refuse_after_fork() -> None:
    if os.getpid() != _pid_at_first_use:
        raise CuvisError(
            "CUDA cannot be used in a process forked from one that has used it; "
            "start workers with the 'spawn' method, or use the cpu backend"
        )
