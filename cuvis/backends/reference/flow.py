"""Optical flow: where the point that a pixel shows lands in another job's image, and whether it is seen there."""

from typing import NamedTuple

import numpy as np

from cuvis.backends.reference.arrays import LARGEST, Array, K, Record, interpolate
from cuvis.backends.reference.intersect import along_rays, edge_functions, hit_plane, total
from cuvis.backends.reference.samples import Rays, rays_through
from cuvis.backends.reference.transform import Drawing, Triangles, divisor


class FlowTarget(NamedTuple):
    drawing: Drawing
    ids: Array | None  # (height, width), if visibility is wanted


def _half_size(view: Record) -> Array:
    return np.array([[view.width], [view.height]], np.float32) / 2


def is_culled(triangles: Triangles, sheared: Array) -> Array:
    area, cull = total(edge_functions(sheared)).astype(np.float32), triangles.draw("cull")
    culled: Array = ((cull == K.kCullClockwise) & (area > 0)) | ((cull == K.kCullCounterClockwise) & (area < 0))
    return culled


def flow_of(
    triangles: Triangles, time: Array, weights: Array, start: Array, faced_away: Array, target: FlowTarget
) -> tuple[Array, Array]:
    """The flow, (2, n), of points that are at `start` in view space. One that ends behind the camera has none.

    Snapping can draw a sliver that `faced_away` already, so only the others can turn away.
    """
    source, view = triangles.view, target.drawing.view
    later = target.drawing.find(triangles.ids, time)
    corners = later.corners_at(time, precise=True)
    end = interpolate(corners, weights)
    landing = end[:2] / divisor(view, end[2])
    flow = landing - start[:2] / divisor(source, start[2]) + (_half_size(view) - _half_size(source))
    landing, depth = landing.astype(np.float32), end[2].astype(np.float32)
    ahead = (divisor(view, depth) > 0) & (np.abs(flow).sum(axis=0) < LARGEST)

    pixel = np.floor(landing + _half_size(view))
    visible = ahead & ((pixel >= 0) & (pixel < 2 * _half_size(view))).all(axis=0)
    visible &= (depth >= view.near_depth) & (depth <= view.far_depth)
    if target.ids is not None:
        visible &= faced_away | ~is_culled(
            later, along_rays(corners, rays_through(view, landing, np.zeros_like(landing), time))
        )
        column, row = np.where(visible, pixel, 0).astype(np.int64)
        shown = target.ids[row, column]
        contested = np.flatnonzero(visible & (shown >= 0) & (shown != triangles.ids))
        # All at the point's instant, though a rolling shutter gives its pixel another: or a surface would hide itself.
        instant, lens = time[contested], np.zeros((2, len(contested)), np.float32)
        at_centre = rays_through(view, pixel[:, contested] + (np.float32(0.5) - _half_size(view)), lens, instant)
        at_point = rays_through(view, landing[:, contested], lens, instant)
        other = target.drawing.find(shown[contested], instant).corners_at(instant, precise=True)
        visible[contested] = ~_is_hidden(view, corners[..., contested], other, depth[contested], at_point, at_centre)
    return np.where(ahead, flow, 0), visible


def _is_hidden(view: Record, own: Array, other: Array, depth: Array, at_point: Rays, at_centre: Rays) -> Array:
    """Whether points are hidden by the triangle that their pixel shows.

    Two planes that meet in a crease each pass in front of the other on one side, so the other must be in front both
    at the point and at the pixel's centre; or else be far in front as a whole, since a plane seen edge-on says little.
    """

    def depth_of(corners: Array, rays: Rays) -> Array:
        return hit_plane(along_rays(corners, rays)).depth.astype(np.float32)

    pixel = view.pixel_size * divisor(view, depth)
    in_front = depth_of(other, at_point) < depth - pixel / 4
    in_front &= depth_of(other, at_centre) < depth_of(own, at_centre) - pixel / 4
    hidden: Array = in_front | (other[2].max(axis=0).astype(np.float32) < depth - 16 * pixel)
    return hidden
