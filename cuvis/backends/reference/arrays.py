"""Small array helpers. Vectors have their coordinates along the first axis."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.job import Records
from cuvis.backends.records import CONSTANTS

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = SimpleNamespace

K = SimpleNamespace(**CONSTANTS)
#: Elements that are worked on at once: enough to hide Python's overhead, and few enough to stay in the cache.
CHUNK = 1 << 14
#: Anything of this magnitude counts as infinite.
LARGEST = 3.0e38


def unpack(record: np.void) -> Record:
    """A record's fields as attributes. Scalars become Python's, which leave an array's precision as it is."""
    return Record(**dict(zip(record.dtype.names or (), record.item(), strict=True)))


def lookup(records: Records, name: str, index: Array) -> Array:
    """One field of the indexed records, as (..., n)."""
    return np.ascontiguousarray(records[name][index].T)


def pick(values: Array, index: Array) -> Array:
    """The indexed elements. A single value stands for all elements, and stays single."""
    return values if values.shape[-1] == 1 and len(index) else values.take(index, axis=-1)


def chunks(values: Array) -> Iterator[Array]:
    for start in range(0, len(values), CHUNK):
        yield values[start : start + CHUNK]


def each_step(counts: Array) -> Iterator[tuple[Array, Array]]:
    """`for owner, count in enumerate(counts): for step in range(count)`, as chunks of (owner, step)."""
    counts = np.maximum(counts, 0)
    ends = np.cumsum(counts, dtype=np.int64)
    starts = ends - counts
    total = int(counts.sum())
    for low in range(0, total, CHUNK):
        high = min(low + CHUNK, total)
        first, last = np.searchsorted(ends, [low, high - 1], side="right")
        taken = np.minimum(ends[first : last + 1], high) - np.maximum(starts[first : last + 1], low)
        owner = np.repeat(np.arange(first, last + 1), taken)
        yield owner, np.arange(low, high) - starts[owner]


def clamp(values: Array, low: Array | float, high: Array | float) -> Array:
    """NaN becomes `low`."""
    clamped: Array = np.fmin(np.fmax(values, low), high)
    return clamped


def lerp(a: Array | float, b: Array | float, share: Array) -> Array:
    mixed: Array = a + (b - a) * share
    return mixed


def dot(a: Array, b: Array) -> Array:
    product: Array = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    return product


def cross(a: Array, b: Array) -> Array:
    return np.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def normalize(vectors: Array) -> Array:
    """A zero vector stays zero."""
    unit: Array = vectors / np.sqrt(np.fmax(dot(vectors, vectors), 1e-37))
    return unit


def transform_points(matrix: Array, points: Array) -> Array:
    """By 3x4 matrices given as (12, ...)."""
    return np.stack([dot(matrix[row : row + 3], points) + matrix[row + 3] for row in (0, 4, 8)])


def transform_directions(matrix: Array, directions: Array) -> Array:
    """By the first three columns of matrices given as (9, ...) or (12, ...)."""
    return np.stack([dot(matrix[row : row + 3], directions) for row in range(0, len(matrix), len(matrix) // 3)])


def interpolate(corners: Array, weights: Array) -> Array:
    """Values at corners, (..., 3, n), by the (2, n) weights of the second and third corner."""
    a, b, c = (corners[..., k, :] for k in range(3))
    value: Array = a + (b - a) * weights[0] + (c - a) * weights[1]
    return value
