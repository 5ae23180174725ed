"""Draco and meshopt, through the optional packages. Their native code is given only sizes that were checked."""

import importlib.util
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.formats.gltf.document import Document, Entry
from cuvis.formats.gltf.draco_header import claimed_counts

DRACO = "KHR_draco_mesh_compression"
MESHOPT = "EXT_meshopt_compression"
_PACKAGES = {DRACO: "DracoPy", MESHOPT: "meshoptimizer"}

_HARMLESS_COUNT = 2**20
_MOST_PER_BYTE = 2**12  # Draco packs a few vertices or faces into a byte, or some hundreds of a regular grid
_VERTEX_STRIDES = range(4, 257, 4)
_FILTERS = {
    "NONE": (None, range(2, 257, 2)),
    "OCTAHEDRAL": ("decode_filter_oct", (4, 8)),
    "QUATERNION": ("decode_filter_quat", (8,)),
    "EXPONENTIAL": ("decode_filter_exp", _VERTEX_STRIDES),
}
_MODES = {
    "ATTRIBUTES": ("decode_vertex_buffer", _VERTEX_STRIDES),
    "TRIANGLES": ("decode_index_buffer", (2, 4)),
    "INDICES": ("decode_index_sequence", (2, 4)),
}


def can_decode(extension: str) -> bool:
    return importlib.util.find_spec(_PACKAGES[extension]) is not None


def _package(extension: str, entry: Entry) -> Any:
    try:
        return importlib.import_module(_PACKAGES[extension])
    except ImportError:
        cure = 'run pip install ".[formats]" in a clone of cuvis'
        raise entry.error(f"decoding it needs {_PACKAGES[extension]}, from the formats extra; {cure}") from None


def decode_meshopt(entry: Entry, data: memoryview) -> memoryview:
    """The bytes of a buffer view, from its extension object and the compressed bytes."""
    count, stride, mode = entry.integer("count"), entry.integer("byteStride"), entry.text("mode")
    (decoder, strides), (unfilter, filter_strides) = (
        entry.choice("mode", _MODES),
        entry.choice("filter", _FILTERS, "NONE"),
    )
    if stride not in strides or stride not in filter_strides or (mode == "TRIANGLES" and count % 3):
        raise entry.error(f"a count of {count} and a byteStride of {stride} do not suit its mode and filter")
    package = _package(MESHOPT, entry)
    try:
        if mode != "ATTRIBUTES":
            # The package returns 32-bit indices whatever size it decodes.
            return memoryview(getattr(package, decoder)(count, 4, data).astype(f"<u{stride}").tobytes())
        decoded = getattr(package, decoder)(count, stride, data)
        return memoryview((getattr(package, unfilter)(decoded, count, stride) if unfilter else decoded).tobytes())
    except (RuntimeError, ValueError) as error:
        raise entry.error(f"the compressed data is damaged ({error})") from None


def _check_draco_counts(primitive: Entry, data: bytes, document: Document) -> None:
    entry = primitive.extension(DRACO)
    try:
        vertices, faces = claimed_counts(data)
    except ValueError as error:
        raise entry.error(f"the compressed data is damaged ({error})") from None
    # Exporters often give the accessors their counts from before compression, so only a wild difference is a fault.
    declared = primitive.child("attributes").link("POSITION", document.accessors).integer("count")
    corners = primitive.link("indices", document.accessors).integer("count") if "indices" in primitive else declared
    claim = f"{vertices:,} vertices and {faces:,} faces"
    if vertices > max(3 * declared, _HARMLESS_COUNT) or faces > max(corners, _HARMLESS_COUNT):
        raise entry.error(f"the compressed data is damaged: it claims {claim}, far more than its accessors count")
    document.source.reserve(12 * (vertices + faces), f"{entry.place}, with {claim},")
    if max(vertices, faces) > _HARMLESS_COUNT + _MOST_PER_BYTE * len(data):
        raise entry.error(f"the compressed data is damaged: it claims {claim} in {len(data):,} bytes")


def decode_draco(
    primitive: Entry, data: bytes, document: Document
) -> tuple[NDArray[Any] | None, dict[str, NDArray[Any]]]:
    """A primitive's indices, or None for a point cloud, and its attributes by name."""
    entry = primitive.extension(DRACO)
    package = _package(DRACO, entry)
    _check_draco_counts(primitive, data, document)
    try:
        decoded = package.decode(data)
        by_id = {attribute["unique_id"]: attribute["data"] for attribute in decoded.attributes}
        indices = np.asarray(decoded.faces).reshape(-1) if isinstance(decoded, package.DracoMesh) else None
    except Exception as error:  # the package raises its own kinds and plain ones
        raise entry.error(f"the compressed data is damaged ({error})") from None
    ids = entry.child("attributes")
    for name in ids.fields:
        if by_id.get(ids.integer(name)) is None:
            raise ids.error(f"the compressed data has no attribute {ids.integer(name)} for {name}")
    return indices, {name: np.asarray(by_id[ids.integer(name)]) for name in ids.fields}
