"""A scene flattened into arrays with a row for each item that has something to draw."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuvis import limits
from cuvis.backends.job import Records
from cuvis.backends.records import CONSTANTS, DRAW, ITEM, POSE
from cuvis.errors import CuvisError
from cuvis.pipeline import boxes
from cuvis.pipeline.materials import Materials
from cuvis.pipeline.shapes import FAR_EXTENTS, ZERO, Shape, Shapes
from cuvis.pipeline.track_set import TrackSet
from cuvis.scene.checks import Doubles
from cuvis.scene.tracks import Track

Indices = NDArray[np.intp]

_REMEMBERED_INSTANTS = 3


@dataclass(frozen=True, slots=True)
class Row:
    shape: Shape
    matrix: Doubles  # at time 0
    track: Track | None
    instance_id: int
    material: int
    primitive: int
    half_width: float
    offset_slope: float = 0


class Instant(NamedTuple):
    """Every row at one time, as far as that does not depend on the camera."""

    world_from_local: Doubles  # (n, 4, 4)
    poses: Records
    draws: Records
    origin: Doubles
    stale_rows: set[int]


class Movers(NamedTuple):
    tracks: TrackSet  # each one once
    track_of: Indices  # by row; -1 for none
    deforming: dict[Shape, list[int]]  # with the rows that show them


class Layout:
    """World positions here are relative to `origin`, and local ones to each shape's anchor."""

    def __init__(self, rows: list[Row], shapes: Shapes, materials: Materials, whole: "Layout | None" = None) -> None:
        """`whole` is the layout that these rows were derived from, whose origin and size they keep."""
        self.rows, self.shapes, self._whole = rows, shapes, whole
        self._matrices = np.array([row.matrix for row in rows]).reshape(-1, 4, 4)
        self._anchors = np.array([row.shape.anchor for row in rows]).reshape(-1, 3)
        self.boxes = np.array([row.shape.box for row in rows]).reshape(-1, 2, 3)
        self.slots = np.array([row.shape.slot for row in rows], np.int32)
        self.normal_gains = np.array([row.shape.normal_gain for row in rows])
        self._world_boxes = boxes.transformed_boxes(self._matrices, self.boxes + self._anchors[:, None])
        self._instants: dict[float, Instant] = {}

        ends = np.cumsum([0, *(len(row.shape.form.triangles) for row in rows)], dtype=np.int64)
        self.triangle_count = int(ends[-1])
        if self.triangle_count > limits.SCENE_TRIANGLES:
            raise CuvisError(
                f"there are {self.triangle_count} triangles to draw, with two for each line or point, "
                f"and the limit is {limits.SCENE_TRIANGLES}"
            )
        items = np.zeros(len(rows), ITEM)
        items["first_triangle"] = ends[:-1]
        items["first_draw"] = items["still_pose"] = np.arange(len(rows))
        items["draw_count"] = 1
        for name in ("instance_id", "material", "primitive", "half_width", "offset_slope"):
            items[name] = [getattr(row, name) for row in rows]
        self.picture_items, self.label_items = items, items.copy()
        self.picture_items["alpha_cutoff"] = materials.picture_cutoffs[items["material"]]
        self.label_items["alpha_cutoff"] = materials.label_cutoffs[items["material"]]
        self.blending = bool(materials.plain["blend"][items["material"]].any())
        self.single_sided = materials.single_sided[items["material"]]

    def set_row(self, index: int, row: Row) -> None:
        """Changes a row's shape or motion. Its triangles and looks stay."""
        before = self.rows[index]
        self.__dict__.pop("_extent", None)
        for instant in self._instants.values():
            instant.stale_rows.add(index)
        reshaped = row.shape is not before.shape and (row.shape.deformation or before.shape.deformation)
        if reshaped or row.track is not before.track:
            self.__dict__.pop("movers", None)
        self.rows[index] = row
        self._matrices[index], self._anchors[index] = row.matrix, row.shape.anchor
        self.boxes[index], self.slots[index] = row.shape.box, row.shape.slot
        self.normal_gains[index] = row.shape.normal_gain
        self._world_boxes[index] = boxes.transformed_boxes(row.matrix, row.shape.box + row.shape.anchor)

    @cached_property
    def _extent(self) -> tuple[Doubles, float]:
        if self._whole is not None:
            return self._whole._extent
        box = boxes.union(self._world_boxes)
        return boxes.centre_if_far(box, ZERO, FAR_EXTENTS), math.hypot(*(box[1] - box[0]))

    @property
    def origin(self) -> Doubles:
        return self._extent[0]

    @property
    def size(self) -> float:
        """The diagonal of a box around everything at time 0."""
        return self._extent[1]

    @cached_property
    def movers(self) -> Movers:
        numbers: dict[Track, int] = {}
        track_of = [-1 if row.track is None else numbers.setdefault(row.track, len(numbers)) for row in self.rows]
        deforming: dict[Shape, list[int]] = {}
        for index, row in enumerate(self.rows):
            if row.shape.deformation is not None:
                deforming.setdefault(row.shape, []).append(index)
        return Movers(TrackSet(list(numbers)), np.array(track_of, np.intp), deforming)

    @property
    def moves(self) -> bool:
        return bool(self.movers.tracks or self.movers.deforming)

    def world_at(self, rows: Indices, times: Doubles) -> Doubles:
        """(rows, times, 4, 4) world_from_local, with only one time if none of the rows has a track."""
        world = self._matrices.take(rows, axis=0)[:, None]
        track_of = self.movers.track_of[rows]
        numbers = np.array(sorted({*track_of.tolist()} - {-1}))
        if len(numbers):
            tracked = track_of >= 0
            world = world.repeat(len(times), axis=1)
            world[tracked] = self.movers.tracks.at(numbers, times)[numbers.searchsorted(track_of[tracked])]
        world[..., :3, 3] -= self.origin
        world[..., :3, 3:] += world[..., :3, :3] @ self._anchors[rows, None, :, None]
        world[..., 3, :] = (0, 0, 0, 1)
        return world

    def instant(self, time: float) -> Instant:
        """Its arrays are shared, and its poses lack their view."""
        key = time if self.movers.tracks else 0.0
        instant = self._instants.get(key)
        if instant is None or instant.stale_rows:
            instant = self._renewed(instant, key)
            self._instants.pop(key, None)
            if len(self._instants) >= _REMEMBERED_INSTANTS:
                del self._instants[next(iter(self._instants))]
            self._instants[key] = instant
        for shape, showing in self.movers.deforming.items():
            instant.poses["form"][showing] = self.shapes.slot_at(shape, time)
        return instant

    def _renewed(self, old: Instant | None, time: float) -> Instant:
        """Only the rows that have changed are worked out again."""
        count = len(self.rows)
        if old is not None and (old.origin == self.origin).all():
            rows = np.array(list(old.stale_rows))
            new = Instant(old.world_from_local, old.poses, copied(old.draws), self.origin, set())
        else:
            rows = np.arange(count)
            new = Instant(np.empty((count, 4, 4)), np.zeros(count, POSE), np.zeros(count, DRAW), self.origin, set())
        poses, draws = np.zeros(len(rows), POSE), np.zeros(len(rows), DRAW)
        world = self.world_at(rows, np.array([time]))[:, 0]
        poses["form"] = self.slots[rows]
        draws["item"] = draws["pose_begin"] = draws["pose_end"] = rows
        draws["time_end"], draws["time_scale"] = 2, 1
        set_winding(draws, place(poses, world, self.normal_gains[rows]) < 0, self.single_sided[rows])
        new.world_from_local[rows], new.poses[rows], new.draws[rows] = world, poses, draws
        return new

    def middle_depth(self, view_from_world: Doubles, time: float) -> float:
        """The depth of the centre of a box around everything."""
        seen = boxes.transformed_boxes(view_from_world @ self.instant(time).world_from_local, self.boxes)
        return float(boxes.union(seen)[:, 2].mean())


def copied(records: Records) -> Records:
    """As bytes, which is many times faster than NumPy's copy of one field after another."""
    return np.frombuffer(bytearray(records.view(np.uint8).data), records.dtype)


def place(poses: Records, world_from_local: Doubles, normal_gains: Doubles) -> Doubles:
    """Fills in the part of poses that is the same for every camera. Gives values with the determinants' signs."""
    shape = world_from_local.shape[:-2]
    poses["world_from_local"] = world_from_local[..., :3, :].reshape(*shape, 12)
    normal, determinants = boxes.cofactors(_scaled_to_one(world_from_local[..., :3, :3]))
    normal *= np.where(determinants < 0, -1, 1)[..., None, None]
    poses["normal_from_local"] = _scaled_to_one(normal).reshape(*shape, 9) * normal_gains[..., None]
    return determinants


def _scaled_to_one(linear: Doubles) -> Doubles:
    largest = np.abs(linear).max(axis=(-2, -1), keepdims=True)
    return np.asarray(linear / np.where(largest > 0, largest, 1))


def set_winding(draws: Records, mirrored: NDArray[np.bool_], single_sided: NDArray[np.bool_]) -> None:
    draws["mirrored"] = mirrored
    back = np.where(mirrored, CONSTANTS["kCullCounterClockwise"], CONSTANTS["kCullClockwise"])
    draws["cull"] = np.where(single_sided, back, CONSTANTS["kCullNone"])
