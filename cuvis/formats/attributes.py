"""Vertex attributes as programs write them, and what files leave unsaid."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.scene.color import srgb_to_linear
from cuvis.scene.geometry import Points


def point_cloud(positions: NDArray[Any], colors: NDArray[Any] | None, name: str | None) -> Points:
    """No format gives points a size, so sparse ones are drawn larger, lest they vanish in a full-size picture."""
    size = min(max(round(500 / math.sqrt(len(positions) or 1)), 1), 4)
    return Points(positions, size=size, colors=colors, name=name)


def display_colors(values: NDArray[Any], white: float | None = None) -> NDArray[np.float32]:
    """(V, 3) or (V, 4) sRGB values as linear colours. Unless `white` is given, it is 1 or 255, whichever fits."""
    values = np.nan_to_num(values.astype(np.float32))
    if white is None:
        white = 255 if values[:, :3].max(initial=0) >= 2 else 1
    values = (values / np.float32(white)).clip(0, 1)
    values[:, :3] = srgb_to_linear(values[:, :3])
    return np.asarray(values)


def usable_normals(normals: NDArray[Any] | None) -> NDArray[Any] | None:
    """None in place of normals that are all zero or NaN, which programs write when they have none."""
    return normals if normals is not None and (np.abs(normals) > 0).any() else None
