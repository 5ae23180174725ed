"""The draws and poses of a job: where every item is, as the camera sees it, through the exposure."""

from typing import NamedTuple

import numpy as np

from cuvis.pipeline import boxes
from cuvis.pipeline.chords import Screen
from cuvis.pipeline.job import Records
from cuvis.pipeline.layout import Layout, copied, place, set_winding
from cuvis.pipeline.records import DRAW, POSE
from cuvis.pipeline.segments import Cutter, Group
from cuvis.pipeline.views import Sight, aim
from cuvis.scene.camera import Camera

_SURVEYED_ITEMS = 32


class Tables(NamedTuple):
    items: Records
    draws: Records
    poses: Records


def still_tables(layout: Layout, items: Records, sight: Sight, time: float) -> Tables:
    instant = layout.instant(time)
    poses = copied(instant.poses)
    aim(poses, instant.world_from_local, sight)
    return Tables(items, instant.draws, poses)


def moving_tables(
    layout: Layout,
    items: Records,
    camera: Camera,
    time: float,
    duration: float,
    screen: Screen,
    tolerance: float,
    still_poses: Records | None,
) -> Tables:
    """For an exposure centred on `time`. `still_poses` are those at `time` itself, which only shadows need."""
    groups = list(Cutter(layout, camera, time - duration / 2, duration, screen, tolerance).groups())
    items = copied(items)
    for group in groups:
        items["draw_count"][group.rows] = len(group.segments.opens)
    items["first_draw"] = np.cumsum(items["draw_count"]) - items["draw_count"]
    draws = np.zeros(items["draw_count"].sum(), DRAW)

    first = 0 if still_poses is None else len(still_poses)
    poses = np.zeros(first + sum(len(group.rows) * len(group.times) for group in groups), POSE)
    for group in groups:
        last = first + len(group.rows) * len(group.times)
        own = _group_draws(layout, group, poses[first:last].reshape(len(group.rows), -1), first)
        draws[items["first_draw"][group.rows, None] + np.arange(own.shape[1])] = own
        first = last
    if still_poses is None:
        items["still_pose"] = draws["pose_begin"][items["first_draw"]]
    else:
        poses[: len(still_poses)] = still_poses
    return Tables(items, draws, poses)


def _group_draws(layout: Layout, group: Group, poses: Records, first_pose: int) -> Records:
    """Fills in (rows, times) poses, and gives the (rows, segments) draws between them."""
    rows, segments, times, world_from_local, sight = group
    determinants = np.broadcast_to(place(poses, world_from_local), poses.shape)
    aim(poses, world_from_local, sight)
    poses["form"] = layout.slots[rows, None]
    if layout.rows[rows[0]].shape.deformation is not None:
        shapes = [layout.rows[row].shape for row in rows]
        slots = {shape: [layout.shapes.slot_at(shape, t) for t in times.tolist()] for shape in dict.fromkeys(shapes)}
        poses["form"] = [slots[shape] for shape in shapes]

    begin, end = times.searchsorted(segments.opens), times.searchsorted(segments.closes)
    words = poses.view(np.uint64).reshape(*poses.shape, -1)
    stands_still = (words[:, begin] == words[:, end]).all(axis=2)
    base = first_pose + len(times) * np.arange(len(rows))[:, None]
    shares = segments.shares
    draws = np.zeros((len(rows), len(begin)), DRAW)
    draws["item"] = rows[:, None]
    draws["pose_begin"], draws["pose_end"] = base + begin, base + np.where(stands_still, begin, end)
    draws["time_begin"], draws["time_end"] = shares[:-1], np.append(shares[1:-1], 2)
    draws["time_scale"] = 1 / np.diff(shares)
    set_winding(draws, determinants[:, begin] + determinants[:, end] < 0, layout.single_sided[rows, None])
    return draws


def typical_smear(layout: Layout, tables: Tables, screen: Screen) -> tuple[float, float]:
    """Roughly how far a triangle in view moves in the whole exposure, and how wide its blur circle is, in pixels."""
    triangles = (2 * np.arange(_SURVEYED_ITEMS) + 1) * layout.triangle_count // (2 * _SURVEYED_ITEMS)
    items = tables.items[tables.items["first_triangle"].searchsorted(triangles, side="right") - 1]
    draws = tables.draws[items["first_draw"] + items["draw_count"] * np.arange(_SURVEYED_ITEMS) // _SURVEYED_ITEMS]
    poses = np.stack([draws["pose_begin"], draws["pose_end"]])
    local = np.array([layout.shapes.boxes[slot] for slot in tables.poses["form"][poses].ravel().tolist()])
    inner = boxes.corners(0.8 * local + 0.2 * local[:, ::-1]).reshape(2, -1, 8, 3)
    points = boxes.transformed(tables.poses["precise_view_from_local"][poses].reshape(2, -1, 3, 4), inner)

    pixels = points[..., :2] / points[..., 2:]
    ahead = (points[..., 2] > screen.near).all(axis=0) & np.isfinite(pixels).all(axis=(0, 3))
    in_view = ahead & (np.abs(pixels[0]) < 2 * screen.half_size).all(axis=2)
    counted = in_view if in_view.any() else ahead
    if not counted.any():
        return 1, 1
    motion = np.linalg.norm(pixels[1] - pixels[0], axis=2) * draws["time_scale"][:, None]
    blur = 2 * screen.lens_reach * np.abs(screen.inverse_focus - 1 / points[0, ..., 2])
    longest = 2 * screen.half_size.max()
    return float(np.minimum(motion[counted], longest).mean()), float(np.minimum(blur[counted], longest).mean())
