"""Compiles the simulator, and the unchanged kernel files for it, with the host's C++ compiler."""

import functools
import os
import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Literal

from cuvis.backends.cuda.cache import cached_file
from cuvis.backends.cuda.sources import signatures, texts
from cuvis.backends.records import KERNEL_FOLDER
from cuvis.errors import CuvisError

# "checked" sees every load, store and basic block. "sanitized" needs AddressSanitizer's library preloaded.
Build = Literal["fast", "checked", "sanitized"]

_SIM_FOLDER = KERNEL_FOLDER / "sim"
_COMMON = (
    *("-std=c++17", "-shared", "-fPIC", "-fvisibility=hidden", "-fno-exceptions", "-fno-strict-aliasing"),
    *("-ffp-contract=off", "-fno-math-errno", "-Wall", "-Wextra", "-Wno-unknown-pragmas"),
    "-fno-tree-vectorize",  # GCC 12 drops the rounding from a vectorised (double)(float)x
    # Shadow stacks and fortified jumps both object to fibers.
    *(("-fcf-protection=none", "-msse4.2") if platform.machine() == "x86_64" else ()),
    "-U_FORTIFY_SOURCE",
)
_SANITIZE = (
    *("-g1", "-DSIM_SANITIZED", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"),
    *("-Og", "-Dalways_inline="),  # with everything inlined, these take five times as long to compile
)


def compiler() -> tuple[str, ...]:
    """The command that runs the C++ compiler."""
    if not sys.platform.startswith("linux"):
        raise CuvisError("the cuda-sim backend runs on Linux only; use the cpu backend")
    for command in (shlex.split(os.environ.get("CXX", "")), ["c++"], ["g++"], ["clang++"]):
        if command and shutil.which(command[0]):
            return tuple(command)
    raise CuvisError("the cuda-sim backend needs a C++ compiler; install g++ or clang++, or name one in CXX")


@functools.cache
def compiler_version(command: tuple[str, ...]) -> str:
    return _run([*command, "--version"], "run").partition("\n")[0]


def runtime_library(build: Build) -> Path:
    files = [_SIM_FOLDER / "runtime.cpp", *([_SIM_FOLDER / "checks.cpp"] if build == "checked" else [])]
    flags = {"fast": ("-O2",), "checked": ("-O2", "-DSIM_CHECKED"), "sanitized": _SANITIZE}[build]

    def compile_to(path: Path) -> None:
        # Kernel libraries find the loaded runtime by this name, wherever the cache has moved to.
        arguments = [*map(str, files), f"-Wl,-soname,{path.name}", "-Wl,-Bsymbolic-functions", "-pthread", "-ldl"]
        _run([*compiler(), *_COMMON, *flags, *arguments, "-o", str(path)], "build the simulator")

    return cached_file(f"runtime-{build}.so", _ingredients(flags, files), compile_to)


def kernel_library(source: Path, build: Build) -> Path:
    runtime = runtime_library(build)
    flags = _kernel_flags(build)
    entries = "".join(f"SIM_KERNEL({name})\n" for name in signatures(source))

    def compile_to(path: Path) -> None:
        unit, unit_object = path.with_suffix(".cpp"), path.with_suffix(".o")
        unit.write_text(f'#include "sim/cuda.h"\n#include "{source.name}"\nnamespace cuvis {{\n{entries}}}\n')
        command = [*compiler(), *(flag for flag in _COMMON if flag != "-shared"), *flags]
        includes = [f"-I{source.parent}", f"-I{KERNEL_FOLDER}"]
        _run([*command, *includes, "-c", str(unit), "-o", str(unit_object)], f"compile {source.name}")
        # Linked apart, or -fsanitize=thread would bring in the library that the checked runtime stands in for.
        linking = {"fast": (), "checked": ("-Wl,--wrap=memcpy,--wrap=memset",), "sanitized": _SANITIZE}[build]
        _run([*compiler(), "-shared", *linking, str(unit_object), str(runtime), "-o", str(path)], f"link {source.name}")

    ingredients = [runtime.name, *_ingredients(flags, [source, _SIM_FOLDER / "cuda.h"])]
    return cached_file(f"{source.stem}-{build}.so", ingredients, compile_to)


def _kernel_flags(build: Build) -> tuple[str, ...]:
    is_clang = "clang" in compiler_version(compiler())
    if build == "fast":
        return ("-O2",)
    if build == "sanitized":
        return (*_SANITIZE, *(() if is_clang else ("-fsanitize-sections=sim_shared",)))
    setting = "tsan-instrument-func-entry-exit=0"
    passed_on = ("-mllvm", f"-{setting}") if is_clang else ("--param", setting)
    return ("-O1", "-DSIM_CHECKED", "-fsanitize=thread", "-fsanitize-coverage=trace-pc", *passed_on)


def _ingredients(flags: tuple[str, ...], files: list[Path]) -> list[str]:
    tool = [platform.machine(), *platform.libc_ver(), *compiler(), compiler_version(compiler())]
    return [*tool, *_COMMON, *flags, *(text for file in files for text in texts(file).values())]


def _run(command: list[str], purpose: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment, check=False)
    if done.returncode:
        raise CuvisError(f"the cuda-sim backend needs {command[0]}, which failed to {purpose}:\n{done.stderr[:4000]}")
    return done.stdout
