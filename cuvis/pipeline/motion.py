"""The draws and poses of a job: where every item is, as the camera sees it, through the exposure."""

from typing import NamedTuple

import numpy as np

from cuvis.backends.job import Records
from cuvis.backends.records import DRAW, POSE
from cuvis.pipeline import boxes
from cuvis.pipeline.chords import Goal, Screen
from cuvis.pipeline.layout import Layout, copied, place, set_winding
from cuvis.pipeline.sampling import Smear
from cuvis.pipeline.segments import Cutter, Group
from cuvis.pipeline.views import Sight, aim
from cuvis.scene.camera import Camera

_POSE_BYTES = np.dtype((np.void, POSE.itemsize))
_SURVEYED_ITEMS = 16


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
    goal: Goal,
    still_poses: Records | None,
) -> Tables:
    """For an exposure centred on `time`. `still_poses` are those at `time` itself, which only shadows need."""
    groups = list(Cutter(layout, camera, time - duration / 2, duration, screen, goal).groups())
    items = copied(items)
    for group in groups:
        items["draw_count"][group.rows] = len(group.segments.opens)
    ends = items["draw_count"].cumsum()
    items["first_draw"] = ends - items["draw_count"]
    draws = np.zeros(ends[-1], DRAW)

    first = 0 if still_poses is None else len(still_poses)
    poses = np.zeros(first + sum(len(group.rows) * len(group.times) for group in groups), POSE)
    for group in groups:
        last = first + len(group.rows) * len(group.times)
        own = _group_draws(layout, group, poses[first:last].reshape(len(group.rows), -1), first)
        draws.put(items["first_draw"][group.rows, None] + np.arange(own.shape[1]), own)
        first = last
    if still_poses is None:
        items["still_pose"] = draws["pose_begin"][items["first_draw"]]
    else:
        poses[: len(still_poses)] = still_poses
    return Tables(items, draws, poses)


def _group_draws(layout: Layout, group: Group, poses: Records, first_pose: int) -> Records:
    """Fills in (rows, times) poses, and gives the (rows, segments) draws between them."""
    rows, segments, times, world_from_local, sight = group
    if world_from_local.shape[1] == 1 and not layout.moves:
        instant = layout.instant(0.0)
        poses.view(_POSE_BYTES)[:] = instant.poses.view(_POSE_BYTES)[rows, None]
        determinants = 0.5 - instant.draws["mirrored"][rows, None]
    else:
        determinants = place(poses, world_from_local, layout.normal_gains[rows, None])
    aim(poses, world_from_local, sight)
    poses["form"] = layout.slots[rows, None]
    if layout.rows[rows[0]].shape.deformation is not None:
        shapes = [layout.rows[row].shape for row in rows]
        slots = {shape: [layout.shapes.slot_at(shape, t) for t in times.tolist()] for shape in dict.fromkeys(shapes)}
        poses["form"] = [slots[shape] for shape in shapes]

    begin, end = times.searchsorted(segments.opens), times.searchsorted(segments.closes)
    words = poses.view(np.uint64).reshape(*poses.shape, -1)
    stands_still = (words.take(begin, axis=1) == words.take(end, axis=1)).all(axis=2)
    base = first_pose + len(times) * np.arange(len(rows))[:, None]
    shares = segments.shares
    draws = np.zeros((len(rows), len(begin)), DRAW)
    draws["item"] = rows[:, None]
    draws["pose_begin"], draws["pose_end"] = base + begin, base + np.where(stands_still, begin, end)
    draws["time_begin"], draws["time_end"], draws["time_scale"] = (
        shares[:-1],
        shares[1:],
        1 / (shares[1:] - shares[:-1]),
    )
    draws["time_end"][:, -1] = 2
    mirrored = determinants.take(begin, axis=1, mode="clip") + determinants.take(end, axis=1, mode="clip") < 0
    set_winding(draws, mirrored, layout.single_sided[rows, None])
    return draws


def typical_smear(layout: Layout, tables: Tables, screen: Screen) -> Smear:
    """From a few vertices of a few items, which are picked in proportion to their triangles."""
    count = _SURVEYED_ITEMS if len(tables.items) > 1 else min(len(tables.draws), 4)
    picks = np.arange(count)
    triangles = (2 * picks + 1) * layout.triangle_count // (2 * count)
    items = tables.items.take(tables.items["first_triangle"].searchsorted(triangles, side="right") - 1)
    segments = sorted(items["draw_count"].tolist())[count // 2]
    draws = tables.draws.take(items["first_draw"] + items["draw_count"] * picks // count)
    poses = tables.poses.take(np.concatenate([draws["pose_begin"], draws["pose_end"]]))
    local = np.array([layout.shapes.landmarks[slot] for slot in poses["form"].tolist()], np.float64)
    points = boxes.transformed(poses["precise_view_from_local"].reshape(-1, 3, 4), local)
    x, y, depth = points.reshape(2, count, -1, 3).transpose(3, 0, 1, 2)

    x, y = x / depth, y / depth
    motion = np.hypot(x[1] - x[0], y[1] - y[0]) * draws["time_scale"][:, None]
    ahead = (np.minimum(*depth) > screen.near) & np.isfinite(motion)
    in_view = ahead & (np.abs(x[0]) < screen.half_size[0]) & (np.abs(y[0]) < screen.half_size[1])
    counted = in_view if in_view.any() else ahead
    blur = 2 * screen.lens_reach * np.abs(screen.inverse_focus - 1 / depth[0][counted])
    if not len(blur):
        return Smear(1, 1, segments)
    streak, circle = (np.minimum([motion[counted], blur], 2 * max(screen.half_size)).sum(axis=1) / len(blur)).tolist()
    return Smear(streak, circle, segments)
