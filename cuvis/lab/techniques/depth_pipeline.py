"""A depth unit as hardware has it: a buffer in tiles, with each tile's zmin, zmax and cleared flag on the chip."""

from dataclasses import dataclass

import numpy as np

from cuvis.lab.content import Array
from cuvis.lab.techniques.scan import Fragments, Screen, group, turns

BYTES_PER_DEPTH = 4


@dataclass(frozen=True)
class Features:
    early: bool = True  # test before shading
    prepass: bool = False  # draw depth alone first, then shade what is equal to it
    zmax: bool = False  # skip a triangle's part of a tile if it is behind everything there
    zmin: bool = False  # write it without reading if it is in front of everything there
    fast_clear: bool = False  # flag tiles as cleared instead of writing them


PIPELINES = {
    "late Z": Features(early=False),
    "early Z": Features(),
    "Z-prepass": Features(prepass=True),
    "hi-Z, zmax": Features(zmax=True),
    "hi-Z, zmax and zmin": Features(zmax=True, zmin=True),
    "hi-Z and fast clear": Features(zmax=True, zmin=True, fast_clear=True),
}


@dataclass
class Tally:
    shown: Array  # (pixels,) the triangle whose colour stays, or -1
    shaded: Array  # (pixels,) shader runs
    passes: int = 1
    reads: int = 0
    writes: int = 0
    cleared: int = 0
    tiles_rejected: int = 0
    tiles_accepted: int = 0


class DepthUnit:
    """Draws fragments in their order. Tiles are independent, so round k draws every tile's k-th triangle at once."""

    def __init__(self, screen: Screen, fragments: Fragments, tile_side: int) -> None:
        width, height = screen.size
        self._fragments = fragments
        y, x = np.divmod(np.arange(screen.pixels), width)
        across = -(-width // tile_side)
        self._tile_of = y // tile_side * across + x // tile_side
        self._tiles = across * -(-height // tile_side)
        # Tiles that stick out of the screen repeat its last row or column.
        top, left = np.multiply(np.divmod(np.arange(self._tiles), across), tile_side)
        down, right = np.divmod(np.arange(tile_side**2), tile_side)
        self._pixels_of = np.minimum(top[:, None] + down, height - 1) * width + np.minimum(
            left[:, None] + right, width - 1
        )

        # A visit is one triangle's part of one tile.
        nth_triangle = np.cumsum(np.diff(fragments.triangle, prepend=-1) != 0)
        keys = nth_triangle * self._tiles + self._tile_of[fragments.pixel]
        _, first, self._visit = np.unique(keys, return_index=True, return_inverse=True)
        triangle, self._tile = fragments.triangle[first], self._tile_of[fragments.pixel[first]]
        corners = self._pixels_of[self._tile[:, None], [0, tile_side - 1, -tile_side, -1]]
        at_corners = np.array([screen.depth_at(triangle, corner) for corner in corners.T])
        rounding = 1e-12
        self._nearest = np.maximum(at_corners.min(axis=0), screen.z[triangle].min(axis=1)) - rounding
        self._farthest = np.minimum(at_corners.max(axis=0), screen.z[triangle].max(axis=1)) + rounding
        turn = turns(self._tile)
        self._rounds = list(zip(group(turn), group(turn[self._visit]), strict=True))

    def draw(self, features: Features) -> Tally:
        pixels = len(self._tile_of)
        tally = Tally(np.full(pixels, -1), np.zeros(pixels, np.int64))
        buffer = np.ones(pixels)
        zmin, zmax, fresh = np.ones(self._tiles), np.ones(self._tiles), np.full(self._tiles, features.fast_clear)
        rejected, accepted = np.zeros((2, len(self._tile)), bool)
        tally.cleared = 0 if features.fast_clear else pixels
        for visits, rows in self._rounds:
            tiles = self._tile[visits]
            rejected[visits] = features.zmax & (self._nearest[visits] > zmax[tiles])
            accepted[visits] = (features.zmin & (self._farthest[visits] < zmin[tiles])) | fresh[tiles]
            rows = rows[~rejected[self._visit[rows]]]
            drawn, sure = self._fragments[rows], accepted[self._visit[rows]]
            passed = drawn[sure | (drawn.depth < buffer[drawn.pixel])]
            buffer[passed.pixel] = passed.depth
            tally.reads += int((~sure).sum())
            tally.writes += len(passed)
            if not features.prepass:
                tally.shaded[(passed if features.early else drawn).pixel] += 1
                tally.shown[passed.pixel] = passed.triangle
            if features.fast_clear:  # the first triangle in a tile also writes the clear value around itself
                opened = np.unique(self._pixels_of[tiles[fresh[tiles]]])
                tally.cleared += int((buffer[opened] == 1).sum())
                fresh[tiles] = False
            if features.zmax or features.zmin:
                held = buffer[self._pixels_of[tiles]]
                zmin[tiles], zmax[tiles] = held.min(axis=1), held.max(axis=1)
        tally.tiles_rejected, tally.tiles_accepted = int(rejected.sum()), int(accepted.sum())
        if features.prepass:
            self._shade_equal(buffer, tally)
        return tally

    def _shade_equal(self, buffer: Array, tally: Tally) -> None:
        equal = self._fragments[self._fragments.depth == buffer[self._fragments.pixel]]
        tally.passes += 1
        tally.reads += len(self._fragments)
        tally.shaded += np.bincount(equal.pixel, minlength=len(buffer))
        shown = equal.last()
        tally.shown[shown.pixel] = shown.triangle
