"""Where an object of a scene file is: its transform, its motion and its copies."""

import itertools
import random
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cuvis import limits
from cuvis.formats.scene_file.tables import Table
from cuvis.scene import checks, rotations
from cuvis.scene.checks import Doubles
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.tracks import IDENTITY, Spin, Track, as_motion, chain

_POSE_KEYS = ("position", "rotation", "scale")
PLACEMENT_KEYS = (*_POSE_KEYS, "matrix", "keyframes", "interpolation", "spin", "spin_axis", "move", "repeat")


def motion_of(table: Table, warn: Callable[[str], None]) -> Doubles | Track:
    """Scale, `spin` about the object's own axis, rotation, position (or their keyframes), then `move`."""
    for key, needs in (("interpolation", "keyframes"), ("spin_axis", "spin")):
        if key in table and needs not in table:
            raise table.error(f"{key} has no effect without {needs}")
    with table.blamed():
        motion = as_motion("matrix", _keyframes(table, warn) if "keyframes" in table else _pose(table))
        if "spin" in table:
            axis = checks.unit_vector("spin_axis", table.get("spin_axis", (0, 1, 0)))
            # The scale goes first, or an uneven one would stand still while the object turned inside it.
            stretch = rotations.affine_from(np.eye(3) * _scale(table), (0, 0, 0))
            if (undo := stretch.diagonal()).all():
                motion = chain(motion, np.diag(1 / undo))
            motion = chain(motion, Spin(degrees_per_second=table.get("spin"), axis=axis, inner=stretch))
        return Spin(table.get("move"), inner=motion) if "move" in table else motion


def _scale(table: Table) -> Doubles:
    return checks.doubles("scale", table.get("scale", 1), (), (3,))


def _pose(table: Table) -> Doubles:
    with table.blamed():
        if "matrix" in table:
            table.one_of("matrix", *(key for key in _POSE_KEYS if key in table))
            return checks.affine("matrix", table.get("matrix"))
        angles = checks.vector("rotation", table.get("rotation", (0, 0, 0)))
        about_x, about_y, about_z = map(_turn, np.eye(3), angles)
        position = checks.vector("position", table.get("position", (0, 0, 0)))
        return rotations.affine_from(about_z @ about_y @ about_x * _scale(table), position)


def _turn(axis: ArrayLike, degrees: ArrayLike) -> Doubles:
    return rotations.matrix_from_quaternion(rotations.quaternion_from_axis_angle(axis, degrees))


def _keyframes(table: Table, warn: Callable[[str], None]) -> Keyframes:
    """What a key leaves out stays as in the key before, or for the first key as in the object."""
    state = table.pick((*_POSE_KEYS, "matrix"))
    times, keys = [], []
    for key in table.tables("keyframes"):
        key.allow("time", *_POSE_KEYS, "matrix")
        times.append(key.seconds("time", key.need("time")))
        carried = () if "matrix" in key else _POSE_KEYS if key.pick(_POSE_KEYS) else tuple(state)
        state = {name: state[name] for name in carried if name in state} | dict(key.entries)
        keys.append(Table(state, key.place))
    result = Keyframes(times, [_pose(key) for key in keys], interpolation=table.get("interpolation", "linear"))
    for earlier, later in itertools.pairwise(keys):
        turned = np.subtract(later.get("rotation", 0), earlier.get("rotation", 0))
        if result.interpolation == "linear" and np.abs(turned).max() > 180:
            warn(f"{later.place} turns by over 180 degrees, and takes the shorter way; add keys between, or use spin")
    return result


def copies_of(table: Table) -> Doubles:
    """(count, 4, 4): what `repeat` does to each copy. A turn about an axis, a step, then a scatter."""
    if "repeat" not in table:
        return IDENTITY[None]
    repeat = table.table("repeat")
    repeat.allow("count", "step", "axis", "angle", "scatter", "seed")
    with repeat.blamed():
        count = checks.integer("count", repeat.need("count"), 1, limits.SCENE_FILE_ITEMS)
        if not repeat.pick(("step", "axis", "angle", "scatter")):
            raise repeat.error("all copies would be in one place; give a step, an axis or a scatter")
        angle = checks.number("angle", repeat.get("angle", 360 / count if "axis" in repeat else 0))
        turns = _turn(checks.unit_vector("axis", repeat.get("axis", (0, 1, 0))), angle * np.arange(count))
        offsets = np.arange(count)[:, None] * np.array(checks.vector("step", repeat.get("step", (0, 0, 0))))
        # Python promises this generator's sequence for good, and NumPy does not.
        generator = random.Random(checks.integer("seed", repeat.get("seed", 0), 0, 2**63))
        if "scatter" in repeat:
            shares = np.array([generator.random() - 0.5 for _ in range(3 * count)]).reshape(count, 3)
            offsets += shares * checks.vector("scatter", repeat.get("scatter"))
        return rotations.affine_from(turns, offsets)
