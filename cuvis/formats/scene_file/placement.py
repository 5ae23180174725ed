"""Where an object of a scene file is: its transform, its motion and its copies."""

import itertools
import random
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from cuvis import limits
from cuvis.formats.scene_file.tables import Table, per_axis
from cuvis.scene import checks, rotations
from cuvis.scene.checks import Doubles, Vector
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.tracks import IDENTITY, Spin, Track, as_motion, chain

_POSE_KEYS = ("position", "rotation", "scale")
PLACEMENT_KEYS = (*_POSE_KEYS, "matrix", "keyframes", "interpolation", "spin", "spin_axis", "move", "repeat")
_MatrixOf = Callable[[Table], Doubles]


def motion_of(table: Table, warn: Callable[[str], None]) -> Doubles | Track:
    """Scale, `spin` about the object's own axis, rotation, position (or their keyframes), then `move`."""
    table.only_with(interpolation="keyframes", spin_axis="spin")
    with table.blamed():
        over_time = _keyframes(table, warn) if "keyframes" in table else lambda matrix_of: matrix_of(table)
        if "spin" in table:
            axis = checks.unit_vector("spin_axis", table.get("spin_axis", (0, 1, 0)))
            spun = Spin(degrees_per_second=table.get("spin"), axis=axis, inner=over_time(_stretch))
            motion = chain(over_time(_pose), spun)
        else:
            motion = over_time(lambda key: _pose(key) @ _stretch(key))
        return Spin(table.get("move"), inner=motion) if "move" in table else motion


def _stretch(table: Table) -> Doubles:
    with table.blamed():
        return np.diag([*per_axis("scale", table.get("scale"), 3), 1]) if "scale" in table else IDENTITY


def _pose(table: Table) -> Doubles:
    """The matrix, or else the rotation and the position."""
    with table.blamed():
        if "matrix" in table:
            table.one_of("matrix", *(key for key in _POSE_KEYS if key in table))
            return checks.affine("matrix", table.get("matrix"))
        turn = np.eye(3)
        if "rotation" in table:
            about_x, about_y, about_z = _turn(turn, _angles(table))
            turn = about_z @ about_y @ about_x
        return rotations.affine_from(turn, checks.vector("position", table.get("position", (0, 0, 0))))


def _angles(table: Table) -> Vector:
    with table.blamed():
        return checks.vector("rotation", table.get("rotation", (0, 0, 0)))


def _turn(axis: ArrayLike, degrees: ArrayLike) -> Doubles:
    return rotations.matrix_from_quaternion(rotations.quaternion_from_axis_angle(axis, degrees))


def _keyframes(table: Table, warn: Callable[[str], None]) -> Callable[[_MatrixOf], Doubles | Track]:
    """A function that gives the motion through one matrix for each key.

    What a key leaves out stays as in the key before, or for the first key as in the object.
    """
    state = table.pick((*_POSE_KEYS, "matrix"))
    times, keys = [], []
    for key in table.tables("keyframes"):
        key.allow("time", *_POSE_KEYS, "matrix")
        times.append(key.seconds("time", key.need("time")))
        carried = () if "matrix" in key else _POSE_KEYS if key.pick(_POSE_KEYS) else tuple(state)
        state = {name: state[name] for name in carried if name in state} | dict(key.entries)
        keys.append(Table(state, key.place))
    interpolation = table.get("interpolation", "linear")

    def over_time(matrix_of: _MatrixOf) -> Doubles | Track:
        return as_motion("matrix", Keyframes(times, list(map(matrix_of, keys)), interpolation=interpolation))

    for earlier, later in itertools.pairwise(keys):
        if interpolation == "linear" and np.abs(np.subtract(_angles(later), _angles(earlier))).max() > 180:
            warn(f"{later.place} turns by over 180 degrees, and takes the shorter way; add keys between, or use spin")
    return over_time


def copies_of(table: Table) -> tuple[int, Iterator[Doubles]]:
    """How many copies `repeat` makes, and what it does to each: a turn about an axis, a step, then a scatter."""
    if "repeat" not in table:
        return 1, iter([IDENTITY])
    repeat = table.table("repeat")
    repeat.allow("count", "step", "axis", "angle", "scatter", "seed")
    repeat.only_with(seed="scatter")
    with repeat.blamed():
        count = checks.integer("count", repeat.need("count"), 1, limits.SCENE_FILE_ITEMS)
        if not repeat.pick(("step", "axis", "angle", "scatter")):
            raise repeat.error("all copies would be in one place; give a step, an axis or a scatter")
        angle = checks.number("angle", repeat.get("angle", 360 / count if "axis" in repeat else 0))
        axis = checks.unit_vector("axis", repeat.get("axis", (0, 1, 0)))
        step, scatter = (checks.vector(key, repeat.get(key, (0, 0, 0))) for key in ("step", "scatter"))
        seed = checks.integer("seed", repeat.get("seed", 0), 0, 2**63)

    def copies() -> Iterator[Doubles]:
        generator = random.Random(seed)  # Python promises this generator's sequence for good, and NumPy does not
        shares = np.array([generator.random() - 0.5 for _ in range(3 * count)]).reshape(count, 3)
        index = np.arange(count)
        yield from rotations.affine_from(_turn(axis, angle * index), index[:, None] * step + shares * scatter)

    return count, copies()
