"""PNG, JPEG and WebP, through Pillow."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from cuvis.errors import CuvisError

WEBP_SIDE = 16383
_PNG_LARGEST = 65535


def encode_png(pixels: NDArray[Any], notes: dict[str, str] | None = None) -> bytes:
    """(H, W, 3 or 4) uint8, or (H, W) uint8 or uint16. `notes` become text chunks."""
    info = PngImagePlugin.PngInfo()
    for key, text in (notes or {}).items():
        info.add_text(key, text)
    # Higher levels take longer than the render, for files a tenth smaller.
    return encode_picture(Image.fromarray(pixels), "PNG", compress_level=1, pnginfo=info)


def encode_depth_png(depth: NDArray[Any], scale: float) -> bytes:
    """16 bits of depth times `scale`, which the file states in a text chunk. 0 stays "nothing seen"."""
    steps = np.rint(depth.astype(np.float64) * scale)
    seen = depth != 0
    if not np.all((steps[seen] >= 1) & (steps[seen] <= _PNG_LARGEST)):
        nearest, farthest = float(depth[seen].min()), float(depth[seen].max())
        fitting = 10.0 ** np.floor(np.log10(_PNG_LARGEST / farthest)) if 0 < farthest < np.inf else 0
        cure = f"set depth_scale (--depth-scale) to {fitting:g}, or use" if nearest * fitting > 0.5 else "use"
        raise CuvisError(
            f"depth from {nearest:.6g} to {farthest:.6g} does not fit a 16-bit PNG at a scale of {scale:g}, which "
            f"holds {1 / scale:.6g} to {_PNG_LARGEST / scale:.6g}; {cure} tiff"
        )
    return encode_png(steps.astype(np.uint16), {"depth_scale": repr(float(scale))})


def encode_id_png(ids: NDArray[Any]) -> bytes:
    outside = ids[(ids < 0) | (ids > _PNG_LARGEST)]
    if outside.size:
        raise CuvisError(f"the id {outside[0]} does not fit a 16-bit PNG, which holds 0 to {_PNG_LARGEST}; use tiff")
    return encode_png(ids.astype(np.uint16))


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
