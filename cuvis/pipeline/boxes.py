"""Boxes and the small pieces of matrix algebra that the pipeline needs, over any leading axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.scene.checks import Doubles

_CORNER_BITS = (np.arange(8)[:, None] >> np.arange(3) & 1).astype(bool)
_SAMPLED_TRIANGLES = 1024
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def box_around(positions: NDArray[Any], triangles: NDArray[np.int32]) -> Doubles:
    """A (2, 3) box around the finite vertices that are drawn: at most twice as large as the tightest one."""
    stride = -(-len(triangles) // _SAMPLED_TRIANGLES)
    sampled = _finite_box(positions.take(triangles[::stride].ravel(), axis=0))
    if stride == 1:
        return sampled
    whole = _finite_box(positions)
    if (whole[1] - whole[0] <= 2 * (sampled[1] - sampled[0])).all():
        return whole
    # Stray vertices that no triangle uses may lie anywhere.
    used = np.zeros(len(positions), bool)
    used[triangles.ravel()] = True
    return _finite_box(positions[used])


def _finite_box(points: NDArray[Any]) -> Doubles:
    # NumPy reduces long rows far faster than rows of three.
    bulk = len(points) // 256 * 256
    few = points
    if bulk > 512:
        wide = points[:bulk].reshape(-1, 768)
        few = np.concatenate([wide.min(axis=0).reshape(-1, 3), wide.max(axis=0).reshape(-1, 3), points[bulk:]])
    box = np.array([few.min(axis=0), few.max(axis=0)], np.float64)
    if np.isfinite(box).all():
        return box
    finite = points[np.isfinite(points).all(axis=1)]
    return _finite_box(finite) if len(finite) else np.zeros((2, 3))


def corners(boxes: Doubles) -> Doubles:
    """(..., 2, 3) to (..., 8, 3)."""
    return np.where(_CORNER_BITS, boxes[..., 1:, :], boxes[..., :1, :])


def transformed(matrices: Doubles, points: Doubles) -> Doubles:
    """(..., P, 3) points under (..., 3 or 4, 4) affine matrices."""
    return np.asarray(points @ matrices[..., :3, :3].swapaxes(-1, -2) + matrices[..., None, :3, 3])


def transformed_boxes(matrices: Doubles, boxes: Doubles) -> Doubles:
    """The (..., 2, 3) boxes around transformed ones."""
    low, high = boxes[..., :1, :] / 2, boxes[..., 1:, :] / 2
    centre, half = transformed(matrices, low + high), (high - low) @ np.abs(matrices[..., :3, :3]).swapaxes(-1, -2)
    return np.concatenate([centre - half, centre + half], axis=-2)


def union(boxes: Doubles) -> Doubles:
    """The (2, 3) box around (n, 2, 3)."""
    return _finite_box(boxes.reshape(-1, 3)) if len(boxes) else np.zeros((2, 3))


def centre_if_far(boxes: Doubles, reference: Doubles, extents: float) -> Doubles:
    """Each box's centre if that is more than so many of its own extents from `reference`, or else `reference`."""
    low, high = boxes[..., 0, :], boxes[..., 1, :]
    centres = low / 2 + high / 2
    far = np.abs(centres - reference).max(axis=-1) > extents * (high - low).max(axis=-1)
    return np.where(far[..., None], centres, reference)


def cofactors(linear: Doubles) -> tuple[Doubles, Doubles]:
    """The cofactor matrices of (..., 3, 3), which are the inverse transposes times the determinants; and those."""
    below, farther = linear.take(_NEXT, axis=-2), linear.take(_LAST, axis=-2)
    result = below.take(_NEXT, axis=-1) * farther.take(_LAST, axis=-1)
    result -= below.take(_LAST, axis=-1) * farther.take(_NEXT, axis=-1)
    return result, (result[..., 0, :] * linear[..., 0, :]).sum(axis=-1)


def inverses(linear: Doubles) -> Doubles:
    """Of (..., 3, 3); zero for those that have none."""
    transposed, determinants = cofactors(linear)
    return np.asarray(transposed.swapaxes(-1, -2) / np.where(determinants == 0, np.inf, determinants)[..., None, None])
