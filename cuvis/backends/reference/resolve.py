"""The resolve stage: from samples to pixels."""

from itertools import product

import numpy as np

from cuvis.backends.reference.arrays import CHUNK, Array, K, Record, clamp, lerp
from cuvis.backends.reference.samples import Sampler, Window

_GAUSSIAN_DEVIATION, _GAUSSIAN_RADIUS = 0.5, 1.5


class Film:
    """The weighted sums of each pixel's premultiplied samples."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._view = sampler, sampler.view
        # RGBA and the weight, with a border that takes what a filter spreads beyond the image.
        self._sums = np.zeros((5, self._view.height + 2, self._view.width + 2), np.float32)

    def add(self, window: Window, color: Array) -> None:
        """`color` is (4, layers, rows, width)."""
        top, bottom = window.rows.start + 1, window.rows.stop + 1
        if self._view.filter == K.kFilterBox:
            self._sums[:4, top:bottom, 1:-1] += color.sum(axis=1, dtype=np.float64)
            self._sums[4, top:bottom, 1:-1] += len(window.layers)
            return
        sums = np.zeros((5, len(window.rows) + 2, window.width + 2))
        row, column = np.indices(window.shape[1:]).reshape(2, -1)
        for layer, rgba in zip(window.layers, color.swapaxes(0, 1), strict=True):
            jitter = self._sampler.jitter(np.full_like(row, layer), row + window.rows.start, column)
            across, down = (
                [
                    _filter_weight(self._view.filter, offset.reshape(rgba.shape[1:]) - pixel)
                    for pixel in (-1.0, 0.0, 1.0)
                ]
                for offset in jitter[[K.kOffsetX, K.kOffsetY]].astype(np.float64)
            )
            for y, x in product(range(3), repeat=2):
                weight, reached = down[y] * across[x], sums[:, y : y + len(window.rows), x : x + window.width]
                reached[:4] += rgba * weight
                reached[4] += weight
        self._sums[:, top - 1 : bottom + 1] += sums

    def develop(self, outputs: dict[str, Array]) -> None:
        """Fills "color" and "image", whichever are there."""
        view, sums = self._view, self._sums[:, 1:-1, 1:-1]
        step = max(CHUNK // view.width, 1)
        for rows in (slice(top, top + step) for top in range(0, view.height, step)):
            mean = sums[:4, rows].astype(np.float64) / sums[4, rows]
            mean[3] = np.minimum(mean[3], 1)
            color = mean + view.background[:, None, None] * (1 - mean[3])
            if "color" in outputs:
                outputs["color"][rows] = np.moveaxis(color, 0, -1)
            if "image" in outputs:
                outputs["image"][rows] = np.moveaxis(_encode(view, color), 0, -1)


def _filter_weight(kind: int, distance: Array) -> Array:
    if kind == K.kFilterTriangle:
        weight = 1 - np.abs(distance)
    else:
        bell, edge = (np.exp(-0.5 * (x / _GAUSSIAN_DEVIATION) ** 2) for x in (distance, _GAUSSIAN_RADIUS))
        weight = bell - edge
    return clamp(weight, 0, 1)


def _encode(view: Record, color: Array) -> Array:
    """sRGB bytes with straight alpha."""
    straight = np.where(color[3] > 0, color[:3] / color[3], 0) * view.exposure
    linear = clamp(_tone_map_neutral(straight) if view.tone_map else straight, 0, 1).astype(np.float32)
    encoded = np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    steps: Array = np.rint(255 * np.concatenate([encoded, clamp(color[3:], 0, 1).astype(np.float32)]))
    return steps


def _tone_map_neutral(color: Array) -> Array:
    """Khronos PBR Neutral."""
    reflectance, desaturation = 0.04, 0.15
    knee = 0.8 - reflectance
    least = color.min(axis=0)
    color = color - np.where(least <= 2 * reflectance, least - least**2 / (4 * reflectance), reflectance)
    peak = color.max(axis=0)
    new_peak = 1 - (1 - knee) ** 2 / (peak + 1 - 2 * knee)
    compressed = lerp(new_peak, color * new_peak / peak, 1 / (desaturation * (peak - new_peak) + 1))
    return np.where(peak <= knee, color, compressed)
