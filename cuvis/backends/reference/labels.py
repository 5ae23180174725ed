"""The labels of the surface at each pixel's centre, from the winning id by an intersection in float64."""

from collections.abc import Collection

import numpy as np

from cuvis.backends.reference.arrays import LARGEST, Array, K, interpolate, lerp, transform_points
from cuvis.backends.reference.flow import FlowTarget, flow_of, is_culled
from cuvis.backends.reference.intersect import Hits, along_rays, hit_triangle
from cuvis.backends.reference.samples import Rays
from cuvis.backends.reference.surface import Surface
from cuvis.backends.reference.transform import Triangles

_IDS = {"instance_id", "triangle_id"}
LABELS = _IDS | {"depth", "barycentrics", "position", "normal", "albedo", "uv", "flow", "flow_visible"}


def labels_of(triangles: Triangles, rays: Rays, wanted: Collection[str], target: FlowTarget | None) -> dict[str, Array]:
    """At least the wanted labels, each (..., n)."""
    labels = {
        "instance_id": triangles.item("instance_id"),
        "triangle_id": np.where(triangles.item("primitive") == K.kTriangles, triangles.row, triangles.row // 2),
    }
    if _IDS.issuperset(wanted):
        return labels
    corners = triangles.corners_at(rays.time, precise=True)
    sheared = along_rays(corners, rays)
    hits = hit_triangle(sheared)
    labels["depth"], labels["barycentrics"] = hits.depth, _own_weights(triangles, hits.barycentrics)
    if "position" in wanted:
        labels["position"] = _world_position(triangles, rays, hits)
    if target is not None:
        start, faced_away = interpolate(corners, hits.weights), is_culled(triangles, sheared)
        labels["flow"], labels["flow_visible"] = flow_of(triangles, rays.time, hits.weights, start, faced_away, target)

    if any(name in wanted for name in ("uv", "albedo", "normal")):
        surface = Surface(triangles, rays)
        surface.move_to(np.arange(len(triangles)), hits.weights)
        if "uv" in wanted:
            labels["uv"] = _finite(surface.footprint(0)[0])
        if "albedo" in wanted:
            labels["albedo"] = np.maximum(_finite(surface.base_color()[:3]), 0)
        if "normal" in wanted:
            labels["normal"] = _finite(surface.normal())
    return labels


def _own_weights(triangles: Triangles, weights: Array) -> Array:
    """For a line or a point, from the weights in half of its quad to those of its own ends."""
    primitive = triangles.item("primitive")
    along = np.where(primitive == K.kLines, weights[2] + weights[1] * (triangles.row % 2), 0)
    return np.where(primitive == K.kTriangles, weights, [1 - along, along, np.zeros_like(along)])


def _finite(values: Array) -> Array:
    return np.where(np.abs(values) < LARGEST, values, 0)


def _world_position(triangles: Triangles, rays: Rays, hits: Hits) -> Array:
    def at(when: str) -> Array:
        local = interpolate(triangles.attribute("positions", when).astype(np.float64), hits.weights)
        return transform_points(triangles.pose(when, "world_from_local"), local)

    position = lerp(at("begin"), at("end"), triangles.progress(rays.time)) if triangles.moves.any() else at("begin")
    absolute: Array = position + triangles.view.origin[:, None]
    return absolute
