"""The geometry and textures that stay on the device."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.backends import packing
from cuvis.backends.cuda import arrays
from cuvis.backends.cuda.device import Buffer, Device
from cuvis.backends.cuda.records import CLUSTER_SIZE, CONSTANTS, make, parts
from cuvis.backends.cuda.scratch import Scratch
from cuvis.backends.job import Form, Records
from cuvis.backends.records import FORM, TEXTURE

_VERTEX_COLUMNS = 8


class Table:
    """Records by slot, which go to the device when a frame finds them changed."""

    def __init__(self, device: Device, dtype: np.dtype[np.void]) -> None:
        self.rows: Records = np.zeros(1, dtype)
        self._device = device
        self._buffer: Buffer | None = None
        self._changed = True

    def set(self, slot: int, record: Records) -> None:
        if slot >= len(self.rows):
            self.rows, self._buffer = np.concatenate([self.rows, np.zeros(slot + 1, self.rows.dtype)]), None
        self.rows[slot], self._changed = record[0], True

    def resident(self) -> Buffer:
        self._buffer = self._buffer or self._device.allocate(self.rows.shape, self.rows.dtype)
        if self._changed:
            self._device.upload(self._buffer, self.rows)
            self._changed = False
        return self._buffer


@dataclass(frozen=True)
class _Topology:
    """What the forms of one piece of geometry share."""

    triangles: Buffer
    colors: Buffer | None
    cluster_triangles: Buffer


@dataclass(frozen=True)
class _Slot:
    form: Form | None  # what the buffers hold
    topology: _Topology
    vertices: Buffer
    extras: Buffer | None
    corners: Buffer
    boxes: Buffer


class Store:
    def __init__(self, device: Device, scratch: Scratch) -> None:
        self._device, self._scratch = device, scratch
        self.forms, self.textures = Table(device, FORM), Table(device, TEXTURE)
        self.srgb_to_linear = device.put(packing.SRGB_TO_LINEAR)
        self._slots: dict[int, _Slot] = {}
        self._texels: dict[int, tuple[NDArray[Any], Buffer]] = {}  # by the array's identity

    def set_texture(self, slot: int, record: Records, texels: NDArray[Any]) -> None:
        if id(texels) not in self._texels:
            self._texels[id(texels)] = (texels, self._device.put(texels))
        record = record.copy()
        record["texels"] = self._texels[id(texels)][1].address
        self.textures.set(slot, record)

    def set_form(self, index: int, form: Form, like: int | None) -> None:
        """All memory is found before any is overwritten, so running out of it leaves the slot as it was."""
        slot = self._slot_for(form, self._slots.get(index), None if like is None else self._slots[like].topology)
        self._write_vertices(slot, form)
        triangle_count = len(form.triangles)
        cluster_count, box_stride = packing.cluster_counts(triangle_count)
        record = make(
            "Form",
            vertices=slot.vertices,
            extras=slot.extras,
            colors=slot.topology.colors,
            triangles=slot.topology.triangles,
            cluster_triangles=slot.topology.cluster_triangles,
            corners=slot.corners,
            boxes=slot.boxes,
            triangle_count=triangle_count,
            cluster_count=cluster_count,
            box_stride=box_stride,
            has_normals=form.normals is not None,
            has_tangents=form.tangents is not None,
        )
        if like is None:
            self._deal_into_clusters(slot, record)
        blocks = parts(cluster_count * CLUSTER_SIZE, CONSTANTS["kBlockThreads"])
        self._device.launch("gather_clusters", blocks, record, slot.corners, slot.boxes)
        self._slots[index] = replace(slot, form=form)
        self.forms.set(index, record)

    def _slot_for(self, form: Form, before: _Slot | None, topology: _Topology | None) -> _Slot:
        device, rows = self._device, (form.positions.shape[0], _VERTEX_COLUMNS)
        has_extras = form.tangents is not None or form.uvs2 is not None
        if before is not None and before.topology is topology and has_extras == (before.extras is not None):
            return before
        cluster_count, box_stride = packing.cluster_counts(len(form.triangles))
        topology = topology or _Topology(
            device.put(form.triangles),
            None if form.colors is None else device.put(form.colors),
            device.allocate(cluster_count * CLUSTER_SIZE, np.int32),
        )
        vertices, extras = device.allocate(rows, np.float32), device.allocate(rows, np.float32) if has_extras else None
        corners = device.allocate((cluster_count, 9, CLUSTER_SIZE), np.float32)
        return _Slot(None, topology, vertices, extras, corners, device.allocate((6, box_stride), np.float32))

    def _write_vertices(self, slot: _Slot, form: Form) -> None:
        """Only what has changed crosses the bus, so a loop over device arrays uploads nothing."""

        def is_new_on_host(*names: str) -> bool:
            values = {name: getattr(form, name) for name in names}
            return slot.form is None or any(
                isinstance(value, np.ndarray) and value is not getattr(slot.form, name)
                for name, value in values.items()
            )

        extras = packing.extra_rows(_host_part(form)) if is_new_on_host("tangents", "uvs2") else None
        if slot.extras is not None and extras is not None:
            self._device.upload(slot.extras, extras)
        if is_new_on_host("positions", "normals", "uvs"):
            self._device.upload(slot.vertices, packing.vertex_rows(_host_part(form)))
        for column, values in ((0, form.positions), (3, form.normals)):
            if isinstance(values, Buffer):
                columns = slot.vertices.part(4 * column, (slot.vertices.size - column,), np.float32)
                arrays.copy_rows(self._device, values, values.strides, columns, _VERTEX_COLUMNS)

    def _deal_into_clusters(self, slot: _Slot, record: Records) -> None:
        """The device finds each triangle's place in the order, and NumPy sorts."""
        device, count = self._device, slot.topology.triangles.shape[0]
        rows = np.full(slot.topology.cluster_triangles.shape, -1, np.int32)
        if count <= CLUSTER_SIZE:
            rows[:count] = np.arange(count)
        else:
            box, places = arrays.measure_box(device, self._scratch, slot.vertices), device.allocate(count, np.uint64)
            device.launch("order_triangles", parts(count, CONSTANTS["kBlockThreads"]), record, box, places)
            (order,) = device.download([places])
            order.sort()
            rows[:count] = order.astype(np.uint32)
        device.upload(slot.topology.cluster_triangles, rows)


def _host_part(form: Form) -> Form:
    positions = np.zeros(form.positions.shape, np.float32) if isinstance(form.positions, Buffer) else form.positions
    return replace(form, positions=positions, normals=None if isinstance(form.normals, Buffer) else form.normals)
