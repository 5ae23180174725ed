"""Sutherland and Hodgman's clipping, in float64, of many polygons at once."""

from typing import NamedTuple

import numpy as np

from cuvis.backends.reference.arrays import Array, Record, lerp

#: Pixels from the image's centre within which no triangle is clipped.
GUARD_BAND = 32000.0
_MOST_CORNERS = 9


class Polygons(NamedTuple):
    corners: Array  # (4, most corners, n), homogeneous
    kept: Array  # (most corners, n): which of the triangle's corners inside the view this is, or -1
    corner_count: Array  # (n,)


def clip(view: Record, corners: Array, inside: Array) -> Polygons:
    """What near, far and the guard band leave of (4, 3, n) triangles. Corners marked `inside` are never cut off."""
    polygons = Polygons(corners, np.where(inside, np.arange(3)[:, None], -1), np.full(corners.shape[-1], 3))
    for plane in range(6):
        x, y, z, w = polygons.corners
        guard = GUARD_BAND * w
        distances = (z - view.near_key * w, view.far_key * w - z, guard + x, guard - x, guard + y, guard - y)
        polygons = _cut(polygons, distances[plane])
    return polygons


def _cut(polygons: Polygons, distance: Array) -> Polygons:
    """Keeps the side where the distance is not negative."""
    corners, kept, count = polygons
    distance = np.where(kept >= 0, np.fmax(distance, 0), distance)
    here, polygon = np.arange(len(distance))[:, None], np.arange(len(count))
    exists, out = here < count, distance < 0
    if not (exists & out).any():
        return polygons
    following = np.where(here + 1 < count, here + 1, 0)

    # Cutting from the inner end gives both triangles at an edge the same point.
    inner, outer = np.where(out, following, here), np.where(out, here, following)
    share = distance[inner, polygon] / (distance[inner, polygon] - distance[outer, polygon])
    cuts = lerp(corners[:, inner, polygon], corners[:, outer, polygon], share)

    # Each corner may give itself and then a cut; those that are given move to the front.
    slots = (2 * len(distance), len(count))
    given = np.stack([exists & ~out, exists & (out != out[following, polygon])], axis=1).reshape(slots)
    count = np.minimum(given.sum(axis=0), _MOST_CORNERS)
    order = np.argsort(~given, axis=0, kind="stable")[: max(count.max(), 3)]
    all_corners: Array = np.stack([corners, cuts], axis=2).reshape(4, *slots)
    kept = np.stack([kept, np.full_like(kept, -1)], axis=1).reshape(slots)
    return Polygons(all_corners[:, order, polygon], kept[order, polygon], count)


def untwist_lines(corners: Array, row: Array) -> Array:
    """A line's quad twists where it crosses the eye plane, and what lies before that is a single triangle.

    This cuts the half with two corners in front down to that triangle, and makes the other half NaN.
    """
    triangle, (front, lone) = np.arange(len(row)), np.where(row % 2 == 0, [[1], [2]], [[2], [0]])
    start, end = corners[:, front, triangle], corners[:, lone, triangle]
    untwisted = corners.copy()
    untwisted[:, lone, triangle] = np.where(end[3] < 0, lerp(start, end, start[3] / (start[3] - end[3])), end)
    return np.where(start[3] > 0, untwisted, np.nan)
