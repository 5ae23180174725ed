"""The five-dimensional test: each sample's own ray against the triangle where it is at the sample's own time."""

from collections.abc import Iterator

import numpy as np

from cuvis.backends.reference.arrays import LARGEST, Array, K, clamp, each_step, pick
from cuvis.backends.reference.bounds import Bounds
from cuvis.backends.reference.intersect import (
    FROM,
    OVERSIZED,
    TO,
    along_rays,
    edge_functions,
    edge_gradients,
    hit_plane_precisely,
    magnitude,
    total,
)
from cuvis.backends.reference.monitor import Monitor
from cuvis.backends.reference.samples import Rays, Window
from cuvis.backends.reference.scan import Fragments, Tested
from cuvis.backends.reference.setup import survives_culling
from cuvis.backends.reference.transform import Triangles


def trace(triangles: Triangles, window: Window, exhaustive: bool, monitor: Monitor) -> Iterator[Tested]:
    view, sampler = triangles.view, triangles.drawing.sampler
    begin = triangles.corners("begin")
    end = triangles.corners("end") if triangles.moves.any() else begin
    change, largest = end - begin, np.maximum(magnitude(view, begin), magnitude(view, end))
    monitor.lap("transform")

    bounds = Bounds(triangles, begin, end)
    for boxes in (bounds.everything if exhaustive else bounds.boxes)(window, _is_finite(begin) & _is_finite(end)):
        monitor.lap("setup")
        for box, step in each_step(boxes.size[0] * boxes.size[1]):
            down, right = np.divmod(step, boxes.size[0, box])
            source, layer = boxes.source[box], boxes.layer[box]
            row, column = boxes.first[1, box] + down, boxes.first[0, box] + right
            rays, candidates = sampler.rays_of(layer, row, column), triangles.take(source)
            progress = candidates.progress(rays.time)
            wanted = (rays.time >= candidates.draw("time_begin")) & (rays.time < candidates.draw("time_end"))
            if bounds.tests_each_sample and not exhaustive:
                wanted &= bounds.may_hit(source, progress, rays)

            tested = np.flatnonzero(wanted)
            corners = begin.take(source[tested], axis=-1) + change.take(source[tested], axis=-1) * progress[tested]
            sheared = along_rays(corners, rays.take(tested))
            edges, covered = _covers(sheared, pick(candidates.draw("cull"), tested))
            hit, sheared, edges = tested[covered], sheared.take(covered, axis=-1), edges.take(covered, axis=-1)
            depth, seen = _key_depth(candidates.take(hit), rays.take(hit), sheared, edges, largest[source[hit]])
            hit = hit[seen]
            fragments = Fragments(source[hit], layer[hit], row[hit], column[hit], depth[seen])
            yield Tested(source[tested], len(tested), fragments)


def _is_finite(corners: Array) -> Array:
    return total(np.abs(total(corners.swapaxes(0, 1)))) < LARGEST


def _covers(sheared: Array, cull: Array) -> tuple[Array, Array]:
    """The edge functions, and the indices of the rays that pass through their triangle."""
    sides = edges = edge_functions(sheared)
    # Rounding is monotonic, so an edge function has the right sign unless it is zero; float64 has its products exact.
    if not edges.all():
        edges = np.where(edges == 0, edge_functions(sheared.astype(np.float64)).astype(np.float32), edges)
        # A ray that is truly on an edge counts as a hair to the right, and far less down.
        x, y = sheared[:2]
        sides = np.where(edges == 0, np.where(y[FROM] == y[TO], x[TO] - x[FROM], y[FROM] - y[TO]), edges)
    return edges, np.flatnonzero(survives_culling(sides.min(axis=0) > 0, sides.max(axis=0) < 0, cull))


def _key_depth(triangles: Triangles, rays: Rays, sheared: Array, edges: Array, largest: Array) -> tuple[Array, Array]:
    """The depth of each hit, with its polygon offset, and whether it lies between near and far."""
    view, weights, nearest = triangles.view, np.abs(edges), sheared[2].min(axis=0)
    # One term above is zero and those below are sorted, so the order of the corners changes no bit.
    depth = nearest + total(weights * (sheared[2] - nearest)) / total(np.sort(weights, axis=0))
    oversized = np.flatnonzero(largest > OVERSIZED * np.abs(depth))
    if len(oversized):
        hits, depths = hit_plane_precisely(triangles.take(oversized), rays.take(oversized))
        depth[oversized] = clamp(hits.depth.astype(np.float32), depths.min(axis=0), depths.max(axis=0)) + 0.0
    seen = (depth >= view.near_depth) & (depth <= min(view.far_depth, LARGEST))

    is_line = triangles.item("primitive") == K.kLines
    if is_line.any() and view.projection == K.kPerspective:
        seen &= ~is_line | _is_within_line(triangles.row, weights, sheared[2])

    by_slope, by_scale = triangles.item("offset_slope"), triangles.item("offset_scale")
    if by_slope.any() or by_scale.any():
        right, down = (np.abs(total(steps * (sheared[2] - depth))) for steps in edge_gradients(view, sheared))
        slope = np.fmin(np.where(right > down, right, down) / np.abs(total(edges)), 1e30)
        depth = depth + (by_slope * slope + by_scale * np.abs(depth))
    return depth, seen


def _is_within_line(row: Array, weights: Array, depths: Array) -> Array:
    """A line's quad twists where it crosses the eye plane, and both halves spread beyond its width.

    Times its depth, a corner's weight is its weight in the image. Neither side of the line may have a negative one.
    """
    a, b, c = weights * depths
    within: Array = np.where(row % 2 == 0, (depths[0] > 0) & (b + c >= 0), (depths[1] > 0) & (a + c >= 0))
    return within
