"""Buffers, their views and the arrays in them. Every range is checked before anything is allocated."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError
from cuvis.formats.access import read_file
from cuvis.formats.gltf.compression import MESHOPT, can_decode, decode_meshopt
from cuvis.formats.gltf.document import Document, Entry, embedded_data, file_names
from cuvis.formats.impostors import stand_in

_COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5124: "<i4", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}


class Accessors:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._buffers: dict[int, memoryview] = {}
        self._files: dict[Path, bytes] = {}
        self._decoded_views: dict[int, memoryview] = {}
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
        data, offset, size = self.view(view), entry.integer("byteOffset", 0), width * component.itemsize
        stride = view.integer("byteStride", 0) or size
        if stride < size:
            raise entry.error(f"its elements of {size} bytes overlap at the byteStride of {view.place}")
        if not count:
            return np.zeros((0, width), component)
        if (end := offset + (count - 1) * stride + size) > len(data):
            raise entry.error(f"its {count:,} elements end at byte {end:,}, past the {len(data):,} of {view.place}")
        return np.ndarray((count, width), component, data, offset, (stride, component.itemsize))

    def view(self, view: Entry) -> memoryview:
        """The bytes of a buffer view, decompressed if need be."""
        if not (packed := view.extension(MESHOPT)).fields:
            return self._range(view)
        has_fallback = "uri" in view.link("buffer", self._document.buffers) and MESHOPT not in self._document.required
        if has_fallback and not can_decode(MESHOPT):
            return self._range(view)
        if view.index not in self._decoded_views:
            self._document.source.reserve(packed.integer("count") * packed.integer("byteStride"), view.place)
            self._decoded_views[view.index] = decode_meshopt(packed, self._range(packed))
        return self._decoded_views[view.index]

    def _range(self, entry: Entry) -> memoryview:
        buffer = entry.link("buffer", self._document.buffers)
        if buffer.index not in self._buffers:
            self._buffers[buffer.index] = self._buffer(buffer)
        data, start = self._buffers[buffer.index], entry.integer("byteOffset", 0)
        if (end := start + entry.integer("byteLength")) > len(data):
            raise entry.error(f"it ends at byte {end:,}, past the {len(data):,} of {buffer.place}")
        return data[start:end]

    def _buffer(self, buffer: Entry) -> memoryview:
        data: bytes | memoryview | None = self._document.binary
        where = "its data"
        if "uri" not in buffer:
            if data is None or buffer.index:
                raise buffer.error("it has no uri, and no binary chunk holds it")
        elif (data := embedded_data(buffer)) is None:
            try:
                path = self._document.source.find(*file_names(buffer))
                if (real := path.resolve()) not in self._files:
                    self._files[real] = read_file(path)
            except CuvisError as error:
                raise buffer.error(str(error)) from None
            data, where = self._files[real], repr(path.name)
            if kind := stand_in(data):
                raise buffer.error(f"{where} is {kind}")
        if (length := buffer.integer("byteLength", len(data))) > len(data):
            raise buffer.error(f"cut short: it claims {length:,} bytes and {where} has {len(data):,}")
        return memoryview(data)


def _normalized(accessor: Entry, array: NDArray[Any]) -> NDArray[Any]:
    return unit_range(array) if accessor.flag("normalized") else array


def unit_range(array: NDArray[Any]) -> NDArray[Any]:
    """Integers as shares of their type's largest value; floats as they are."""
    if array.dtype.kind == "f":
        return array
    return np.asarray(np.maximum(array.astype(np.float32) / np.float32(np.iinfo(array.dtype).max), -1))
