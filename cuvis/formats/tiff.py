"""TIFF, which holds every output in its own type."""

import io
from typing import Any

import tifffile
from numpy.typing import NDArray

_ALPHA = {"image": "unassalpha", "sharp": "unassalpha", "color": "assocalpha"}


def encode_tiff(name: str, array: NDArray[Any]) -> bytes:
    channels = array.shape[2] if array.ndim == 3 else 1
    # Deflate shrinks ids and pictures many times over, and floats too little to pay for its time.
    packed = array.dtype.kind in "iu"
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        array,
        photometric="rgb" if channels >= 3 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=[_ALPHA[name]] if name in _ALPHA else None,
        compression="zlib" if packed else None,
        compressionargs={"level": 1} if packed else None,
        maxworkers=1,
        software="cuvis",
    )
    return file.getvalue()
