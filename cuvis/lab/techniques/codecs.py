"""Lossless codecs for square tiles. Each packs a tile into a fixed number of bits, or leaves it raw."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from cuvis.lab.content import Array
from cuvis.lab.techniques.scan import Fragments, Screen

DEPTH_BITS = 24
FARTHEST = 2**DEPTH_BITS - 1
_PLANE_BITS = 32  # for each coefficient, of which 8 lie after the binary point


class Codec(Protocol):
    def layout(self, side: int) -> list[tuple[int, int]]:
        """The fields of a packed tile, as (how many values, bits for each)."""

    def encode(self, tiles: Array, planes: Array) -> list[Array]:
        """The unsigned fields, (M, count) each, of tiles (M, side, side). A value too wide means it does not fit."""

    def decode(self, fields: list[Array], side: int) -> Array:
        """The tiles (M, side, side)."""


class Anchor:
    """The first depth, its slopes to the right and down, and each other sample's distance from that plane."""

    def layout(self, side: int) -> list[tuple[int, int]]:
        return [(1, DEPTH_BITS), (2, 15), (side**2 - 3, 5)]

    def encode(self, tiles: Array, planes: Array) -> list[Array]:
        side = tiles.shape[1]
        flat = tiles.reshape(len(tiles), side**2)
        slopes = flat[:, [1, side]] - flat[:, :1]
        residuals = flat - flat[:, :1] - slopes @ _steps(side)
        return [flat[:, :1], slopes + 2**14, np.delete(residuals, [0, 1, side], axis=1) + 2**4]

    def decode(self, fields: list[Array], side: int) -> Array:
        anchor, slopes, residuals = fields
        flat: Array = anchor + (slopes - 2**14) @ _steps(side)
        flat[:, np.delete(np.arange(side**2), [0, 1, side])] += residuals - 2**4
        return flat.reshape(-1, side, side)


class Offsets:
    """The tile's zmin and zmax, and for each sample which of them it is near and how far from it."""

    def __init__(self, bits: int) -> None:
        self._bits = bits

    def layout(self, side: int) -> list[tuple[int, int]]:
        return [(1, DEPTH_BITS), (1, DEPTH_BITS), (side**2, 1), (side**2, self._bits)]

    def encode(self, tiles: Array, planes: Array) -> list[Array]:
        flat = tiles.reshape(len(tiles), tiles.shape[1] ** 2)
        zmin, zmax = flat.min(axis=1, keepdims=True), flat.max(axis=1, keepdims=True)
        return [zmin, zmax, zmax - flat < flat - zmin, np.minimum(flat - zmin, zmax - flat)]

    def decode(self, fields: list[Array], side: int) -> Array:
        zmin, zmax, from_zmax, offsets = fields
        return np.where(from_zmax, zmax - offsets, zmin + offsets).reshape(-1, side, side)


class Planes:
    """Up to `count` of the rasterizer's own plane equations, and for each sample the index of its plane."""

    def __init__(self, count: int) -> None:
        self._count = count

    def layout(self, side: int) -> list[tuple[int, int]]:
        return [(3 * self._count, _PLANE_BITS), (side**2, (self._count - 1).bit_length())]

    def encode(self, tiles: Array, planes: Array) -> list[Array]:
        """`planes` (M, side, side, 3) has the plane that wrote each sample, from the tile's first pixel."""
        planes = planes.reshape(len(tiles), tiles.shape[1] ** 2, 3)
        index = np.full(planes.shape[:2], -1)  # a sample that finds no slot keeps -1, which does not fit
        slots = []
        for slot in range(self._count):
            slots.append(planes[np.arange(len(planes)), (index < 0).argmax(axis=1)])
            index[(index < 0) & (planes == slots[-1][:, None]).all(axis=2)] = slot
        return [np.concatenate(slots, axis=1), index]

    def decode(self, fields: list[Array], side: int) -> Array:
        slots, index = fields
        planes = np.take_along_axis(slots.reshape(-1, self._count, 3), index[..., None], axis=1)
        x, y = _steps(side)
        return evaluate_planes(planes, x, y).reshape(-1, side, side)


class Color:
    """RGBA8 as reversible YCoCg and alpha: each channel's least value, and each pixel's offset from it."""

    def __init__(self, luma_bits: int, chroma_bits: int) -> None:
        self._bits = (luma_bits, chroma_bits, chroma_bits, 0)

    def layout(self, side: int) -> list[tuple[int, int]]:
        return [(1, 8), (1, 9), (1, 9), (1, 8), *((side**2, bits) for bits in self._bits)]

    def encode(self, tiles: Array, planes: Array) -> list[Array]:
        flat = tiles.reshape(len(tiles), tiles.shape[1] ** 2)
        red, green, blue, alpha = (flat >> shift & 255 for shift in (0, 8, 16, 24))
        orange = red - blue
        between = blue + (orange >> 1)
        greenness = green - between
        channels = [between + (greenness >> 1), orange + 256, greenness + 256, alpha]
        least = [channel.min(axis=1, keepdims=True) for channel in channels]
        return least + [channel - base for channel, base in zip(channels, least, strict=True)]

    def decode(self, fields: list[Array], side: int) -> Array:
        luma, orange, greenness, alpha = (base + offsets for base, offsets in zip(fields[:4], fields[4:], strict=True))
        orange, greenness = orange - 256, greenness - 256
        between = luma - (greenness >> 1)
        blue = between - (orange >> 1)
        packed: Array = (blue + orange) | (greenness + between) << 8 | blue << 16 | alpha << 24
        return packed.reshape(-1, side, side)


class Raw:
    def __init__(self, bits: int) -> None:
        self._bits = bits

    def layout(self, side: int) -> list[tuple[int, int]]:
        return [(side**2, self._bits)]

    def encode(self, tiles: Array, planes: Array) -> list[Array]:
        return [tiles.reshape(len(tiles), tiles.shape[1] ** 2)]

    def decode(self, fields: list[Array], side: int) -> Array:
        return fields[0].reshape(-1, side, side)


def tile_bits(codecs: Sequence[Codec], side: int) -> Array:
    """The size of a packed tile under each codec."""
    return np.array([sum(count * bits for count, bits in codec.layout(side)) for codec in codecs])


def compress(codecs: Sequence[Codec], tiles: Array, planes: Array) -> tuple[bytes, Array]:
    """Pack each tile with the smallest of `codecs` that fits it. The first must be `Raw`, which always does.

    Returns the bytes (every tile's choice of codec, then the tiles of each codec in turn) and the choices (M,).
    """
    side = tiles.shape[1]
    encoded = [list(zip(codec.encode(tiles, planes), codec.layout(side), strict=True)) for codec in codecs]
    fits = [np.all([(values >> bits == 0).all(axis=1) for values, (_, bits) in fields], axis=0) for fields in encoded]
    sizes = np.where(fits, tile_bits(codecs, side)[:, None], np.inf)
    choice = np.argmin(sizes, axis=0)
    stream = [_to_bits(choice, (len(codecs) - 1).bit_length())]
    for index, fields in enumerate(encoded):
        stream += [_to_bits(values[choice == index], bits) for values, (_, bits) in fields]
    return np.packbits(np.concatenate(stream)).tobytes(), choice


def decompress(codecs: Sequence[Codec], packed: bytes, count: int, side: int) -> Array:
    """The `count` tiles that `compress` packed."""
    stream = np.unpackbits(np.frombuffer(packed, np.uint8))

    def read(rows: int, columns: int, bits: int) -> Array:
        nonlocal stream
        taken, stream = np.split(stream, [rows * columns * bits])
        values: Array = taken.reshape(rows, columns, bits) @ (1 << np.arange(bits))
        return values

    choice = read(count, 1, (len(codecs) - 1).bit_length())[:, 0]
    tiles = np.empty((count, side, side), np.int64)
    for index, codec in enumerate(codecs):
        rows = np.flatnonzero(choice == index)
        tiles[rows] = codec.decode([read(len(rows), *field) for field in codec.layout(side)], side)
    return tiles


def plane_buffer(screen: Screen, shown: Fragments) -> Array:
    """(H, W, 3) the fixed-point plane a x + b y + c that gives the depth of each pixel.

    The sums wrap around at 32 bits, as in hardware, so moving a plane's origin to a tile's corner is exact.
    """
    # The pieces of a clipped triangle share one plane: that of the largest, which snapping has tilted least.
    shown = shown[np.argsort(-np.abs(screen.areas())[shown.triangle], kind="stable")]
    _, first, owner = np.unique(screen.source[shown.triangle], return_index=True, return_inverse=True)
    start = shown[first]
    scale = FARTHEST * 2 ** (_PLANE_BITS - DEPTH_BITS)
    a, b = np.rint(screen.slopes[:, start.triangle] * scale).astype(np.int64)
    y, x = np.divmod(start.pixel, screen.size[0])
    c = np.rint(start.depth * scale).astype(np.int64) + 2 ** (_PLANE_BITS - DEPTH_BITS - 1) - a * x - b * y
    planes = np.tile([0, 0, scale], (screen.pixels, 1))
    planes[shown.pixel] = np.stack([a, b, c], axis=1)[owner] % 2**_PLANE_BITS
    return planes.reshape(screen.size[1], screen.size[0], 3)


def evaluate_planes(planes: Array, x: Array, y: Array) -> Array:
    depth: Array = (planes[..., 0] * x + planes[..., 1] * y + planes[..., 2]) % 2**_PLANE_BITS
    return depth >> (_PLANE_BITS - DEPTH_BITS)


def to_tiles(image: Array, side: int) -> Array:
    """(M, side, side, ...) from (H, W, ...). Tiles that stick out repeat the last row or column."""
    padding = [(0, -length % side) for length in image.shape[:2]] + [(0, 0)] * (image.ndim - 2)
    image = np.pad(image, padding, mode="edge")
    rest = image.shape[2:]
    return image.reshape(-1, side, image.shape[1] // side, side, *rest).swapaxes(1, 2).reshape(-1, side, side, *rest)


def depth_tiles(planes: Array, side: int) -> tuple[Array, Array]:
    """Depths (M, side, side) from a plane buffer, and the planes moved to each tile's first pixel."""
    tiled = to_tiles(planes, side)
    y, x = (to_tiles(axis, side)[:, :1, :1] for axis in np.mgrid[: len(planes), : planes.shape[1]])
    tiled[..., 2] = (tiled[..., 2] + tiled[..., 0] * x + tiled[..., 1] * y) % 2**_PLANE_BITS
    across, down = _steps(side).reshape(2, side, side)
    return evaluate_planes(tiled, across, down), tiled


def _steps(side: int) -> Array:
    """(2, side * side) x and y of each sample in a tile."""
    return np.array(np.divmod(np.arange(side**2), side)[::-1])


def _to_bits(values: Array, bits: int) -> Array:
    octets = np.ascontiguousarray(values, "<u4").reshape(-1, 1).view(np.uint8)
    return np.unpackbits(octets, axis=1, bitorder="little")[:, :bits].ravel()
