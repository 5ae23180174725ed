"""Draws all that one render asks for: shadow maps, the picture, the sharp picture and the labels."""

from collections.abc import Callable, Sequence
from dataclasses import asdict

from cuvis.backends.interface import Progress
from cuvis.pipeline.frame import Frame
from cuvis.pipeline.job import PICTURES, Resident, Stats
from cuvis.pipeline.lights import SHADOW_SIZE
from cuvis.pipeline.options import LABEL_OUTPUTS
from cuvis.pipeline.settings import Settings
from cuvis.pipeline.shots import Shot, is_blurred, sample_count
from cuvis.pipeline.stage import Stage
from cuvis.scene.camera import Camera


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


def draw_views(
    stage: Stage, cameras: Sequence[Camera], flow_cameras: Sequence[Camera | None], settings: Settings, *, many: bool
) -> Frame:
    backend, outputs = stage.backend, settings.outputs
    pictures = [name for name in outputs if name in PICTURES]
    labels = [name for name in outputs if name in LABEL_OUTPUTS]
    blurred = any(map(is_blurred, cameras))
    copies_sharp = "sharp" in outputs and "image" in outputs and not blurred
    draws_sharp = "sharp" in outputs and not copies_sharp
    lit = (pictures or draws_sharp) and settings.style == "solid" and settings.shading != "unlit"

    pixels = len(cameras) * cameras[0].size[0] * cameras[0].size[1]
    shadow_cost = SHADOW_SIZE**2 // 4 if lit and stage.needs_shadow_maps(settings.time) else 0
    picture_cost = pixels * sample_count(settings, blurred) if pictures else 0
    sharp_cost = pixels * sample_count(settings, False) if draws_sharp else 0
    label_cost = pixels if labels else 0
    meter = _Meter(settings.progress, shadow_cost + picture_cost + sharp_cost + label_cost)
    stats = Stats() if settings.stats else None

    stage.shapes.release()
    if shadow_cost:
        stage.lighting(settings.time, meter.step(shadow_cost))
    shots = [Shot(stage, camera, settings.time) for camera in cameras]
    arrays: dict[str, Resident] = {}
    if pictures:
        jobs = [shot.picture(settings, pinhole=False) for shot in shots]
        arrays.update(backend.draw(jobs, pictures, stats, meter.step(picture_cost)))
    if draws_sharp:
        jobs = [shot.picture(settings, pinhole=True) for shot in shots]
        arrays["sharp"] = backend.draw(jobs, ("image",), None if arrays else stats, meter.step(sharp_cost))["image"]
    if labels:
        jobs = [shot.labels(settings, flow_camera) for shot, flow_camera in zip(shots, flow_cameras, strict=True)]
        arrays.update(backend.draw(jobs, labels, None if arrays else stats, meter.step(label_cost)))

    if not settings.on_device:
        arrays = {name: backend.to_host(array) for name, array in arrays.items()}
    if copies_sharp:
        arrays["sharp"] = arrays["image"].copy()
    meter.finish()
    return Frame({name: arrays[name] if many else arrays[name][0] for name in outputs}, stats and asdict(stats))
