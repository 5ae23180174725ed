"""Exact area coverage: how much of each pixel's square a triangle covers."""

import numpy as np

from cuvis.lab.content import Array
from cuvis.lab.techniques.scan import Fragments, Screen, edge_functions, rounds, spans

_FINE_BITS = 16


def touched(screen: Screen) -> tuple[Fragments, Array]:
    """A fragment for every pixel that a triangle touches, and (n,) the share of the pixel that it covers."""
    edges = edge_functions(screen, _FINE_BITS)
    edges[..., 2] += np.abs(edges[..., :2]).sum(axis=-1) // 2  # moves each edge out by half a pixel
    triangle, pixel = spans(screen, edges)
    area = area_in_unit_square(screen.xy[triangle] - (screen.centres(pixel) - 0.5)[:, None])
    z = screen.z[triangle]
    depth = screen.depth_at(triangle, pixel).clip(z.min(axis=1), z.max(axis=1))
    return Fragments(triangle, pixel, depth)[area > 1e-12], area[area > 1e-12]


def area_in_unit_square(corners: Array) -> Array:
    """(n,) area of each triangle (n, 3, 2) inside [0, 1] x [0, 1].

    By Green's theorem it is the sum, over the edges, of the integral of clamp(y, 0, 1) dx for x in [0, 1].
    """
    area = np.zeros(len(corners))
    for start, end in ((0, 1), (1, 2), (2, 0)):
        (x0, y0), (x1, y1) = corners[:, start].T, corners[:, end].T
        enter, leave = x0.clip(0, 1), x1.clip(0, 1)
        slope = np.divide(y1 - y0, x1 - x0, out=np.zeros_like(x0), where=enter != leave)
        area += (leave - enter) * _mean_clamped(y0 + slope * (enter - x0), y0 + slope * (leave - x0))
    return np.abs(area)


def _mean_clamped(a: Array, b: Array) -> Array:
    """The mean of clamp(y, 0, 1) as y runs from a to b."""

    def integral(y: Array) -> Array:
        total: Array = y.clip(0, 1) ** 2 / 2 + np.maximum(y - 1, 0)
        return total

    mean: Array = np.divide(integral(b) - integral(a), b - a, out=((a + b) / 2).clip(0, 1), where=np.abs(b - a) > 1e-7)
    return mean


def composite(fragments: Fragments, area: Array, colors: Array, pixels: int, *, abutting: bool) -> Array:
    """(pixels, 4) premultiplied colour from areas alone, front to back. `colors` is (T, 3).

    An area does not say where in the pixel it lies, so one must guess: either that fragments abut, and fill the
    pixel until it is full, or that they overlap at random, as if the area were an alpha.
    """
    order = np.argsort(fragments.depth, kind="stable")
    fragments, area = fragments[order], area[order]
    picture = np.zeros((pixels, 4))
    for rows in rounds(fragments.pixel):
        pixel = fragments.pixel[rows]
        free = 1 - picture[pixel, 3]
        share = np.minimum(area[rows], free) if abutting else area[rows] * free
        picture[pixel, :3] += share[:, None] * colors[fragments.triangle[rows]]
        picture[pixel, 3] += share
    return picture
