"""PNG, with one row filter for the whole picture.

Pillow tries every filter on every row and cannot be told not to. On rendered frames that takes three times as long as
this, for files of the same size, and longer than drawing them.
"""

import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOR_TYPES = {1: 0, 3: 2, 4: 6}  # by the number of channels
_MINUS_ROW_ABOVE = 2
_BAND_BYTES = 2**18  # stays in cache from the filter to the compressor
_LARGEST = 65535


def encode_png(pixels: NDArray[Any], notes: dict[str, str] | None = None) -> bytes:
    """(H, W, 3 or 4) uint8, or (H, W) uint8 or uint16. `notes` become text chunks."""
    if pixels.dtype not in (np.uint8, np.uint16):
        raise CuvisError(f"a PNG holds uint8 or uint16, not {pixels.dtype}")
    height, width, channels = np.atleast_3d(pixels).shape
    header = struct.pack(">IIBBxxx", width, height, 8 * pixels.itemsize, _COLOR_TYPES[channels])
    chunks = [
        (b"IHDR", header),
        *((b"tEXt", f"{key}\0{text}".encode("latin-1")) for key, text in (notes or {}).items()),
    ]

    rows = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).reshape(height, -1).view(np.uint8)
    compressor = zlib.compressobj(level=1)
    band_height = max(1, _BAND_BYTES // rows.shape[1])
    for top in range(0, height, band_height):
        band = rows[top : top + band_height]
        filtered = np.empty((len(band), 1 + rows.shape[1]), np.uint8)
        filtered[:, 0] = _MINUS_ROW_ABOVE
        filtered[0, 1:] = band[0] - rows[top - 1] if top else band[0]
        np.subtract(band[1:], band[:-1], out=filtered[1:, 1:])
        if packed := compressor.compress(filtered.data):
            chunks.append((b"IDAT", packed))
    chunks += [(b"IDAT", compressor.flush()), (b"IEND", b"")]
    return _SIGNATURE + b"".join(_chunk(kind, data) for kind, data in chunks)


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(data, zlib.crc32(kind)))


def encode_depth_png(depth: NDArray[Any], scale: float) -> bytes:
    """16 bits of depth times `scale`, which the file states in a text chunk. 0 stays "nothing seen"."""
    steps = np.rint(depth.astype(np.float64) * scale)
    seen = depth != 0
    if not np.all((steps[seen] >= 1) & (steps[seen] <= _LARGEST)):
        nearest, farthest = float(depth[seen].min()), float(depth[seen].max())
        fitting = 10.0 ** np.floor(np.log10(_LARGEST / farthest)) if 0 < farthest < np.inf else 0
        cure = f"set depth_scale (--depth-scale) to {fitting:g}, or use" if nearest * fitting > 0.5 else "use"
        raise CuvisError(
            f"depth from {nearest:.6g} to {farthest:.6g} does not fit a 16-bit PNG at a scale of {scale:g}, which "
            f"holds {1 / scale:.6g} to {_LARGEST / scale:.6g}; {cure} tiff"
        )
    return encode_png(steps.astype(np.uint16), {"depth_scale": repr(float(scale))})


def encode_id_png(ids: NDArray[Any]) -> bytes:
    outside = ids[(ids < 0) | (ids > _LARGEST)]
    if outside.size:
        raise CuvisError(f"the id {outside[0]} does not fit a 16-bit PNG, which holds 0 to {_LARGEST}; use tiff")
    return encode_png(ids.astype(np.uint16))
