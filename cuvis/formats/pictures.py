"""JPEG and WebP, through Pillow."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from cuvis.errors import CuvisError

WEBP_SIDE = 16383


def encode_jpeg(pixels: NDArray[np.uint8]) -> bytes:
    return encode_picture(on_white(Image.fromarray(pixels)), "JPEG", quality=95, subsampling=0)


def encode_webp(pixels: NDArray[np.uint8]) -> bytes:
    """Lossless, the colours under transparent pixels included."""
    if max(pixels.shape[:2]) > WEBP_SIDE:
        raise CuvisError(f"WebP holds at most {WEBP_SIDE} pixels a side; use png")
    return encode_picture(Image.fromarray(pixels), "WEBP", lossless=True, exact=True, method=1, quality=20)


def on_white(picture: Image.Image) -> Image.Image:
    """An RGBA picture as a browser shows it on a white page, for formats with no partial transparency."""
    return Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture).convert("RGB")


def encode_picture(picture: Image.Image, format: str, **options: Any) -> bytes:
    file = io.BytesIO()
    picture.save(file, format, **options)
    return file.getvalue()
