"""Reading files, and finding those that a model names. Nothing here opens a connection, a device or a pipe."""

import os
import re
import stat
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from cuvis import limits
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.formats.text import other_readings

_RECORDS: ContextVar[tuple[list[Path], ...]] = ContextVar("records", default=())
_REMOTE = re.compile(r"[a-z][a-z0-9+.-]+://|//", re.IGNORECASE)
_USUAL_FOLDERS = ("textures", "texture", "tex", "images", "maps", "materials")
_MOST_WARNINGS = 20
_LONGEST_PATH = 4096


@contextmanager
def record_reads() -> Iterator[list[Path]]:
    """Yields a list that gathers the absolute path of each file read inside the block, once each."""
    paths: list[Path] = []
    token = _RECORDS.set((*_RECORDS.get(), paths))
    try:
        yield paths
    finally:
        _RECORDS.reset(token)


def read_file(path: str | os.PathLike[str]) -> bytes:
    """The whole of a regular file. Anything else, or a failure, is a `CuvisError`."""
    try:
        # Opening a device can already have an effect, so look first; then again, in case it was swapped.
        _checked_size(os.stat(path), path)
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | getattr(os, "O_NONBLOCK", 0))) as file:
            data = file.read(_checked_size(os.fstat(file.fileno()), path)) or b""
    except FileNotFoundError:
        raise CuvisError(f"{path}: no such file") from None
    except OSError as error:
        raise CuvisError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise CuvisError(f"{os.fspath(path)!r} is not a possible file name") from None
    except MemoryError:
        raise CuvisError(f"{path}: too large for the memory that is free") from None
    for paths in _RECORDS.get():
        if (absolute := Path(path).absolute()) not in paths:
            paths.append(absolute)
    return data


def _checked_size(status: os.stat_result, path: object) -> int:
    if stat.S_ISDIR(status.st_mode):
        raise CuvisError(f"{path}: a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise CuvisError(f"{path}: a device, pipe or socket; only regular files are read")
    if status.st_size > limits.FILE_BYTES:
        raise CuvisError(f"{path}: {status.st_size:,} bytes is over the limit of {limits.FILE_BYTES:,} for a file")
    return status.st_size


class Source:
    """The file being loaded: it finds the files named in it, words its faults and counts what it expands to."""

    def __init__(self, path: str | os.PathLike[str], *, confine: bool = False) -> None:
        if not _can_be_a_path(os.fspath(path)):
            raise CuvisError(f"{os.fspath(path)!r} is not a possible file name")
        self.path = Path(path)
        self._root = Path(os.path.realpath(self.path.parent)) if confine else None
        self._listings: dict[Path, dict[str, str]] = {}
        self._warned: set[str] = set()
        self._decoded = 0
        self._items = 0

    def read(self) -> bytes:
        """The file's own bytes."""
        if not self._allows(self.path):
            raise self.error("a link that leads outside its folder, which confine forbids")
        return read_file(self.path)

    def error(self, message: str) -> CuvisError:
        return CuvisError(f"{self.path}: {message}")

    def warn(self, message: str) -> None:
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            message += " (further warnings are left out)" * (len(self._warned) == _MOST_WARNINGS)
            warnings.warn(f"{self.path}: {message}", CuvisWarning, stacklevel=2)

    def reserve(self, size: int, what: str) -> None:
        """Counts `size` bytes against the limit on decoded size. Call it before allocating them."""
        self._decoded += size
        if self._decoded > limits.DECODED_BYTES:
            raise self.error(f"{what} takes the decoded size over the limit of {limits.DECODED_BYTES:,} bytes")

    def count_items(self, count: int) -> None:
        """Counts meshes or instances against their limit. Call it before making them."""
        self._items += count
        if self._items > limits.FILE_ITEMS:
            raise self.error(f"it has more meshes and instances than the limit of {limits.FILE_ITEMS:,}")

    def find(self, *spellings: str, beside: Path | None = None) -> Path:
        """The file that a reference means, given one or more ways to read the reference.

        It is relative to the file `beside`, by default this one. A path from another computer is matched by its last
        parts, and letter case and code page are forgiven. If there is none, the error says why.
        """
        folders = list(dict.fromkeys([(beside or self.path).parent, self.path.parent]))
        reason = "is missing"
        for exact in (True, False):
            for spelling in spellings:
                if _REMOTE.match(spelling.replace("\\", "/")) and not spelling.lower().startswith("file:"):
                    reason = "is on the network, which is never used; put a copy beside the model"
                for path in self._candidates(spelling, folders, exact):
                    if not self._allows(path):
                        reason = "is outside the model's folder, which confine forbids"
                    elif os.path.exists(path):
                        return path
        raise CuvisError(f"{spellings[0][:200]!r} {reason}")

    def _candidates(self, reference: str, folders: list[Path], exact: bool) -> Iterator[Path]:
        if len(reference) > _LONGEST_PATH or not _can_be_a_path(reference):
            return
        for reading in (reference, *other_readings(reference)):
            name = re.sub(r"^file:(//(?=/))?", "", reading.replace("\\", "/"), flags=re.IGNORECASE)
            if not (parts := [part for part in name.split("/") if part not in ("", ".")]):
                continue
            if exact:
                if not _REMOTE.match(name):
                    yield from (folder / name for folder in folders)
                continue
            tails = [parts[start:] for start in range(max(0, len(parts) - 16), len(parts))]
            tails += [[usual, parts[-1]] for usual in _USUAL_FOLDERS]
            for tail in tails:
                yield from (path for folder in folders if (path := self._match(folder, tail)))

    def _match(self, folder: Path, parts: list[str]) -> Path | None:
        """Follows `parts` down from `folder`, whatever their letter case."""
        for part in parts:
            if folder not in self._listings:
                try:
                    names = sorted(os.listdir(folder)) if self._allows(folder) else []
                except OSError:
                    names = []
                self._listings[folder] = {folded(name): name for name in names} | {name: name for name in names}
            listing = self._listings[folder]
            if not (found := part if part == ".." else listing.get(part) or listing.get(folded(part))):
                return None
            folder /= found
        return folder

    def _allows(self, path: Path) -> bool:
        return self._root is None or Path(os.path.realpath(path)).is_relative_to(self._root)


def folded(name: str) -> str:
    """A name without the differences that nobody means: letter case, kinds of space and dash, composed accents."""
    return unicodedata.normalize("NFKC", name).casefold().replace("\u2013", "-").replace("\u2212", "-")


def _can_be_a_path(name: str) -> bool:
    try:
        return b"\0" not in os.fsencode(name)
    except UnicodeEncodeError:
        return False
