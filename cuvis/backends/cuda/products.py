"""Launches shade and resolve: what a pass's keys are made into. That is a picture, labels, or the rasterizer's hits."""

from collections.abc import Sequence

import numpy as np

from cuvis.backends import records
from cuvis.backends.cuda import arrays
from cuvis.backends.cuda.device import Buffer, Device
from cuvis.backends.cuda.monitor import Monitor
from cuvis.backends.cuda.records import CONSTANTS, PASS_SAMPLES, TILE_SIDE, changed, make, parts
from cuvis.backends.cuda.scratch import Scratch
from cuvis.backends.cuda.tables import Batch
from cuvis.backends.job import PICTURES, Job, Records

_SURFACE_LABELS = frozenset({"normal", "albedo", "uv"})
_FLOW_LABELS = frozenset({"flow", "flow_visible"})
_KEY_BYTES, _COLOR_BYTES = 8, 16


class Product:
    """The steps that may follow the keys. Each does nothing on the device if a queue has overflowed."""

    #: Of depth peeling; None goes on until no sample lets light through.
    rounds: int | None = 1
    #: Rows above and below a band that must be drawn with it.
    apron = 0

    def __init__(self, device: Device, monitor: Monitor, view: Records) -> None:
        self._device, self._monitor = device, monitor
        self.width, self.height, self.samples = (view[name].item() for name in ("width", "height", "samples"))
        self.layers = min(self.samples, PASS_SAMPLES)  # the most in a pass

    def pixel_bytes(self) -> int:
        """The working memory that a pixel needs, keys included."""
        return self.layers * _KEY_BYTES * (1 if self.rounds == 1 else 2)

    def prepare(self, scratch: Scratch, job_count: int, most_rows: int) -> None:
        pass

    def before_keys(self, status: Buffer) -> None:
        pass

    def after_round(self, record: Records, outputs: dict[str, Buffer]) -> None:
        pass

    def after_pass(self, record: Records, outputs: dict[str, Buffer]) -> None:
        pass

    def _pixel_grid(self, record: Records, rows: str) -> tuple[int, int]:
        strips = parts(record[rows].item(), CONSTANTS["kStripRows"])
        return parts(self.width, TILE_SIDE) * strips, record["job_count"].item()


class Picture(Product):
    def __init__(self, device: Device, monitor: Monitor, jobs: Sequence[Job]) -> None:
        view = jobs[0].view
        super().__init__(device, monitor, view)
        self.rounds = None if view["blending"].item() else 1
        self.apron = int(view["filter"].item() != records.CONSTANTS["kFilterBox"])
        self._color_layers = self.layers if self.apron else 1
        self._kernel = "shade_plain" if all(map(_is_plain, jobs)) else "shade_general"

    def pixel_bytes(self) -> int:
        transmittance = 0 if self.rounds else 4 * self.layers
        sums = _COLOR_BYTES + 4 if self.samples > PASS_SAMPLES else 0
        return super().pixel_bytes() + _COLOR_BYTES * self._color_layers + transmittance + sums

    def prepare(self, scratch: Scratch, job_count: int, most_rows: int) -> None:
        def floats(name: str, count: int, wanted: bool = True) -> Buffer | None:
            return scratch.get(name, (job_count, most_rows, self.width, count), np.float32) if wanted else None

        self._film = make(
            "Film",
            colors=floats("colors", 4 * self._color_layers),
            transmittance=floats("transmittance", self.layers, self.rounds is None),
            sums=floats("sums", 4, self.samples > PASS_SAMPLES),
            weights=floats("weights", 1, self.samples > PASS_SAMPLES),
        )

    def after_round(self, record: Records, outputs: dict[str, Buffer]) -> None:
        self._device.launch(self._kernel, self._pixel_grid(record, "rows"), record, self._film)
        self._monitor.lap("shade")

    def after_pass(self, record: Records, outputs: dict[str, Buffer]) -> None:
        grid = self._pixel_grid(record, "kept_rows")
        self._device.launch("resolve_picture", grid, record, self._film, make("Outputs", **outputs))
        self._monitor.lap("resolve")


def _is_plain(job: Job) -> bool:
    """Whether `is_plain` in shared/shade.h holds for every material."""
    simple_lights = (job.lights["kind"] == records.CONSTANTS["kDirectional"]).all() and not job.shadow_maps
    return bool(simple_lights and (job.materials["maps"] < 0).all())


class Labels(Product):
    #: For flow, set for each batch: the jobs that it runs to, and the ids that those show.
    targets: Batch | None = None
    target_ids: Buffer | None = None

    def __init__(self, device: Device, monitor: Monitor, jobs: Sequence[Job]) -> None:
        super().__init__(device, monitor, jobs[0].view)

    def after_pass(self, record: Records, outputs: dict[str, Buffer]) -> None:
        arguments = (self._pixel_grid(record, "kept_rows"), record, make("Outputs", **outputs))
        if outputs.keys() - PICTURES - _SURFACE_LABELS - _FLOW_LABELS:
            self._device.launch("label_geometry", *arguments)
        if outputs.keys() & _SURFACE_LABELS:
            self._device.launch("label_surface", *arguments)
        if outputs.keys() & _FLOW_LABELS:
            assert self.targets is not None
            self._device.launch("label_flow", *arguments, self.targets.jobs, self.target_ids)
        self._monitor.lap("resolve")


class LabelledPicture(Picture):
    """A sharp picture whose last layer is the pixel's centre, for its labels. With one sample, that is its own."""

    #: Set for each batch.
    label_jobs: Batch

    def __init__(self, device: Device, monitor: Monitor, jobs: Sequence[Job]) -> None:
        super().__init__(device, monitor, jobs)
        self.labels = Labels(device, monitor, jobs)
        self._shaded_layers = self.samples
        if self.samples > 1:
            self.samples = self.layers = self.samples + 1

    def after_round(self, record: Records, outputs: dict[str, Buffer]) -> None:
        super().after_round(changed(record, layers=self._shaded_layers), outputs)

    def after_pass(self, record: Records, outputs: dict[str, Buffer]) -> None:
        super().after_pass(changed(record, layers=self._shaded_layers), outputs)
        layer_bytes = _KEY_BYTES * record["job_count"].item() * record["rows"].item() * self.width
        centres = record["keys"].item() + (self.layers - 1) * layer_bytes
        self.labels.after_pass(changed(record, jobs=self.label_jobs.jobs, keys=centres, layers=1), outputs)


class Hits(Product):
    def __init__(
        self, device: Device, view: Records, rounds: int, unchecked_triangles: Buffer | None, vertex_count: int
    ) -> None:
        super().__init__(device, Monitor(device, None), view)
        self.rounds, self._unchecked, self._vertex_count = rounds, unchecked_triangles, vertex_count

    def before_keys(self, status: Buffer) -> None:
        if self._unchecked is not None:
            arrays.check_indices(self._device, self._unchecked, 0, self._vertex_count, status)

    def after_round(self, record: Records, outputs: dict[str, Buffer]) -> None:
        self._device.launch("resolve_hits", self._pixel_grid(record, "rows"), record, self.rounds, *outputs.values())
