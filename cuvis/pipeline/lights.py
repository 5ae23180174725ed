"""The table of lights, and the jobs that draw their shadow maps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.job import Job, Records
from cuvis.backends.records import CONSTANTS, LIGHT
from cuvis.pipeline import boxes
from cuvis.pipeline.layout import Layout, copied
from cuvis.pipeline.motion import still_tables
from cuvis.pipeline.sampling import standard_patterns
from cuvis.pipeline.views import default_near, frustum_fields, sight_from, view_record
from cuvis.scene.checks import Doubles
from cuvis.scene.lights import AmbientLight, DirectionalLight, Light, PointLight, SpotLight
from cuvis.scene.poses import look_at_pose
from cuvis.scene.rotations import normalized

Lamp = DirectionalLight | PointLight | SpotLight

NO_LIGHTS: Records = np.zeros(0, LIGHT)
SHADOW_SIZE = 2048
_BORDER = 4  # texels around what casts shadows, for the filtered lookup
_OFFSET_SLOPE = 3  # that lookup reaches 1.5 texels along both axes
_OFFSET_SCALE = 1e-4
_WIDEST_SHADOW = math.tan(math.radians(80))
_SHARPEST_CONE = 1e-3  # the least difference of cosines, as in KHR_lights_punctual


class Placed(NamedTuple):
    lamp: Lamp
    position: Doubles  # relative to the layout's origin
    direction: Doubles


class Lights:
    def __init__(self, lights: Sequence[Light]) -> None:
        ambient = [light for light in lights if isinstance(light, AmbientLight)]
        self.sky = tuple(sum((light.sky * light.intensity for light in ambient), np.zeros(3)).tolist())
        self.ground = tuple(sum((light.ground * light.intensity for light in ambient), np.zeros(3)).tolist())
        self._lamps = [light for light in lights if isinstance(light, Lamp)]
        self.move = any(lamp._track is not None for lamp in self._lamps)

    def placed(self, time: float, origin: Doubles) -> list[Placed]:
        placed = []
        for lamp in self._lamps:
            position = getattr(lamp, "position", origin)
            direction = getattr(lamp, "direction", np.array([0.0, 0.0, -1.0]))
            if lamp._track is not None:
                matrix = lamp._track.at(np.array([time]))[0]
                position = boxes.transformed(matrix, position[None])[0]
                turned = normalized(matrix[:3, :3] @ direction)
                direction = turned if turned.any() else direction
            placed.append(Placed(lamp, position - origin, direction))
        return placed


def light_records(placed: list[Placed]) -> Records:
    """With no shadows yet."""
    records = np.zeros(len(placed), LIGHT)
    for record, (lamp, position, direction) in zip(records, placed, strict=True):
        record["color"], record["direction"] = lamp.color * lamp.intensity, direction
        record["cone_offset"] = 1
        if isinstance(lamp, DirectionalLight):
            record["kind"] = CONSTANTS["kDirectional"]
            continue
        record["kind"] = CONSTANTS["kSpot" if isinstance(lamp, SpotLight) else "kPoint"]
        record["position"] = position
        record["inverse_range"] = 0 if lamp.range is None else 1 / lamp.range
        if isinstance(lamp, SpotLight):
            inner, outer = math.cos(math.radians(lamp.inner_cone)), math.cos(math.radians(lamp.outer_cone))
            scale = 1 / max(_SHARPEST_CONE, inner - outer)
            record["cone_scale"], record["cone_offset"] = scale, -outer * scale
    return records


def shadow_job(casters: Layout, materials: Records, light: Placed, time: float) -> tuple[Job, Doubles]:
    """The job that draws a light's map, and the (3, 4) matrix from the world into that map's view space."""
    instant = casters.instant(time)
    local = np.array(casters.shapes.boxes)[instant.poses["form"]]
    world = boxes.transformed(instant.world_from_local, boxes.corners(local))
    pose = np.array(look_at_pose((0, 0, 0), tuple(light.direction.tolist()), (0, 1, 0)))
    parallel = isinstance(light.lamp, DirectionalLight)
    points = np.nan_to_num((world - (0 if parallel else light.position)) @ pose[:3, :3], posinf=0, neginf=0)
    seen = points[_can_cast(local, points)]
    if isinstance(light.lamp, SpotLight):
        pose[:3, 3] = light.position
        low, high = _cone_window(seen, light.lamp.outer_cone)
    else:
        low, high = seen[..., :2].min(axis=(0, 1)), seen[..., :2].max(axis=(0, 1))
        # The eye stands off by the scene's size, so that the offset that scales with depth is about even.
        reach = float(np.ptp(points, axis=(0, 1)).max()) or 1.0
        pose[:3, 3] = pose[:3, :3] @ (*(low + high) / 2, points[..., 2].min() - reach)
        high = np.maximum(high - low, 1e-6 * reach) / 2
        low = -high
    scale = (SHADOW_SIZE - 2 * _BORDER) / (high - low)
    projection = np.diag([*scale, 1.0])
    projection[:2, 2] = -scale * (low + high) / 2

    sight = sight_from(pose, projection, np.zeros(3))
    items, draws, poses = still_tables(casters, copied(casters.label_items), sight, time)
    items["offset_slope"], items["offset_scale"] = _OFFSET_SLOPE, _OFFSET_SCALE
    draws = copied(draws)
    draws["cull"] = CONSTANTS["kCullNone"]
    patterns = standard_patterns(1)
    fields = frustum_fields((SHADOW_SIZE, SHADOW_SIZE), projection, parallel, default_near(casters), math.inf)
    fields.update(
        origin=casters.origin, item_count=len(items), draw_count=len(draws), triangle_count=casters.triangle_count
    )
    job = Job(view_record(patterns, fields), items, draws, poses, materials, NO_LIGHTS, patterns.layers, patterns.table)
    return job, sight.view_from_world


def _can_cast(local_boxes: Doubles, points: Doubles) -> NDArray[np.bool_]:
    """Which items the map must cover: all but the largest flat one, such as the ground.

    It cannot shadow itself, so each shadow that it casts or takes lies in line with one of the others.
    """
    flat = (local_boxes[:, 0] == local_boxes[:, 1]).any(axis=1)
    cast = np.ones(len(points), bool)
    if flat.any() and len(points) > 1:
        cast[np.where(flat, np.ptp(points, axis=1).sum(axis=1), -1).argmax()] = False
    return cast


def _cone_window(points: Doubles, outer_cone: float) -> tuple[Doubles, Doubles]:
    """The least and greatest slopes that a spot light's map covers."""
    widest = min(math.tan(math.radians(outer_cone)), _WIDEST_SHADOW)
    if points[..., 2].min() > 0:
        slopes = np.clip(points[..., :2] / points[..., 2:], -widest, widest)
        low, high = slopes.min(axis=(0, 1)), slopes.max(axis=(0, 1))
        if (high - low > 1e-6).all():
            return low, high
    return np.full(2, -widest), np.full(2, widest)
