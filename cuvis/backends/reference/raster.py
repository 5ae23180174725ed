"""The raster stage: the least key of every sample."""

from collections.abc import Iterator

import numpy as np

from cuvis.backends.reference.arrays import Array, K, pick
from cuvis.backends.reference.clip import untwist_lines
from cuvis.backends.reference.monitor import Monitor
from cuvis.backends.reference.samples import Window
from cuvis.backends.reference.scan import Fragments, Tested, scan
from cuvis.backends.reference.setup import set_up
from cuvis.backends.reference.stochastic import trace
from cuvis.backends.reference.surface import Surface
from cuvis.backends.reference.transform import Drawing, Triangles, homogeneous

_EMPTY = np.iinfo(np.int64).max


def _in_float_order(bits: Array) -> Array:
    """Makes the bits of floats order as the floats do. It is its own inverse."""
    ordered: Array = bits ^ (bits >> 31 & 0x7FFFFFFF)
    return ordered


class Keys:
    """The least (depth, id) of each sample in a window, as one integer."""

    def __init__(self, window: Window, above: Array | None = None) -> None:
        self.window, self._above = window, above
        self._least = np.full(window.size, _EMPTY)

    def peeled(self, wanted: Array | bool = True) -> "Keys":
        """Empty keys that take only what lies behind these, and only in the wanted samples."""
        return Keys(self.window, np.where(wanted, self._least, _EMPTY))

    def winners(self, fragments: Fragments, ids: Array) -> Array:
        """The indices of the fragments that would pass the depth test now."""
        index, keys = self._pack(fragments, ids)
        passes = keys < self._least[index]
        return np.flatnonzero(passes if self._above is None else passes & (keys > self._above[index]))

    def write(self, fragments: Fragments, ids: Array) -> None:
        index, keys = self._pack(fragments, ids)
        np.minimum.at(
            self._least, index, keys if self._above is None else np.where(keys > self._above[index], keys, _EMPTY)
        )

    def ids(self) -> Array:
        """-1 where nothing is hit."""
        return self._least.astype(np.int32)

    def depths(self) -> Array:
        """Infinite where nothing is hit."""
        depths = _in_float_order((self._least >> 32).astype(np.int32)).view(np.float32)
        return np.where(self._least == _EMPTY, np.inf, depths)

    def _pack(self, fragments: Fragments, ids: Array) -> tuple[Array, Array]:
        keys = _in_float_order((fragments.depth + 0.0).view(np.int32)).astype(np.int64) << 32 | ids
        return self.window.index_of(fragments.layer, fragments.row, fragments.column), keys


def draw_keys(drawing: Drawing, keys: Keys, exhaustive: bool, monitor: Monitor) -> None:
    """Takes the monitor's part half way."""
    cover = trace if drawing.view.stochastic else _scan_sharp
    for triangles, before, after in drawing.batches():
        has_masks = triangles.item("alpha_cutoff").any()
        for sources, count, fragments in cover(triangles, keys.window, exhaustive, monitor):
            monitor.note_tested(triangles.ids[sources])
            monitor.stats.samples_tested += count
            monitor.stats.samples_hit += len(fragments.source)
            if has_masks:
                fragments = _not_cut_out(
                    triangles, fragments.take(keys.winners(fragments, triangles.ids[fragments.source]))
                )
            keys.write(fragments, triangles.ids[fragments.source])
            monitor.lap("raster")
            reached = fragments.source[-1] / len(triangles) if len(fragments.source) else 0
            monitor.advance(float(before + (after - before) * reached) / 2)
        monitor.advance(after / 2)


def _scan_sharp(triangles: Triangles, window: Window, exhaustive: bool, monitor: Monitor) -> Iterator[Tested]:
    view = triangles.view
    corners = homogeneous(view, triangles.corners("begin"))
    monitor.lap("transform")

    def precise_corners(index: Array) -> Array:
        chosen = triangles.take(index)
        precise = homogeneous(view, chosen.corners("begin", precise=True))
        return np.where(chosen.item("primitive") == K.kLines, untwist_lines(precise, chosen.row), precise)

    offset = np.stack([triangles.item("offset_slope"), triangles.item("offset_scale")])
    for outlines in set_up(view, corners, precise_corners, triangles.draw("cull"), offset):
        monitor.lap("setup")
        yield from scan(triangles.drawing.sampler, window, outlines, exhaustive)


def _not_cut_out(triangles: Triangles, fragments: Fragments) -> Fragments:
    kept = np.ones(len(fragments.source), bool)
    masked = np.flatnonzero(kept & (pick(triangles.item("alpha_cutoff"), fragments.source) > 0))
    if len(masked):
        source, layer, row, column, _ = fragments.take(masked)
        triangles = triangles.take(source)
        surface = Surface(triangles, triangles.drawing.sampler.rays_of(layer, row, column))
        surface.refine(triangles.material("maps")[K.kBaseColorMap] >= 0)
        kept[masked] = surface.base_color()[3] >= triangles.item("alpha_cutoff")
    return fragments.take(kept)
