"""How far, in pixels, moving points stray from the straight lines that the kernels move them along."""

import math
from typing import NamedTuple

import numpy as np

from cuvis.pipeline import boxes
from cuvis.scene.checks import Doubles

#: Where in a segment motion is looked at. They are uneven, so that whole turns do not look like standing still.
PROBES = np.array([0, 0.2113, 0.4871, 0.7793, 1])
_INNER = PROBES[1:-1, None, None]
_TO_MIDDLE = 1 / (4 * PROBES[1:-1] * (1 - PROBES[1:-1]))  # scales a parabola's height at each probe to its peak
_DEPTH_WEIGHT = 0.25  # an error in depth moves no pixel, but it does move where surfaces cross
_ROUNDING = 1e-13
_GRID = 5  # cells along each side of a crowd


class Screen(NamedTuple):
    half_size: Doubles  # (2,) pixels
    focal: float  # pixels a unit, at depth 1 in perspective
    near: float
    orthographic: bool
    lens_reach: float  # in view space
    inverse_focus: float


class Goal(NamedTuple):
    """What segments must achieve."""

    tolerance: float  # how far a chord may stray, in pixels
    skip_unseen: bool = True  # whether what stays out of view may be as wrong as it likes
    aligned: bool = False  # whether they should line up with the strata of time, so that a layer meets few of them
    depth_tolerance: float = math.inf  # how far a chord may stray in depth, as a share of that depth


def strays(values: Doubles) -> Doubles:
    """From (n, segments, PROBES, a, b): how far the inner probes are from the line between the outer ones."""
    begin, end = values[:, :, :1], values[:, :, -1:]
    return np.asarray(values[:, :, 1:-1] - (begin + (end - begin) * _INNER))


def is_straight(view_from_local: Doubles) -> bool:
    """Whether (n, segments, PROBES, 3, 4) matrices all change linearly."""
    return bool((np.abs(strays(view_from_local)) <= _ROUNDING * np.abs(view_from_local[:, :, :1])).all())


def box_probes(local_boxes: Doubles, view_from_local: Doubles) -> Doubles:
    """(n, segments, 1, 9, 3): each box's corners, where it strays most, and its point nearest the eye."""
    middle = view_from_local[:, :, len(PROBES) // 2]
    eye = -(boxes.inverses(middle[..., :3]) @ middle[..., 3:])[..., 0]
    points = np.empty((*eye.shape[:2], 1, 9, 3))
    points[..., :8, :] = boxes.corners(local_boxes)[:, None, None]
    points[:, :, 0, 8] = np.minimum(np.maximum(eye, local_boxes[:, None, 0]), local_boxes[:, None, 1])
    return points


def least_depths(local_boxes: Doubles, world_from_local: Doubles) -> Doubles:
    """(n,): how near a surface is taken to come when the eye is at or in its box, as in a room."""
    axes = world_from_local[:, :3, :3]
    sides = (local_boxes[:, 1] - local_boxes[:, 0]) * np.sqrt((axes * axes).sum(axis=1))
    sides.sort()
    return np.asarray(np.minimum(np.maximum(sides[:, 0], 1e-4 * sides[:, 2]), 1e-2 * sides[:, 2]))


def merged_with_neighbours(
    world_boxes: Doubles, least: Doubles, eyes: Doubles, screen: Screen
) -> tuple[Doubles, Doubles]:
    """Few boxes, with their least depths, that stand for (n, 2, 3) still ones as seen from (k, 3) places."""
    low, high = boxes.union(world_boxes)
    shares = np.nan_to_num((world_boxes.mean(axis=1) - low) / (high - low))
    cells = (shares * _GRID).clip(0, _GRID - 1).astype(np.intp) @ (1, _GRID, _GRID**2)
    order = np.argsort(cells)
    starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
    lows, highs = world_boxes[order, 0], world_boxes[order, 1]
    gaps = np.linalg.norm(np.maximum(lows - eyes.max(axis=0), eyes.min(axis=0) - highs).clip(0), axis=1)
    depths = np.maximum(least[order], gaps / np.hypot(1, np.hypot(*screen.half_size) / screen.focal))
    merged = np.stack([np.fmin.reduceat(lows, starts), np.fmax.reduceat(highs, starts)], axis=1)
    return merged, np.fmin.reduceat(depths, starts)


def chord_errors(points: Doubles, least_depth: Doubles, screen: Screen, goal: Goal) -> Doubles:
    """(n, segments) pixels, from (n, segments, PROBES, P, 3) points in view space."""
    stray = np.abs(strays(points))
    across, along = np.hypot(stray[..., 0], stray[..., 1]), stray[..., 2]
    depth_scale = goal.tolerance / goal.depth_tolerance
    if screen.orthographic:
        depth = np.maximum(np.abs(points[:, :, 1:-1, :, 2]), least_depth[:, None, None, None])
        errors = across + along * np.fmax(_DEPTH_WEIGHT * screen.focal, depth_scale / depth)
    else:
        # A point beside or behind the view stands for those at the view's edge that are as far away.
        x, y, z = np.abs(points[:, :, 1:-1]).transpose(4, 0, 1, 2, 3)
        depth = np.maximum(np.maximum(x / screen.half_size[0], y / screen.half_size[1]), z)
        depth = np.maximum(depth, np.maximum(least_depth, screen.near)[:, None, None, None])
        errors = (
            across + along * np.maximum(np.hypot(x, y) / depth, max(_DEPTH_WEIGHT * screen.focal, depth_scale))
        ) / depth
    worst = (np.where(np.isfinite(errors), errors, 0).max(axis=3) * _TO_MIDDLE).max(axis=2)
    if goal.skip_unseen and worst.max() > goal.tolerance:
        worst[_unseen(points, stray, screen)] = 0
    return np.asarray(worst)


def _unseen(points: Doubles, stray: Doubles, screen: Screen) -> Doubles:
    """(n, segments): whether all points stay beyond one side of a generous frustum, between the probes too."""
    slack = stray.max(axis=(2, 3))[:, :, None, None]
    farthest = points[..., 2:] + slack[..., 2:]
    wide = 1.25 * screen.half_size + screen.lens_reach * screen.inverse_focus + 2
    reach = slack[..., :2] + (wide if screen.orthographic else wide * farthest + screen.lens_reach)
    beyond = np.concatenate([points[..., :2] > reach, points[..., :2] < -reach, farthest < 0], axis=-1)
    return np.asarray(np.any(beyond.all(axis=(2, 3)), axis=2))
