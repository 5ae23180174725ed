"""Writes files so that a reader, a kill or a full disk never meets half of one."""

import contextlib
import errno
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from cuvis.errors import CuvisError

_PARTIAL = ".partial"

_CURES = {
    errno.ENOSPC: "the disk is full; free some space or write elsewhere",
    errno.EDQUOT: "the disk quota is used up; free some space or write elsewhere",
    errno.EFBIG: "the file is too large for this disk or for `ulimit -f`",
    errno.ENOENT: "its folder does not exist; make it first",
    errno.ENOTDIR: "part of its path is a file, not a folder",
    errno.EACCES: "permission denied; write to another folder",
    errno.EROFS: "the file system is read-only; write to another folder",
}


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError into an error that names `path`, not its dotted stand-in, and the cure."""
    if "\0" in str(path):
        raise CuvisError(f"cannot write {str(path)!r}: it is not a possible file name")
    try:
        yield
    except OSError as error:
        cure = _CURES.get(error.errno or 0, error.strerror or error)
        if error.errno == errno.ENOENT and os.path.isdir(os.path.dirname(os.path.realpath(path))):
            cure = "no file can be made in that folder; write to another"  # as in /proc
        raise CuvisError(f"cannot write {path}: {cure}") from error


def write_files(files: Iterable[tuple[Path, bytes | Iterable[bytes]]]) -> list[Path]:
    """Write each file under a dotted name, and rename them all once the last is whole. Returns their paths."""
    staged: list[tuple[Path, Path, Path]] = []
    try:
        for path, content in files:
            with writing(path):
                target, mode = _target(path)
                partial = _partial_name(target)
                staged.append((path, partial, target))
                with open(partial, "xb") as file:
                    file.writelines([content] if isinstance(content, bytes) else content)
                if mode is not None:
                    with contextlib.suppress(PermissionError):  # some file systems have no modes
                        os.chmod(partial, mode)
        for path, partial, target in staged:
            with writing(path):
                os.replace(partial, target)
    except BaseException:
        for _, partial, _ in staged:
            with contextlib.suppress(OSError):
                partial.unlink()
        raise
    return [path for path, _, _ in staged]


def check_writable(path: Path, least_bytes: int = 0) -> None:
    """Raise now the error that writing `path` would raise after a long render. Leaves nothing behind."""
    with writing(path):
        target, _ = _target(path)
        probe = _partial_name(target)
        try:
            probe.write_bytes(b"\0")
        finally:
            with contextlib.suppress(OSError):
                probe.unlink()
        disk = shutil.disk_usage(target.parent)
    free = disk.total - disk.used  # the reserved blocks too, so that only a sure failure is refused
    if disk.total and free < least_bytes:  # some network file systems report no size
        raise CuvisError(
            f"cannot write {path}: the disk is too full, with {free / 1e6:.1f} MB free where at least "
            f"{least_bytes / 1e6:.1f} MB is needed; free some space or write elsewhere"
        )


def remove_partial_files(folder: Path) -> None:
    """Remove what a killed writer left in `folder`."""
    for path in folder.glob(f".*.{'[0-9a-f]' * 8}{_PARTIAL}"):
        with writing(path):
            path.unlink(missing_ok=True)


def _target(path: Path) -> tuple[Path, int | None]:
    """The file to replace, which a link leads to, and its permissions if it exists."""
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return target, None
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
        raise CuvisError(f"cannot write {path}: it is {kind}; give the name of a file")
    if not os.access(target, os.W_OK):
        raise CuvisError(f"cannot write {path}: it is read-only; make it writable, or write elsewhere")
    return target, stat.S_IMODE(mode)


def _partial_name(target: Path) -> Path:
    # The name is cut short so that the longest legal name still has a legal stand-in.
    return target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}{_PARTIAL}")
