"""Cameras as the kernels see them: the View record, and the matrices into and out of view space."""

import operator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cuvis.backends.job import Records
from cuvis.backends.records import CONSTANTS, VIEW
from cuvis.pipeline.layout import Layout
from cuvis.pipeline.sampling import Patterns
from cuvis.scene.checks import Doubles

Fields = dict[str, Any]

_BLANK: Fields = dict.fromkeys(VIEW.names or (), 0)
_in_order = operator.itemgetter(*_BLANK)
_DEFAULT_NEAR = 1e-3
_LEAST_NEAR = 1e-30  # its inverse must be a float32


class Sight(NamedTuple):
    """Where a camera is, over any leading axes. World positions are relative to the layout's origin."""

    view_from_world: Doubles  # (..., 3, 4)
    world_from_view: Doubles  # (..., 9), for directions


def sight_from(world_from_camera: Doubles, projection: Doubles, origin: Doubles) -> Sight:
    turn = world_from_camera[..., :3, :3]
    view_from_world = np.empty((*turn.shape[:-1], 4))
    linear = view_from_world[..., :3] = projection @ turn.swapaxes(-1, -2)
    view_from_world[..., 3:] = linear @ (origin - world_from_camera[..., :3, 3])[..., None]
    return Sight(view_from_world, (turn @ _inverse(projection.tobytes())).reshape(*turn.shape[:-2], 9))


@lru_cache(maxsize=16)
def _inverse(projection: bytes) -> Doubles:
    (a, b, x), (c, d, y), _ = np.frombuffer(projection).reshape(3, 3)
    determinant = a * d - b * c
    return np.asarray(np.array([[d, -b, b * y - d * x], [-c, a, c * x - a * y], [0, 0, determinant]]) / determinant)


def aim(poses: Records, world_from_local: Doubles, sight: Sight) -> None:
    """Fills in the part of poses that depends on the camera."""
    view_from_local = sight.view_from_world @ world_from_local
    view_from_local = view_from_local.reshape(*view_from_local.shape[:-2], 12)
    poses["precise_view_from_local"] = poses["view_from_local"] = view_from_local
    poses["world_from_view"] = sight.world_from_view


def default_near(layout: Layout) -> float:
    return _DEFAULT_NEAR * min(1.0, layout.size or 1.0)


def frustum_fields(size: tuple[int, int], projection: Doubles, orthographic: bool, near: float, far: float) -> Fields:
    if not orthographic:
        near = max(near, _LEAST_NEAR)
    return {
        "width": size[0],
        "height": size[1],
        "projection": CONSTANTS["kOrthographic" if orthographic else "kPerspective"],
        "near_depth": near,
        "far_depth": far,
        "near_key": near if orthographic else -1 / near,
        "far_key": far if orthographic else -1 / far,
        "pixel_size": 1 / projection.item(4),
    }


def view_record(patterns: Patterns, fields: Fields) -> Records:
    """A VIEW of shape (1,), which is zero where `fields` says nothing."""
    sampling = {
        "samples": len(patterns.layers),
        "pattern_count": patterns.pattern_count,
        "lens_extent": patterns.lens_extent,
    }
    return np.array([_in_order({**_BLANK, **sampling, **fields})], VIEW)
