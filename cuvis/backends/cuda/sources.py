"""The kernels' source files: what they include, and the signatures in them."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cuvis.backends.records import KERNEL_FOLDER

STAGES = ("transform", "setup", "bin", "raster", "shade", "resolve")
STAGE_FILES = tuple(KERNEL_FOLDER / f"{stage}.cu" for stage in STAGES)

_INCLUDE = re.compile(r'^\s*#\s*include\s+"([^"]+)"', re.MULTILINE)
_CONSTANT = re.compile(r"^constexpr (?:int|unsigned) (k\w+) = (\d+);", re.MULTILINE)
_KERNEL = re.compile(r'extern "C" __global__ void\s+__launch_bounds__\((\w+)[^)]*\)\s*(\w+)\(([^)]*)\)')
_QUALIFIER = re.compile(r"\b(const|__grid_constant__|__restrict__)\b|\bcuvis::")


@dataclass(frozen=True)
class Parameter:
    name: str
    c_type: str  # without qualifiers; a pointer's ends with "*"


@dataclass(frozen=True)
class Signature:
    name: str
    file: Path
    threads: int  # in a block: every kernel is written for exactly its launch bound
    parameters: tuple[Parameter, ...]


@functools.cache
def texts(file: Path) -> dict[Path, str]:
    """The text of a file, and of all that it includes with quotes."""
    found: dict[Path, str] = {}
    pending = [file]
    while pending:
        path = pending.pop()
        if path not in found:
            found[path] = path.read_text(encoding="utf-8")
            pending += filter(None, (_header(name, path) for name in _INCLUDE.findall(found[path])))
    return found


def _header(name: str, includer: Path) -> Path | None:
    return next((path.resolve() for path in (includer.parent / name, KERNEL_FOLDER / name) if path.is_file()), None)


def joined_text(file: Path) -> str:
    """A file with each header in place of its first include. NVRTC may misread a non-ASCII path on Windows."""
    left = dict(texts(file))

    def lines_of(path: Path, name: str) -> Iterator[str]:
        yield f'#line 1 "{name}"'
        for number, line in enumerate(left.pop(path).split("\n"), start=1):
            include = _INCLUDE.match(line)
            header = _header(include[1], path) if include else None
            if include and header in left:
                yield from lines_of(header, include[1])
                yield f'#line {number + 1} "{name}"'
            else:
                yield "" if header or line == "#pragma once" else line

    return "\n".join(lines_of(file, file.name))


@functools.cache
def _constants(file: Path) -> dict[str, int]:
    """Each `constexpr int kName = 123;` that a file sees, for launch bounds that name one."""
    return {name: int(value) for text in texts(file).values() for name, value in _CONSTANT.findall(text)}


@functools.cache
def signatures(file: Path) -> dict[str, Signature]:
    """The kernels of a file, by name."""
    found = {}
    for bound, name, parameters in _KERNEL.findall(texts(file)[file]):
        threads = int(bound) if bound.isdigit() else _constants(file)[bound]
        found[name] = Signature(name, file, threads, tuple(map(_parameter, parameters.split(","))))
    return found


def _parameter(declaration: str) -> Parameter:
    *c_type, name = _QUALIFIER.sub("", declaration).replace("*", " * ").split()
    return Parameter(name, " ".join(c_type).replace(" *", "*"))
