"""Rotations and transforms, in float64 and over any leading axes. Quaternions are (x, y, z, w), as in glTF."""

import numpy as np
from numpy.typing import ArrayLike

from cuvis.scene.checks import Doubles

_NEXT = np.array([1, 2, 0])


def normalized(vectors: ArrayLike) -> Doubles:
    """Unit vectors along the last axis. A zero vector stays zero."""
    array = np.asarray(vectors, np.float64)
    length = np.sqrt(np.add.reduce(array * array, axis=-1, keepdims=True))
    return np.asarray(array / np.where(length > 0, length, 1))


def cross(a: Doubles, b: Doubles) -> Doubles:
    """Of (..., 3) vectors. On the few that a frame needs, NumPy's own is ten times slower."""
    turned = a * b.take(_NEXT, axis=-1) - a.take(_NEXT, axis=-1) * b
    return turned.take(_NEXT, axis=-1)


def quaternion_from_axis_angle(axis: ArrayLike, degrees: ArrayLike) -> Doubles:
    """(..., 4) for a counter-clockwise turn about (3,) `axis`, seen from its tip."""
    half = np.radians(np.asarray(degrees, np.float64) % 720)[..., None] / 2
    return np.concatenate([np.sin(half) * normalized(axis), np.cos(half)], axis=-1)


def matrix_from_quaternion(quaternions: ArrayLike) -> Doubles:
    """(..., 4) to (..., 3, 3). The quaternions need not be of unit length, and a zero one is no rotation."""
    x, y, z, w = np.moveaxis(normalized(quaternions), -1, 0)
    entries = [
        *(1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        *(2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        *(2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    ]
    return np.stack(entries, axis=-1).reshape(*x.shape, 3, 3)


def quaternion_from_matrix(rotations: ArrayLike) -> Doubles:
    """(..., 3, 3) rotations to unit (..., 4)."""
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(np.asarray(rotations, np.float64), (-2, -1), (0, 1))
    # This is 4 q q^T, so every row is a multiple of q; the one with the largest diagonal entry is the best conditioned.
    entries = [
        *(1 + a - e - i, b + d, c + g, h - f),
        *(b + d, 1 - a + e - i, f + h, c - g),
        *(c + g, f + h, 1 - a - e + i, d - b),
        *(h - f, c - g, d - b, 1 + a + e + i),
    ]
    outer = np.stack(entries, axis=-1).reshape(*a.shape, 4, 4)
    best = np.diagonal(outer, axis1=-2, axis2=-1).argmax(axis=-1)
    return normalized(np.take_along_axis(outer, best[..., None, None], axis=-2)[..., 0, :])


def slerp(start: ArrayLike, end: ArrayLike, share: ArrayLike) -> Doubles:
    """Turn from (..., 4) `start` to `end` at a steady rate along the shorter arc. `share` is (...,)."""
    a, b = normalized(start), normalized(end)
    b = np.where((a * b).sum(axis=-1, keepdims=True) < 0, -b, b)
    chord, across = (np.linalg.norm(side, axis=-1, keepdims=True) for side in (a - b, a + b))
    half_turns = 2 * np.arctan2(chord, across) / np.pi
    t = np.asarray(share, np.float64)[..., None]
    # sin(t x) / x, written with sinc so that equal rotations need no special case.
    return normalized((1 - t) * np.sinc((1 - t) * half_turns) * a + t * np.sinc(t * half_turns) * b)


def affine_from(linear: ArrayLike, translation: ArrayLike) -> Doubles:
    """(..., 4, 4) from (..., 3, 3) and (..., 3)."""
    linear, translation = np.asarray(linear), np.asarray(translation)
    result = np.zeros((*np.broadcast_shapes(linear.shape[:-2], translation.shape[:-1]), 4, 4))
    result[..., :3, :3] = linear
    result[..., :3, 3] = translation
    result[..., 3, 3] = 1
    return result


def compose_trs(translation: ArrayLike, quaternion: ArrayLike, scale: ArrayLike) -> Doubles:
    """(..., 4, 4) that scales by (..., 3), turns by (..., 4), then moves by (..., 3)."""
    return affine_from(matrix_from_quaternion(quaternion) * np.asarray(scale)[..., None, :], translation)


def nearest_rotation(matrices: ArrayLike) -> Doubles:
    """The proper rotations closest to (..., 3, 3)."""
    left, _, right = np.linalg.svd(np.asarray(matrices, np.float64))
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return np.asarray(left @ right)


def rigid_inverse(matrices: Doubles) -> Doubles:
    """The inverses of (..., 4, 4) rotations with translations."""
    back = np.swapaxes(matrices[..., :3, :3], -1, -2)
    return affine_from(back, -(back @ matrices[..., :3, 3:])[..., 0])
