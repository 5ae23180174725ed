"""Texture images. The header is checked when a model loads; the pixels are decoded on first use."""

import contextlib
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cuvis import limits
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.formats.access import OPENING_BYTES, LimitError, Source, Stored
from cuvis.formats.impostors import stand_in
from cuvis.scene.material import LazyImage

if TYPE_CHECKING:
    from PIL.Image import Image
    from PIL.ImageFile import ImageFile

WHITE = (255, 255, 255, 255)
FLAT_NORMAL = (128, 128, 255, 255)

# Pillow reads more, but some of its readers start other programs. TGA has no signature, so it comes last.
_COMMON_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM")
_RARER_FORMATS = ("WEBP", "TIFF", "DDS", "PSD", "TGA")
_STRIP_ROWS = 256
_MOST_PIXELS_A_BYTE = 64 * 8  # in a JPEG, where each block of 64 takes at least one bit


@dataclass(frozen=True)
class _Decoder:
    data: bytes = field(repr=False)
    name: str
    neutral: tuple[int, int, int, int]

    def __call__(self) -> NDArray[np.uint8]:
        try:
            image = _open(self.data)
            image.load()
            pixels = np.empty((image.height, image.width, 4), np.uint8)
            for top in range(0, image.height, _STRIP_ROWS):  # all at once would take three more copies
                pixels[top : top + _STRIP_ROWS] = _rgba(
                    image.crop((0, top, image.width, min(top + _STRIP_ROWS, image.height)))
                )
            return pixels
        except MemoryError:
            raise CuvisError(f"{self.name} is too large for the memory that is free") from None
        except Exception as error:  # Pillow's decoders raise many kinds
            warnings.warn(f"{self.name} is damaged ({error}); drawing without it", CuvisWarning, stacklevel=2)
            return np.array([[self.neutral]], np.uint8)


def _rgba(image: "Image") -> NDArray[np.uint8]:
    if image.mode.startswith("I"):  # Pillow would clip 16-bit grey, not scale it
        grey = ((np.asarray(image, np.int32).clip(0, 65535) + 128) // 257).astype(np.uint8)
        return np.dstack([grey, grey, grey, np.full_like(grey, 255)])
    return np.asarray(image.convert("RGBA"))


class Images:
    """The images of one model, each read once. One that is missing or damaged gives a warning and None.

    `neutral` is the texel that has no effect. It stands in if damage shows only when the pixels are decoded.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._files: dict[tuple[Path, object], LazyImage | None] = {}

    def from_file(
        self, *spellings: str, beside: Path | None = None, neutral: tuple[int, int, int, int] = WHITE
    ) -> LazyImage | None:
        """The image that `Source.find` finds for these arguments."""
        try:
            path = self._source.find(*spellings, beside=beside)
            file = Stored.file(path)
        except CuvisError as error:
            self._source.warn(f"texture {error}; drawing without it")
            return None
        if (key := (path.resolve(), neutral)) not in self._files:
            self._files[key] = self.from_bytes(file, f"texture {path.name!r}", neutral)
        return self._files[key]

    def from_bytes(
        self, data: bytes | Stored, name: str, neutral: tuple[int, int, int, int] = WHITE
    ) -> LazyImage | None:
        try:
            if isinstance(data, Stored) and len(data) > OPENING_BYTES:
                self._check_opening(data[:OPENING_BYTES].read(), name)
            self._source.reserve(len(data), name)
            data = data.read() if isinstance(data, Stored) else data
            if _is_cut_jpeg(data):
                raise OSError("it is cut short")
            image = _open(data)
            self._check_size(image.size, name)
            (width, height), has_alpha = image.size, image.has_transparency_data
            image.verify()
            if image.format == "JPEG" and width * height > _MOST_PIXELS_A_BYTE * len(data):
                raise OSError("it is cut short")
        except LimitError:
            raise
        except Exception as error:  # as in _Decoder
            self._source.warn(f"{name} cannot be read ({error}); drawing without it")
            return None
        self._source.count_texels(width * height, name)
        return LazyImage(_Decoder(data, f"{self._source.path}: {name}", neutral), has_alpha)

    def _check_opening(self, start: bytes, name: str) -> None:
        """Refuses a large file that is no image, or is too wide or high, before the rest is read."""
        reader, size = _reader(start), (0, 0)
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):  # its header may lie further on
            size = reader(io.BytesIO(start), "").size
        self._check_size(size, name)

    def _check_size(self, size: tuple[int, int], name: str) -> None:
        if max(size) > limits.TEXTURE_SIDE:
            raise self._source.over_limit(
                f"{name} is {size[0]}x{size[1]}, over the limit of {limits.TEXTURE_SIDE} a side"
            )


def _open(data: bytes) -> "ImageFile":
    return _reader(data)(io.BytesIO(data), "")


def _reader(data: bytes) -> "Callable[[io.BytesIO, str], ImageFile]":
    from PIL import Image

    # Image.open would apply Pillow's own size limit, which is global and lower than ours.
    for register, formats in ((Image.preinit, _COMMON_FORMATS), (Image.init, _RARER_FORMATS)):
        register()
        for name in formats:
            reader, accepts = Image.OPEN.get(name, (None, None))
            if reader and (accepts(data[:16]) is True if accepts else _may_be_tga(data)):
                return reader
    raise OSError(stand_in(data) or "not a PNG, JPEG, WebP, BMP, GIF, TIFF, TGA, DDS, PSD or PPM image")


def _is_cut_jpeg(data: bytes) -> bool:
    """Whether no end marker follows its last scan. The decoder would fill what is missing with grey."""
    return data.startswith(b"\xff\xd8\xff") and data.rfind(b"\xff\xd9") <= data.rfind(b"\xff\xda")


def _may_be_tga(data: bytes) -> bool:
    return len(data) > 2 and data[1] < 2 and data[2] in (1, 2, 3, 9, 10, 11)  # its kinds of palette and of image
