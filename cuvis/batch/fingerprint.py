"""Digests of scenes, cameras and files, by which a resumed batch tells that its input is the same."""

import functools
import hashlib
import inspect
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from cuvis.scene.frozen import Frozen
from cuvis.scene.material import LazyImage

_DEFORMATION_TIMES = 8
_ODD_TIME = 0.3183  # at which a steady motion, which has no knots, shows itself


def fingerprint(value: object) -> str:
    """A digest of what `value` holds. Unlike its pickle, it does not change with what has been cached or shared."""
    return _Digests().of(value).hex()


def fingerprint_files(paths: Iterable[Path], folder: Path) -> dict[str, str]:
    """Each file's SHA-256, by its path from `folder`, so that a moved or copied input is still the same."""
    digests = {}
    for path in paths:
        with open(path, "rb") as file:
            digests[Path(os.path.relpath(path, folder)).as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


class _Digests:
    def __init__(self) -> None:
        self._known: dict[Frozen, bytes] = {}  # a thousand instances have their mesh digested once

    def of(self, value: Any) -> bytes:
        if not isinstance(value, Frozen):
            return self._compute(value)
        if value not in self._known:
            self._known[value] = self._compute(value)
        return self._known[value]

    def _compute(self, value: Any) -> bytes:
        digest = hashlib.sha256()
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype.str}{value.shape}".encode())
            digest.update(np.ascontiguousarray(value).ravel().view(np.uint8).data)
        elif isinstance(value, bytes):
            digest.update(value)
        elif isinstance(value, tuple | list):
            for member in value:
                digest.update(self.of(member))
        elif isinstance(value, Frozen) or hasattr(value, "knots"):
            digest.update(self.of(_contents(value)))
        else:
            digest.update(repr(value).encode())
        return digest.digest()


def _contents(value: Any) -> list[Any]:
    if isinstance(value, LazyImage):  # the encoded file where there is one, which spares decoding it
        return [value.decode.data if hasattr(value.decode, "data") else value.image]
    if not hasattr(value, "knots"):
        kind: type = type(value)
        return [kind.__name__, *(getattr(value, name) for name in _fields(kind))]
    # A motion is known by what it does, since each loader has classes of its own.
    times = np.sort(np.concatenate([value.knots, (value.knots[1:] + value.knots[:-1]) / 2, [_ODD_TIME]]))
    if not hasattr(value, "linear"):
        return [value.knots, value.at(times)]
    picked = times[np.unique(np.linspace(0, len(times) - 1, _DEFORMATION_TIMES).astype(int))]
    return [value.knots, *(fingerprint(value.at(time)) for time in picked)]


@functools.cache
def _fields(kind: type) -> list[str]:
    """What the class declares, less a camera's options as they were spelled."""
    return sorted({name for base in kind.__mro__ for name in inspect.get_annotations(base)} - {"_options"})
