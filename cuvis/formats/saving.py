"""Which output goes into which file, and in which format."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.png import encode_depth_png, encode_id_png, encode_png
from cuvis.formats.previews import PICTURES, preview
from cuvis.formats.staging import check_writable, write_files
from cuvis.options import OUTPUTS
from cuvis.scene import checks

_HOLDS: dict[str, Sequence[str]] = {
    "png": (*PICTURES, "depth", "instance_id", "flow_visible"),
    "jpg": PICTURES,
    "webp": PICTURES,
    "tiff": OUTPUTS,
    "npy": OUTPUTS,
    "exr": OUTPUTS,
    "flo": ("flow",),
}
_OTHER_SPELLINGS = {"jpeg": "jpg", "tif": "tiff"}
_FLOAT_CHANNELS = {
    "color": 4,
    "depth": 1,
    "barycentrics": 3,
    "position": 3,
    "normal": 3,
    "albedo": 3,
    "uv": 2,
    "flow": 2,
}

Formats = str | Mapping[str, str] | None


@dataclass(frozen=True)
class Encoding:
    """How a frame becomes files. A file's part is an output's name, or that name and ".preview"."""

    formats: dict[str, str]  # by output
    depth_scale: float
    preview: bool

    @classmethod
    def choose(cls, outputs: Sequence[str], formats: Formats, depth_scale: float, preview: bool) -> Encoding:
        """PNG for pictures and TIFF for the rest, but for what `formats` says."""
        return cls._checked(_defaults(outputs) | _requested(outputs, formats), depth_scale, preview)

    @classmethod
    def for_path(
        cls,
        path: str | os.PathLike[str],
        outputs: Sequence[str],
        formats: Formats = None,
        depth_scale: float = 1000,
        preview: bool = False,
    ) -> tuple[Encoding, str | None]:
        """Also the output that goes to `path` itself, if one does."""
        format = _format_of(path)
        chosen = _defaults(outputs)
        # A label goes into a PNG only when asked to, since it would be rounded.
        chosen |= {name: format for name in outputs if name in (PICTURES if format == "png" else _HOLDS[format])}
        chosen |= _requested(outputs, formats)
        if format == "exr" and "color" in outputs:
            main = "color"
        elif "image" in outputs:
            main = "image"
        else:
            main = outputs[0] if len(outputs) == 1 and chosen[outputs[0]] == format else ""
        if isinstance(formats, Mapping) and main in formats and chosen[main] != format:
            raise CuvisError(f"cannot write {path}: its suffix picks the format of {main}, which is not {chosen[main]}")
        if main:
            chosen[main] = _holding(main, format, f"cannot write {path}: ")
        return cls._checked(chosen, depth_scale, preview), main or None

    @classmethod
    def _checked(cls, formats: dict[str, str], depth_scale: float, preview: bool) -> Encoding:
        return cls(formats, checks.positive("depth_scale", depth_scale), checks.flag("preview", preview))

    @property
    def parts(self) -> dict[str, str]:
        """The format of each of a frame's files, by part."""
        previews = {f"{name}.preview": "png" for name in self.formats if self.preview and name not in PICTURES}
        return self.formats | previews

    def least_bytes(self, size: tuple[int, int]) -> int:
        """The room that one frame is sure to need: that of its uncompressed files."""
        plain = (name for name, format in self.formats.items() if format in ("tiff", "npy", "flo"))
        return 4 * size[0] * size[1] * sum(_FLOAT_CHANNELS.get(name, 0) for name in plain)

    def check_libraries(self) -> None:
        if "exr" in self.formats.values():
            from cuvis.formats.exr import import_openexr

            import_openexr()

    def encode(self, part: str, arrays: Mapping[str, NDArray[Any]], path: Path) -> bytes:
        """The bytes of one file; `path` is for messages."""
        name, _, is_preview = part.partition(".")
        try:
            if is_preview:
                return self._encode("image", "png", preview(name, arrays[name]))
            return self._encode(name, self.formats[name], arrays[name])
        except CuvisError as error:
            raise CuvisError(f"cannot write {path}: {error}") from None
        except MemoryError:
            raise CuvisError(f"cannot write {path}: out of memory; use a smaller size or fewer outputs") from None

    def _encode(self, name: str, format: str, array: NDArray[Any]) -> bytes:
        # Each format's library is imported only if it is used, since most take longer to import than a frame to draw.
        if format == "npy":
            file = io.BytesIO()
            np.save(file, array, allow_pickle=False)
            return file.getvalue()
        if format == "tiff":
            from cuvis.formats.tiff import encode_tiff

            return encode_tiff(name, array)
        if format == "exr":
            from cuvis.formats.exr import encode_exr

            return encode_exr(name, array)
        if format == "flo":
            from cuvis.formats.flo import encode_flo

            return encode_flo(array)
        if format != "png":
            from cuvis.formats.pictures import encode_jpeg, encode_webp

            return encode_jpeg(array) if format == "jpg" else encode_webp(array)
        if name == "depth":
            return encode_depth_png(array, self.depth_scale)
        if name == "instance_id":
            return encode_id_png(array)
        return encode_png(array * np.uint8(255) if name == "flow_visible" else array)


def save_views(
    views: Iterable[Mapping[str, NDArray[Any]]],
    path: str | os.PathLike[str],
    encoding: Encoding,
    main: str | None,
    *,
    numbered: bool,
) -> list[Path]:
    def files() -> Iterator[tuple[Path, bytes]]:
        first = Path(os.path.expanduser(path))
        for index, arrays in enumerate(views):
            named = first.with_suffix(f".{index:06}{first.suffix}") if numbered else first
            for part, file in _paths(named, encoding, main).items():
                yield file, encoding.encode(part, arrays, file)

    return write_files(files())


def check_savable(path: Path, encoding: Encoding, main: str | None, size: tuple[int, int] = (0, 0)) -> list[Path]:
    """Raise before a render what saving it is sure to raise. Returns the files that it would write."""
    encoding.check_libraries()
    files = list(_paths(path, encoding, main).values())
    for file in files:
        check_writable(file, encoding.least_bytes(size))
    return files


def _paths(path: Path, encoding: Encoding, main: str | None) -> dict[str, Path]:
    return {
        part: path if part == main else path.with_suffix(f".{part}.{format}") for part, format in encoding.parts.items()
    }


def _defaults(outputs: Sequence[str]) -> dict[str, str]:
    return {name: "png" if name in PICTURES else "tiff" for name in outputs}


def _requested(outputs: Sequence[str], formats: Formats) -> dict[str, str]:
    if formats is None:
        return {}
    if isinstance(formats, str):
        format = _format_named(formats)
        if not (held := {name: format for name in outputs if name in _HOLDS[format]}):
            raise CuvisError(f"the format {format} holds only {', '.join(_HOLDS[format])}, and none was asked for")
        return held
    if not isinstance(formats, Mapping):
        raise CuvisError(f"formats must be a name such as 'npy' or a dict such as {{'depth': 'png'}}, not {formats!r}")
    for name in formats:
        if name not in OUTPUTS:
            raise unknown_name("output", name, OUTPUTS)
        if name not in outputs:
            raise CuvisError(f"a format is given for {name}, which is not among the outputs: {', '.join(outputs)}")
    return {name: _holding(name, _format_named(format)) for name, format in formats.items()}


def _holding(name: str, format: str, where: str = "") -> str:
    if name not in _HOLDS[format]:
        able = ", ".join(other for other, held in _HOLDS.items() if name in held)
        raise CuvisError(f"{where}the format {format} cannot hold {name}; choose from {able}")
    return format


def _format_named(text: object) -> str:
    name = str(text).lower().removeprefix(".")
    name = _OTHER_SPELLINGS.get(name, name)
    if name not in _HOLDS:
        raise unknown_name("format", name, _HOLDS)
    return name


def _format_of(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise CuvisError(f"path must be the name of a file, not {type(path).__name__}")
    if not Path(path).suffix:
        raise CuvisError(f"cannot write {os.fspath(path)!r}: give a file's name with a suffix, such as out.png")
    try:
        return _format_named(Path(path).suffix)
    except CuvisError as error:
        raise CuvisError(f"cannot write {path}: {error}") from None
