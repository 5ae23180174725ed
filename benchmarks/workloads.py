"""Scenes, and the views and options that they are drawn with."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import cuvis

Array = NDArray[Any]
Point = tuple[float, float, float]

TOWARD_LIGHT = (0.48, 0.6, 0.64)
GREY = 0.8
NEAR, FAR = 0.05, 100.0
BUNNY, SPONZA = "bunny/bun_zipper.ply", "sponza/sponza.glb"


@dataclass(frozen=True)
class Workload:
    """`travel` is how far the eye moves along x while the shutter is open."""

    name: str
    scene: cuvis.Scene
    size: tuple[int, int]
    eye: Point = (0.4, 0.5, 3.3)
    target: Point = (0, 0, 0)
    fov: float = 40
    samples: int = 1
    lens_radius: float = 0
    focus: float = 3
    travel: float = 0
    textured: bool = False

    @property
    def blurred(self) -> bool:
        return self.lens_radius > 0 or self.travel > 0

    @property
    def focal_pixels(self) -> float:
        return float(self.size[1] / 2 / np.tan(np.radians(self.fov / 2)))

    def eye_at(self, frame: int, instant: float = 0) -> Array:
        """No two frames share an eye. `instant` runs from -0.5 to 0.5 over the exposure."""
        return np.add(self.eye, (0.003 * frame + instant * self.travel, 0.002 * frame, 0))

    def camera(self, frame: int) -> cuvis.Camera:
        options: dict[str, Any] = {"near": NEAR, "far": FAR}
        eye: Array | cuvis.Keyframes = self.eye_at(frame)
        if self.lens_radius:
            options.update(lens_radius=self.lens_radius, focus_distance=self.focus)
        if self.travel:
            options["shutter"] = 1
            eye = cuvis.Keyframes((-0.5, 0.5), [self.eye_at(frame, instant) for instant in (-0.5, 0.5)])
        return cuvis.Camera.look_at(eye, self.target, size=self.size, fov=self.fov, **options)

    def drawer(self, backend: str = "cpu", threads: int | None = None, **fixed: Any) -> Callable[..., cuvis.Frame]:
        """A function from a frame's number, and any more options, to that frame."""
        renderer = cuvis.Renderer(self.scene, backend=backend, threads=threads)
        fixed = {"samples": self.samples, "shading": "pbr" if self.textured else "diffuse", **fixed}
        return lambda frame, **options: renderer.render(self.camera(frame), **fixed, **options)


def placed_meshes(scene: cuvis.Scene) -> Iterator[tuple[cuvis.Mesh, Array]]:
    for item in scene.items:
        mesh, matrix = (item.mesh, item._matrix) if isinstance(item, cuvis.Instance) else (item, np.eye(4))
        if isinstance(mesh, cuvis.Mesh):
            yield mesh, matrix


def world_positions(mesh: cuvis.Mesh, matrix: Array) -> Array:
    return np.asarray(mesh._rest_positions @ matrix[:3, :3].T + matrix[:3, 3])


def joined(parts: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Pairs of positions and triangles as one pair."""
    starts = np.cumsum([0] + [len(positions) for positions, _ in parts])
    triangles = [part[1] + start for part, start in zip(parts, starts, strict=False)]
    return np.concatenate([positions for positions, _ in parts]), np.concatenate(triangles)


def flattened(scene: cuvis.Scene) -> tuple[Array, Array]:
    return joined([(world_positions(mesh, matrix), mesh.triangles) for mesh, matrix in placed_meshes(scene)])


def smooth_normals(positions: Array, triangles: Array) -> Array:
    origin = positions[triangles[:, 0]]
    areas = np.cross(positions[triangles[:, 1]] - origin, positions[triangles[:, 2]] - origin)
    normals = np.zeros((len(positions), 3))
    for corner, axis in np.ndindex(3, 3):
        normals[:, axis] += np.bincount(triangles[:, corner], areas[:, axis], len(positions))
    length = np.linalg.norm(normals, axis=1, keepdims=True)
    return np.where(length > 0, normals / np.maximum(length, 1e-300), (0, 1, 0))


def matte(positions: Array, triangles: Array, places: Sequence[Array] = ()) -> cuvis.Scene:
    """One smooth grey mesh under one light, or an instance of it at each of `places`."""
    positions, material = positions.astype(np.float32), cuvis.Material(base_color=(GREY,) * 3)
    mesh = cuvis.Mesh(positions, triangles, normals=smooth_normals(positions, triangles), material=material)
    light = cuvis.DirectionalLight(np.negative(TOWARD_LIGHT))
    return cuvis.Scene([cuvis.Instance(mesh, place) for place in places] or [mesh], lights=[light])


def sheet(columns: int, rows: int) -> tuple[Array, Array, Array]:
    """The u, the v and the triangles of a unit square cut into cells."""
    v, u = np.mgrid[: rows + 1, : columns + 1].astype(float)
    index = np.arange(u.size, dtype=np.int32).reshape(u.shape)
    cells = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1)
    return u.ravel() / columns, v.ravel() / rows, cells[..., [0, 1, 3, 1, 2, 3]].reshape(-1, 3)


def ring(triangle_count: float) -> tuple[Array, Array]:
    """A rippled torus about the y axis."""
    rows = max(3, round((triangle_count / 4) ** 0.5))
    u, v, triangles = sheet(rows, 2 * rows)
    minor, major = 2 * np.pi * u, 2 * np.pi * v
    section = (0.35 + 0.03 * np.sin(12 * minor) * np.sin(24 * major)) * np.exp(1j * minor)
    plan = (1 + section.real) * np.exp(1j * major)
    return np.column_stack([plan.real, section.imag, plan.imag]), triangles


def wall(width: float, height: float, z: float = 0, cells: tuple[int, int] = (1, 1)) -> tuple[Array, Array]:
    u, v, triangles = sheet(*cells)
    return np.column_stack([(u - 0.5) * width, (v - 0.5) * height, np.full_like(u, z)]), triangles


def hall_faces() -> list[tuple[Array, Array]]:
    """A hall with rows of pillars and crates strewn about: 3,012 triangles."""
    random = np.random.default_rng(7)
    boxes: list[Any] = [((0, 4, 0), (26, 8, 14))]
    boxes += [((x, 4, z), (0.6, 7.9, 0.6)) for x in range(-9, 11, 2) for z in (-5, -2.5, 2.5, 5)]
    boxes += [(random.uniform((-6, 0, -6), (12, 7, 6)), random.uniform(0.3, 1.2, 3)) for _ in range(210)]
    square, triangles = wall(1, 1, 0.5)
    sides = [np.roll(square * (sign, 1, sign), axis, axis=1) for axis in range(3) for sign in (1, -1)]
    return [(side * extent + centre, triangles) for centre, extent in boxes for side in sides]


def textured_hall(texels: int) -> cuvis.Scene:
    """The hall with base colour, normal and metal-rough maps. A third of its boxes have holes."""
    random, faces, meshes = np.random.default_rng(8), hall_faces(), []
    y, x = np.mgrid[:texels, :texels] * (8 * np.pi / texels)
    waves = np.sin(x) * np.sin(y)

    def texture(*channels: Array | float) -> cuvis.Texture:
        return cuvis.Texture((np.stack(np.broadcast_arrays(*channels), axis=-1) * 255).astype(np.uint8))

    for group in range(3):
        chosen = [face for index, face in enumerate(faces) if index // 6 % 3 == group]
        positions, triangles = joined(chosen)
        red, green, blue = (tint + 0.2 * waves for tint in random.uniform(0.3, 0.8, 3))
        material = cuvis.Material(
            base_color=(1, 1, 1),
            metallic=1,
            roughness=1,
            alpha_mode="mask" if group == 2 else "opaque",
            base_color_texture=texture(red, green, blue, 0.7 + 0.3 * waves),
            normal_texture=texture(0.5 + 0.15 * np.cos(x), 0.5 + 0.15 * np.cos(y), 0.95, 1),
            metallic_roughness_texture=texture(0, 0.6 + 0.2 * waves, 0.3 * group, 1),
        )
        uvs = np.tile([(0, 1), (1, 1), (0, 0), (1, 0)], (len(chosen), 1))
        along = np.repeat([corners[1] - corners[0] for corners, _ in chosen], 4, axis=0)
        tangents = np.column_stack([along / np.linalg.norm(along, axis=1, keepdims=True), np.ones(len(along))])
        normals = smooth_normals(positions, triangles)
        meshes.append(cuvis.Mesh(positions, triangles, normals=normals, uvs=uvs, tangents=tangents, material=material))
    return cuvis.Scene(meshes)


def public_model(name: str) -> Path | None:
    """A file or folder under $CUVIS_MODELS/bench, if it is there."""
    folder = os.environ.get("CUVIS_MODELS")
    return path.resolve() if folder and (path := Path(folder, "bench", name)).exists() else None


@dataclass(frozen=True)
class Catalogue:
    """Makes workloads. `scale` multiplies a picture's sides, and its square the generated triangles."""

    scale: float = 1
    models: tuple[Path, ...] = ()

    @property
    def seconds(self) -> float:
        """How long a measurement goes on once it has its fewest frames."""
        return self.scale**2

    def size(self, width: float = 1920, height: float = 1080) -> tuple[int, int]:
        return max(16, round(width * self.scale)), max(16, round(height * self.scale))

    def torus(self, triangle_count: float) -> Workload:
        scene = matte(*ring(triangle_count * self.scale**2))
        return Workload(
            f"torus of {scene.triangle_count:,} triangles", scene, self.size(), (0, 1.7, 2.4), (0, -0.15, 0)
        )

    def layers(self) -> Workload:
        walls = [wall(8, 6, z) for z in -0.05 * np.random.default_rng(0).permutation(32)]
        return Workload("32 full-screen layers", matte(*joined(walls)), self.size(), (0.3, 0.2, 3))

    def model(self, path: Path) -> Workload:
        """A file's triangles, fitted into the cube from -1 to 1."""
        positions, triangles = flattened(cuvis.load(path))
        low, high = positions.min(axis=0), positions.max(axis=0)
        return Workload(path.stem, matte((2 * positions - low - high) / (high - low).max(), triangles), self.size())

    def other_models(self) -> list[Path]:
        folder = public_model("")
        scans = sorted(folder.glob("*/*.ply")) if folder else []
        return [path for path in scans if path != public_model(BUNNY)] + list(self.models)

    def scan(self) -> Workload:
        """The bunny, or else a torus of as many triangles."""
        path = public_model(BUNNY)
        return replace(self.model(path), name="bunny") if path else replace(self.torus(70_000), name="torus")

    def _inside(self, name: str, scene: cuvis.Scene, textured: bool = False) -> Workload:
        return Workload(name, scene, self.size(), (-10, 2, -0.3), (0, 3, 0), fov=60, focus=6, textured=textured)

    def hall(self, textured: bool = False) -> Workload:
        scene = textured_hall(self.size(1024, 1024)[0]) if textured else matte(*joined(hall_faces()))
        return self._inside("hall", scene, textured)

    def interior(self, textured: bool = False) -> Workload:
        """Sponza, or else the hall. A textured one is lit by the default rig."""
        path = public_model(SPONZA)
        if not path:
            return self.hall(textured)
        scene = cuvis.load(path)
        return self._inside("Sponza", cuvis.Scene(scene.items) if textured else matte(*flattened(scene)), textured)
