"""What all studies share: the scene and its view, checked arguments, progress, and the making of the report."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

import cuvis
from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.lab import cameras
from cuvis.lab.catalog import DEFAULT_SIZE
from cuvis.lab.content import Array, Section
from cuvis.lab.model import Model, flatten
from cuvis.lab.report import Report
from cuvis.lab.techniques.scan import Screen, project
from cuvis.lab.zbuffer import ZBuffer
from cuvis.scene import checks, optics
from cuvis.scene.rotations import normalized

Progress = Callable[[float], object]
T = TypeVar("T")

ZOOM_LEGEND = {
    "triangle_area": "in pixels: what the zoom makes of the median triangle in the first view.",
    "area_in_view": "the median over the pixels of the zoomed view, which may show other triangles.",
}
_MOST_TRIANGLES = 400_000  # keeps the NumPy techniques to seconds and to some hundred megabytes
_NOTHING_SEEN = "the camera sees none of the scene's triangles; aim it at them, or use a larger size"


class Experiment:
    def __init__(
        self,
        scene: cuvis.Scene | None,
        camera: cuvis.Camera | None,
        size: Sequence[int] | None,
        name: str | None,
        backend: str,
        progress: Progress | None,
        *,
        default: tuple[str, Callable[[], cuvis.Scene]],
    ) -> None:
        if scene is not None and not isinstance(scene, cuvis.Scene):
            raise CuvisError(f"scene must be a cuvis.Scene, as cuvis.load gives, not {checks.shown(scene)}")
        if camera is not None and not isinstance(camera, cuvis.Camera):
            raise CuvisError(f"camera must be a cuvis.Camera, not {checks.shown(camera)}")
        if progress is not None and not callable(progress):
            raise CuvisError(f"progress must be a function of the share done, not {checks.shown(progress)}")
        self.name = checks.optional_name(name) or (default[0] if scene is None else "your scene")
        self.scene = default[1]() if scene is None else scene
        self.size = optics.image_size((camera.size if camera else DEFAULT_SIZE) if size is None else size)
        if max(self.size) > limits.LAB_IMAGE_SIDE:
            raise CuvisError(f"each side of size must be within the lab's limit of {limits.LAB_IMAGE_SIDE}")
        if not 0 < self.scene.triangle_count <= limits.LAB_TRIANGLES:
            raise CuvisError(
                f"{self.name} has {self.scene.triangle_count:,} triangles; "
                f"the lab needs a scene with 1 to {limits.LAB_TRIANGLES:,}"
            )
        self.notes: list[str] = []
        self.backend: str = cuvis.Renderer(cuvis.Scene([]), backend=backend).backend
        self._progress = progress

        camera = camera or next(iter(self.scene.cameras), None)
        if camera is not None and camera.is_orthographic:
            self.notes.append("The camera is orthographic, so a perspective one that faces the same way stands in.")
            _, down, ahead = camera.poses(0)[0, :3, :3].T
            camera = cuvis.Camera.framing(self.scene, size=self.size, direction=-ahead, up=-down)
        self.camera = camera.replace(size=self.size) if camera else cuvis.Camera.framing(self.scene, size=self.size)
        self.pinhole = cameras.pinhole(self.camera)
        self.eye = self.camera.poses(0)[0, :3, 3]

    @cached_property
    def model(self) -> Model:
        model = flatten(self.scene)
        if len(model) > _MOST_TRIANGLES:
            model = model.simplified(_MOST_TRIANGLES)
            self.notes.append(f"To bound the work, nearby vertices were merged, which left {len(model):,} triangles.")
        if not len(model):
            raise CuvisError(f"{self.name} has no triangle with an area")
        return model

    @cached_property
    def clip_range(self) -> tuple[float, float]:
        """A near and a far plane that hold all that is in view, with room to spare."""
        farthest = np.abs(cameras.to_camera_space(self.pinhole, self.model.positions)).max()
        near, far = max(self.camera.near or 0, 1e-6 * farthest), min(self.camera.far, 2 * farthest)
        distances = self.project(self.model.corners, clip_range=(near, far)).w if near < far else np.empty(0)
        if not distances.size:
            raise CuvisError(_NOTHING_SEEN)
        return max(near, distances.min() / 2), min(far, distances.max() * 2)

    def project(
        self, corners: Array, camera: cuvis.Camera | None = None, clip_range: tuple[float, float] | None = None
    ) -> Screen:
        """Triangles (T, 3, 3) in the world, as the camera sees them."""
        clip = cameras.to_clip_space(camera or self.pinhole, corners, *(clip_range or self.clip_range))
        return project(clip, self.size)

    @cached_property
    def screen(self) -> Screen:
        """The model on the screen, not yet snapped."""
        return self.project(self.model.corners)

    @cached_property
    def zbuffer(self) -> ZBuffer:
        zbuffer = ZBuffer(self.screen, self.backend)
        if (zbuffer.triangle < 0).all():
            raise CuvisError(_NOTHING_SEEN)
        return zbuffer

    @cached_property
    def distances(self) -> Array:
        """The distance of what each pixel sees, for those that see something."""
        return self.distance_of(self.zbuffer.depth[self.zbuffer.triangle >= 0])

    def distance_of(self, z: Array) -> Array:
        """The distance along the view axis of a depth on `screen`."""
        near, far = self.clip_range
        return far * near / (far - z * (far - near))

    def flat_colors(self, model: Model | None = None) -> Array:
        """(T, 4) one lit colour for each of the model's triangles, with straight alpha."""
        model = model or self.model
        colors: Array = model.colors[model.triangles].mean(axis=1)
        towards_light = self.camera.poses(0)[0, :3, :3] @ normalized(np.array([-0.35, -0.6, -0.7]))
        colors[:, :3] *= 0.2 + 0.8 * np.abs(normalized(model.face_normals()) @ towards_light)[:, None]
        return colors

    @cached_property
    def renderer(self) -> cuvis.Renderer:
        """Draws the model: still, opaque and as one mesh."""
        return cuvis.Renderer(cuvis.Scene(self.model.mesh()), backend=self.backend)

    def _areas_seen(self, view: cuvis.Camera) -> Array:
        """(H, W) the area in pixels that each pixel's triangle has at that pixel's distance; NaN for none."""
        frame = self.renderer.render(view, outputs=("triangle_id", "depth"))
        volumes = np.abs(((self.model.corners[:, 0] - self.eye) * self.model.face_normals()).sum(axis=1)) / 2
        depth = np.where(frame.triangle_id >= 0, frame.depth.astype(np.float64), np.nan)
        areas: Array = np.linalg.det(view.K) * volumes[frame.triangle_id] / depth**3
        return areas

    def check_near(self, near: float) -> None:
        if near >= (farthest := self.distances.max()):
            raise CuvisError(f"near must be before the farthest surface in view, {farthest:g}, not {near:g}")

    def zoomed_to(self, area: float) -> tuple[cuvis.Camera, float | None]:
        """The view, magnified so that its median triangle has `area`, and the median area of those then in view."""
        areas = self._areas_seen(self.pinhole).ravel()
        seen = np.flatnonzero(areas > 0)
        if not seen.size:
            raise CuvisError(_NOTHING_SEEN)
        median = np.quantile(areas[seen], 0.5, method="nearest")
        typical = self.screen.centres(seen[np.abs(np.log2(areas[seen] / median)) < 0.5])
        centre = typical[np.square(typical - typical.mean(axis=0)).sum(axis=1).argmin()]
        view = cameras.zoomed(self.pinhole, centre, np.sqrt(area / median))
        areas = self._areas_seen(view)
        return view, float(np.nanmedian(areas)) if (areas > 0).any() else None

    def reached(self, share: float) -> None:
        if self._progress:
            self._progress(share)

    def each(self, steps: Iterable[T], start: float, end: float) -> Iterator[T]:
        """The steps in turn, while progress goes from `start` to `end`."""
        steps = list(steps)
        for done, step in enumerate(steps):
            self.reached(start + (end - start) * done / len(steps))
            yield step

    def report(self, study: str, question: str, sections: Sequence[Section]) -> Report:
        self.reached(1.0)
        width, height = self.size
        setting = f"{self.scene.triangle_count:,} triangles, {width} x {height} pixels, on the {self.backend} backend."
        return Report(study, question, sections, scene=self.name, setting=setting, notes=self.notes)


def timed(work: Callable[..., T], *args: Any, **kwargs: Any) -> tuple[T, float]:
    """What a call returns, and the seconds that it took."""
    start = time.perf_counter()
    return work(*args, **kwargs), time.perf_counter() - start


def counters(frame: cuvis.Frame) -> dict[str, int]:
    """The counts of a frame that was drawn with stats=True."""
    return {name: count for name, count in (frame.stats or {}).items() if name != "seconds"}


def whole_numbers(name: str, values: Any, low: int, high: int) -> list[int]:
    """A sweep's values, sorted and without repeats. One number counts as a sweep of one."""
    return sorted({checks.integer(name, value, low, high) for value in _listed(name, values)})


def numbers(name: str, values: Any, low: float, high: float) -> list[float]:
    infinite = high == np.inf
    return sorted(
        {checks.number(name, value, low=low, high=high, infinite=infinite) for value in _listed(name, values)}
    )


def reference_count(value: Any, counts: list[int]) -> int:
    """The samples of the converged frame against which `counts` are judged."""
    count = checks.integer("reference_samples", value, 1, limits.SAMPLES)
    if count <= counts[-1]:
        raise CuvisError(f"reference_samples must be above the most samples, {counts[-1]}, not {count}")
    return count


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(checks.integer("seed", seed, 0, 2**32 - 1))


def _listed(name: str, values: Any) -> list[Any]:
    listed = np.atleast_1d(checks.numeric(name, list(values) if isinstance(values, set) else values))
    if listed.ndim != 1 or not listed.size:
        raise CuvisError(f"{name} must be a list of one number or more, not {checks.shown(values)}")
    return list(listed.tolist())
