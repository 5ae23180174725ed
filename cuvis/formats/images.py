"""Texture images. The header is checked when a model loads; the pixels are decoded on first use."""

import io
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cuvis import limits
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.formats.access import Source, read_file
from cuvis.formats.impostors import stand_in
from cuvis.scene.material import LazyImage

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

WHITE = (255, 255, 255, 255)
FLAT_NORMAL = (128, 128, 255, 255)

# Pillow reads more, but some of its readers start other programs. TGA has no signature, so it comes last.
_COMMON_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM")
_RARER_FORMATS = ("WEBP", "TIFF", "DDS", "PSD", "TGA")


@dataclass(frozen=True)
class _Decoder:
    data: bytes = field(repr=False)
    name: str
    neutral: tuple[int, int, int, int]

    def __call__(self) -> NDArray[np.uint8]:
        try:
            image = _open(self.data)
            if image.mode.startswith("I"):  # Pillow would clip 16-bit grey, not scale it
                grey = ((np.asarray(image, np.int32).clip(0, 65535) + 128) // 257).astype(np.uint8)
                return np.dstack([grey, grey, grey, np.full_like(grey, 255)])
            return np.asarray(image if image.mode == "RGBA" else image.convert("RGBA"))
        except MemoryError:
            raise CuvisError(f"{self.name} is too large for the memory that is free") from None
        except Exception as error:  # Pillow's decoders raise many kinds
            warnings.warn(f"{self.name} is damaged ({error}); drawing without it", CuvisWarning, stacklevel=2)
            return np.array([[self.neutral]], np.uint8)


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
            if (path, neutral) in self._files:
                return self._files[path, neutral]
            data = read_file(path)
        except CuvisError as error:
            self._source.warn(f"texture {error}; drawing without it")
            return None
        image = self._files[path, neutral] = self.from_bytes(data, f"texture {path.name!r}", neutral)
        return image

    def from_bytes(self, data: bytes, name: str, neutral: tuple[int, int, int, int] = WHITE) -> LazyImage | None:
        try:
            image = _open(data)
            (width, height), has_alpha = image.size, image.has_transparency_data
            if max(width, height) <= limits.TEXTURE_SIDE:
                image.verify()
                if image.format == "JPEG" and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda"):
                    raise OSError("it is cut short")
        except Exception as error:  # as in _Decoder
            self._source.warn(f"{name} cannot be read ({error}); drawing without it")
            return None
        if max(width, height) > limits.TEXTURE_SIDE:
            raise self._source.error(f"{name} is {width}x{height}, over the limit of {limits.TEXTURE_SIDE} a side")
        self._source.reserve(4 * width * height, name)
        return LazyImage(_Decoder(data, f"{self._source.path}: {name}", neutral), has_alpha)


def _open(data: bytes) -> "ImageFile":
    from PIL import Image

    # Image.open would apply Pillow's own size limit, which is global and lower than ours.
    for register, formats in ((Image.preinit, _COMMON_FORMATS), (Image.init, _RARER_FORMATS)):
        register()
        for name in formats:
            reader, accepts = Image.OPEN.get(name, (None, None))
            if reader and (accepts(data[:16]) is True if accepts else data[1:2] in (b"\0", b"\1")):
                return reader(io.BytesIO(data), "")
    raise OSError(stand_in(data) or "not a PNG, JPEG, WebP, BMP, GIF, TIFF, TGA, DDS, PSD or PPM image")
