"""The folder of a data set: who may write to it, what it holds and what it lacks."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cuvis.batch import manifest
from cuvis.batch.changes import differences
from cuvis.batch.takes import Take
from cuvis.errors import CuvisError
from cuvis.formats.staging import check_writable, remove_partial_files, write_files, writing

_NUMBER = "[0-9]" * 6


def file_names(parts: Mapping[str, str], number: int) -> dict[str, str]:
    """A frame's files by part, as paths inside the folder."""
    return {part: f"{part}/{number:06}.{format}" for part, format in parts.items()}


class Folder:
    """Nothing is written until the first frame is ready, so a run that fails before that leaves no trace."""

    def __init__(self, path: Path, parts: Mapping[str, str], settings: dict[str, Any]) -> None:
        self.path = path
        self.manifest_path = path / manifest.NAME
        self.settings = settings
        self._parts = parts
        self._is_complete = False
        self._has_begun = False
        self._beginning = threading.Lock()

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Make the folder, keep other runs out of it, and refuse it if it holds another data set."""
        made = [folder for folder in (self.path, *self.path.parents) if not os.path.lexists(folder)]
        if os.path.lexists(self.path) and not os.path.isdir(self.path):
            kind = "a file" if os.path.exists(self.path) else "a broken link"
            raise CuvisError(f"cannot write into {self.path}: it is {kind}; give the name of a folder")
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        with _locked(self.path):
            try:
                self._check()
                for folder in (self.path, *(self.path / part for part in self._parts)):
                    remove_partial_files(folder)
                yield
            except BaseException:
                with contextlib.suppress(OSError):  # which is what a folder that is not empty raises
                    for folder in made:
                        folder.rmdir()
                raise

    def missing(self, numbers: range) -> list[int]:
        """The frames that lack a file."""
        whole = set.intersection(*(set(self._numbers_of(part)) for part in self._parts))
        return [number for number in numbers if number not in whole]

    def check_writable(self, number: int, least_bytes: int) -> None:
        """Raise before drawing what storing that frame, or all the bytes to come, is sure to raise."""
        check_writable(self.manifest_path, least_bytes)
        for part, name in file_names(self._parts, number).items():
            if os.path.lexists(self.path / part):
                check_writable(self.path / name)

    def store(self, number: int, contents: Mapping[str, bytes]) -> None:
        """Write one frame's files. Several threads may call this at once."""
        with self._beginning:
            if not self._has_begun:
                manifest.write_manifest(self.manifest_path, self.settings, None)
                for part in self._parts:
                    with writing(self.path / part):
                        (self.path / part).mkdir(exist_ok=True)
                self._has_begun, self._is_complete = True, False
        write_files((self.path / name, contents[part]) for part, name in file_names(self._parts, number).items())

    def complete(self, takes: Iterable[Take]) -> None:
        if not self._is_complete:
            frames = (manifest.describe_frame(take, file_names(self._parts, take.number)) for take in takes)
            manifest.write_manifest(self.manifest_path, self.settings, frames)

    def _numbers_of(self, part: str) -> Iterator[int]:
        for path in (self.path / part).glob(f"{_NUMBER}.{self._parts[part]}"):
            # A power cut can leave a renamed file empty, and no format here has empty files.
            if path.is_file() and path.stat().st_size:
                yield int(path.stem)

    def _check(self) -> None:
        if not os.path.lexists(self.manifest_path):
            for part in self._parts:
                if stranger := next((self.path / part).glob(f"{_NUMBER}.*"), None):
                    raise CuvisError(
                        f"{stranger} is there with no {manifest.NAME} to say what it is; use another folder"
                    )
            return
        earlier = manifest.read_manifest(self.manifest_path)
        before = earlier["settings"]
        if self.settings["backend"] == "auto":  # backends round colours differently, so the first one carries on
            self.settings["backend"] = before["backend"]
        if difference := differences(before, self.settings):
            raise CuvisError(
                f"{self.path} holds frames made with other settings: {difference}.\n"
                "Use the same settings to finish it, or another folder."
            )
        self.settings = before
        self._is_complete = earlier.get("complete") is True


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops this lock when its process ends, so a kill leaves nothing to clean up."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with writing(folder):
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CuvisError(f"another batch is writing into {folder}; wait for it, or use another folder") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)
