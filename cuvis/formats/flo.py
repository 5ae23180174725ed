"""Middlebury's .flo: a tag, the width and height, then each pixel's flow as two little-endian floats."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError

_LARGEST = 1e9  # readers take anything larger for "unknown"


def encode_flo(flow: NDArray[Any]) -> bytes:
    if not np.all(np.abs(flow) <= _LARGEST):
        raise CuvisError(f"a flow of {np.abs(flow).max():g} pixels does not fit a .flo file; use tiff")
    height, width = flow.shape[:2]
    return b"PIEH" + struct.pack("<ii", width, height) + flow.astype("<f4", copy=False).tobytes()
