"""glTF's mesh primitives as meshes, lines and points."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.formats.attributes import point_cloud
from cuvis.formats.gltf.accessors import Accessors, unit_range
from cuvis.formats.gltf.animation import Channel
from cuvis.formats.gltf.compression import DRACO, can_decode, decode_draco
from cuvis.formats.gltf.deformation import Morph, MorphAndSkin, Skeleton, Skin
from cuvis.formats.gltf.document import Document, Entry
from cuvis.formats.gltf.materials import Materials
from cuvis.formats.topology import compact, fans, polylines, strips
from cuvis.scene.frozen import read_only
from cuvis.scene.geometry import Lines, Mesh, Points
from cuvis.scene.tracks import Deformed

_MODES = dict(enumerate(("points", "lines", "line loop", "line strip", "triangles", "strip", "fan")))


class Primitive:
    """One primitive: its geometry at rest, and the means to read what deforms it."""

    def __init__(
        self, entry: Entry, name: str | None, document: Document, accessors: Accessors, materials: Materials
    ) -> None:
        self._entry = entry
        self._attributes = entry.child("attributes")
        self._targets = entry.children("targets")
        self.target_count = len(self._targets)
        self._source = document.source
        self._accessors = accessors
        self._decoded: dict[str, NDArray[Any]] = {}
        indices = None
        packed = entry.extension(DRACO)
        if packed.fields and (can_decode(DRACO) or not self._has_fallback(document)):
            data = bytes(accessors.view(packed.link("bufferView", document.views)))
            indices, self._decoded = decode_draco(entry, data, document)
        mode = "triangles" if indices is not None else entry.choice("mode", _MODES, 4)
        if indices is None and "indices" in entry:
            indices = accessors.read(entry, "indices", 1)[:, 0]
        self._count = len(accessors.read(self._attributes, "POSITION", 3, decoded=self._decoded.get("POSITION")))
        index_bytes = 4 if mode in ("points", "lines", "triangles") else 12  # else each makes a whole shape
        self._source.reserve(index_bytes * (self._count if indices is None else len(indices)), entry.place)
        is_indexed = indices is not None
        if indices is None:
            indices = np.arange(self._count, dtype=np.int32)
        elif indices.dtype.kind == "f" or (indices.size and not 0 <= indices.min() <= indices.max() < self._count):
            raise entry.error(f"its indices must be integers below its count of {self._count:,} vertices")

        # Primitives may share one large set of vertices, and each then keeps just its own.
        self._used: NDArray[Any] | None = indices if mode == "points" else None
        if is_indexed and mode != "points":
            used, renumbered = compact(indices, self._count)
            if 2 * len(used) < self._count:
                self._used, indices = used, renumbered
        self.geometry = self._geometry(_assemble(indices, mode), name, materials)

    def _has_fallback(self, document: Document) -> bool:
        return DRACO not in document.required and "bufferView" in self._attributes.link("POSITION", document.accessors)

    def _read(self, key: str, *widths: int, target: Entry | None = None) -> Any:
        """A vertex attribute of the primitive or of one of its morph targets; None if there is none."""
        owner = target or self._attributes
        if key not in owner:
            return None
        array = self._accessors.read(owner, key, *widths, decoded=None if target else self._decoded.get(key))
        if len(array) != self._count:
            raise owner.error(f"{key} has {len(array):,} elements for {self._count:,} vertices")
        self._source.reserve(4 * array.shape[1] * len(array if self._used is None else self._used), owner.place)
        return array if self._used is None else array[self._used]

    def _geometry(self, shapes: NDArray[Any], name: str | None, materials: Materials) -> Mesh | Lines | Points:
        positions, colors = self._read("POSITION", 3).astype(np.float32, copy=False), self._read("COLOR_0", 3, 4)
        if colors is not None:
            colors = np.nan_to_num(unit_range(colors)).clip(0, 1)
        if shapes.shape[1] < 3:
            if "material" in self._entry or colors is not None:
                tint: Any = materials.of(self._entry, ())[0].base_color
                colors = tint[:3] if colors is None else colors[:, :3] * tint[:3]
            if shapes.shape[1] == 2:
                return Lines(positions, shapes, colors=colors, name=name)
            return point_cloud(positions, colors, name)
        uv_sets = tuple(itertools.takewhile(lambda number: f"TEXCOORD_{number}" in self._attributes, itertools.count()))
        material, kept = materials.of(self._entry, uv_sets)
        uvs, uvs2, *_ = [*(self._read(f"TEXCOORD_{number}", 2) for number in kept), None, None]
        normals = self._read("NORMAL", 3)
        return Mesh(
            positions,
            shapes,
            normals=normals,
            tangents=None if normals is None else self._read("TANGENT", 4),
            uvs=uvs,
            uvs2=uvs2,
            colors=colors,
            material=material,
            name=name,
        )

    @property
    def has_joints(self) -> bool:
        return "JOINTS_0" in self._attributes and "WEIGHTS_0" in self._attributes

    def posed(self, weights: Channel | None, skeleton: Skeleton | None) -> Mesh | Lines | Points:
        """The geometry under these morph weights and this skeleton. A pose that never changes is baked in."""
        geometry, morph = self.geometry, self._morph(weights)
        if morph is None and skeleton is None:
            return geometry
        self._source.reserve(24 * len(geometry._rest_positions), self._entry.place)
        rest = Deformed(
            geometry._rest_positions, getattr(geometry, "normals", None), getattr(geometry, "tangents", None)
        )
        deformation = MorphAndSkin(rest, morph, self._skin(skeleton) if skeleton else None)
        # What is at rest is the pose at time 0, as with Keyframes.
        first = {name: read_only(array) for name, array in deformation.at(0)._asdict().items() if array is not None}
        geometry = geometry._with(**first, _rest_positions=first["positions"])
        return geometry._deformed_by(deformation) if len(deformation.knots) else geometry

    def _morph(self, weights: Channel | None) -> Morph | None:
        targets = self._targets
        if not targets or weights is None or not (weights.moves or weights.values.any()):
            return None
        if weights.values.shape[1] != len(targets):
            raise self._entry.error(
                f"it has {len(targets)} morph targets and is given {weights.values.shape[1]} weights"
            )
        return Morph(weights, self._changes)

    @cached_property
    def _changes(self) -> list[tuple[NDArray[Any] | None, ...]]:
        changes = []
        for target in self._targets:
            arrays = (self._read(key, 3, target=target) for key in ("POSITION", "NORMAL", "TANGENT"))
            changes.append(tuple(None if array is None else np.array(array, np.float32) for array in arrays))
        return changes

    def _skin(self, skeleton: Skeleton) -> Skin:
        def has_set(number: int) -> bool:
            return f"JOINTS_{number}" in self._attributes and f"WEIGHTS_{number}" in self._attributes

        sets = list(itertools.takewhile(has_set, itertools.count()))
        joints = np.hstack([self._read(f"JOINTS_{number}", 4) for number in sets]).T.astype(np.intp)
        weights = np.hstack([unit_range(self._read(f"WEIGHTS_{number}", 4)) for number in sets], dtype=np.float64).T
        weights[~((weights > 0) & np.isfinite(weights))] = 0
        joints[weights == 0] = 0
        if joints.size and not 0 <= joints.min() <= joints.max() < len(skeleton.joints):
            raise self._attributes.error(f"its joints must be below the {len(skeleton.joints)} that its skin has")
        weights[0, ~weights.any(axis=0)] = 1
        used = weights.any(axis=1)
        return Skin(skeleton, joints[used], weights[used] / weights.sum(axis=0))


def _assemble(indices: NDArray[Any], mode: str) -> NDArray[Any]:
    """Rows of 1, 2 or 3 indices, with their corners in the order that the specification gives."""
    if mode in ("points", "lines", "triangles"):
        width = {"points": 1, "lines": 2, "triangles": 3}[mode]
        return indices[: len(indices) // width * width].reshape(-1, width)
    if mode == "line loop":
        indices = np.append(indices, indices[:1])
    counts = np.array([len(indices)])
    if mode == "fan":
        return indices[np.roll(fans(counts), -1, axis=1)]
    return indices[strips(counts) if mode == "strip" else polylines(counts)]
