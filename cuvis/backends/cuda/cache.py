"""Compiled kernels on disk, named by a hash of all that went into them, and shared between processes."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from cuvis.errors import CuvisError


def cached_file(name: str, ingredients: Iterable[str], build: Callable[[Path], None]) -> Path:
    """The file that `build(path)` writes, which is called only if no process has built it from these ingredients."""
    digest = hashlib.sha256("\0".join(ingredients).encode(errors="surrogateescape")).hexdigest()[:24]
    file_name = f"{Path(name).stem}-{digest}{Path(name).suffix}"
    failure: OSError | None = None
    for folder in _folders():
        path = folder / file_name
        try:
            if not path.is_file():
                _build_into(path, build)
        except OSError as error:  # read-only or full: try the next folder
            failure = error
        else:
            return path
    raise CuvisError(f"cannot store compiled kernels ({failure}); set CUVIS_CACHE_DIR to a writable folder")


def preferred_folder() -> Path:
    if chosen := os.environ.get("CUVIS_CACHE_DIR"):
        return Path(chosen).absolute()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base).absolute() / "cuvis"


def _folders() -> Iterator[Path]:
    yield preferred_folder()
    with contextlib.suppress(OSError):
        if sys.platform != "win32":
            # What is in here gets run, so a folder that somebody else could write to is not used.
            folder = Path(tempfile.gettempdir()) / f"cuvis-cache-{os.getuid()}"
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
                yield folder
    with contextlib.suppress(OSError):
        yield _folder_of_process(os.getpid())


@functools.cache
def _folder_of_process(pid: int) -> Path:
    folder = tempfile.mkdtemp(prefix="cuvis-cache-")

    @atexit.register
    def remove() -> None:
        if os.getpid() == pid:  # not in a forked child
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)


def _build_into(path: Path, build: Callable[[Path], None]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with _one_builder(path.with_name(f".{path.name}.lock")):
        if path.is_file():
            return
        with tempfile.TemporaryDirectory(prefix=".building-", dir=path.parent) as scratch:
            draft = Path(scratch) / path.name
            build(draft)
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path)


@contextlib.contextmanager
def _one_builder(lock_path: Path) -> Iterator[None]:
    """Only spares work: where there are no locks, each process builds the same bytes and renames them into place."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with lock_path.open("w") as lock:
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            yield
        finally:
            lock_path.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_UN)  # closing would not do it, had another thread forked meanwhile
