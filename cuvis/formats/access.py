"""Reading files, and finding those that a model names. Nothing here opens a connection, a device or a pipe."""

import os
import re
import stat
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from cuvis import limits
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.formats.text import MOST_PADDING, as_utf8, looks_garbled, opening, other_readings, refuse_binary

OPENING_BYTES = 2**20  # what is looked at before all of a file is read

_RECORDS: ContextVar[tuple[tuple[list[Path], set[Path]], ...]] = ContextVar("records", default=())
_REMOTE = re.compile(r"[a-z][a-z0-9+.-]+://|//|/\?\?/", re.IGNORECASE)
_USUAL_FOLDERS = ("textures", "texture", "tex", "images", "maps", "materials")
_MOST_WARNINGS = 20
_LONGEST_PATH = 4096


@contextmanager
def record_reads() -> Iterator[list[Path]]:
    """Yields a list that gathers the absolute path of each file read inside the block, once each."""
    paths: list[Path] = []
    token = _RECORDS.set((*_RECORDS.get(), (paths, set())))
    try:
        yield paths
    finally:
        _RECORDS.reset(token)


class LimitError(CuvisError):
    """Input past a limit. It ends the load even where another fault would be only a warning."""


@dataclass(frozen=True)
class Stored:
    """Bytes of a regular file, not yet read, so that a claim can be checked first. Slicing gives a part of them."""

    path: Path
    start: int
    size: int

    @classmethod
    def file(cls, path: Path) -> "Stored":
        with _reading(path):
            return cls(path, 0, _checked_size(os.stat(path), path))

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, part: slice) -> "Stored":
        places = range(self.start, self.start + self.size)[part]
        return Stored(self.path, places.start, len(places))

    def read(self) -> bytes:
        data = read_file(self.path, self.start, self.size)
        if len(data) < self.size:
            raise CuvisError(f"{self.path}: it changed while it was being read")
        return data


def read_file(path: str | os.PathLike[str], start: int = 0, count: int | None = None) -> bytes:
    """A regular file, or `count` bytes of it. Anything else, or a failure, is a `CuvisError`."""
    with _reading(path):
        # Opening a device can already have an effect, so look first; then again, in case it was swapped.
        _checked_size(os.stat(path), path)
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | getattr(os, "O_NONBLOCK", 0))) as file:
            size = _checked_size(os.fstat(file.fileno()), path)
            file.seek(start)
            data = file.read(size if count is None else count) or b""
    for paths, known in _RECORDS.get():
        if (absolute := Path(path).absolute()) not in known:
            known.add(absolute)
            paths.append(absolute)
    return data


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise CuvisError(f"{path}: no such file") from None
    except OSError as error:
        raise CuvisError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise CuvisError(f"{os.fspath(path)!r} is not a possible file name") from None
    except MemoryError:
        raise CuvisError(f"{path}: too large for the memory that is free") from None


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
        self._texels = 0
        self._items = 0
        self._guessed_code_page = False

    def another(self, path: Path) -> "Source":
        """A file that this one includes. It is confined to the same folder."""
        other = Source(path)
        other._root = self._root
        return other

    def stored(self) -> Stored:
        """The file's own bytes."""
        if not self._allows(self.path):
            raise self.error("a link that leads outside its folder, which confine forbids")
        return Stored.file(self.path)

    def read_text(self, kind: str, line: bytes, part: Stored | None = None) -> bytes:
        """The file, or `part`, decoded to UTF-8 with every line ended by LF.

        A large one is judged by its ends before it is read: to be text of this `kind`, such as "OBJ", it must early on
        have a line that starts with the pattern `line`.
        """
        part = self.stored() if part is None else part
        if len(part) > OPENING_BYTES + MOST_PADDING:
            start = opening(part[:OPENING_BYTES].read())
            refuse_binary(start, part.path)
            if not re.search(rb"(?im)^[ \t\v\f\xc2\xa0]*+(?:%b)" % line, start):
                raise CuvisError(f"{part.path}: not {kind} text: no line in its first megabyte is like one")
            if not part[-MOST_PADDING - 1 :].read().strip(b"\0"):
                raise CuvisError(f"{part.path}: it ends in zeros, as an unfinished download or copy does")
        text, is_guess = as_utf8(part.read(), part.path)
        self._guessed_code_page |= is_guess
        return text

    def check_names(self, names: Iterable[str | None]) -> None:
        """Warns if these names from the file's text seem to have been saved in another code page than was guessed."""
        if self._guessed_code_page:
            garbled = (name for name in names if name and name != self.path.stem and looks_garbled(name))
            if name := next(garbled, None):
                problem = f"it is not UTF-8, and names such as {name[:40]!r} were read as Windows-1252"
                self.warn(f"{problem}; if they are garbled, save it as UTF-8")

    def error(self, message: str) -> CuvisError:
        return CuvisError(f"{self.path}: {message}")

    def over_limit(self, message: str) -> LimitError:
        return LimitError(f"{self.path}: {message}")

    def warn(self, message: str) -> None:
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            message += " (further warnings are left out)" * (len(self._warned) == _MOST_WARNINGS)
            warnings.warn(f"{self.path}: {message}", CuvisWarning, stacklevel=2)

    def reserve(self, size: int, what: str) -> None:
        """Counts `size` bytes against the limit on decoded size. Call it before allocating them."""
        self.check_room(size, what)
        self._decoded += size

    def check_room(self, size: int, what: str) -> None:
        """Refuses what `reserve` would refuse, without counting it yet."""
        if self._decoded + size > limits.DECODED_BYTES:
            raise self.over_limit(f"{what} takes the decoded size over the limit of {limits.DECODED_BYTES:,} bytes")

    def count_texels(self, count: int, what: str) -> None:
        self._texels += count
        if self._texels > limits.FILE_TEXELS:
            raise self.over_limit(f"{what} takes its images over the limit of {limits.FILE_TEXELS:,} texels")

    def count_items(self, count: int) -> None:
        """Counts meshes or instances against their limit. Call it before making them."""
        self.check_items(count)
        self._items += count

    def check_items(self, count: int) -> None:
        """Refuses what `count_items` would refuse, without counting them yet."""
        if self._items + count > limits.FILE_ITEMS:
            raise self.over_limit(f"it has more meshes and instances than the limit of {limits.FILE_ITEMS:,}")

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
        for reading in dict.fromkeys((reference, *other_readings(reference))):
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
