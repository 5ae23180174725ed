"""Compiles kernel files with NVRTC. CuPy's own compile step is not used, since it forces flush-to-zero."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cuvis.backends.cuda.cache import cached_file
from cuvis.backends.cuda.sources import joined_text, texts
from cuvis.errors import CuvisError

# Visibility must equal the other backends' bit for bit, so every operation rounds as IEEE 754 says.
_EXACT = ("--fmad=false", "--ftz=false", "--prec-div=true", "--prec-sqrt=true")
OPTIONS = ("--std=c++17", "--device-as-default-execution-space", *_EXACT)


@dataclass(frozen=True)
class Resources:
    registers: int
    shared_bytes: int
    spilled_bytes: int


@dataclass(frozen=True)
class Compiled:
    cubin: bytes  # empty for a virtual architecture
    ptx: bytes
    log: str  # holds the assembler's report of registers, spills and shared memory

    def resources(self) -> dict[str, Resources]:
        """By kernel. Spills in the functions that it calls count as its own."""
        found = {}
        for section in self.log.split("Compiling entry function '")[1:]:

            def total(pattern: str, text: str = section) -> int:
                return sum(map(int, re.findall(pattern, text)))

            found[section.partition("'")[0]] = Resources(
                total(r"Used (\d+) registers"), total(r"(\d+) bytes smem"), total(r"(\d+) bytes spill (?:stores|loads)")
            )
        return found


def version() -> tuple[int, int]:
    major, minor = _call("nvrtcVersion")
    return major, minor


def architecture_for(capability: int) -> str | None:
    """What to compile for a GPU of this compute capability (86 for 8.6); None if NVRTC has dropped it."""
    (supported,) = _call("nvrtcGetSupportedArchs")
    newest = max((known for known in supported if known <= capability), default=None)
    if newest is None:
        return None
    # Machine code runs on later GPUs of the same major version. For any other, the driver compiles the PTX.
    return f"sm_{newest}" if newest // 10 == capability // 10 else f"compute_{newest}"


def compiled_file(source: Path, architecture: str) -> Path:
    """The cached cubin, or the PTX for a `compute_` architecture."""

    def build(path: Path) -> None:
        compiled = compile_source(source, architecture)
        path.write_bytes(compiled.cubin or compiled.ptx)

    name = f"{source.stem}-{architecture}.{'cubin' if architecture.startswith('sm_') else 'ptx'}"
    return cached_file(name, [str(version()), *OPTIONS, *texts(source).values()], build)


def compile_source(source: Path, architecture: str) -> Compiled:
    from cuda.bindings import nvrtc

    options = [*OPTIONS, f"--gpu-architecture={architecture}", "--ptxas-options=-v"]
    (program,) = _call("nvrtcCreateProgram", joined_text(source).encode(), source.name.encode(), 0, [], [])
    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
        log = _fetch("ProgramLog", program).rstrip(b"\0").decode(errors="replace")
        if status:
            raise CuvisError(f"NVRTC cannot compile {source.name} for {architecture} ({status.name}):\n{log}")
        return Compiled(_fetch("CUBIN", program), _fetch("PTX", program).rstrip(b"\0"), log)
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def _fetch(what: str, program: object) -> bytes:
    (size,) = _call(f"nvrtcGet{what}Size", program)
    data = bytearray(size)
    if size:
        _call(f"nvrtcGet{what}", program, data)
    return bytes(data)


def _call(name: str, *arguments: object) -> list[Any]:
    from cuda.bindings import nvrtc

    status, *results = getattr(nvrtc, name)(*arguments)
    if status:
        raise CuvisError(f"{name} failed with {status.name}; `cuvis doctor` checks the CUDA installation")
    return list(results)
