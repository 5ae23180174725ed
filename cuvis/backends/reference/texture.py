"""Filtered texture lookups, by OpenGL's rules. All is float32, since a mask's alpha decides visibility."""

import numpy as np

from cuvis.backends.job import Records
from cuvis.backends.reference.arrays import Array, K, clamp, lerp, unpack
from cuvis.scene.color import srgb_to_linear

_FROM_BYTE = np.arange(256, dtype=np.float32) * np.float32(1 / 255)
_FROM_SRGB = srgb_to_linear(np.arange(256) / 255).astype(np.float32)


class MipChain:
    """A texture's levels and its sampler."""

    def __init__(self, record: Records, texels: Array) -> None:
        self._texture, self._texels = unpack(record[0]), texels
        self.uv_set: int = self._texture.uv_set

    def sample(self, footprint: Array) -> Array:
        """Linear RGBA, (4, n), from a (3, 2, n) footprint: uv, and its change a pixel right and a pixel down."""
        texture = self._texture
        matrix = texture.transform.reshape(2, 3, 1)
        uv, right, down = (matrix[:, 0] * u + matrix[:, 1] * v for u, v in footprint)
        size = np.array([[texture.width], [texture.height]], np.float32)
        across, along = (np.square(step * size).sum(axis=0) for step in (right, down))
        detail = 0.5 * _log2(clamp(np.where(across > along, across, along), 1, 1e30))

        linear = np.where(detail > 0, bool(texture.minify_linear), bool(texture.magnify_linear))
        uv = np.stack([_wrap(mode, values) for mode, values in zip(texture.wrap, uv + matrix[:, 2], strict=True)])
        level = np.minimum(detail, texture.levels - 1)
        if not texture.mip_linear:
            return self._sample_level(uv, np.floor(level + 0.5), linear)
        finer = np.floor(level)
        color = self._sample_level(uv, finer, linear)
        if (level == finer).all():
            return color
        return lerp(color, self._sample_level(uv, np.ceil(level), linear), level - finer)

    def _sample_level(self, uv: Array, level: Array, linear: Array) -> Array:
        texture, level = self._texture, level.astype(np.int64)
        width, height = np.maximum(texture.width >> level, 1), np.maximum(texture.height >> level, 1)
        columns, across = _taps(texture.wrap[0], uv[0], width, linear)
        rows, down = _taps(texture.wrap[1], uv[1], height, linear)
        upper, lower = (
            lerp(self._fetch(start + columns[0]), self._fetch(start + columns[1]), across)
            for start in texture.level_offsets[level] + rows * width
        )
        return lerp(upper, lower, down)

    def _fetch(self, index: Array) -> Array:
        texels = self._texels.take(index, axis=0).T
        if self._texture.format == K.kTexelsFloat:
            return texels
        decode = _FROM_SRGB if self._texture.format == K.kTexelsSrgb8 else _FROM_BYTE
        return np.concatenate([decode.take(texels[:3]), _FROM_BYTE.take(texels[3:])])


def _log2(values: Array) -> Array:
    """The polynomial that every backend uses for levels, since no two libraries' log2 give the same bits."""
    mantissa, exponent = np.frexp(values)
    x = 2 * mantissa - 1
    curve = 0.4387257 + x * (-0.2390581 + x * 0.0821306)
    logarithm: Array = (exponent - 1).astype(np.float32) + (x + x * (1 - x) * curve)
    return logarithm


def _wrap(mode: int, u: Array) -> Array:
    if mode == K.kWrapRepeat:
        u = u - np.floor(u)
    elif mode == K.kWrapMirror:
        u = 1 - np.abs((u / 2 - np.floor(u / 2)) * 2 - 1)
    return clamp(u, 0, 1)


def _taps(mode: int, u: Array, size: Array, linear: Array) -> tuple[Array, Array]:
    """The two texels along one axis, (2, n), and the second one's weight."""
    x = u * size.astype(np.float32) - linear * np.float32(0.5)
    whole = np.floor(x)
    texels = np.minimum(whole.astype(np.int64), size - 1) + np.array([[0], [1]])
    return texels % size if mode == K.kWrapRepeat else np.clip(texels, 0, size - 1), (x - whole) * linear
