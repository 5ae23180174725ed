"""Scan conversion of sharp triangles, in exact integers, by the top-left rule."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cuvis.backends.reference.arrays import Array, K, each_step
from cuvis.backends.reference.samples import Sampler, Window
from cuvis.backends.reference.setup import SUBPIXELS, Outlines, key_at


class Fragments(NamedTuple):
    """Samples that are covered."""

    source: Array  # the triangle of the batch
    layer: Array
    row: Array
    column: Array
    depth: Array  # of the key

    def take(self, index: Array) -> "Fragments":
        return Fragments(*(values[index] for values in self))


class Tested(NamedTuple):
    """A chunk of a batch's coverage tests."""

    sources: Array  # the triangles that were tested
    test_count: int
    fragments: Fragments


_NO_FRAGMENTS = Fragments._make([*np.zeros((4, 0), np.int64), np.zeros(0, np.float32)])


def scan(sampler: Sampler, window: Window, outlines: Outlines, exhaustive: bool) -> Iterator[Tested]:
    """Solving a row's edges for its span counts as testing the row's samples in the triangle's box."""
    offsets = np.rint(sampler.layers["low"][:, [K.kOffsetX, K.kOffsetY]].T * SUBPIXELS).astype(int) + SUBPIXELS // 2
    first = np.array([[0], [window.rows.start]])
    last = np.array([[window.width - 1], [window.rows.stop - 1]])
    low, high = outlines.corners.min(axis=1), outlines.corners.max(axis=1)
    if exhaustive:
        low, high = np.minimum(low, first * SUBPIXELS), np.maximum(high, (last + 1) * SUBPIXELS)
    in_window = ((high >= first * SUBPIXELS) & (low <= (last + 1) * SUBPIXELS)).all(axis=0)

    for outline, layer in each_step(in_window * len(window.layers)):
        layer = layer + window.layers.start
        offset = offsets.take(layer, axis=1)
        left, top = np.maximum(-((offset - low.take(outline, axis=1)) // SUBPIXELS), first)
        right, bottom = np.minimum((high.take(outline, axis=1) - offset) // SUBPIXELS, last)
        counts = np.maximum(right - left + 1, 0) * np.maximum(bottom - top + 1, 0)
        yield Tested(outlines.source[outline[counts > 0]], int(counts.sum()), _NO_FRAGMENTS)

        for box, step in each_step((bottom - top + 1) * (counts > 0)):
            row = top[box] + step
            corners = outlines.corners.take(outline[box], axis=-1)
            start, stop = _span(corners, offset[0, box], row * SUBPIXELS + offset[1, box], window.width)
            for span, along in each_step(stop - start):
                which, place = outline[box[span]], (layer[box[span]], row[span], start[span] + along)
                position = sampler.position(place[1], place[2], sampler.jitter(*place))
                depth = key_at(outlines.plane.take(which, axis=1), position)
                yield Tested(which[:0], 0, Fragments(outlines.source[which], *place, depth))


def _span(corners: Array, x: Array, y: Array, width: int) -> tuple[Array, Array]:
    """The range of columns c for which the point (x + c * SUBPIXELS, y) is inside each clockwise outline."""
    run, rise = corners[:, [1, 2, 0]] - corners
    is_top_or_left = (rise < 0) | ((rise == 0) & (run > 0))
    # Inside an edge, value - c * SUBPIXELS * rise >= 0.
    value = run * (y - corners[1]) - rise * (x - corners[0]) - ~is_top_or_left
    columns = value // np.maximum(np.abs(rise) * SUBPIXELS, 1)
    start = np.where(rise < 0, -columns, 0).max(axis=0)
    stop = np.where(rise > 0, columns + 1, np.where((rise == 0) & (value < 0), 0, width)).min(axis=0)
    return np.maximum(start, 0), np.minimum(stop, width)
