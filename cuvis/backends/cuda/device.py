"""The little that the orchestration needs from a device, so that a GPU and the simulator can run the same code."""

import abc
import math
import struct
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cuvis.backends.cuda.sources import Parameter, Signature, signatures
from cuvis.errors import CuvisError

_BLOCKS_PER_MULTIPROCESSOR = 16  # several rounds of them, so that uneven blocks even out

C_TYPES: dict[str, np.dtype[Any]] = {
    name: np.dtype(dtype)
    for name, dtype in {
        "unsigned char": np.uint8,
        "int": np.int32,
        "unsigned": np.uint32,
        "long long": np.int64,
        "unsigned long long": np.uint64,
        "float": np.float32,
        "double": np.float64,
    }.items()
}
_POINTER = struct.Struct("P")


class OutOfDeviceMemory(CuvisError):
    """An allocation failed. Nothing else is harmed."""


class LaunchError(RuntimeError):
    """A launch that does not fit its kernel or its device, or a fault inside a kernel. Always a bug in cuvis."""


@dataclass(frozen=True)
class Limits:
    """The defaults hold for every GPU since Volta."""

    multiprocessors: int
    threads_per_block: int = 1024
    grid: tuple[int, int] = (2**31 - 1, 65535)
    argument_bytes: int = 4096
    scratch_bytes: int = 768 << 20  # what a frame may use besides its outputs: 1080p at 16 samples fits in one band


@dataclass(slots=True, eq=False)
class Buffer:
    """A C-contiguous array in device memory."""

    address: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    owner: Any = field(repr=False)  # keeps the memory alive

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def strides(self) -> tuple[int, ...]:
        return tuple(self.dtype.itemsize * math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))

    def part(self, byte_offset: int, shape: tuple[int, ...], dtype: DTypeLike) -> "Buffer":
        part = Buffer(self.address + byte_offset, shape, np.dtype(dtype), self.owner)
        if not 0 <= byte_offset <= self.nbytes - part.nbytes:
            raise LaunchError(f"{part.nbytes} bytes at {byte_offset} do not fit in a buffer of {self.nbytes}")
        return part


Argument = Buffer | NDArray[Any] | int | None
_Types = Mapping[str, np.dtype[Any]]


class _Kernel(NamedTuple):
    signature: Signature
    packers: list[Callable[[Argument], bytes]]
    argument_bytes: int


def _kernel(signature: Signature, types: _Types) -> _Kernel:
    parameters = signature.parameters
    sizes = (_POINTER.size if one.c_type.endswith("*") else types[one.c_type].itemsize for one in parameters)
    packers = [_packer(signature.name, parameter, types) for parameter in parameters]
    return _Kernel(signature, packers, sum(-(-size // 8) * 8 for size in sizes))


def _packer(kernel: str, parameter: Parameter, types: _Types) -> Callable[[Argument], bytes]:
    """Makes the bytes that the kernel expects. CuPy checks nothing, and would pass every Python int as 64 bits."""
    c_type = parameter.c_type
    takes_any = c_type == "void*"
    dtype = np.dtype(np.void) if takes_any else types[c_type.removesuffix("*")]

    def refuse(value: Argument) -> NoReturn:
        given = f"{type(value).__name__} of {value.dtype}" if isinstance(value, Buffer | np.ndarray) else value
        raise LaunchError(f"{kernel}: `{c_type} {parameter.name}` cannot take {given}")

    def pointer(value: Argument) -> bytes:
        if isinstance(value, Buffer) and (takes_any or value.dtype == dtype):
            return _POINTER.pack(value.address)
        return _POINTER.pack(0) if value is None else refuse(value)

    def record(value: Argument) -> bytes:
        if isinstance(value, np.ndarray) and value.size == 1 and value.dtype == dtype:
            return value.tobytes()
        refuse(value)

    def number(value: Argument) -> bytes:
        try:
            return struct.pack(dtype.char, value) if isinstance(value, int) else refuse(value)
        except struct.error:
            refuse(value)

    return pointer if c_type.endswith("*") else number if c_type in C_TYPES else record


class Device(abc.ABC):
    """Work is queued in order, and only `download` waits for it."""

    def __init__(self, files: Sequence[Path], structs: Mapping[str, np.dtype[Any]], limits: Limits) -> None:
        self.limits = limits
        self.waits = 0
        self.launches = 0
        self.allocations = 0
        types = {**C_TYPES, **structs}
        self._kernels = {name: _kernel(found, types) for file in files for name, found in signatures(file).items()}

    def allocate(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> Buffer:
        """Memory whose contents are unset."""
        shape, dtype = (shape,) if isinstance(shape, int) else shape, np.dtype(dtype)
        address, owner = self._allocate(max(math.prod(shape) * dtype.itemsize, 1))
        self.allocations += 1
        return Buffer(address, shape, dtype, owner)

    def put(self, array: NDArray[Any]) -> Buffer:
        buffer = self.allocate(array.shape, array.dtype)
        self.upload(buffer, array)
        return buffer

    def upload(self, buffer: Buffer, array: NDArray[Any]) -> None:
        """Copies to the start of the buffer. The array may be changed as soon as this returns."""
        if array.dtype != buffer.dtype or array.nbytes > buffer.nbytes:
            raise LaunchError(f"cannot upload {array.shape} {array.dtype} into {buffer.shape} {buffer.dtype}")
        if array.size:
            self._upload(buffer.address, np.ascontiguousarray(array))

    def download(self, buffers: Sequence[Buffer]) -> list[NDArray[Any]]:
        """Copies of all the buffers, for one wait."""
        arrays = [np.empty(buffer.shape, buffer.dtype) for buffer in buffers]
        self.download_into(list(zip(arrays, buffers, strict=True)))
        return arrays

    def download_into(self, copies: Sequence[tuple[NDArray[Any], Buffer]]) -> None:
        if any(array.nbytes != buffer.nbytes or not array.flags.c_contiguous for array, buffer in copies):
            raise LaunchError("a download needs a contiguous array of the buffer's size")
        self.waits += 1
        self._download([(array, buffer.address) for array, buffer in copies if array.size])

    def blocks_for(self, kernel: str, threads: int) -> int:
        """For a kernel that strides over its work: as many blocks as this many threads need, or as fill the device."""
        needed = -(-threads // self._kernels[kernel].signature.threads)
        return min(needed, _BLOCKS_PER_MULTIPROCESSOR * self.limits.multiprocessors)

    def launch(self, kernel: str, grid: int | tuple[int, int], *arguments: Argument) -> None:
        """Queues a kernel. A struct is passed by value, as an array of one element. An empty grid does nothing."""
        signature, packers, nbytes = self._kernels[kernel]
        x, y = (grid, 1) if isinstance(grid, int) else grid
        limits = self.limits
        if len(arguments) != len(packers):
            raise LaunchError(f"{kernel} takes {len(packers)} arguments, not {len(arguments)}")
        packed = [pack(value) for pack, value in zip(packers, arguments, strict=True)]
        if not (0 <= x <= limits.grid[0] and 0 <= y <= limits.grid[1]):
            raise LaunchError(f"{kernel}: a grid of {(x, y)} is outside the device's limit of {limits.grid}")
        if signature.threads > limits.threads_per_block:
            raise LaunchError(f"{kernel}: {signature.threads} threads in a block are more than the device allows")
        if nbytes > limits.argument_bytes:
            raise LaunchError(f"{kernel}: the arguments take more than {limits.argument_bytes} bytes")
        if x and y:  # CuPy would run an empty grid as one block
            self.launches += 1
            self._launch(signature, (x, y), packed)

    def export(self, buffer: Buffer) -> Any:
        """A buffer as the array that callers get, which shares its memory."""
        return buffer

    def borrow(self, array: Any, name: str) -> tuple[Buffer, tuple[int, ...]]:
        """An exported or a foreign device array without a copy, and its strides in bytes."""
        if not isinstance(array, Buffer):
            raise CuvisError(f"{name} is on a GPU, but the backend is 'cuda-sim'; copy it to the host or use 'cuda'")
        return array, array.strides

    def in_use(self) -> AbstractContextManager[None]:
        """Must be held around every use, and by one thread at a time."""
        return nullcontext()

    @abc.abstractmethod
    def fill(self, buffer: Buffer, byte: int) -> None: ...

    @abc.abstractmethod
    def free_bytes(self) -> int: ...

    @abc.abstractmethod
    def mark(self) -> Any:
        """The moment at which the work queued so far ends."""

    @abc.abstractmethod
    def seconds_between(self, start: Any, end: Any) -> float:
        """Valid once a download has waited for both marks."""

    @abc.abstractmethod
    def _allocate(self, nbytes: int) -> tuple[int, Any]: ...

    @abc.abstractmethod
    def _upload(self, address: int, array: NDArray[Any]) -> None: ...

    @abc.abstractmethod
    def _download(self, copies: list[tuple[NDArray[Any], int]]) -> None: ...

    @abc.abstractmethod
    def _launch(self, signature: Signature, grid: tuple[int, int], arguments: list[bytes]) -> None: ...


def out_of_memory(nbytes: int, free: int) -> OutOfDeviceMemory:
    return OutOfDeviceMemory(
        f"the GPU is out of memory: {nbytes / 2**20:,.1f} MiB more are needed and {free / 2**20:,.1f} MiB are free; "
        "free some, ask for a smaller size or fewer outputs, or use the cpu backend"
    )
