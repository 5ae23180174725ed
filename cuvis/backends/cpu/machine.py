"""What this machine offers: an instruction set, and cores."""

import functools
import importlib
import math
import os
from pathlib import Path
from types import ModuleType

from cuvis.errors import CuvisError


def _build(instruction_set: str) -> ModuleType:
    try:
        return importlib.import_module(f"cuvis.backends.cpu._{instruction_set}")
    except ImportError as error:
        reason = "was not built" if isinstance(error, ModuleNotFoundError) else f"does not load ({error})"
        raise CuvisError(
            f"the cpu backend {reason}; install a C++ compiler (GCC or Clang) and Python's headers, "
            "then run `pip install --force-reinstall --no-cache-dir .` in a clone of cuvis"
        ) from None


def instruction_sets() -> list[str]:
    """The builds that this processor can run, best first."""
    return list(_build("portable").instruction_sets())


@functools.cache
def instruction_set() -> str:
    """The best build, or the one that the environment variable CUVIS_ISA names."""
    usable = instruction_sets()
    chosen = os.environ.get("CUVIS_ISA") or usable[0]
    if chosen not in usable:
        raise CuvisError(f"CUVIS_ISA is {chosen!r}, but this processor runs only {', '.join(usable)}")
    return chosen


def native_module() -> ModuleType:
    """The compiled loops for `instruction_set`."""
    return _build(instruction_set())


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def quota_cores(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> float:
    """The cores' worth of time that this process's control groups allow, or infinity."""
    own = [Path(line.split(":", 2)[-1].lstrip("/")) for line in _words(membership)]
    limit = math.inf
    for group in {Path(), *own, *(parent for path in own for parent in path.parents)}:
        old = root / "cpu" / group
        words = _words(root / group / "cpu.max") or _words(old / "cpu.cfs_quota_us") + _words(old / "cpu.cfs_period_us")
        if len(words) == 2 and words[0].isdigit() and words[1].isdigit():
            limit = min(limit, int(words[0]) / int(words[1]))
    return limit


_quota_cores = functools.cache(quota_cores)


def usable_cores() -> int:
    """How many threads can run at once, which in a container may be fewer than the host has cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, _quota_cores())))
