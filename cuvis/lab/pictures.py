"""Small operations on pictures, which are (H, W, 4), linear and premultiplied."""

import numpy as np

from cuvis.lab.content import Array
from cuvis.scene.color import linear_to_srgb

ERROR_AXIS = ("rms_error", "RMS error (linear colour, white = 1)")
_BACKDROP = (0.035, 0.04, 0.055)


def to_display(color: Array) -> Array:
    """(H, W, 3) sRGB bytes, over a dark backdrop."""
    shown: Array = np.rint(255 * linear_to_srgb(color[..., :3] + (1 - color[..., 3:]) * _BACKDROP)).astype(np.uint8)
    return shown


def paint(triangle: Array, colors: Array) -> Array:
    """The picture of an (H, W) image of triangle ids, with -1 for none, in opaque colours (T, 3 or more)."""
    palette = np.vstack([np.column_stack([colors[:, :3], np.ones(len(colors))]), np.zeros(4)])
    picture: Array = palette[triangle]
    return picture


def difference(picture: Array, reference: Array) -> Array:
    """(H, W) root mean square difference over the four channels."""
    error: Array = np.sqrt(np.mean((picture.astype(np.float64) - reference) ** 2, axis=-1))
    return error


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if values.size else 0.0


def worst_window(error: Array, size: tuple[int, int] = (64, 40)) -> tuple[slice, slice]:
    """The rows and columns of the window, (width, height) at most, that holds the most squared error."""
    width, height = min(size[0], error.shape[1]), min(size[1], error.shape[0])
    sums = np.pad(error**2, ((1, 0), (1, 0))).cumsum(axis=0).cumsum(axis=1)
    inside = sums[height:, width:] - sums[:-height, width:] - sums[height:, :-width] + sums[:-height, :-width]
    top, left = np.unravel_index(inside.argmax(), inside.shape)
    return slice(top, top + height), slice(left, left + width)
