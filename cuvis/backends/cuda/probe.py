"""Finds out whether the cuda backend can run, and if not, which part is missing."""

import ctypes
import glob
import os
import sys
from dataclasses import dataclass
from typing import Literal

from cuvis.errors import CuvisError

Problem = Literal["no driver", "no device", "no CuPy", "version mismatch", "no NVRTC", "old GPU"]

_OLDEST_CAPABILITY = 70  # for independent thread scheduling and __grid_constant__
_NO_DEVICE, _STUB_LIBRARY, _DRIVER_MISMATCHES = 100, 34, (803, 804)  # values of CUresult
_INSUFFICIENT_DRIVER = 35  # of cudaError_t


@dataclass(frozen=True)
class Driver:
    version: int  # the newest CUDA that it runs: 12040 for 12.4
    status: int  # what cuInit returned
    devices: int


@dataclass(frozen=True)
class Finding:
    problem: Problem | None
    detail: str
    cure: str = ""


def gpu_is_present() -> bool:
    """Whether this process has been given an NVIDIA GPU, usable or not. Quick, and starts no CUDA."""
    if os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1"):
        return False
    if glob.glob("/dev/nvidia[0-9]*"):
        return True
    # Windows and its Linux subsystem have no such files, but get the driver only along with a GPU.
    return (sys.platform == "win32" or os.path.exists("/dev/dxg")) and _driver_library() is not None


def probe() -> Finding:
    """Asks the driver first, so that a machine without one does not pay for importing CuPy."""
    driver = _query_driver()
    if driver is None or driver.status == _STUB_LIBRARY:
        cure = f"install the NVIDIA driver (in Docker, run with --gpus all) and the cuda12 extra: {_install(12)}"
        return Finding("no driver", "no NVIDIA driver was found", cure)
    if driver.status in _DRIVER_MISMATCHES:
        detail = "the NVIDIA driver's library and its kernel module have different versions"
        return Finding("version mismatch", detail, "reboot, or reinstall the NVIDIA driver")
    if not driver.devices:
        error = f" (CUDA error {driver.status})" if driver.status not in (0, _NO_DEVICE) else ""
        cure = "check `nvidia-smi` and CUDA_VISIBLE_DEVICES; after CUDA is in use, spawn workers and do not fork them"
        return Finding("no device", f"the NVIDIA driver sees no GPU{error}", cure)
    if driver.version < 12000:
        detail = f"the NVIDIA driver runs CUDA {_dotted(driver.version)}, and cuvis needs 12 or newer"
        return Finding("version mismatch", detail, "update the NVIDIA driver")
    return _probe_packages(driver)


def _probe_packages(driver: Driver) -> Finding:
    from cuvis.backends.cuda import nvrtc

    install = _install(min(driver.version // 1000, 13))
    try:
        from cupy.cuda import Device, runtime
    except Exception as error:  # a broken CuPy fails in many ways
        missing = isinstance(error, ModuleNotFoundError) and (error.name or "").startswith("cupy")
        detail = "CuPy is not installed" if missing else f"CuPy cannot be imported ({_last_line(error)})"
        return Finding("no CuPy", detail, install)
    try:
        runtime_version = runtime.runtimeGetVersion()
        if runtime_version // 1000 > driver.version // 1000:
            return _mismatch("CuPy", _dotted(runtime_version), driver)
        number = runtime.getDevice()
        capability = int(Device(number).compute_capability)
    except Exception as error:
        if getattr(error, "status", None) == _INSUFFICIENT_DRIVER:
            return _mismatch("CuPy", "of a later version", driver)
        return Finding("no CuPy", f"CuPy cannot start the CUDA runtime ({_last_line(error)})", install)
    gpu = f"GPU {number} (compute capability {capability / 10})"
    if capability < _OLDEST_CAPABILITY:
        return Finding("old GPU", f"{gpu} is too old", "use the cpu backend, or a GPU of capability 7.0 or more")
    try:
        compiler = nvrtc.version()
        architecture = nvrtc.architecture_for(capability)
    except (ImportError, OSError, RuntimeError, CuvisError) as error:
        return Finding("no NVRTC", f"NVRTC or cuda-bindings is missing ({_last_line(error)})", install)
    compiler_name = f"{compiler[0]}.{compiler[1]}"
    if architecture is None:
        return Finding("version mismatch", f"NVRTC {compiler_name} no longer compiles for {gpu}", _replace_extra(12))
    if compiler[0] > driver.version // 1000:
        return _mismatch("NVRTC", compiler_name, driver)
    versions = f"driver for CUDA {_dotted(driver.version)}, runtime {_dotted(runtime_version)}, NVRTC {compiler_name}"
    return Finding(None, f"{gpu} of {driver.devices}; {versions}")


def _mismatch(package: str, version: str, driver: Driver) -> Finding:
    detail = f"{package} is for CUDA {version}, but the driver runs only up to {_dotted(driver.version)}"
    return Finding("version mismatch", detail, f"update the NVIDIA driver, or {_replace_extra(driver.version // 1000)}")


def _install(major: int) -> str:
    return f'run `pip install ".[cuda{major}]"` in a clone of cuvis'


def _replace_extra(major: int) -> str:
    return f"uninstall CuPy and {_install(min(major, 13))}"


def _driver_library() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None


def _query_driver() -> Driver | None:
    if (library := _driver_library()) is None:
        return None
    version, devices = ctypes.c_int(), ctypes.c_int()
    library.cuDriverGetVersion(ctypes.byref(version))
    status = library.cuInit(0) or library.cuDeviceGetCount(ctypes.byref(devices))
    return Driver(version.value, status, 0 if status else devices.value)


def _dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def _last_line(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[-1][:200] if lines else type(error).__name__
