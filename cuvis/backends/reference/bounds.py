"""Which samples a blurred triangle is tested against.

A ray from lens point l through image point p passes a corner (x, depth) on the side given by the sign of
    x - l - w * (p - l * inverse_focus),
which is linear in l, in p and in time. So a ray can only hit if the corners are not all on one side at the extremes
of lens and time. These bounds rest on nothing else, and on a generous allowance for float32's rounding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cuvis.backends.reference.arrays import Array, K, each_step, lerp, pick
from cuvis.backends.reference.samples import Rays, Window
from cuvis.backends.reference.transform import Triangles, divisor

_ROUNDING = 2.0**-19
_OFFSET, _LENS = slice(K.kOffsetX, K.kOffsetY + 1), slice(K.kLensX, K.kLensY + 1)


class Boxes(NamedTuple):
    """Pixels in which one layer's sample is to be tested against one triangle."""

    source: Array
    layer: Array
    first: Array  # (2, n): column and row
    size: Array  # (2, n)


class Bounds:
    """For a batch of triangles whose corners move from `begin` to `end`."""

    def __init__(self, triangles: Triangles, begin: Array, end: Array) -> None:
        self._triangles, self._view, self._sampler = triangles, triangles.view, triangles.drawing.sampler
        self._begin, self._end = begin.astype(np.float64), end.astype(np.float64)
        self._lens_extent = self._view.lens_extent.astype(np.float64)[:, None]
        self._half_image = np.array([[self._view.width], [self._view.height]]) / 2
        largest = np.maximum(np.abs(self._begin), np.abs(self._end)).max(axis=1)
        steepest = self._half_image + 1 + self._lens_extent * self._view.inverse_focus
        sideways = largest[:2] + self._lens_extent + divisor(self._view, largest[2]) * steepest
        self._error = _ROUNDING * np.concatenate([sideways, largest[2:]])
        # (begin or end, low or high, coordinate, n)
        self._box = np.array(
            [[corners.min(axis=1) - self._error, corners.max(axis=1) + self._error] for corners in (begin, end)],
            np.float32,
        )

    def everything(self, window: Window, wanted: Array) -> Iterator[Boxes]:
        for source, step in each_step(wanted * len(window.layers)):
            first, size = np.array([[0, window.rows.start], [window.width, len(window.rows)]])[..., None]
            yield Boxes(source, step + window.layers.start, first + 0 * source, size + 0 * source)

    def boxes(self, window: Window, wanted: Array) -> Iterator[Boxes]:
        """By the view's strategy, for the wanted triangles."""
        view, layers = self._view, self._sampler.layers
        whole_lens = np.stack([-self._lens_extent, self._lens_extent])
        reach = self._reach(np.arange(len(wanted)), np.array([[0], [1]]), whole_lens)
        wanted = wanted & (self._pixels(window, reach, np.array([-0.5, 0.5])[:, None, None])[1] > 0).all(axis=0)
        wanted &= (self._box[:, 1, 2].max(axis=0) >= view.near_depth) & (
            self._box[:, 0, 2].min(axis=0) <= view.far_depth
        )

        for source, step in each_step(wanted * len(window.layers)):
            layer = step + window.layers.start
            cell = np.stack([layers["low"].T.take(layer, axis=1), layers["high"].T.take(layer, axis=1)])
            triangles, lens = self._triangles.take(source), cell[:, _LENS]
            if view.bounding == K.kBoundInterval:
                lens = np.where(triangles.moves, whole_lens, lens)
            first, size = self._pixels(window, reach.take(source, axis=-1), cell[:, _OFFSET])
            # Under a rolling shutter, fewer rows mean less time, which means fewer rows again.
            for _ in range(2 if view.row_time else 1):
                rows = np.stack([first[1], first[1] + size[1] - 1])
                time = self._sampler.time(rows if view.row_time >= 0 else rows[::-1], cell[:, K.kTime])
                possible = (time[1] >= triangles.draw("time_begin")) & (time[0] < triangles.draw("time_end"))
                possible &= (size > 0).all(axis=0)
                if view.bounding not in (K.kBoundBox, K.kBoundDualSpace):
                    narrower = self._reach(source, np.maximum(triangles.progress(time), 0), lens)
                    first, size = self._pixels(window, narrower, cell[:, _OFFSET])
                size = size * possible
            yield Boxes(source, layer, first, size)

    @property
    def tests_each_sample(self) -> bool:
        return self._view.bounding in (K.kBoundAuto, K.kBoundDualSpace)

    def may_hit(self, source: Array, progress: Array, rays: Rays) -> Array:
        """Whether rays pass through their triangles' boxes, which move linearly and always hold the triangles."""
        begin, end = self._box.take(source, axis=-1)
        low, high = lerp(begin, end, progress)
        entry, leave = rays.origin + rays.slope * low[2], rays.origin + rays.slope * high[2]
        misses = (np.maximum(entry, leave) < low[:2]) | (np.minimum(entry, leave) > high[:2])
        passes: Array = ~(misses[0] | misses[1])
        return passes

    def _reach(self, source: Array, progress: Array, lens: Array) -> Array:
        """The least and greatest image point that can hit, (2, 2, n), for ranges of progress and of the lens."""
        begin, end, error = (pick(values, source) for values in (self._begin, self._end, self._error[:2, None]))
        corners = np.concatenate([lerp(begin, end, share) for share in progress], axis=1)
        w = divisor(self._view, corners[2])
        shift = lens[:, :, None] * (w * self._view.inverse_focus - 1)
        low, high = corners[:2] + np.minimum(*shift) - error, corners[:2] + np.maximum(*shift) + error
        if w.min(initial=1) > 0:
            return np.stack([(low / w).min(axis=1), (high / w).max(axis=1)])
        # The corners ahead of the eye still bound a side, if those behind it agree even at that side of the view.
        side = (self._half_image[:, None] + 1) * w
        least = np.where(w > 0, low / w, np.where(low > -side, np.inf, -np.inf)).min(axis=1)
        greatest = np.where(w > 0, high / w, np.where(high < side, -np.inf, np.inf)).max(axis=1)
        out_of_view = (low > side).all(axis=1) | (high < -side).all(axis=1)
        return np.stack([np.where(out_of_view, np.inf, least), greatest])

    def _pixels(self, window: Window, reach: Array, offsets: Array) -> tuple[Array, Array]:
        """The first column and row, and how many, in which a sample with a range of offsets may be within reach."""
        start, stop = np.array([[0, window.rows.start], [window.width, window.rows.stop]])[..., None]
        centre = self._half_image - 0.5
        first = np.clip(np.ceil(reach[0] - offsets[1] + centre), start, stop).astype(np.int64)
        beyond = np.clip(np.floor(reach[1] - offsets[0] + centre) + 1, start, stop).astype(np.int64)
        return first, np.maximum(beyond - first, 0)
