"""What each backend finds on this machine."""

import platform
from dataclasses import dataclass

import numpy as np

import cuvis
from cuvis.backends.cuda import host_compiler
from cuvis.backends.cuda.probe import probe
from cuvis.errors import CuvisError


@dataclass(frozen=True)
class Checkup:
    backend: str
    problem: str | None  # None if it works
    detail: str
    cure: str = ""


def describe_machine() -> str:
    return f"cuvis {cuvis.__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}"


def examine() -> list[Checkup]:
    """The backends that "auto" chooses from, in its order, and then the simulator."""
    gpu = probe()
    return [
        Checkup("cuda", gpu.problem, gpu.detail, gpu.cure),
        _examine_cpu(),
        Checkup("numpy", None, f"NumPy {np.__version__}"),
        _examine_simulator(),
    ]


def _examine_cpu() -> Checkup:
    from cuvis.backends.cpu import CpuBackend

    try:
        backend = CpuBackend(None)
    except CuvisError as error:
        return _failed("cpu", "not built", error)
    return Checkup("cpu", None, backend.describe())


def _examine_simulator() -> Checkup:
    try:
        return Checkup("cuda-sim", None, host_compiler.compiler_version(host_compiler.compiler()))
    except CuvisError as error:
        return _failed("cuda-sim", "unavailable", error)


def _failed(backend: str, problem: str, error: CuvisError) -> Checkup:
    detail, _, cure = str(error).partition("; ")
    return Checkup(backend, problem, detail, cure)
