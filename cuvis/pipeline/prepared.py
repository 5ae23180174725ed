"""A scene as one backend holds it, with the changes that `Renderer.update` has made."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cuvis.backends.interface import Backend, Progress
from cuvis.backends.job import Records, Resident
from cuvis.backends.records import CONSTANTS
from cuvis.errors import CuvisError
from cuvis.pipeline.layout import Layout, Row
from cuvis.pipeline.lights import SHADOW_SIZE, Lights, light_records, shadow_job
from cuvis.pipeline.materials import NO_MAPS, Materials
from cuvis.pipeline.settings import premultiplied
from cuvis.pipeline.shapes import Drawable, Shape, Shapes, primitive_of, triangle_count
from cuvis.pipeline.styles import Styles
from cuvis.scene import checks
from cuvis.scene.geometry import Geometry, Mesh, vertex_attribute
from cuvis.scene.instance import Instance
from cuvis.scene.lights import DEFAULT_RIG
from cuvis.scene.scene import Scene
from cuvis.scene.tracks import IDENTITY, Deformation, Track


class Lighting(NamedTuple):
    time: float | None  # None if it holds at every time
    records: Records
    shadow_maps: dict[int, Resident]


class PreparedScene:
    def __init__(self, scene: Scene, backend: Backend, threads: int | None) -> None:
        self.backend = backend
        self.background = premultiplied(scene.background)
        self._geometries: list[Drawable] = [item.mesh if isinstance(item, Instance) else item for item in scene.items]
        drawn = [geometry for geometry in dict.fromkeys(self._geometries) if triangle_count(geometry)]
        self.shapes = Shapes(backend, drawn)
        self.materials = Materials(backend, drawn, threads)
        self.lights = Lights(DEFAULT_RIG if scene.lights is None else scene.lights)
        self._lighting: Lighting | None = None

        rows: list[Row] = []
        self._row_of: dict[int, int] = {}
        tracks: dict[object, Track] = {}
        for index, (item, geometry) in enumerate(zip(scene.items, self._geometries, strict=True)):
            if geometry not in self.shapes.of:
                continue
            matrix, track, label = IDENTITY, None, index + 1
            if isinstance(item, Instance):
                # Instances that were given the same Keyframes have equal tracks, and one will do.
                track = item._track and tracks.setdefault(item.transform, item._track)
                matrix, label = item._matrix, label if item.id is None else item.id
            self._row_of[index] = len(rows)
            shape, material = self.shapes.of[geometry], self.materials.of[geometry]
            rows.append(Row(shape, matrix, track, label, material, *primitive_of(geometry)))
        self._users = Counter(row.shape.slot for row in rows)
        self.solid = Layout(rows, self.shapes, self.materials)
        self.styles = Styles(self.solid, self.shapes, self.materials)
        self._has_shadows = any(light.shadows for light in scene.lights or ())

    def needs_shadow_maps(self, time: float) -> bool:
        return self._has_shadows and not self._lighting_holds(time)

    def _lighting_holds(self, time: float) -> bool:
        return self._lighting is not None and self._lighting.time in (None, time)

    def lighting(self, time: float, progress: Progress | None = None) -> Lighting:
        """The lights at a time. Their shadow maps are kept for as long as nothing moves."""
        if self._lighting is not None and self._lighting_holds(time):
            return self._lighting
        self._lighting = None
        placed = self.lights.placed(time, self.solid.origin)
        records, maps = light_records(placed), {}
        shadowing = [index for index, light in enumerate(placed) if light.lamp.shadows]
        casters = self._casters() if shadowing else None
        for done, index in enumerate(shadowing, 1):
            if casters is None:
                break
            job, shadow_from_world = shadow_job(casters, self.materials.table(NO_MAPS), placed[index], time)
            maps[index] = self.backend.draw([job], ("key_depth",), resident=True)["key_depth"]
            records["shadow_size"][index], records["shadow_from_world"][index] = SHADOW_SIZE, shadow_from_world.ravel()
            if progress is not None:
                progress(done / len(shadowing))
        changes = self.lights.move or (bool(maps) and self.solid.moves)
        self._lighting = Lighting(time if changes else None, records, maps)
        return self._lighting

    def _casters(self) -> Layout | None:
        surfaces = self.solid.label_items["primitive"] == CONSTANTS["kTriangles"]
        if not surfaces.any():
            return None
        if surfaces.all():
            return self.solid
        rows = [self.solid.rows[index] for index in np.flatnonzero(surfaces)]
        return Layout(rows, self.shapes, self.materials, self.solid)

    def update(self, index: Any, positions: Any, normals: Any, transform: Any) -> None:
        """Everything is checked before anything is changed."""
        count = len(self._geometries)
        if not count:
            raise CuvisError("index names no item, since the scene is empty")
        index = checks.integer("index", index, -count, count - 1) % count
        if positions is None and normals is None and transform is None:
            raise CuvisError("update needs positions, normals or a transform")
        geometry = self._geometries[index]
        moved = None if transform is None else Instance(geometry, transform)
        vertices = None if positions is None else self._checked_positions(positions, len(geometry._rest_positions))
        normals = None if normals is None else self._checked_normals(normals, geometry)
        if index not in self._row_of:
            return

        row = self.solid.rows[self._row_of[index]]
        self._lighting = None
        self.styles.forget()
        if moved is not None:
            row = replace(row, matrix=moved._matrix, track=moved._track)
        if vertices is not None or normals is not None:
            row = replace(row, shape=self._reshaped(row.shape, vertices, normals))
        self.solid.set_row(self._row_of[index], row)

    def _reshaped(
        self, before: Shape, vertices: tuple[Resident, Deformation | None] | None, normals: Resident | None
    ) -> Shape:
        if vertices is None:
            shape = Shape(before.form, before.anchor, before.box, before.deformation)
        else:
            shape = self.shapes.reshaped(before, *vertices)
        if normals is not None:
            shape.form = replace(shape.form, normals=normals)
        shared = self._users[before.slot] > 1
        self.shapes.add(shape, before, in_its_place=not shared)
        if shared:
            self._users[before.slot] -= 1
        return shape

    def _checked_positions(self, positions: Any, count: int) -> tuple[Resident, Deformation | None]:
        adopted = self.backend.adopt(positions, np.float32, "positions", private=True)
        if adopted is not None:
            return _require_rows("positions", adopted, count), None
        checked = Geometry(positions, None, None)
        return _require_rows("positions", checked._rest_positions, count), checked._deformation

    def _checked_normals(self, normals: Any, geometry: Drawable) -> Resident:
        if not isinstance(geometry, Mesh):
            raise CuvisError(f"normals are for a Mesh, but this item holds {type(geometry).__name__}")
        count = len(geometry._rest_positions)
        adopted = self.backend.adopt(normals, np.float32, "normals", private=True)
        if adopted is not None:
            return _require_rows("normals", adopted, count)
        return vertex_attribute("normals", normals, 3, count)


def _require_rows(name: str, array: Resident, count: int) -> Resident:
    if tuple(array.shape) != (count, 3):
        raise CuvisError(f"{name} must have shape ({count}, 3), a row for each vertex, not {tuple(array.shape)}")
    return array
