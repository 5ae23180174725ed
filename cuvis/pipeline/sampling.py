"""The pattern tables that say where in the pixel, the lens and the exposure each sample lies."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cuvis.backends.job import Floats, Records
from cuvis.backends.records import CONSTANTS, LAYER
from cuvis.pipeline.sequence import unit_points
from cuvis.scene.checks import Doubles

#: Direct3D's offsets from the pixel's centre, in sixteenths, y down.
STANDARD_OFFSETS = {
    1: ((0, 0),),
    2: ((4, 4), (-4, -4)),
    4: ((-2, -6), (6, -2), (-6, 2), (2, 6)),
    8: ((1, -3), (-1, 3), (5, 1), (-3, -5), (-5, 5), (-7, -1), (3, 7), (7, -7)),
    16: (
        *((1, 1), (-1, -3), (-3, 2), (4, -1), (-5, -2), (2, 5), (5, 3), (3, -5)),
        *((-2, 6), (0, -7), (-4, -6), (-6, 4), (-8, 0), (7, -4), (6, 7), (-7, -8)),
    ),
}

_PADDING = CONSTANTS["kPatternPadding"]
_OFFSET = slice(CONSTANTS["kOffsetX"], CONSTANTS["kOffsetY"] + 1)
_LENS = slice(CONSTANTS["kLensX"], CONSTANTS["kLensY"] + 1)
_TIME = CONSTANTS["kTime"]
_BELOW_ONE = 1 - 2.0**-24


class Patterns(NamedTuple):
    layers: Records
    table: Floats  # (samples, kPatternRows, pattern_count + kPatternPadding)
    pattern_count: int
    lens_extent: tuple[float, float]


class Cuts(NamedTuple):
    """How often time, and then the lens's x, are halved into cells. The lens's y takes the halvings that are left."""

    time: int
    lens_x: int


class Smear(NamedTuple):
    """What happens to a typical triangle in view while its row is exposed."""

    motion: float  # pixels
    blur: float  # the width of its blur circle, likewise
    segments: int = 1


def choose_cuts(samples: int, smear: Smear) -> Cuts:
    """The cells that are smallest on screen, among those that keep a layer within one segment."""
    extents, cuts = [smear.motion, smear.blur, smear.blur], [0, 0, 0]
    for _ in range((samples - 1).bit_length()):
        longest = 0 if 1 << cuts[0] < smear.segments else extents.index(max(extents))
        extents[longest] /= 2
        cuts[longest] += 1
    return Cuts(cuts[0], cuts[1])


@lru_cache(maxsize=len(STANDARD_OFFSETS))
def standard_patterns(samples: int) -> Patterns:
    table = np.zeros((samples, CONSTANTS["kPatternRows"], 1), np.float32)
    table[:, _OFFSET, 0] = np.array(STANDARD_OFFSETS[samples]) / 16
    return _padded(table)


@lru_cache(maxsize=len(STANDARD_OFFSETS))
def standard_patterns_and_centre(samples: int) -> Patterns:
    """For a picture that is drawn with its labels: their sample is the last layer."""
    if samples == 1:
        return standard_patterns(1)
    return _padded(np.concatenate([standard_patterns(count).table[..., :1] for count in (samples, 1)]))


@lru_cache(maxsize=8)
def stochastic_patterns(
    samples: int, cuts: Cuts, blades: int, view_from_lens: tuple[float, ...], shutter_share: float
) -> Patterns:
    """`view_from_lens` is a flat 2x2 matrix on the unit aperture; a row is open for `shutter_share` of the exposure."""
    table = _unit_table(samples, cuts, blades).copy()
    a, b, c, d = view_from_lens
    x, y = table[:, _LENS].swapaxes(0, 1).astype(np.float64)
    table[:, _LENS] = np.stack([a * x + b * y, c * x + d * y], axis=1) + 0.0
    table[:, _TIME] *= shutter_share
    return _padded(table)


@lru_cache(maxsize=8)
def _unit_table(samples: int, cuts: Cuts, blades: int) -> Floats:
    points = unit_points(samples)
    # Sorting by rank only deals a pattern's samples out to layers, so it adds no bias at any count.
    for row, halvings in enumerate((cuts.time, cuts.time + cuts.lens_x), _LENS.start):
        if 1 << halvings < samples:
            cells = (np.arange(samples) << halvings) // samples
            points = np.take_along_axis(points, np.argsort(cells + points[row], axis=1, kind="stable")[None], axis=2)
    table = np.minimum(points, _BELOW_ONE)
    table[_OFFSET] -= 0.5
    table[_LENS] = _aperture(2 * points[_LENS] - 1, blades)
    return np.ascontiguousarray(table.transpose(2, 0, 1), np.float32)


def _aperture(square: Doubles, blades: int) -> Doubles:
    """Maps (2, ...) points, ring by ring and keeping areas, onto the unit disc or a polygon with a corner upward."""
    x, y = square
    wide = np.abs(x) > np.abs(y)
    radius = np.where(wide, x, y)
    slope = np.where(wide, y, x) / np.where(radius == 0, 1, radius)
    turn = np.where(wide, slope, 2 - slope) / 8 + (radius < 0) / 2

    def on_circle(turns: Doubles) -> Doubles:
        return np.stack([np.cos(math.tau * turns), np.sin(math.tau * turns)])

    if not blades:
        return np.asarray(np.abs(radius) * on_circle(turn))
    side, along = np.divmod((turn + 0.25) * blades, 1)
    rim = (1 - along) * on_circle(side / blades - 0.25) + along * on_circle((side + 1) / blades - 0.25)
    return np.asarray(np.abs(radius) * rim)


def _padded(table: Floats) -> Patterns:
    layers = np.zeros(len(table), LAYER)
    layers["low"], layers["high"] = table.min(axis=2), table.max(axis=2)
    count = table.shape[2]
    reach_x, reach_y = np.maximum(-layers["low"], layers["high"])[:, _LENS].max(axis=0).tolist()
    return Patterns(layers, table.take(np.arange(count + _PADDING) % count, axis=2), count, (reach_x, reach_y))
