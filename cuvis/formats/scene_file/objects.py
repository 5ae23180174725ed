"""A scene file's objects: shapes, model files and groups, flattened to instances."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cuvis import limits
from cuvis.formats.access import Source
from cuvis.formats.scene_file.materials import Materials
from cuvis.formats.scene_file.placement import PLACEMENT_KEYS, copies_of, motion_of
from cuvis.formats.scene_file.shapes import SHAPES
from cuvis.formats.scene_file.tables import Table, parameters, path_spellings
from cuvis.scene import checks
from cuvis.scene.checks import Doubles
from cuvis.scene.geometry import Lines, Mesh, Points
from cuvis.scene.instance import Instance
from cuvis.scene.material import Material
from cuvis.scene.scene import Scene
from cuvis.scene.tracks import IDENTITY, Track, chain

_KINDS = ("shape", "file", "objects")
_COMMON_KEYS = ("name", "id", "material", *PLACEMENT_KEYS)
_INLINE: dict[str, Callable[..., Mesh | Lines | Points]] = {"mesh": Mesh, "lines": Lines, "points": Points}


class _Part(NamedTuple):
    geometry: Mesh | Lines | Points
    motion: Doubles | Track
    name: str | None
    id: int | None = None
    copy: tuple[object, ...] = ()  # parts that agree in this are one object, and so share an id
    painted: bool = False  # whether its material was chosen, so that a group's does not replace it


class _Parts(NamedTuple):
    """Counted before they are made, so that a file past a limit is refused at once."""

    items: int
    triangles: int
    each: Iterable[_Part]


def _counted(parts: list[_Part]) -> _Parts:
    return _Parts(len(parts), sum(len(p.geometry.triangles) for p in parts if isinstance(p.geometry, Mesh)), parts)


class Objects:
    """Reads objects. `load_model` gives the scene in a file, for the animation that an object names or for None."""

    def __init__(self, source: Source, materials: Materials, load_model: Callable[[Path, Any], Scene]) -> None:
        self._source = source
        self._materials = materials
        self._load_model = load_model
        self._painted: dict[tuple[Mesh, Material], Mesh] = {}
        self._part_count = 0

    def instances(self, owner: Table) -> list[Instance]:
        _, triangles, each = self._group(owner, 0)
        if triangles > limits.SCENE_TRIANGLES:
            raise owner.error(f"it makes {triangles:,} triangles, over the limit of {limits.SCENE_TRIANGLES:,}")
        parts = list(each)
        taken = {part.id for part in parts}
        free = (number for number in itertools.count(1) if number not in taken)
        ids = dict(zip(dict.fromkeys(part.copy for part in parts if part.id is None), free, strict=False))
        return [
            Instance(part.geometry, part.motion, id=ids[part.copy] if part.id is None else part.id, name=part.name)
            for part in parts
        ]

    def _group(self, owner: Table, depth: int) -> _Parts:
        if depth > limits.SCENE_FILE_DEPTH:
            raise owner.error(f"groups are nested deeper than the limit of {limits.SCENE_FILE_DEPTH}")
        members = [self._object(table, depth) for table in owner.tables("objects")]
        each = (part for member in members for part in member.each)
        return _Parts(sum(member.items for member in members), sum(member.triangles for member in members), each)

    def _object(self, table: Table, depth: int) -> _Parts:
        with table.blamed():
            contents = self._contents(table, depth)
            name = checks.optional_name(table.get("name"))
            given_id = checks.integer("id", table.get("id"), 0, 2**31 - 1) if "id" in table else None
        materials = self._materials.of(table)
        if materials and table.get("shape") in ("lines", "points"):
            raise table.error("lines and points are unlit and take colors, not a material")
        motion, copies = motion_of(table, self._source.warn), copies_of(table)
        self._part_count += contents.items * (len(copies) - ("objects" in table))
        if self._part_count > limits.SCENE_FILE_ITEMS:
            raise table.error(f"this makes more items than the limit of {limits.SCENE_FILE_ITEMS} for one file")

        def expand() -> Iterator[_Part]:
            parts = list(contents.each)
            for index, copy in enumerate(copies if parts else ()):
                placed = chain(copy, motion)
                for part in parts:
                    geometry = part.geometry
                    if materials and not part.painted and isinstance(geometry, Mesh):
                        geometry = self._paint(geometry, materials[index % len(materials)])
                    yield _Part(
                        geometry,
                        chain(placed, part.motion),
                        name=(part.name or name) if "objects" in table else (name or part.name),
                        id=given_id if part.id is None else part.id,
                        copy=(*part.copy, table.place, index),
                        painted=part.painted or bool(materials),
                    )

        return _Parts(contents.items * len(copies), contents.triangles * len(copies), expand())

    def _paint(self, mesh: Mesh, material: Material) -> Mesh:
        if (mesh, material) not in self._painted:
            self._painted[mesh, material] = mesh._with(material=material)
        return self._painted[mesh, material]

    def _contents(self, table: Table, depth: int) -> _Parts:
        if not table.pick(_KINDS):  # most likely one of them is mistyped
            table.allow(*_KINDS, *_COMMON_KEYS)
        kind = table.one_of(*_KINDS)
        if kind == "objects":
            table.allow("objects", *_COMMON_KEYS)
            return self._group(table, depth + 1)
        if kind == "shape":
            return _counted([_Part(self._shape(table), IDENTITY, None)])
        table.allow("file", "animation", *_COMMON_KEYS)
        scene = self._load_model(self._source.find(*path_spellings("file", table.get("file"))), table.get("animation"))
        parts = [
            _Part(item.mesh, item._motion, item.name)
            if isinstance(item, Instance)
            else _Part(item, IDENTITY, item.name)
            for item in scene.items
        ]
        return _counted(parts)

    def _shape(self, table: Table) -> Mesh | Lines | Points:
        shape = checks.choice("shape", table.get("shape"), (*SHAPES, *_INLINE))
        table.allow(*dict.fromkeys(("shape", *parameters(SHAPES.get(shape) or _INLINE[shape]), *_COMMON_KEYS)))
        if shape in _INLINE:
            unpainted = {"material": None} if shape == "mesh" else {}
            return table.call(_INLINE[shape], positions=table.keyed("positions"), **unpainted)
        surface = table.call(SHAPES[shape])
        self._source.reserve(sum(array.nbytes for array in surface), table.place)
        return Mesh(**surface._asdict(), name=table.get("name", shape))
