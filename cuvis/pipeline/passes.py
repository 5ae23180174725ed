"""Draws all that one render asks for: shadow maps, the picture, the sharp picture and the labels."""

from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np

from cuvis.backends.interface import Progress
from cuvis.backends.job import PICTURES, Job, Resident, Stats
from cuvis.backends.records import CONSTANTS
from cuvis.options import LABEL_OUTPUTS
from cuvis.pipeline.frame import Frame
from cuvis.pipeline.lights import SHADOW_SIZE
from cuvis.pipeline.prepared import PreparedScene
from cuvis.pipeline.sampling import standard_patterns_and_centre
from cuvis.pipeline.settings import Settings
from cuvis.pipeline.shots import Shot, is_blurred, sample_count
from cuvis.scene.camera import Camera

#: A camera, and the one that its flow runs to if that is another.
Viewpoint = tuple[Camera, Camera | None]

# Views are drawn in batches, so that their tables and their deformed forms take bounded memory.
_BATCH_ITEMS = 2**16
_BATCH_DEFORMED_VIEWS = 8


class _Meter:
    """Joins the progress of one step after another into a share that rises to 1."""

    def __init__(self, report: Callable[[float], object] | None, total: float) -> None:
        self._report, self._total = report, total
        self._begun = self._shown = 0.0

    def step(self, cost: float) -> Progress | None:
        if self._report is None:
            return None
        start = self._begun
        self._begun += cost
        return lambda share: self._show(min((start + share * cost) / self._total, 0.999))

    def finish(self) -> None:
        self._show(1.0)

    def _show(self, share: float) -> None:
        if self._report is not None and share >= self._shown:
            self._shown = share
            self._report(share)


class Passes:
    """One call of `render` or `render_many`."""

    def __init__(self, scene: PreparedScene, views: Sequence[Viewpoint], settings: Settings) -> None:
        self._scene, self._views, self._settings = scene, views, settings
        self._stats = Stats() if settings.stats else None
        outputs = settings.outputs
        self._pictures = [name for name in outputs if name in PICTURES]
        self._labels = [name for name in outputs if name in LABEL_OUTPUTS]
        blurred = any(is_blurred(camera) for camera, _ in views)
        self._copies_sharp = {"sharp", "image"} <= set(outputs) and not (blurred or settings.on_device)
        draws_sharp = "sharp" in outputs and not self._copies_sharp
        lit = (self._pictures or draws_sharp) and settings.style == "solid" and settings.shading != "unlit"

        # In samples, those of a view; 0 for a pass that is not drawn.
        width, height = views[0][0].size
        self._picture_cost = width * height * sample_count(settings, blurred) if self._pictures else 0
        self._sharp_cost = width * height * sample_count(settings, False) if draws_sharp else 0
        self._label_cost = width * height if self._labels else 0
        self._shadow_cost = SHADOW_SIZE**2 // 4 if lit and scene.needs_shadow_maps(settings.time) else 0
        total = self._shadow_cost + len(views) * (self._picture_cost + self._sharp_cost + self._label_cost)
        self._meter = _Meter(settings.progress, total)

    def draw(self, *, many: bool) -> Frame:
        step = self._batch_size() if many else 1
        arrays = self._draw_batch(self._views) if len(self._views) <= step else self._draw_in_batches(step)
        if self._copies_sharp:
            arrays["sharp"] = arrays["image"].copy()
        self._meter.finish()
        outputs = {name: arrays[name] if many else arrays[name][0] for name in self._settings.outputs}
        return Frame(outputs, None if self._stats is None else asdict(self._stats))

    def _batch_size(self) -> int:
        if self._settings.on_device:
            return len(self._views)
        layout = self._scene.solid
        size = max(1, _BATCH_ITEMS // max(1, len(layout.rows)))
        timed = any(camera.shutter or camera.readout for camera, _ in self._views)
        return min(size, _BATCH_DEFORMED_VIEWS) if timed and layout.movers.deforming else size

    def _draw_in_batches(self, step: int) -> dict[str, Resident]:
        arrays: dict[str, Resident] = {}
        for first in range(0, len(self._views), step):
            for name, batch in self._draw_batch(self._views[first : first + step]).items():
                if not first:
                    arrays[name] = np.empty((len(self._views), *batch.shape[1:]), batch.dtype)
                arrays[name][first : first + step] = batch
        return arrays

    def _draw_batch(self, views: Sequence[Viewpoint]) -> dict[str, Resident]:
        scene, settings = self._scene, self._settings
        scene.shapes.release()
        if self._shadow_cost and scene.needs_shadow_maps(settings.time):
            scene.lighting(settings.time, self._meter.step(self._shadow_cost))
        shots = [Shot(scene, camera, settings.time) for camera, _ in views]
        arrays: dict[str, Resident] = {}

        def draw(jobs: list[Job], outputs: Sequence[str], cost: int) -> dict[str, Resident]:
            stats, progress = None if arrays else self._stats, self._meter.step(len(jobs) * cost)
            return scene.backend.draw(jobs, outputs, stats, progress, resident=settings.on_device)

        labels = []
        if self._label_cost:
            labels = [shot.labels(settings, target) for shot, (_, target) in zip(shots, views, strict=True)]
        if self._picture_cost:
            jobs = [shot.picture(settings, pinhole=False) for shot in shots]
            if labels and self._can_share_raster(jobs):
                for job, own in zip(jobs, labels, strict=True):
                    both = standard_patterns_and_centre(len(job.layers))
                    job.labels, job.layers, job.patterns = own, both.layers, both.table
                labels = []
                arrays |= draw(jobs, self._pictures + self._labels, self._picture_cost + self._label_cost)
            else:
                arrays |= draw(jobs, self._pictures, self._picture_cost)
        if self._sharp_cost:
            jobs = [shot.picture(settings, pinhole=True) for shot in shots]
            arrays["sharp"] = draw(jobs, ("image",), self._sharp_cost)["image"]
        if labels:
            arrays |= draw(labels, self._labels, self._label_cost)
        return arrays

    def _can_share_raster(self, pictures: list[Job]) -> bool:
        scene, settings = self._scene, self._settings
        if not scene.backend.shares_raster or scene.solid.blending or settings.style != "solid" or settings.stats:
            return False
        return all(len(job.layers) < CONSTANTS["kPassSamples"] and not job.view["stochastic"][0] for job in pictures)
