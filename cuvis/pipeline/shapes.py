"""Geometry as a backend holds it: in slots of forms, with one form for each state of deformation in use."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.interface import Backend, DeviceBackend
from cuvis.backends.job import Floats, Form, Resident
from cuvis.backends.records import CONSTANTS
from cuvis.errors import CuvisError
from cuvis.pipeline.boxes import box_around, centre_if_far, corners, union
from cuvis.scene.checks import Doubles
from cuvis.scene.geometry import Lines, Mesh, Points
from cuvis.scene.tracks import Deformation, Deformed

Drawable = Mesh | Lines | Points

ZERO: Doubles = np.zeros(3)
#: Coordinates are rebased once they lie this many extents from the origin.
FAR_EXTENTS = 8
# A mesh leaves the anchor that it shares with the others only this far out, since its seams then round differently.
_ALONE_EXTENTS = 64
_REMEMBERED_DEFORMATIONS = 6
_LANDMARKS = 64
_SPREAD = np.arange(_LANDMARKS, dtype=np.int64)


@dataclass(slots=True, eq=False)
class Shape:
    """One geometry, however many items show it."""

    form: Form  # at time 0, with positions relative to `anchor`
    anchor: Doubles
    box: Doubles  # (2, 3) around `form.positions`
    deformation: Deformation | None
    slot: int = -1  # holds `form`, or any of its states if the shape deforms
    spare_slots: list[int] = field(default_factory=list)
    slots_by_time: dict[float, tuple[int, int]] = field(default_factory=dict)  # slot and last use, oldest first
    states: dict[float, Deformed] = field(default_factory=dict)

    @property
    def normal_gain(self) -> float:
        """What the normal matrix is scaled by. A flat normal is as long as its triangle's area, and float32 must hold
        its square, also for a molecule or a planet in metres."""
        if self.form.normals is not None:
            return 1.0
        exponent = math.frexp(math.dist(*self.box.tolist()))[1]
        return 1.0 if abs(exponent) < 16 else 2.0 ** min(max(20 - 2 * exponent, -120), 120)

    def state_at(self, time: float) -> Deformed:
        """The deformation at a time, with positions as the backend takes them."""
        assert self.deformation is not None
        state = self.states.get(time)
        if state is None:
            positions, normals, tangents = self.deformation.at(time)
            count = len(self.form.positions)
            state = Deformed(
                _deformed_rows(_rebased(positions, self.anchor), (count, 3)),
                None if normals is None else _deformed_rows(normals, (count, 3)),
                None if tangents is None else _deformed_rows(tangents, (count, 4)),
            )
            if len(self.states) >= _REMEMBERED_DEFORMATIONS:
                del self.states[next(iter(self.states))]
            self.states[time] = state
        return state


def _deformed_rows(values: NDArray[Any], shape: tuple[int, int]) -> Floats:
    if values.shape != shape:
        raise CuvisError(f"a deformation gave an array of shape {values.shape} where its mesh needs {shape}")
    return np.ascontiguousarray(values, np.float32)


def _rebased(positions: NDArray[Any], anchor: Doubles) -> Floats:
    return np.ascontiguousarray(positions - anchor if anchor.any() else positions, np.float32)


def primitive_of(geometry: Drawable) -> tuple[int, float]:
    """`Item.primitive` and `Item.half_width`."""
    if isinstance(geometry, Mesh):
        return CONSTANTS["kTriangles"], 0
    if isinstance(geometry, Lines):
        return CONSTANTS["kLines"], geometry.width / 2
    return CONSTANTS["kPoints"], geometry.size / 2


def triangle_count(geometry: Drawable) -> int:
    if isinstance(geometry, Mesh):
        return len(geometry.triangles)
    return 2 * len(geometry.segments if isinstance(geometry, Lines) else geometry._rest_positions)


def line_triangles(segments: NDArray[np.int32]) -> NDArray[np.int32]:
    return segments.take([0, 0, 1, 0, 1, 1], axis=1).reshape(-1, 3)


def _form_of(geometry: Drawable) -> Form:
    """With the positions as given, which are not yet rebased or rounded."""
    positions = geometry._rest_positions
    if geometry._deformation is not None:
        positions = geometry._deformation.at(0.0).positions
    if isinstance(geometry, Mesh):
        mesh = geometry
        return Form(mesh.triangles, positions, mesh.normals, mesh.uvs, mesh.uvs2, mesh.tangents, mesh.colors)
    if isinstance(geometry, Lines):
        return Form(line_triangles(geometry.segments), positions, colors=geometry.colors)
    return Form(np.arange(len(positions), dtype=np.int32).repeat(6).reshape(-1, 3), positions, colors=geometry.colors)


def _anchored(form: Form, box: Doubles, anchor: Doubles, deformation: Deformation | None) -> Shape:
    positions = _rebased(form.positions, anchor)
    if positions is not form.positions:
        form = replace(form, positions=positions)
    return Shape(form, anchor, box - anchor, deformation)


class Shapes:
    """Gives out a backend's slots. Each step leaves it whole if it is interrupted."""

    def __init__(self, backend: Backend, geometries: list[Drawable]) -> None:
        self._backend = backend
        self._use = 0
        #: The (2, 3) box of each slot's form.
        self.boxes: list[Doubles] = []
        #: And an even spread of its vertices, (_LANDMARKS, 3).
        self.landmarks: list[NDArray[Any]] = []

        forms = [_form_of(geometry) for geometry in geometries]
        boxes = np.array([box_around(form.positions, form.triangles) for form in forms]).reshape(-1, 2, 3)
        self._anchor = centre_if_far(union(boxes), ZERO, FAR_EXTENTS)
        anchors = centre_if_far(boxes, self._anchor, _ALONE_EXTENTS)
        self.of = {
            geometry: self.add(_anchored(form, box, anchor, geometry._deformation))
            for geometry, form, box, anchor in zip(geometries, forms, boxes, anchors, strict=True)
        }

    def add(self, shape: Shape, like: Shape | None = None, *, in_its_place: bool = False) -> Shape:
        """Uploads a shape. `like` has the same triangles; `in_its_place` takes over its slots too."""
        if like is not None and in_its_place:
            shape.slot = like.slot
            others = (*like.spare_slots, *(slot for slot, _ in like.slots_by_time.values()))
            shape.spare_slots = [slot for slot in others if slot != like.slot]
            like.slots_by_time.clear()
        else:
            shape.slot = len(self.boxes)
        self._fill(shape.slot, shape.form, shape.box, None if like is None else like.slot)
        if shape.deformation is not None:
            shape.spare_slots.append(shape.slot)
        return shape

    def reshaped(self, shape: Shape, positions: Resident, deformation: Deformation | None) -> Shape:
        """A shape with other positions, on the host or adopted, that is not uploaded yet."""
        form = replace(shape.form, positions=positions)
        if isinstance(positions, np.ndarray):
            box = box_around(positions, form.triangles)
            return _anchored(form, box, centre_if_far(box, self._anchor, _ALONE_EXTENTS), deformation)
        return Shape(form, ZERO, cast(DeviceBackend, self._backend).box(positions), None)

    def release(self) -> None:
        """Lets the slots that earlier jobs used be filled again."""
        self._use += 1

    def slot_at(self, shape: Shape, time: float) -> int:
        """The slot of a deforming shape's form at a time. It stays as it is until `release`."""
        assert shape.deformation is not None
        time = _held(shape.deformation, time)
        known = shape.slots_by_time
        if time in known:
            slot, _ = known.pop(time)
        else:
            positions, normals, tangents = shape.state_at(time)
            form = replace(
                shape.form,
                positions=positions,
                normals=shape.form.normals if normals is None else normals,
                tangents=shape.form.tangents if tangents is None else tangents,
            )
            slot = self._free_slot(shape)
            self._fill(slot, form, box_around(positions, form.triangles), shape.slot)
        known[time] = (slot, self._use)
        return slot

    def _free_slot(self, shape: Shape) -> int:
        if shape.spare_slots:
            return shape.spare_slots.pop()
        for time, (slot, use) in shape.slots_by_time.items():
            if use < self._use:
                del shape.slots_by_time[time]
                return slot
        return len(self.boxes)

    def _fill(self, slot: int, form: Form, box: Doubles, like: int | None) -> None:
        self._backend.set_form(slot, form, like)
        if isinstance(form.positions, np.ndarray):
            vertices = form.triangles[_SPREAD * len(form.triangles) // _LANDMARKS, _SPREAD % 3]
            landmarks = form.positions.take(vertices, axis=0)
        else:
            landmarks = np.resize(corners(box), (_LANDMARKS, 3))
        self.landmarks[slot : slot + 1] = [landmarks]
        self.boxes[slot : slot + 1] = [box]


def _held(deformation: Deformation, time: float) -> float:
    """One time for all those before the first knot, and one for all after the last."""
    knots = deformation.knots
    if not len(knots):
        return 0.0
    return float(min(max(time, np.nextafter(knots[0], -np.inf)), knots[-1]))
