"""A scene file's objects: shapes, files and groups, flattened to instances."""

import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.formats.access import Source
from cuvis.formats.scene_file.materials import Materials
from cuvis.formats.scene_file.placement import PLACEMENT_KEYS, copies_of, motion_of
from cuvis.formats.scene_file.shapes import SHAPES, most_bytes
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
_SHAPE_KEYS = {name: parameters(make) for name, make in (SHAPES | _INLINE).items()}


class _Part(NamedTuple):
    geometry: Mesh | Lines | Points
    motion: Doubles | Track = IDENTITY
    name: str | None = None
    id: int | None = None
    copy: tuple[object, ...] = ()  # parts that agree in this are one object, and so share an id
    painted: bool = False  # whether its material was chosen, so that a group's does not replace it


class Parts(NamedTuple):
    """Counted before they are made, so that a file past a limit is refused at once."""

    items: int
    triangles: int
    levels: int  # of groups and scene files within
    make: Callable[[], list[_Part]]

    @classmethod
    def of_model(cls, model: Scene) -> "Parts":
        parts = [
            _Part(item.mesh, item._motion, item.name) if isinstance(item, Instance) else _Part(item, name=item.name)
            for item in model.items
        ]
        return cls(len(parts), model.triangle_count, 0, lambda: parts)

    def as_model(self) -> "Parts":
        """A scene file's parts for another that includes it: one object, whose materials can be replaced."""
        make = functools.cache(lambda: [_Part(part.geometry, part.motion, part.name) for part in self.make()])
        return self._replace(levels=self.levels + 1, make=make)

    def instances(self) -> list[Instance]:
        parts = self.make()
        taken = {part.id for part in parts}
        free = (number for number in itertools.count(1) if number not in taken)
        ids = dict(zip(dict.fromkeys(part.copy for part in parts if part.id is None), free, strict=False))
        return [
            Instance(part.geometry, part.motion, id=ids[part.copy] if part.id is None else part.id, name=part.name)
            for part in parts
        ]


class Objects:
    """Reads one file's objects. `include` takes a path, the animation that an object names or None, and a depth."""

    def __init__(self, source: Source, materials: Materials, include: Callable[[Path, Any, int], Parts]) -> None:
        self._source = source
        self._materials = materials
        self._include = include
        self._shapes: dict[str, Mesh] = {}
        self._painted: dict[tuple[Mesh, Material], Mesh] = {}

    def group(self, owner: Table, depth: int) -> Parts:
        """`depth` is how many groups and scene files lie around the objects of `owner`."""
        members = []
        items = triangles = levels = 0
        for table in owner.tables("objects"):
            members.append(member := self._object(table, depth))
            items, triangles, levels = items + member.items, triangles + member.triangles, max(levels, member.levels)
            if items > limits.SCENE_FILE_ITEMS:
                raise table.error(f"this makes {items:,} items, over the limit of {limits.SCENE_FILE_ITEMS:,}")
            if triangles > limits.SCENE_TRIANGLES:
                raise table.error(f"this makes {triangles:,} triangles, over the limit of {limits.SCENE_TRIANGLES:,}")
            _check_depth(depth + levels)  # a file that was read before brings its levels along
        return Parts(items, triangles, levels, lambda: [part for each in members if each.items for part in each.make()])

    def _object(self, table: Table, depth: int) -> Parts:
        with table.blamed():
            contents = self._contents(table, depth)
            name = checks.optional_name(table.get("name"))
            given_id = checks.integer("id", table.get("id"), 0, 2**31 - 1) if "id" in table else None
        materials = self._materials.of(table)
        if materials and table.get("shape") in ("lines", "points"):
            raise table.error("lines and points are unlit and take colors, not a material")
        motion, (count, copies) = motion_of(table, self._source.warn), copies_of(table)

        def expand() -> Iterator[_Part]:
            parts = contents.make()
            for index, copy in enumerate(copies):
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

        return Parts(contents.items * count, contents.triangles * count, contents.levels, lambda: list(expand()))

    def _paint(self, mesh: Mesh, material: Material) -> Mesh:
        if (mesh, material) not in self._painted:
            self._painted[mesh, material] = mesh._with(material=material)
        return self._painted[mesh, material]

    def _contents(self, table: Table, depth: int) -> Parts:
        if not table.pick(_KINDS):  # most likely one of them is mistyped
            table.allow(*_KINDS, *_COMMON_KEYS, "animation", *itertools.chain(*_SHAPE_KEYS.values()))
        kind = table.one_of(*_KINDS)
        if kind == "objects":
            table.allow("objects", *_COMMON_KEYS)
            group = self.group(table, depth + 1)
            return group._replace(levels=group.levels + 1)
        if kind == "file":
            table.allow("file", "animation", *_COMMON_KEYS)
            path = self._source.find(*path_spellings("file", table.get("file")))
            return self._include(path, table.get("animation"), depth + 1)
        geometry = self._shape(table)
        return Parts(1, len(geometry.triangles) if isinstance(geometry, Mesh) else 0, 0, lambda: [_Part(geometry)])

    def _shape(self, table: Table) -> Mesh | Lines | Points:
        if table.get("shape") == "cube":  # the nearest spelling is "tube"
            raise CuvisError("unknown shape 'cube'; did you mean 'box'?")
        shape = checks.choice("shape", table.get("shape"), tuple(_SHAPE_KEYS))
        table.allow("shape", *_SHAPE_KEYS[shape], *_COMMON_KEYS)
        if shape in _INLINE:
            unpainted = {"material": None} if shape == "mesh" else {}
            return table.call(_INLINE[shape], positions=table.keyed("positions"), **unpainted)
        if (form := _form(table)) not in self._shapes:
            self._shapes[form] = Mesh(**table.call(SHAPES[shape])._asdict(), name=shape)
        return self._shapes[form]


def _form(table: Table) -> str:
    """Shapes that agree in this are one mesh."""
    return repr(table.pick(("shape", *_SHAPE_KEYS[table.get("shape")])))


def shape_sizes(owner: Table, depth: int) -> Iterator[tuple[str, int]]:
    """The form of each shape in a group, with the most bytes that it takes. Nothing is made yet."""
    _check_depth(depth)
    if isinstance(written := owner.get("objects"), list) and len(written) > limits.SCENE_FILE_ITEMS:
        raise owner.error(f"{len(written):,} objects are over the limit of {limits.SCENE_FILE_ITEMS:,} items")
    for table in owner.tables("objects"):
        if "objects" in table:
            yield from shape_sizes(table, depth + 1)
        elif table.get("shape") in tuple(SHAPES):
            with table.blamed():
                size = most_bytes(table.get("shape"), table.entries)
            yield _form(table), size


def _check_depth(depth: int) -> None:
    if depth > limits.SCENE_FILE_DEPTH:
        raise CuvisError(f"groups and scene files are nested deeper than the limit of {limits.SCENE_FILE_DEPTH}")
