"""How far a scene reaches in a direction, which gives both its bounds and a snug view of it."""

from collections.abc import Iterable

import numpy as np

from cuvis.scene.checks import Doubles, Floats
from cuvis.scene.geometry import Geometry
from cuvis.scene.instance import Instance
from cuvis.scene.tracks import IDENTITY, matrices_at

_FEW_POINTS = 4096  # are quicker to look at than to rule out


def reach(items: Iterable[Geometry | Instance], directions: Doubles, time: float) -> Doubles:
    """For each of (D, 3) directions, its largest dot product with a drawn, finite vertex; -inf if there is none."""
    placements: dict[Geometry, list[Doubles]] = {}
    for item in items:
        if not isinstance(item, Instance):
            placements.setdefault(item, []).append(IDENTITY)
        else:
            still = item._track is None or time == 0
            placements.setdefault(item.mesh, []).append(item._matrix if still else matrices_at(item._motion, time)[0])

    farthest = np.full(len(directions), -np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        for geometry, matrices in placements.items():
            _extend(farthest, _drawn_points(geometry, time), directions @ np.array(matrices)[:, :3])
    return farthest


def _drawn_points(geometry: Geometry, time: float) -> Floats:
    """(3, N), with each coordinate contiguous, since NumPy reduces rows far faster than columns."""
    points = np.ascontiguousarray(geometry._positions_at(time).T)
    drawn = np.isfinite(points).all(axis=0)
    if geometry._indices is not None:
        used = np.zeros_like(drawn)
        used[geometry._indices.ravel()] = True
        drawn &= used
    return points if drawn.all() else points.compress(drawn, axis=1)


def _extend(farthest: Doubles, points: Floats, planes: Doubles) -> None:
    """Raise (D,) `farthest` to cover every instance. `planes` is (instances, D, 4): the directions in their spaces."""
    if not points.size:
        return
    local, offset = planes[..., :3], planes[..., 3]
    if len(planes) * points.shape[1] <= _FEW_POINTS:
        values = (local @ points).max(axis=2) + offset
        np.maximum(farthest, values.max(axis=0, where=np.isfinite(values), initial=-np.inf), out=farthest)
        return
    box_reach = np.maximum(local * points.min(axis=1), local * points.max(axis=1)).sum(axis=2) + offset
    box_is_exact = np.count_nonzero(local, axis=2) <= 1
    # An instance's box bounds its reach, so only the few outermost instances have their vertices looked at.
    for direction in range(len(farthest)):
        for index in np.argsort(-box_reach[:, direction]):
            value = box_reach[index, direction]
            if not value > farthest[direction]:
                break
            if not box_is_exact[index, direction]:
                points = points.astype(np.float64, copy=False)
                value = np.einsum("i,in->n", local[index, direction], points).max() + offset[index, direction]
            if np.isfinite(value):
                farthest[direction] = max(farthest[direction], value)
