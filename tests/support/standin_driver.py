"""A CUDA driver and runtime for machines with no GPU, under the real CuPy. Its kernels run in the simulator.

CuPy reaches CUDA through tables of C function pointers that cuda-bindings exports. `install` points the entries at the
methods below, so it must come before CuPy's import, in a process of its own. As on a GPU, work is only queued until
somebody waits, so reading a result early, or reusing a buffer that a copy still needs, gives wrong answers.
"""

import ctypes
import itertools
import os
import struct
import sys
import time
import traceback
from collections import Counter

from cuvis.backends import cuda
from cuvis.backends.cuda import probe, sources
from cuvis.backends.cuda.device import OutOfDeviceMemory
from cuvis.backends.cuda.records import STRUCTS
from cuvis.backends.cuda.sim_device import SimDevice, parameter_sizes

CUPY_VERSIONS = ("14.3.",)  # those known to call CUDA through the tables
OUT_OF_MEMORY, NOT_READY, NOT_FOUND = 2, 600, 500
TO_DEVICE, TO_HOST, ON_DEVICE = 1, 2, 3
GPUS = 2  # they share one memory, and one queue
# By cudaDeviceAttr: threads in a block, the grid's x and y, multiprocessors, and compute capability 8.6.
ATTRIBUTES = {1: 1024, 5: 2**31 - 1, 6: 65535, 16: 2, 75: 8, 76: 6}


def put(address, value, kind=ctypes.c_void_p):
    kind.from_address(address).value = value


class Driver:
    def __init__(self, files, memory_bytes):
        self.device = SimDevice(files, STRUCTS, build="fast", memory_bytes=memory_bytes)
        self.signatures = {name: found for file in files for name, found in sources.signatures(file).items()}
        self.calls = Counter()
        self.streams_used = set()
        self.bytes_copied = Counter()
        self.bytes_for_itself = 0  # what must be free to load or launch a kernel
        self.queue = []
        self.on_device, self.pinned, self.handles, self.event_times = {}, {}, {}, {}
        self.gpu, self.gpu_of = 0, {}  # the current one, and that of each handle
        self.numbers = itertools.count(0x100)

    def handle(self, out, meaning=None):
        number = next(self.numbers)
        self.handles[number], self.gpu_of[number] = meaning, self.gpu
        put(out, number)

    def later(self, stream, work):
        self.streams_used.add(stream)
        self.queue.append(work)

    def wait(self, *_):
        self.calls["waits"] += 1
        queue, self.queue = self.queue, []
        for work in queue:
            work()

    @staticmethod
    def within(blocks, address, size):
        return any(start <= address and address + size <= start + block.nbytes for start, block in blocks.items())

    cudaStreamSynchronize = cudaDeviceSynchronize = cudaEventSynchronize = wait

    def nothing(self, *_):
        pass

    cudaGetLastError = cudaStreamDestroy = cudaStreamWaitEvent = cuModuleUnload = nothing
    cudaEventDestroy = nothing

    def cudaGetDeviceCount(self, out):
        put(out, GPUS, ctypes.c_int)

    def cudaGetDevice(self, out):
        put(out, self.gpu, ctypes.c_int)

    def cudaSetDevice(self, gpu):
        self.gpu = gpu

    def cudaDeviceGetAttribute(self, out, attribute, device):
        put(out, ATTRIBUTES[attribute], ctypes.c_int)

    def cudaMemGetInfo(self, free, total):
        put(free, self.device.free_bytes(), ctypes.c_size_t)
        put(total, self.device.memory_bytes, ctypes.c_size_t)

    def cudaMalloc(self, out, size):
        try:
            block = self.device.allocate(size, "u1")
        except OutOfDeviceMemory:
            return OUT_OF_MEMORY
        self.on_device[block.address] = block
        put(out, block.address)

    def cudaFree(self, address):
        if address:
            self.wait()
            del self.on_device[address]

    def cudaHostAlloc(self, out, size, flags):
        block = memoryview(bytearray(size))
        address = ctypes.addressof(ctypes.c_char.from_buffer(block))
        self.pinned[address] = block
        put(out, address)

    def cudaFreeHost(self, address):
        self.wait()
        del self.pinned[address]

    def cudaPointerGetAttributes(self, out, address):
        kind = 2 if self.within(self.on_device, address, 1) else int(self.within(self.pinned, address, 1))
        ctypes.memmove(out, (ctypes.c_int * 2)(kind, self.gpu), 8)

    def cudaMemcpyAsync(self, to, source, size, kind, stream):
        to_device, from_device = self.within(self.on_device, to, size), self.within(self.on_device, source, size)
        direction = {(True, False): TO_DEVICE, (False, True): TO_HOST, (True, True): ON_DEVICE}[to_device, from_device]
        assert kind in (direction, 4), "the pointers do not match the kind of copy"
        self.bytes_copied[direction] += size
        if not from_device and not self.within(self.pinned, source, size):
            source = ctypes.string_at(source, size)
        self.later(stream, lambda: ctypes.memmove(to, source, size))
        if not to_device and not self.within(self.pinned, to, size):
            self.wait()

    def cudaMemcpy(self, to, source, size, kind):
        self.cudaMemcpyAsync(to, source, size, kind, 0)
        self.wait()

    def cudaMemsetAsync(self, address, byte, size, stream):
        assert not size or self.within(self.on_device, address, size)
        self.later(stream, lambda: ctypes.memset(address, byte, size))

    def cudaStreamCreate(self, out, *_):
        self.handle(out)

    cudaStreamCreateWithFlags = cudaStreamCreateWithPriority = cudaStreamCreate

    def cudaStreamIsCapturing(self, stream, out):
        put(out, 0, ctypes.c_int)

    def cudaEventCreateWithFlags(self, out, flags):
        self.handle(out)

    def cudaEventRecord(self, event, stream):
        self.event_times.pop(event, None)
        self.later(stream, lambda: self.event_times.update({event: time.perf_counter()}))

    def cudaEventQuery(self, event):
        return None if event in self.event_times else NOT_READY

    def cudaEventElapsedTime(self, out, start, end):
        put(out, 1000 * (self.event_times[end] - self.event_times[start]), ctypes.c_float)

    def cuCtxGetCurrent(self, out):
        put(out, 1)

    def cuModuleLoadData(self, out, image):
        if self.device.free_bytes() < self.bytes_for_itself:
            return OUT_OF_MEMORY
        header = ctypes.string_at(image, 64)
        assert header.startswith(b"\x7fELF"), "not a cubin"
        (sections_start,) = struct.unpack_from("Q", header, 40)  # their names come before them
        self.handle(out, ctypes.string_at(image, sections_start))

    def cuGetErrorName(self, status, out):
        put(out, b"an error of the stand-in driver", ctypes.c_char_p)

    cuGetErrorString = cuGetErrorName

    def cuModuleGetFunction(self, out, module, name):
        name = ctypes.string_at(name)
        if b".text." + name + b"\0" not in self.handles[module]:
            return NOT_FOUND
        self.handle(out, self.signatures[name.decode()])

    def cuLaunchKernel(self, function, grid_x, grid_y, grid_z, x, y, z, shared_bytes, stream, arguments, extra):
        if self.device.free_bytes() < self.bytes_for_itself:
            return OUT_OF_MEMORY
        signature = self.handles[function]
        assert self.gpu_of[function] == self.gpu, "the kernel was loaded on another GPU"
        assert (grid_z, x, y, z, shared_bytes, extra) == (1, signature.threads, 1, 1, 0, 0)
        sizes = parameter_sizes(signature, "fast")
        given = (ctypes.c_void_p * len(sizes)).from_address(arguments)
        kept = (ctypes.c_char_p * len(sizes))(*map(ctypes.string_at, given, sizes))
        self.later(stream, lambda: self.device.run(signature, (grid_x, grid_y), x, ctypes.addressof(kept)))


def c_function(driver, name, declaration):
    """The driver's method as a C function. `declaration` is like "cudaError_t (void **, size_t)"."""
    parameters = [part for part in declaration[declaration.index("(") + 1 : -1].split(", ") if part not in ("", "void")]
    narrow = [part in ("int", "unsigned int") or ("enum" in part and "*" not in part) for part in parameters]

    def call(*arguments):
        driver.calls[name] += 1
        try:
            return getattr(driver, name)(*arguments) or 0
        except BaseException:  # it cannot travel through C
            traceback.print_exc()
            sys.stderr.flush()
            os._exit(70)

    return ctypes.CFUNCTYPE(ctypes.c_int, *(ctypes.c_uint if small else ctypes.c_size_t for small in narrow))(call)


def install(files=sources.STAGE_FILES, memory_bytes=4 << 30):
    from cuda.bindings import cydriver, cyruntime

    assert "cupy" not in sys.modules
    api = ctypes.pythonapi
    declaration_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(("PyCapsule_GetName", api))
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCapsule_New", api))
    driver = Driver(files, memory_bytes)
    for table in (cyruntime.__pyx_capi__, cydriver.__pyx_capi__):
        for name in [name for name in table if hasattr(driver, name)]:
            declaration = declaration_of(table[name])
            function = c_function(driver, name, ctypes.string_at(declaration).decode())
            api.Py_IncRef(ctypes.py_object(function))  # CuPy calls some while the interpreter shuts down
            table[name] = new_capsule(ctypes.cast(function, ctypes.c_void_p), declaration, None)
    probe._driver_version, probe._count_devices = (lambda: 12090), (lambda: (0, GPUS))
    cuda.gpu_is_present = lambda: True
    return driver
