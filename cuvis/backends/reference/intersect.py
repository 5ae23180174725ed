"""Rays against triangles, in the corners' own precision."""

from typing import NamedTuple

import numpy as np

from cuvis.backends.reference.arrays import Array, Record, clamp, interpolate
from cuvis.backends.reference.samples import Rays
from cuvis.backends.reference.transform import Triangles, divisor

#: Float32 cannot place a point on a triangle that is this many times larger than the point's depth.
OVERSIZED = 1024.0
#: The two ends of the edge opposite each corner.
FROM, TO = [1, 2, 0], [2, 0, 1]


class Hits(NamedTuple):
    """Points in the planes of triangles."""

    weights: Array  # (2, n), of the second and third corner
    depth: Array

    @property
    def barycentrics(self) -> Array:
        return np.stack([1 - self.weights[0] - self.weights[1], *self.weights]).astype(np.float32)


def along_rays(corners: Array, rays: Rays) -> Array:
    """The corners, sheared so that each ray is the depth axis."""
    flat = corners[:2] - rays.origin[:, None] - corners[2] * rays.slope[:, None]
    return np.concatenate([flat, corners[2:]])


def edge_functions(sheared: Array) -> Array:
    """Twice the signed area between the ray and the edge opposite each corner: the barycentrics, up to scale."""
    x, y = sheared[:2]
    return np.stack([x[a] * y[b] - y[a] * x[b] for a, b in zip(FROM, TO, strict=True)])


def edge_gradients(view: Record, sheared: Array) -> Array:
    """The change of the edge functions for a step of one pixel right, and down: (2, 3, n)."""
    x, y, w = sheared[0], sheared[1], divisor(view, sheared[2])
    return np.stack([y[FROM] * w[TO] - w[FROM] * y[TO], w[FROM] * x[TO] - x[FROM] * w[TO]])


def total(values: Array) -> Array:
    """Over three corners or edges, in their order."""
    added: Array = values[0] + values[1] + values[2]
    return added


def magnitude(view: Record, corners: Array) -> Array:
    """The largest coordinate of each triangle, in the scene's units."""
    x, y, depth = np.abs(corners).max(axis=1)
    largest: Array = np.maximum(np.maximum(x, y) * view.pixel_size, depth)
    return largest


def hit_plane(sheared: Array) -> Hits:
    edges = edge_functions(sheared)
    weights = edges[1:] * (1 / total(edges))
    return Hits(weights, interpolate(sheared[2], weights))


def hit_plane_precisely(triangles: Triangles, rays: Rays) -> tuple[Hits, Array]:
    """In float64. Also gives the corners' depths in float32."""
    corners = triangles.corners_at(rays.time, precise=True)
    return hit_plane(along_rays(corners, rays)), corners[2].astype(np.float32)


def onto_triangle(weights: Array) -> Array:
    """Moves three weights of any scale and sign onto the triangle, and gives the last two."""
    weights = np.fmax(np.where(total(weights) < 0, -weights, weights), 0)
    return clamp(weights[1:] * (1 / total(weights)), 0, 1)


def hit_triangle(sheared: Array) -> Hits:
    """The hit in the plane, unless snapping gave the sample to a triangle so thin that its plane leads far from it."""
    hits = hit_plane(sheared)
    barycentrics, depth, depths = hits.barycentrics, hits.depth.astype(np.float32), sheared[2].astype(np.float32)
    close = (barycentrics >= -0.25).all(axis=0) & (depth >= depths.min(axis=0)) & (depth <= depths.max(axis=0))
    weights = np.where(close, hits.weights, onto_triangle(barycentrics))
    return Hits(weights, interpolate(sheared[2], weights))
