"""Where and when each sample is, and the ray that it looks along."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cuvis.backends.job import ClipJob, Job
from cuvis.backends.reference.arrays import Array, K, Record, unpack

#: The most samples that are held at once, unless one row of a pass has more.
_WINDOW_SAMPLES = 1 << 21


class Rays(NamedTuple):
    """Each leaves (*origin, 0) in view space along (*slope, 1)."""

    origin: Array  # (2, n)
    slope: Array  # (2, n)
    time: Array  # (n,)

    def take(self, index: Array) -> "Rays":
        return Rays(*(values.take(index, axis=-1) for values in self))


@dataclass(frozen=True)
class Window:
    """The samples that are drawn together: some layers of some whole rows."""

    layers: range
    rows: range
    width: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.layers), len(self.rows), self.width

    @property
    def size(self) -> int:
        return len(self.layers) * len(self.rows) * self.width

    def index_of(self, layer: Array, row: Array, column: Array) -> Array:
        index: Array = ((layer - self.layers.start) * len(self.rows) + row - self.rows.start) * self.width + column
        return index

    def place_of(self, index: Array) -> tuple[Array, Array, Array]:
        """The layer, row and column of each sample."""
        line = index // self.width
        layer = line // len(self.rows)
        return layer + self.layers.start, line - layer * len(self.rows) + self.rows.start, index - line * self.width


def rays_through(view: Record, position: Array, lens: Array, time: Array) -> Rays:
    """From points of the lens through points of the image, which are in pixels from its centre."""
    if view.projection != K.kPerspective:
        return Rays(position, np.zeros_like(position), time)
    return Rays(lens, position - lens * view.inverse_focus, time)


class Sampler:
    """The samples of one job."""

    def __init__(self, job: Job | ClipJob) -> None:
        self.view = view = unpack(job.view[0])
        self.layers = job.layers
        self._patterns = job.patterns
        block_y, block_x = np.indices(((view.height + 3) // 4, (view.width + 3) // 4), np.uint32, sparse=True)
        mixed = (block_x | block_y << 16) * 0x9E3779B1 + view.seed
        mixed = (mixed ^ mixed >> 16) * 0x7FEB352D
        mixed = (mixed ^ mixed >> 15) * 0x846CA68B
        self._first_pattern = (mixed ^ mixed >> 16) & (view.pattern_count - 1)

    def windows(self) -> Iterator[Window]:
        view = self.view
        height = max(_WINDOW_SAMPLES // (view.width * min(view.samples, K.kPassSamples)), 1)
        for first in range(0, view.samples, K.kPassSamples):
            for top in range(0, view.height, height):
                layers = range(first, min(first + K.kPassSamples, view.samples))
                yield Window(layers, range(top, min(top + height, view.height)), view.width)

    def jitter(self, layer: Array, row: Array, column: Array) -> Array:
        """The samples' entries in the pattern table, (kPatternRows, n)."""
        if not self.view.stochastic:
            return self._patterns[:, :, 0].T.take(layer, axis=1)
        pattern = self._first_pattern[row >> 2, column >> 2] + (row & 3) * 4 + (column & 3)
        _, rows, stride = self._patterns.shape
        entries: Array = self._patterns.take(layer * (rows * stride) + pattern + np.arange(rows)[:, None] * stride)
        return entries

    def position(self, row: Array, column: Array, jitter: Array) -> Array:
        """In pixels from the image's centre, (2, n)."""
        x = column.astype(np.float32) + (0.5 - self.view.width / 2) + jitter[K.kOffsetX]
        y = row.astype(np.float32) + (0.5 - self.view.height / 2) + jitter[K.kOffsetY]
        return np.stack([x, y])

    def time(self, row: Array, jitter_time: Array) -> Array:
        time: Array = np.maximum(jitter_time + self.view.row_time * (row.astype(np.float32) + 0.5), 0)
        return time

    def rays(self, row: Array, column: Array, jitter: Array) -> Rays:
        lens = jitter[K.kLensX : K.kLensY + 1]
        return rays_through(self.view, self.position(row, column, jitter), lens, self.time(row, jitter[K.kTime]))

    def rays_of(self, layer: Array, row: Array, column: Array) -> Rays:
        return self.rays(row, column, self.jitter(layer, row, column))
