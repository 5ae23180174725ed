"""The setup stage for sharp triangles: projection, clipping, snapping, culling and the depth plane."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cuvis.backends.reference.arrays import LARGEST, Array, K, Record, clamp, cross, dot, pick
from cuvis.backends.reference.clip import GUARD_BAND, clip

SUBPIXELS = 256


class Outlines(NamedTuple):
    """Snapped clockwise triangles."""

    source: Array  # (n,): the triangle of the batch that each is, or is a piece of
    corners: Array  # (2, 3, n) int64, in subpixels from the image's top left corner
    plane: Array  # (7, n): a point's x, y and key; the slopes in x and y; the least and the greatest key


def key_at(plane: Array, position: Array) -> Array:
    x, y, key, slope_x, slope_y, nearest, farthest = plane
    return clamp(key + slope_x * (position[0] - x) + slope_y * (position[1] - y), nearest, farthest)


def set_up(
    view: Record, corners: Array, precise_corners: Callable[[Array], Array], cull: Array, offset: Array
) -> Iterator[Outlines]:
    """The outlines of homogeneous (4, 3, n) float32 triangles.

    `precise_corners` gives the indexed ones in float64, and `offset` is the polygon offset's slope and scale, (2, n).
    """
    inverse = 1 / corners[3]
    x, y = corners[:2] * inverse
    key = (corners[2] / corners[3] if view.projection == K.kClipSpace else corners[2] * inverse) + 0.0
    inside = (inverse > 0) & (key >= view.near_key) & (key <= min(view.far_key, LARGEST))
    inside &= (np.abs(x) <= GUARD_BAND) & (np.abs(y) <= GUARD_BAND)
    projected, is_whole = np.stack([x, y, key]), inside.all(axis=0)

    whole = np.flatnonzero(is_whole)
    facing, snapped = _clockwise(_snap(view, projected[:2].take(whole, axis=-1)), pick(cull, whole))
    whole = whole[facing]
    yield Outlines(whole, snapped, _offset(_plane_through(projected.take(whole, axis=-1)), pick(offset, whole)))

    partial = np.flatnonzero(~is_whole)
    partial = partial[_may_be_seen(view, corners[..., partial])]
    if len(partial):
        source, snapped, plane = _clipped(view, precise_corners(partial), projected[..., partial], inside[:, partial])
        facing, snapped = _clockwise(snapped, pick(cull, partial[source]))
        source = partial[source[facing]]
        yield Outlines(source, snapped, _offset(plane[:, facing], pick(offset, source)))


def survives_culling(clockwise: Array, counter_clockwise: Array, cull: Array) -> Array:
    survives: Array = clockwise & (cull != K.kCullClockwise) | counter_clockwise & (cull != K.kCullCounterClockwise)
    return survives


def _snap(view: Record, positions: Array) -> Array:
    centre = np.array([view.width, view.height])[:, None, None] * (SUBPIXELS // 2)
    snapped: Array = np.rint(positions * SUBPIXELS).astype(np.int64) + centre
    return snapped


def _clockwise(corners: Array, cull: Array) -> tuple[Array, Array]:
    """The indices of the triangles that have an area and are not culled, and their corners in clockwise order."""
    x, y = corners
    area = (x[1] - x[0]) * (y[2] - y[0]) - (y[1] - y[0]) * (x[2] - x[0])
    facing = np.flatnonzero(survives_culling(area > 0, area < 0, cull))
    corners = corners.take(facing, axis=-1)
    return facing, np.where(area[facing] > 0, corners, corners[:, [0, 2, 1]])


def _plane_through(projected: Array) -> Array:
    # In sorted order, coincident faces get the same plane however they are wound.
    order = np.lexsort(projected[:2], axis=0)
    a, b, c = np.take_along_axis(projected, order[None], axis=1).swapaxes(0, 1)
    (bx, by, bk), (cx, cy, ck) = b - a, c - a
    inverse_area = 1 / (bx * cy - by * cx)
    slopes = (bk * cy - by * ck) * inverse_area, (bx * ck - bk * cx) * inverse_area
    return np.stack([*a, *slopes, projected[2].min(axis=0), projected[2].max(axis=0)])


def _offset(plane: Array, offset: Array) -> Array:
    """Levels the planes that are seen edge-on, and applies the polygon offset."""
    plane[3:5] = np.where(np.abs(plane[3]) + np.abs(plane[4]) < 1e30, plane[3:5], 0)
    if offset.any():
        plane[2:] *= np.where(plane[6] < 0, 1 - offset[1], 1 + offset[1])
        plane[[2, 5, 6]] += offset[0] * np.abs(plane[3:5]).max(axis=0)
    return plane


def _may_be_seen(view: Record, corners: Array) -> Array:
    """Whether triangles are finite, and not wholly beyond one side of the view."""
    x, y, z, w = corners
    right, bottom = (view.width / 2 + 1) * w, (view.height / 2 + 1) * w
    beyond = np.stack([x > right, -x > right, y > bottom, -y > bottom, z < view.near_key * w, z > view.far_key * w])
    finite = np.abs(x) + np.abs(y) + np.abs(z) + np.abs(w) < LARGEST
    seen: Array = finite.all(axis=0) & ~beyond.all(axis=1).any(axis=0)
    return seen


def _clipped(view: Record, corners: Array, projected: Array, inside: Array) -> Outlines:
    """The fan of each clipped triangle, still wound as the triangle is."""
    triangle = np.arange(corners.shape[-1])
    order = np.lexsort(corners[[3, 0, 1]], axis=0)
    is_reversed = order[1] != (order[0] + 1) % 3
    corners, projected, inside = corners[:, order, triangle], projected[:, order, triangle], inside[order, triangle]

    (x, y, z, w), kept, count = clip(view, corners, inside)
    exists = np.arange(len(kept))[:, None] < count
    # A corner that was inside lands where the unclipped triangles around it put it.
    position = clamp(np.stack([x, y]) / w, -GUARD_BAND, GUARD_BAND).astype(np.float32)
    position = np.where(kept >= 0, projected[:2, kept, triangle], position)
    key = clamp((z / w).astype(np.float32), view.near_key, min(view.far_key, LARGEST)) + 0.0
    points = np.concatenate([position, key[None]])
    low, high = np.where(exists, points, np.inf).min(axis=1), np.where(exists, points, -np.inf).max(axis=1)

    # Anchored as near the image as can be, where float32 needs its precision.
    anchor = clamp(np.zeros(1, np.float32), low[:2], high[:2])
    gradient = _key_gradient(corners)
    anchor_key = (gradient[0] * anchor[0] + gradient[1] * anchor[1] + gradient[2]).astype(np.float32)
    anchor_key = np.where(np.abs(anchor_key) < LARGEST, anchor_key + 0.0, low[2])
    plane = np.stack([*anchor, anchor_key, *gradient[:2].astype(np.float32), low[2], high[2]])

    piece, source = np.nonzero(exists[2:] & ((w > 0) | ~exists).all(axis=0))
    fan = np.stack([np.zeros_like(piece), piece + 1 + is_reversed[source], piece + 2 - is_reversed[source]])
    return Outlines(source, _snap(view, position[:, fan, source]), plane[:, source])


def _key_gradient(corners: Array) -> Array:
    """The g for which z = g . (x, y, w) all over each triangle, by Cramer's rule."""
    z = corners[2]
    a, b, c = corners[[0, 1, 3]].swapaxes(0, 1)
    to_b, to_c = b - a, c - a
    normal = cross(to_b, to_c)
    scaled = normal * z[0] + cross(to_c, a) * (z[1] - z[0]) + cross(a, to_b) * (z[2] - z[0])
    gradient: Array = scaled * (1 / dot(normal, a))
    return gradient
