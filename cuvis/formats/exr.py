"""OpenEXR, through the `formats` extra."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError
from cuvis.scene.color import srgb_to_linear


def import_openexr() -> Any:
    try:
        import OpenEXR
    except ImportError:
        raise CuvisError('writing .exr needs OpenEXR; in a clone of cuvis, run pip install ".[formats]"') from None
    return OpenEXR


def encode_exr(name: str, array: NDArray[Any]) -> bytes:
    openexr = import_openexr()
    header = {"compression": openexr.ZIP_COMPRESSION, "type": openexr.scanlineimage}
    channels = {channel: np.ascontiguousarray(plane) for channel, plane in _channels(name, array).items()}
    file = io.BytesIO()
    openexr.File(header, channels).write(file)
    return file.getvalue()


def _channels(name: str, array: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if array.dtype == np.uint8:  # colour in this format is linear and premultiplied
        alpha = array[..., 3:] / 255
        array = np.concatenate([srgb_to_linear(array[..., :3]) * alpha, alpha], axis=-1)
    if array.ndim == 3:
        return {"RGBA"[index]: array[..., index].astype(np.float32) for index in range(array.shape[2])}
    # The format's only integers are unsigned, so triangle ids, with their -1, go in as floats.
    stored = array.astype(np.uint32 if name == "instance_id" else np.float32)
    if array.dtype.kind == "i" and (changed := array[stored != array]).size:
        raise CuvisError(f"the id {changed[0]} does not fit an OpenEXR channel exactly; use tiff")
    return {"Z" if name == "depth" else "Y": stored}
