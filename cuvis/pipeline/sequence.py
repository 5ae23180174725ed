"""Low-discrepancy points in the five dimensions of a sample: pixel offset, lens and time.

Offset and lens come from one (0, 4)-sequence in base 4, made of Pascal matrices over GF(4), and time is the index. So a
pattern of 4^m samples has one in every base-4 cell of all five dimensions. The matrices are chosen so that time with
the lens, and time with the offset, are each a (0, m, 3)-net in base 2 as well. Patterns are successive blocks of that
sequence under one Owen scramble, so the table as a whole is stratified too: in offset and lens together, and in time.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cuvis.scene.checks import Doubles

Integers = NDArray[np.int64]

_POWERS_OF_ALPHA = (1, 2, 3)  # the nonzero elements of GF(4), as pairs of bits


def pattern_count(samples: int) -> int:
    """Enough patterns that pixels look unrelated, in a table of a few megabytes at most."""
    rounded = 1 << (samples - 1).bit_length()
    return 4096 // rounded if samples < 16 else min(256, 2**18 // rounded)


@lru_cache(maxsize=4)
def unit_points(samples: int) -> Doubles:
    """(5, patterns, samples) in [0, 1), in the order of the pattern table's rows; a pattern's times rise."""
    patterns = pattern_count(samples)
    sample_bits, pattern_bits = (samples - 1).bit_length(), patterns.bit_length() - 1
    bits = sample_bits + pattern_bits

    # A count that is no power of two takes part of its block, and each pattern another part.
    in_time = np.argsort(_scrambled_order(sample_bits, patterns, stream=0)[:, :samples], axis=1)
    shifts = np.argsort(_noise((max(patterns, samples), 1), stream=1), axis=0)[:patterns] % (1 << sample_bits)
    index = (np.arange(patterns)[:, None] << sample_bits) + (in_time ^ shifts)

    pascal = _span(sum(1 << row for row in range(column + 1) if row & column == row) for column in range(bits))
    twisted = _span(_pascal_alpha_column(column) for column in range(bits))[index]
    points = np.empty((5, patterns, samples))
    for row, digits in enumerate((twisted, pascal[twisted], index, pascal[index])):
        cells = _owen_tables(bits, 1, stream=2 + row)[0][digits]
        points[row] = (cells + _uniform(cells.shape, stream=6 + row)) / (1 << bits)
    jitter = _scrambled_order(pattern_bits, samples, stream=10).T + _uniform((patterns, samples), stream=11)
    points[4] = (np.arange(samples) + jitter / patterns) / samples
    # Neighbouring pixels take neighbouring patterns, which must not be related.
    return points[:, np.argsort(_noise((patterns,), stream=12))]


def _pascal_alpha_column(column: int) -> int:
    """A column of the Pascal matrix over GF(4) whose entry (i, j) is binomial(j, i) alpha^(j - i), as bits."""
    j, high_bit = divmod(column, 2)
    return sum(_POWERS_OF_ALPHA[(j - i + high_bit) % 3] << 2 * i for i in range(j + 1) if i & j == i)


def _span(columns: Iterable[int]) -> Integers:
    """The product of a binary matrix with every index."""
    products = np.zeros(1, np.int64)
    for column in columns:
        products = np.concatenate([products, products ^ column])
    return products


def _owen_tables(bits: int, count: int, stream: int) -> Integers:
    """(count, 2^bits) nested random permutations. An index holds its leading digit in its lowest bit."""
    flips = _noise((count, 1 << bits), stream) & 1
    tables = np.zeros((count, 1), np.int64)
    for level in range(bits):
        first = 2 * tables + flips[:, 1 << level : 2 << level]
        tables = np.concatenate([first, first ^ 1], axis=1)
    return tables


def _scrambled_order(bits: int, count: int, stream: int) -> Integers:
    """(count, 2^bits) permutations that keep each aligned block of indices together."""
    return _owen_tables(bits, count, stream)[:, _span(1 << bit for bit in reversed(range(bits)))]


def _noise(shape: tuple[int, ...], stream: int) -> Integers:
    """52 random bits each, by SplitMix64, so that the table is the same with every version of NumPy."""
    state = (np.arange(1, np.prod(shape) + 1, dtype=np.uint64) + (stream << 40)) * 0x9E3779B97F4A7C15
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9
    state = (state ^ state >> 27) * 0x94D049BB133111EB
    return ((state ^ state >> 31) >> 12).astype(np.int64).reshape(shape)


def _uniform(shape: tuple[int, ...], stream: int) -> Doubles:
    return (_noise(shape, stream) >> 28) / 2.0**24
