"""Buffers, their views and the arrays in them. Every range is checked before anything is allocated."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError
from cuvis.formats.access import Stored
from cuvis.formats.gltf.compression import MESHOPT, can_decode, decode_meshopt
from cuvis.formats.gltf.document import Document, Entry, embedded_data, file_names
from cuvis.formats.impostors import TELLING_BYTES, stand_in

_COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5124: "<i4", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_LEAST_READ = 2**16  # bytes that take as long as opening the file


class _Buffer:
    """Reads from a file just the ranges that are used, until they have cost as much as all of it."""

    def __init__(self, data: bytes | Stored) -> None:
        self.size = self._allowance = len(data)
        self._data = data

    def take(self, start: int, end: int) -> bytes | memoryview:
        if isinstance(self._data, Stored):
            self._allowance -= max(end - start, _LEAST_READ)
            if self._allowance >= 0:
                return self._data[start:end].read()
            self._data = self._data.read()
        return memoryview(self._data)[start:end]


class Accessors:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._buffers: dict[int, _Buffer] = {}
        self._files: dict[Path, _Buffer] = {}
        self._views: dict[int, bytes | memoryview] = {}
        self._arrays: dict[int, NDArray[Any]] = {}

    def read(self, owner: Entry, key: str, *widths: int, decoded: NDArray[Any] | None = None) -> NDArray[Any]:
        """The (count, width) array of the accessor at `owner[key]`, as floats if it is normalised.

        `decoded` is its data where that comes from a compressed primitive. The result may be shared: do not change it.
        """
        accessor = owner.link(key, self._document.accessors)
        width, component = accessor.choice("type", _WIDTHS), np.dtype(accessor.choice("componentType", _COMPONENTS))
        if width not in widths:
            raise owner.error(f"{key} cannot use {accessor.place}, whose type is {accessor.text('type')}")
        if decoded is not None:
            if decoded.size != len(decoded) * width:
                raise owner.error(f"the compressed data of {key} is not of type {accessor.text('type')}")
            return _normalized(accessor, decoded.reshape(-1, width).astype(component, copy=False))
        if accessor.index not in self._arrays:
            self._arrays[accessor.index] = _normalized(accessor, self._stored(accessor, component, width))
        return self._arrays[accessor.index]

    def _stored(self, accessor: Entry, component: np.dtype[Any], width: int) -> NDArray[Any]:
        count = accessor.integer("count")
        array = self._array(accessor, component, count, width) if "bufferView" in accessor else None
        if array is None or "sparse" in accessor or accessor.flag("normalized"):
            self._document.source.reserve(4 * count * width, f"{accessor.place}, with a count of {count:,},")
        if array is None:
            array = np.zeros((count, width), component)
        if "sparse" in accessor:
            sparse = accessor.child("sparse")
            changed, places = sparse.integer("count"), sparse.child("indices")
            rows = self._array(places, np.dtype(places.choice("componentType", _COMPONENTS)), changed, 1)[:, 0]
            if rows.dtype.kind != "u" or (rows >= count).any():
                raise places.error(f"these must be unsigned integers below the accessor's count of {count:,}")
            array = array if array.flags.writeable else array.copy()
            array[rows] = self._array(sparse.child("values"), component, changed, width)
        return array

    def _array(self, entry: Entry, component: np.dtype[Any], count: int, width: int) -> NDArray[Any]:
        view = entry.link("bufferView", self._document.views)
        length, offset, size = view.integer("byteLength"), entry.integer("byteOffset", 0), width * component.itemsize
        stride = view.integer("byteStride", 0) or size
        if stride < size:
            raise entry.error(f"its elements of {size} bytes overlap at the byteStride of {view.place}")
        if not count:
            return np.zeros((0, width), component)
        if (end := offset + (count - 1) * stride + size) > length:
            raise entry.error(f"its {count:,} elements end at byte {end:,}, past the {length:,} of {view.place}")
        return np.ndarray((count, width), component, self.view(view), offset, (stride, component.itemsize))

    def view(self, view: Entry) -> bytes | memoryview:
        """The `byteLength` bytes of a buffer view, decompressed if need be."""
        if view.index not in self._views:
            packed = view.extension(MESHOPT)
            is_packed = packed.fields and (can_decode(MESHOPT) or not self._has_fallback(view))
            self._views[view.index] = self._unpacked(view, packed) if is_packed else self._range(view)
        return self._views[view.index]

    def _has_fallback(self, view: Entry) -> bool:
        return MESHOPT not in self._document.required and "uri" in view.link("buffer", self._document.buffers)

    def _unpacked(self, view: Entry, packed: Entry) -> memoryview:
        size = packed.integer("count") * packed.integer("byteStride")
        if (length := view.integer("byteLength")) > size:
            raise view.error(f"it claims {length:,} bytes, and its compressed data expands to {size:,}")
        self._document.source.reserve(size, view.place)
        return decode_meshopt(packed, memoryview(self._range(packed)))[:length]

    def _range(self, entry: Entry) -> bytes | memoryview:
        owner = entry.link("buffer", self._document.buffers)
        if owner.index not in self._buffers:
            self._buffers[owner.index] = self._buffer(owner)
        buffer, start = self._buffers[owner.index], entry.integer("byteOffset", 0)
        if (end := start + entry.integer("byteLength")) > buffer.size:
            raise entry.error(f"it ends at byte {end:,}, past the {buffer.size:,} of {owner.place}")
        self._document.source.check_room(end - start, entry.place)
        return buffer.take(start, end)

    def _buffer(self, entry: Entry) -> _Buffer:
        where = "its data"
        if "uri" not in entry:
            if self._document.binary is None or entry.index:
                raise entry.error("it has no uri, and no binary chunk holds it")
            buffer = _Buffer(self._document.binary)
        elif (data := embedded_data(entry)) is not None:
            buffer = _Buffer(data)
        else:
            try:
                file = Stored.file(self._document.source.find(*file_names(entry)))
                kind, where = stand_in(file[:TELLING_BYTES].read()), repr(file.path.name)
            except CuvisError as error:
                raise entry.error(str(error)) from None
            if kind:
                raise entry.error(f"{where} is {kind}")
            buffer = self._files.setdefault(file.path.resolve(), _Buffer(file))
        if (length := entry.integer("byteLength", buffer.size)) > buffer.size:
            raise entry.error(f"cut short: it claims {length:,} bytes and {where} has {buffer.size:,}")
        return buffer


def _normalized(accessor: Entry, array: NDArray[Any]) -> NDArray[Any]:
    return unit_range(array) if accessor.flag("normalized") else array


def unit_range(array: NDArray[Any]) -> NDArray[Any]:
    """Integers as shares of their type's largest value; floats as they are."""
    if array.dtype.kind == "f":
        return array
    shares = np.divide(array, np.iinfo(array.dtype).max, dtype=np.float32)
    return np.asarray(np.maximum(shares, -1, out=shares))
