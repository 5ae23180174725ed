"""Turns polygons, strips and polylines into triangles and segments.

Each function takes runs of corners that lie end to end, and returns rows of corner numbers, so that whatever else a
corner has can follow it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis import limits
from cuvis.errors import CuvisError

_BLOCK_CORNERS = 2**16


def run_starts(counts: NDArray[Any]) -> NDArray[np.intp]:
    """Where each run starts, given the runs' lengths."""
    starts: NDArray[np.intp] = np.cumsum(counts, dtype=np.intp) - counts
    return starts


def places_in_runs(counts: NDArray[Any]) -> NDArray[np.intp]:
    """0, 1, 2, ... counted afresh in each run."""
    return np.arange(counts.sum()) - run_starts(counts).repeat(counts)


def polylines(counts: NDArray[Any]) -> NDArray[np.intp]:
    """(S, 2) segments."""
    return _windows(counts, 2)[0]


def strips(counts: NDArray[Any]) -> NDArray[np.intp]:
    """(T, 3) triangles that all wind as the first of their strip does."""
    triangles, places = _windows(counts, 3)
    odd = places & 1
    triangles[:, 1] += odd
    triangles[:, 2] -= odd
    return triangles


def fans(counts: NDArray[Any]) -> NDArray[np.intp]:
    """(T, 3) triangles about each run's first corner."""
    triangles, places = _windows(counts, 3)
    triangles[:, 0] -= places
    return triangles


def _windows(counts: NDArray[Any], width: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    made = np.maximum(counts - (width - 1), 0)
    places = places_in_runs(made)
    return (run_starts(counts).repeat(made) + places)[:, None] + np.arange(width), places


def polygons(positions: NDArray[Any], vertices: NDArray[Any], counts: NDArray[Any]) -> NDArray[Any]:
    """(T, 3) triangles, n - 2 for a polygon of n corners, convex or not. Corner i is at `positions[vertices[i]]`."""
    if (counts == 3).all():
        return np.arange(len(vertices), dtype=np.int32).reshape(-1, 3)
    triangles = fans(counts)
    first_corner, first_triangle = run_starts(counts), run_starts(np.maximum(counts - 2, 0))
    larger = np.flatnonzero(counts > 3)
    for group in group_rows(counts[larger]):
        faces, size = larger[group], int(counts[larger[group[0]]])
        for block in np.array_split(faces, min(len(faces), 1 + len(faces) * size // _BLOCK_CORNERS)):
            outlines = _flatten(positions[vertices[first_corner[block, None] + np.arange(size)]])
            # A fan is right unless one of its triangles is turned over.
            turned = (_areas(outlines[:, 1:-1], outlines[:, 2:]) < 0).any(axis=1) & np.isfinite(outlines).all((1, 2))
            concave = block[turned]
            rows = first_triangle[concave, None] + np.arange(size - 2)
            triangles[rows] = first_corner[concave, None, None] + _cut_concave(outlines[turned])
    return triangles


def _areas(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    areas: NDArray[Any] = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    return areas


def _flatten(corners: NDArray[Any]) -> NDArray[np.float64]:
    """(F, n, 3) polygons as counter-clockwise (F, n, 2) outlines that start at the origin."""
    corners = corners.astype(np.float64) - corners[:, :1]
    normals = np.cross(corners[:, 1:-1], corners[:, 2:]).sum(axis=1)
    axis = np.abs(normals).argmax(axis=1)
    facing = normals[np.arange(len(axis)), axis] >= 0
    kept = (axis[:, None] + np.where(facing[:, None], (1, 2), (2, 1))) % 3
    return np.take_along_axis(corners, kept[:, None, :], axis=2)


def _cut_concave(outlines: NDArray[np.float64]) -> NDArray[np.intp]:
    count, size = outlines.shape[:2]
    if size == 4 or not count:  # the quad's other diagonal
        return np.resize(np.array([(0, 1, 3), (1, 2, 3)]), (count, size - 2, 3))
    if size > limits.POLYGON_CORNERS:
        raise CuvisError(f"a concave polygon has {size:,} corners, over the limit of {limits.POLYGON_CORNERS:,}")
    from mapbox_earcut import triangulate_float64

    # Earcut drops corners on a straight edge. Their rows stay as triangles of no area, so the count is n - 2.
    triangles = np.zeros((count, size - 2, 3), np.intp)
    ring_ends = np.array([size], np.uint32)
    for outline, rows in zip(outlines, triangles, strict=True):
        cut = triangulate_float64(np.ascontiguousarray(outline), ring_ends).reshape(-1, 3)[: size - 2]
        rows[: len(cut)] = cut
    corners = outlines[np.arange(count)[:, None, None], triangles]
    backward = _areas(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0]) < 0
    triangles[backward] = triangles[backward][:, ::-1]
    return triangles


def compact(indices: NDArray[Any], count: int) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """Which of `count` vertices `indices` uses, ascending, and the indices into just those."""
    if indices.size * 8 < count:  # sorting costs in step with the part, marking in step with the whole
        used, renumbered = np.unique(indices, return_inverse=True)
        return used, renumbered.reshape(indices.shape)
    marks = np.zeros(count, bool)
    marks[indices] = True
    return np.flatnonzero(marks), indices if marks.all() else (np.cumsum(marks, dtype=np.int32) - 1)[indices]


def group_rows(keys: NDArray[Any]) -> list[NDArray[np.intp]]:
    """The rows that share a key, for each key in ascending order."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def split_vertices(
    indices: NDArray[Any], keys: NDArray[Any], count: int
) -> tuple[NDArray[np.intp], NDArray[Any], NDArray[np.intp]]:
    """Copies each of `count` vertices once for each key that its corners have; `keys` has the shape of `indices`.

    Returns the origin and key of each new vertex, and the indices into them. The first `count` are the old ones.
    """
    kept = np.zeros(count, keys.dtype)
    kept[indices] = keys
    # Mostly only the corners along seams differ, so only they are sorted.
    differs = kept[indices] != keys
    other_keys, ranks = np.unique(keys[differs], return_inverse=True)
    pairs, copies = np.unique(ranks * count + indices[differs], return_inverse=True)
    indices = indices.astype(np.intp)
    indices[differs] = count + copies
    return np.append(np.arange(count), pairs % count), np.append(kept, other_keys[pairs // count]), indices
