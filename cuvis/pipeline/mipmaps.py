"""Mip chains, averaged in linear light."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuvis.scene.color import linear_to_srgb, srgb_to_linear

# Bytes are averaged as 14-bit linear values, so that four of them add up within a 16-bit lane.
_SCALE = 255 * 64
_LANES = 0x0001000100010001
_BAND_TEXELS = 2**16  # so that the wide copies stay in cache


class Chain(NamedTuple):
    texels: NDArray[Any]  # (N, 4), level after level
    offsets: list[int]  # of each level, in texels
    width: int
    height: int


def mip_chain(image: NDArray[Any], *, srgb: bool, mipmaps: bool) -> Chain:
    """From (H, W, 4) uint8 or float32. Each level is half the one before, rounded down, and keeps its mean."""
    height, width = image.shape[:2]
    if not mipmaps:
        return Chain(image.reshape(-1, 4), [0], width, height)
    counts = [max(1, width >> level) * max(1, height >> level) for level in range(max(width, height).bit_length())]
    offsets = np.cumsum([0, *counts]).tolist()
    texels = np.empty((offsets.pop(), 4), image.dtype)
    texels[: counts[0]] = image.reshape(-1, 4)
    level = image
    for offset, count in zip(offsets[1:], counts[1:], strict=True):
        level = _halved_bytes(level, srgb) if level.dtype == np.uint8 else _halved(level)
        texels[offset : offset + count] = (_encoded(level, srgb) if level.dtype == np.uint16 else level).reshape(-1, 4)
    return Chain(texels, offsets, width, height)


def _halved_bytes(image: NDArray[np.uint8], srgb: bool) -> NDArray[np.uint16]:
    height, width = image.shape[:2]
    rows = height if height % 2 else 2 * max(1, _BAND_TEXELS // (2 * width))
    return np.concatenate([_halved(_decoded(image[top : top + rows], srgb)) for top in range(0, height, rows)])


def _halved(level: NDArray[Any]) -> NDArray[Any]:
    height, width = level.shape[:2]
    if level.dtype == np.uint16 and height % 2 == width % 2 == 0:
        packed = level.view(np.uint64)[..., 0]
        pairs = packed[::2] + packed[1::2]
        means = (pairs[:, ::2] + pairs[:, 1::2] + 2 * _LANES) >> 2 & 0x3FFF * _LANES
        return np.asarray(means[..., None].view(np.uint16))
    means = _halved_rows(_halved_rows(level).swapaxes(0, 1)).swapaxes(0, 1)
    return np.ascontiguousarray(means + np.float32(0.5) if level.dtype == np.uint16 else means, level.dtype)


def _halved_rows(level: NDArray[Any]) -> NDArray[Any]:
    """A box filter by area: where the count is odd, each new row covers parts of three."""
    count, half = len(level), len(level) // 2
    if count == 1:
        return level
    if count % 2 == 0:
        return np.asarray(level[::2] * np.float32(0.5) + level[1::2] * np.float32(0.5))
    rising = np.arange(1, half + 1, dtype=np.float32)[:, None, None] / count
    return np.asarray(level[:-1:2] * rising[::-1] + level[1::2] * np.float32(half / count) + level[2::2] * rising)


def _decoded(image: NDArray[np.uint8], srgb: bool) -> NDArray[np.uint16]:
    if not srgb:
        return np.left_shift(image, 6, dtype=np.uint16)
    linear = _linear_from_byte_pair().take(image.view(np.uint16)).view(np.uint16)
    np.left_shift(image[..., 3], 6, out=linear[..., 3], dtype=np.uint16)
    return linear


def _encoded(level: NDArray[np.uint16], srgb: bool) -> NDArray[np.uint8]:
    if not srgb:
        return ((level + 32) >> 6).astype(np.uint8)
    encoded = _byte_from_linear().take(level)
    encoded[..., 3] = (level[..., 3] + 32) >> 6
    return encoded


@cache
def _linear_from_byte_pair() -> NDArray[np.uint32]:
    """Two channels a lookup, which halves the cost."""
    linear = np.rint(srgb_to_linear(np.arange(256) / 255) * _SCALE).astype(np.uint16)
    return linear[np.arange(2**16, dtype=np.uint16).view(np.uint8)].view(np.uint32)


@cache
def _byte_from_linear() -> NDArray[np.uint8]:
    return np.rint(255 * linear_to_srgb(np.arange(_SCALE + 1) / _SCALE)).astype(np.uint8)
