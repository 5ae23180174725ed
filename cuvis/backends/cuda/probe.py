"""Finds out whether the cuda backend can run, and if not, which part is missing."""

import ctypes
import glob
import importlib.util
import os
import sys
from dataclasses import dataclass
from typing import Literal

from cuvis.errors import CuvisError

Problem = Literal["no driver", "no device", "no CuPy", "version mismatch", "no NVRTC", "old GPU"]

_OLDEST_CAPABILITY = 70  # for independent thread scheduling and __grid_constant__
_NO_DEVICE, _DRIVER_MISMATCHES = 100, (803, 804)  # values of CUresult
_INSUFFICIENT_DRIVER = 35  # of cudaError_t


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
    # A server may get those files only when CUDA first starts, and Windows, WSL and Jetson never do. The other signs
    # also show in a container that was given no GPU, but the driver's library does not.
    signs = ("/proc/driver/nvidia/gpus/*", "/dev/dxg", "/dev/nvgpu")
    return (sys.platform == "win32" or any(map(glob.glob, signs))) and _driver_version() is not None


def probe() -> Finding:
    """Quick checks come first. CUDA is started late, since forked children cannot use it afterwards."""
    driver = _driver_version()
    if driver is None:
        cure = f"install the NVIDIA driver (in Docker, run with --gpus all), then {_install(12)}"
        return Finding("no driver", "no NVIDIA driver was found", cure)
    if driver < 12000:
        detail = f"the NVIDIA driver runs CUDA {_dotted(driver)}, and cuvis needs 12 or newer"
        return Finding("version mismatch", detail, "update the NVIDIA driver")
    if not _has_cupy():
        return Finding("no CuPy", "CuPy is not installed", _install(driver // 1000))
    status, devices = _count_devices()
    if status in _DRIVER_MISMATCHES:
        detail = "the NVIDIA driver's library and its kernel module have different versions"
        return Finding("version mismatch", detail, "reboot, or reinstall the NVIDIA driver")
    if not devices:
        error = f" (CUDA error {status})" if status not in (0, _NO_DEVICE) else ""
        cure = "check `nvidia-smi` and CUDA_VISIBLE_DEVICES; once CUDA is in use, spawn workers and do not fork them"
        return Finding("no device", f"the NVIDIA driver sees no GPU{error}", cure)
    return _probe_packages(driver, devices)


def _probe_packages(driver: int, devices: int) -> Finding:
    from cuvis.backends.cuda import nvrtc

    install = _install(driver // 1000)
    try:
        from cupy.cuda import Device, runtime
    except Exception as error:  # a broken CuPy fails in many ways
        return Finding("no CuPy", f"CuPy cannot be imported ({_last_line(error)})", _replace_extra(driver // 1000))
    try:
        runtime_version = runtime.runtimeGetVersion()
        if runtime_version // 1000 > driver // 1000:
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
    if compiler[0] > driver // 1000:
        return _mismatch("NVRTC", compiler_name, driver)
    versions = f"driver for CUDA {_dotted(driver)}, runtime {_dotted(runtime_version)}, NVRTC {compiler_name}"
    return Finding(None, f"{gpu} of {devices}; {versions}")


def _mismatch(package: str, version: str, driver: int) -> Finding:
    detail = f"{package} is for CUDA {version}, but the driver runs only up to {_dotted(driver)}"
    return Finding("version mismatch", detail, f"update the NVIDIA driver, or {_replace_extra(driver // 1000)}")


def _install(major: int) -> str:
    return f'run `pip install ".[cuda{min(major, 13)}]"` in a clone of cuvis'


def _replace_extra(major: int) -> str:
    return f"uninstall CuPy and {_install(major)}"


def _driver_library() -> ctypes.CDLL:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


def _driver_version() -> int | None:
    """The newest CUDA that the driver runs, 12040 for 12.4. The toolkit's stub of the library counts as none."""
    version = ctypes.c_int()
    try:
        return None if _driver_library().cuDriverGetVersion(ctypes.byref(version)) else version.value
    except OSError:
        return None


def _count_devices() -> tuple[int, int]:
    """The driver's status, and the count."""
    library, devices = _driver_library(), ctypes.c_int()
    status = library.cuInit(0) or library.cuDeviceGetCount(ctypes.byref(devices))
    return status, 0 if status else devices.value


def _has_cupy() -> bool:
    return importlib.util.find_spec("cupy") is not None


def _dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def _last_line(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[-1][:200] if lines else type(error).__name__
