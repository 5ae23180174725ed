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
    count: Array  # (n,)


def clip(view: Record, corners: Array, inside: Array) -> Polygons:
    """What near, far and the guard band leave of (4, 3, n) triangles. Corners marked `inside` are never cut off."""
    polygons = Polygons(corners, np.where(inside, np.arange(3)[:, None], -1), np.full(corners.shape[-1], 3))
    for distance in (
        lambda p: p[2] - view.near_key * p[3],
        lambda p: view.far_key * p[3] - p[2],
        lambda p: GUARD_BAND * p[3] + p[0],
        lambda p: GUARD_BAND * p[3] - p[0],
        lambda p: GUARD_BAND * p[3] + p[1],
        lambda p: GUARD_BAND * p[3] - p[1],
    ):
        polygons = _cut(polygons, distance(polygons.corners))  # type: ignore[no-untyped-call]
    return polygons


def _cut(polygons: Polygons, distance: Array) -> Polygons:
    """Keeps the side where the distance is not negative."""
    corners, kept, count = polygons
    distance = np.where(kept >= 0, np.fmax(distance, 0), distance)
    here, polygon = np.indices(distance.shape)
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
    corners = np.stack([corners, cuts], axis=2).reshape(4, *slots)
    kept = np.stack([kept, np.full_like(kept, -1)], axis=1).reshape(slots)
    return Polygons(corners[:, order, polygon[0]], kept[order, polygon[0]], count)
