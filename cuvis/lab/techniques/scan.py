"""Triangles on the screen, and every fragment that they make. The other techniques start from these."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.lab.content import Array

SUBPIXEL_BITS = 8


@dataclass(frozen=True)
class Screen:
    """Triangles that were clipped to the view and projected."""

    size: tuple[int, int]
    xy: Array  # (T, 3, 2) pixels, right and down from the top left corner
    z: Array  # (T, 3) from 0 at the near plane to 1 at the far one; linear across the screen
    w: Array  # (T, 3) distance along the view axis
    source: Array  # (T,) the model's triangle that each is a piece of
    weights: Array  # (T, 3, 3) each corner's barycentrics in that triangle

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(self.size, self.xy[rows], self.z[rows], self.w[rows], self.source[rows], self.weights[rows])

    @property
    def pixels(self) -> int:
        return self.size[0] * self.size[1]

    def snapped(self, bits: int = SUBPIXEL_BITS) -> Self:
        return replace(self, xy=np.rint(self.xy * 2**bits) / 2**bits)

    def areas(self) -> Array:
        """(T,) in pixels: positive for a front face, which winds counter-clockwise as seen."""
        return -cross(self.xy[:, 1] - self.xy[:, 0], self.xy[:, 2] - self.xy[:, 0]) / 2

    def barycentrics(self, triangle: Array, points: Array) -> Array:
        """(n, 3) weights of the corners of `triangle` (n,) at `points` (n, 2), with no regard for perspective."""
        spokes = self.xy[triangle] - points[:, None]
        opposite = cross(spokes[:, [1, 2, 0]], spokes[:, [2, 0, 1]])
        total = opposite.sum(axis=1, keepdims=True)
        weights: Array = opposite / total
        return weights

    @cached_property
    def slopes(self) -> Array:
        """(2, T) the change in z for a step of one pixel to the right, and down."""
        (x1, x2), (y1, y2) = (self.xy[:, 1:] - self.xy[:, :1]).T
        z1, z2 = (self.z[:, 1:] - self.z[:, :1]).T
        area = x1 * y2 - x2 * y1
        slopes: Array = np.array([z1 * y2 - z2 * y1, z2 * x1 - z1 * x2]) / np.where(area != 0, area, np.inf)
        return slopes

    def depth_at(self, triangle: Array, pixel: Array) -> Array:
        """(n,) z of each triangle's plane at a pixel's centre. Corners at one depth give exactly that depth."""
        y, x = np.divmod(pixel, self.size[0])
        (right, down), (x0, y0) = self.slopes, self.xy[:, 0].T - 0.5
        depth: Array = self.z[triangle, 0] + right[triangle] * (x - x0[triangle]) + down[triangle] * (y - y0[triangle])
        return depth

    def centres(self, pixel: Array) -> Array:
        """(n, 2) centres of pixels that are numbered row by row."""
        return np.stack([pixel % self.size[0] + 0.5, pixel // self.size[0] + 0.5], axis=1)


@dataclass(frozen=True)
class Fragments:
    """A fragment is one triangle at one pixel. They are listed in the order in which they are drawn."""

    triangle: Array
    pixel: Array  # numbered row by row
    depth: Array

    def __len__(self) -> int:
        return len(self.pixel)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(self.triangle[rows], self.pixel[rows], self.depth[rows])

    def in_order(self, order: Array) -> Self:
        """The same fragments when the triangles are drawn in `order`, a permutation."""
        return self[np.argsort(np.argsort(order)[self.triangle], kind="stable")]

    def last(self) -> Self:
        """What stays on the screen if each fragment overwrites the one before."""
        final = np.full(self.pixel.max(initial=0) + 1, -1)
        np.maximum.at(final, self.pixel, np.arange(len(self)))
        return self[final[final >= 0]]

    def passing(self) -> Array:
        """(n,) bool: which fragments pass a depth test, being nearer than all before them at their pixel."""
        passed = np.zeros(len(self), bool)
        buffer = np.full(self.pixel.max(initial=0) + 1, np.inf)
        for rows in rounds(self.pixel):
            rows = rows[self.depth[rows] < buffer[self.pixel[rows]]]
            buffer[self.pixel[rows]] = self.depth[rows]
            passed[rows] = True
        return passed

    def nearest(self) -> Self:
        """What a Z-buffer shows."""
        return self[self.passing()].last()


def cross(a: Array, b: Array) -> Array:
    product: Array = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return product


def turns(keys: Array) -> Array:
    """For each entry, how many before it have the same key."""
    order = np.argsort(keys, kind="stable")
    turn = np.empty(len(keys), np.int64)
    counts = np.bincount(keys)
    turn[order] = np.arange(len(keys)) - np.repeat(np.cumsum(counts) - counts, counts)
    return turn


def group(labels: Array) -> list[Array]:
    """The rows whose label is 0, those whose label is 1, and so on, each in their order."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def rounds(keys: Array) -> list[Array]:
    """Rows in batches in which no key repeats, so that work that is serial for each key runs on whole arrays."""
    return group(turns(keys))


def ranges(first: Array, last: Array) -> tuple[Array, Array]:
    """Every integer from `first` to `last` of each row, as (row, integer)."""
    counts = np.maximum(last - first + 1, 0)
    if (total := counts.sum()) > limits.LAB_FRAGMENTS:
        raise CuvisError(
            f"this view makes {total:,} fragments, above the lab's limit of {limits.LAB_FRAGMENTS:,}; use a smaller "
            "size"
        )
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(total) + (first - np.cumsum(counts) + counts)[row]


def edge_functions(screen: Screen, bits: int = SUBPIXEL_BITS, offset: tuple[float, float] = (0, 0)) -> Array:
    """(T, 3, 3) integers a, b, c: the sample of pixel (x, y) is covered where a x + b y + c >= 0 for all three.

    `offset` is the sample's place from the pixel's centre. The top-left rule is folded into c.
    """
    unit = 2**bits
    start = np.rint(screen.xy * unit).astype(np.int64)
    step = start[:, [1, 2, 0]] - start
    winding = np.sign(cross(step[:, 0], step[:, 1]))[:, None]
    a, b = -step[..., 1] * winding, step[..., 0] * winding
    to_sample = np.rint((np.add(offset, 0.5)) * unit).astype(np.int64) - start
    top_left = (a > 0) | ((a == 0) & (b > 0))
    return np.stack([a * unit, b * unit, a * to_sample[..., 0] + b * to_sample[..., 1] - ~top_left], axis=-1)


def boxes(screen: Screen, reach: float = 0) -> tuple[Array, Array]:
    """The first and last pixel, (T, 2) each, whose centre lies within `reach` of each triangle's bounding box."""
    first = np.maximum(np.ceil(screen.xy.min(axis=1) - 0.5 - reach), 0)
    last = np.minimum(np.floor(screen.xy.max(axis=1) - 0.5 + reach), np.subtract(screen.size, 1))
    return first.astype(np.int64), last.astype(np.int64)


def spans(screen: Screen, edges: Array) -> tuple[Array, Array]:
    """(triangle, pixel) of every sample that the edge functions cover, found by solving them on each row."""
    first, last = boxes(screen, reach=0.51)
    triangle, y = ranges(first[:, 1], last[:, 1])
    left, right = first[triangle, 0], last[triangle, 0]
    for a, b, c in edges[triangle].transpose(1, 2, 0):
        value = b * y + c
        crossing = value // np.maximum(np.abs(a), 1)
        left = np.where(a > 0, np.maximum(left, -crossing), left)
        right = np.where(a < 0, np.minimum(right, crossing), np.where((a == 0) & (value < 0), -1, right))
    span, x = ranges(left, right)
    return triangle[span], y[span] * screen.size[0] + x


def scan(screen: Screen, bits: int = SUBPIXEL_BITS) -> Fragments:
    """Every fragment, hidden or not, at one sample a pixel."""
    screen = screen.snapped(bits)
    triangle, pixel = spans(screen, edge_functions(screen, bits))
    return Fragments(triangle, pixel, screen.depth_at(triangle, pixel))


def split(corners: Array, distance: Array) -> tuple[Array, Array]:
    """The part of each triangle (T, 3, C) where `distance` (T, 3) is not negative, as (triangles, their rows)."""
    inside = distance >= 0
    count = np.where((distance > 0).any(axis=1) | inside.all(axis=1), inside.sum(axis=1), 0)

    def turned(rows: Array, leading: Array) -> list[tuple[Array, Array]]:
        order = [(leading + step) % 3 for step in range(3)]
        return [(corners[rows, corner], distance[rows, corner, None]) for corner in order]

    def cut(kept: tuple[Array, Array], lost: tuple[Array, Array]) -> Array:
        # Always from the kept end, so that both triangles at an edge find the same point.
        point: Array = kept[0] + (lost[0] - kept[0]) * (kept[1] / (kept[1] - lost[1]))
        return point

    whole, tips, stumps = (np.flatnonzero(count == kept) for kept in (3, 1, 2))
    a, b, c = turned(tips, inside[tips].argmax(axis=1))
    pieces = [corners[whole], np.stack([a[0], cut(a, b), cut(a, c)], axis=1)]
    a, b, c = turned(stumps, inside[stumps].argmin(axis=1))
    # Where a corner lies on the plane, one of the stump's two triangles has no area.
    has_first, has_second = b[1][:, 0] > 0, c[1][:, 0] > 0
    pieces += [np.stack([cut(b, a), b[0], c[0]], axis=1)[has_first]]
    pieces += [np.stack([cut(b, a), c[0], cut(c, a)], axis=1)[has_second]]
    rows = np.concatenate([whole, tips, stumps[has_first], stumps[has_second]])
    order = np.argsort(rows, kind="stable")
    return np.concatenate(pieces)[order], rows[order]


def project(clip: Array, size: tuple[int, int]) -> Screen:
    """Clip triangles (T, 3, 4) in OpenGL's clip space to the view, and divide by w. Their order is kept."""
    corners = np.concatenate([clip, np.broadcast_to(np.eye(3), (len(clip), 3, 3))], axis=2)
    source = np.arange(len(clip))
    for axis in (2, 0, 1):
        for side in (1, -1):
            distance = corners[..., 3] + side * corners[..., axis]
            if (distance < 0).any():
                corners, rows = split(corners, distance)
                source = source[rows]
    w = corners[..., 3]
    xy = (corners[..., :2] / w[..., None] * (0.5, -0.5) + 0.5) * size
    return Screen(size, xy, corners[..., 2] / w * 0.5 + 0.5, w, source, corners[..., 4:])
