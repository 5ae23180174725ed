"""Arrays that callers keep on the device."""

import numpy as np

from cuvis.backends.cuda.device import Buffer, Device
from cuvis.backends.cuda.records import CONSTANTS, STATUS, make
from cuvis.backends.cuda.scratch import Scratch
from cuvis.backends.job import Resident
from cuvis.errors import CuvisError

_AXES = CONSTANTS["kAxes"]
_KINDS = {"f": CONSTANTS["kFloatValues"], "i": CONSTANTS["kSignedValues"], "u": CONSTANTS["kUnsignedValues"]}


def adopt(device: Device, array: object, dtype: type[np.generic], name: str, *, private: bool = False) -> Buffer:
    """The array as C-contiguous float32 or int32. It is copied, on the device, if it is not that or must be private."""
    given, strides = device.borrow(array, name)
    wants_integers = np.issubdtype(dtype, np.integer)
    if given.dtype.kind not in ("iu" if wants_integers else "fiu"):
        raise CuvisError(f"{name} must hold {'integers' if wants_integers else 'real numbers'}, not {given.dtype}")
    if not 1 <= len(given.shape) <= _AXES:
        raise CuvisError(f"{name} has the wrong shape, {given.shape}")
    packed = all(length == 1 or a == b for length, a, b in zip(given.shape, strides, given.strides, strict=True))
    alignment = 16 if given.shape[-1] == 4 else 4  # rows of four are read with one load
    if given.dtype == dtype and packed and given.address % alignment == 0 and not private:
        return given
    misaligned = any(offset % given.dtype.itemsize for offset in (given.address, *strides))
    if misaligned or any(abs(number) >= 2**31 for number in (*strides, *given.shape)):
        raise CuvisError(f"{name} is misaligned or too spread out to read, with strides {strides}; make it contiguous")
    converted = device.allocate(given.shape, dtype)
    copy_rows(device, given, strides, converted, given.shape[-1])
    if private:
        device.download([])  # the caller may overwrite its array next, on any stream
    return converted


def copy_rows(device: Device, source: Buffer, strides: tuple[int, ...], to: Buffer, row_stride: int) -> None:
    """Converts to the type of `to`, whose rows are `row_stride` values apart."""
    size, missing = source.dtype.itemsize, _AXES - len(source.shape)
    layout = make(
        "Strided",
        data=source,
        kind=_KINDS[source.dtype.kind],
        value_bytes=size,
        shape=(1,) * missing + source.shape,
        strides=(0,) * missing + tuple(stride // size for stride in strides),
    )
    blocks = device.blocks_for("convert", source.size)
    device.launch("convert", blocks, layout, source.size, int(to.dtype.kind == "i"), row_stride, to)


def on_device(device: Device, scratch: Scratch, name: str, array: Resident) -> Buffer:
    """An adopted array as it is, or one from the host in scratch memory."""
    if isinstance(array, Buffer):
        return array
    buffer = scratch.get(name, array.shape, array.dtype)
    device.upload(buffer, array)
    return buffer


def measure_box(device: Device, scratch: Scratch, rows: Buffer) -> Buffer:
    """The (2, 3) corners around the finite points in the first three columns."""
    growing, corners = scratch.get("growing box", (6,), np.uint32), scratch.get("box", (2, 3), np.float32)
    device.fill(growing, 0)
    device.launch("measure_box", device.blocks_for("measure_box", rows.shape[0]), rows, *rows.shape, growing)
    device.launch("read_box", 1, growing, corners)
    return corners


def check_indices(device: Device, indices: Buffer, least: int, end: int, status: Buffer) -> None:
    """Sets the status's `bad_index` if one is outside the range."""
    blocks = device.blocks_for("check_indices", indices.size)
    device.launch("check_indices", blocks, indices, indices.size, least, end, status)


def interpolate(
    device: Device, scratch: Scratch, attributes: Resident, triangles: Resident, ids: Resident, barycentrics: Resident
) -> Buffer:
    given = {"attributes": attributes, "triangles": triangles, "ids": ids, "barycentrics": barycentrics}
    attributes, triangles, ids, barycentrics = (on_device(device, scratch, *pair) for pair in given.items())
    vertex_count, channels = attributes.shape
    values = device.allocate((*ids.shape, channels), np.float32)
    status = scratch.get("index status", (1,), STATUS)
    device.fill(status, 0)
    check_indices(device, triangles, 0, vertex_count, status)
    check_indices(device, ids, -1, triangles.shape[0], status)
    blocks = device.blocks_for("interpolate_hits", values.size)
    device.launch(
        "interpolate_hits", blocks, attributes, channels, triangles, ids, barycentrics, ids.size, status, values
    )
    if device.download([status])[0]["bad_index"]:
        raise CuvisError(
            f"triangles has an index outside the {vertex_count} rows of attributes, "
            f"or hits name triangles beyond its {triangles.shape[0]}; give those that were drawn"
        )
    return values
