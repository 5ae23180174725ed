"""Colour-mapped pictures of labels, for people to look at."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.scene.color import linear_to_srgb

PICTURES = ("image", "sharp")

# From near to far, with lightness falling all the way so that it reads in grey too.
_DEPTH_COLORS = np.array([(255, 244, 170), (250, 165, 70), (214, 75, 95), (120, 45, 135), (35, 35, 95)]) / 255


def preview(name: str, array: NDArray[Any]) -> NDArray[np.uint8]:
    """(H, W, 3) uint8 for one view of an output; a picture comes back as it is. Where nothing is seen it is black."""
    if name in PICTURES:
        return array
    if array.dtype.kind == "f":
        array = np.nan_to_num(array, posinf=0, neginf=0)
    shown: NDArray[np.uint8] = np.rint(np.clip(_colors(name, array), 0, 1) * 255).astype(np.uint8)
    return shown


def _colors(name: str, array: NDArray[Any]) -> Any:
    if name == "depth":
        seen = array != 0
        share = _spread(array, seen)
        stops = np.linspace(0, 1, len(_DEPTH_COLORS))
        return np.stack([np.interp(share, stops, channel) * seen for channel in _DEPTH_COLORS.T], axis=-1)
    if name in ("instance_id", "triangle_id"):
        # Steps of the golden ratio keep consecutive ids far apart in hue; two other irrationals vary the rest.
        hue, saturation, value = (array * step % 1 for step in (0.6180339887, 0.4142135624, 0.7320508076))
        seen = array != (0 if name == "instance_id" else -1)
        return _from_hsv(hue, 0.5 + 0.4 * saturation, (0.7 + 0.3 * value) * seen)
    if name == "flow":
        speed = np.hypot(array[..., 0], array[..., 1])
        hue = np.arctan2(array[..., 1], array[..., 0]) / (2 * np.pi)
        # The floor keeps the rounding noise of a still scene from being shown as motion.
        return _from_hsv(hue, speed / max(speed.max(), 0.1), np.ones_like(speed))
    if name == "flow_visible":
        return np.repeat(array[..., None].astype(np.float32), 3, axis=-1)
    if name in ("color", "albedo"):
        return linear_to_srgb(array[..., :3])
    if name == "uv":
        return np.dstack([array % 1, np.zeros(array.shape[:2])])
    if name == "barycentrics":
        return array
    seen = np.count_nonzero(array, axis=-1) > 0
    return (_spread(array, seen) if name == "position" else array / 2 + 0.5) * seen[..., None]


def _spread(values: NDArray[Any], seen: NDArray[Any]) -> Any:
    """Each channel from 0 at its least seen value to 1 at its greatest."""
    if not seen.any():
        return values
    low, high = values[seen].min(axis=0), values[seen].max(axis=0)
    return (values - low) / np.where(high > low, high - low, 1)


def _from_hsv(hue: NDArray[Any], saturation: NDArray[Any], value: NDArray[Any]) -> Any:
    pure = np.clip(np.abs((hue[..., None] + (0, 2 / 3, 1 / 3)) % 1 * 6 - 3) - 1, 0, 1)
    return value[..., None] * (1 - saturation[..., None] * (1 - pure))
