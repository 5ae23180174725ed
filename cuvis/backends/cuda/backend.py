"""The `Backend` that runs the .cu files, on whichever device it is given."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.cpu.memory import Recycler
from cuvis.backends.cuda import arrays
from cuvis.backends.cuda.device import Buffer, Device
from cuvis.backends.cuda.frames import Frames
from cuvis.backends.cuda.monitor import Monitor
from cuvis.backends.cuda.probe import probe
from cuvis.backends.cuda.products import Hits, LabelledPicture, Labels, Picture, Product
from cuvis.backends.cuda.records import STRUCTS
from cuvis.backends.cuda.results import Layouts, Results
from cuvis.backends.cuda.scratch import Scratch
from cuvis.backends.cuda.sources import STAGE_FILES
from cuvis.backends.cuda.store import Store
from cuvis.backends.cuda.tables import Batch, Tables
from cuvis.backends.host import is_on_gpu
from cuvis.backends.interface import Progress
from cuvis.backends.job import OUTPUT_LAYOUTS, PICTURES, ClipJob, Form, Job, Records, Resident, Stats
from cuvis.errors import CuvisError

_Result = TypeVar("_Result")


def open_device(name: str, gpu: int | None) -> Device:
    if name == "cuda-sim":
        from cuvis.backends.cuda.sim_device import SimDevice

        return SimDevice(STAGE_FILES, STRUCTS)
    finding = probe()
    if finding.problem is not None:
        raise CuvisError(f"the cuda backend cannot run: {finding.detail}; {finding.cure}")
    from cuvis.backends.cuda.cupy_device import CupyDevice

    return CupyDevice(STAGE_FILES, STRUCTS, gpu)


class CudaBackend:
    shares_raster = True

    def __init__(self, name: str, device: Device) -> None:
        self.name, self.device = name, device
        self._scratch = Scratch(device)
        self._store = self._run(lambda: Store(device, self._scratch))
        self._tables = Tables(device, self._scratch, self._store)
        self._frames = Frames(device, self._scratch)
        self._recycler = Recycler()

    def _run(self, work: Callable[[], _Result]) -> _Result:
        with self.device.in_use():
            return self._scratch.making_room(work)

    def set_form(self, slot: int, form: Form, like: int | None = None) -> None:
        self._run(lambda: self._store.set_form(slot, form, like))

    def set_texture(self, slot: int, record: Records, texels: NDArray[Any]) -> None:
        self._run(lambda: self._store.set_texture(slot, record, texels))

    def draw(
        self,
        jobs: Sequence[Job],
        outputs: Sequence[str],
        stats: Stats | None = None,
        progress: Progress | None = None,
        *,
        resident: bool = False,
    ) -> dict[str, Resident]:
        return self._run(lambda: self._exported(self._draw(jobs, outputs, stats, progress, resident)))

    def rasterize(self, job: ClipJob, *, resident: bool = False) -> tuple[Resident, Resident, Resident]:
        ids, depths, barycentrics = self._run(lambda: self._exported(self._rasterize(job, resident))).values()
        return ids, depths, barycentrics

    def adopt(self, array: object, dtype: type[np.generic], name: str, *, private: bool = False) -> Buffer | None:
        if not is_on_gpu(array):
            return None
        return self._run(lambda: arrays.adopt(self.device, array, dtype, name, private=private))

    def box(self, positions: Buffer) -> NDArray[np.float64]:
        (corners,) = self._run(
            lambda: self.device.download([arrays.measure_box(self.device, self._scratch, positions)])
        )
        return corners.astype(np.float64)

    def interpolate(self, attributes: Resident, triangles: Resident, ids: Resident, barycentrics: Resident) -> Resident:
        """(V, C) attributes at each hit, on the device. Each array is NumPy's, or one that `adopt` gave."""
        given = (attributes, triangles, ids, barycentrics)
        return self._run(lambda: self.device.export(arrays.interpolate(self.device, self._scratch, *given)))

    def _exported(self, results: dict[str, Any]) -> dict[str, Resident]:
        return {name: self.device.export(a) if isinstance(a, Buffer) else a for name, a in results.items()}

    def _results(self, layouts: Layouts, count: int, view: Records, resident: bool) -> Results:
        images = (count, view["height"].item(), view["width"].item())
        if not resident:
            self._recycler.begin_frame(images[0] * images[1] * images[2])
        return Results(self.device, layouts, images, None if resident else self._recycler)

    def _draw(
        self,
        jobs: Sequence[Job],
        outputs: Sequence[str],
        stats: Stats | None,
        progress: Progress | None,
        resident: bool,
    ) -> dict[str, Any]:
        results = self._results({name: OUTPUT_LAYOUTS[name] for name in outputs}, len(jobs), jobs[0].view, resident)

        def report(jobs_done: float) -> None:
            if progress is not None:
                progress(jobs_done / len(jobs))

        first = 0
        for _, group in itertools.groupby(jobs, _what_launches_share):
            alike = list(group)
            monitor, images = Monitor(self.device, stats), range(first, first + len(alike))
            product = _product_kind(alike[0], outputs)(self.device, monitor, alike)
            upload = functools.partial(self._upload, jobs, outputs, product)
            self._frames.draw(images, upload, product, results, monitor, report)
            first = images.stop
        return results.arrays

    def _upload(self, all_jobs: Sequence[Job], outputs: Sequence[str], product: Product, some: range) -> Batch:
        """Some of the jobs, and all that their labels need."""
        jobs = all_jobs[some.start : some.stop]
        labels = product.labels if isinstance(product, LabelledPicture) else product
        if isinstance(labels, Labels):
            label_jobs = [job.labels or job for job in jobs]
            if targets := [job.target for job in label_jobs if job.target is not None]:
                if "flow_visible" in outputs:
                    labels.target_ids = self._draw(targets, ["key_id"], None, None, resident=True)["key_id"]
                labels.targets = self._tables.upload(targets, "targets")
            if isinstance(product, LabelledPicture):
                product.label_jobs = self._tables.upload(label_jobs, "labels")
        return self._tables.upload(jobs, "jobs")

    def _rasterize(self, job: ClipJob, resident: bool) -> dict[str, Any]:
        hits = (job.view["samples"].item(), job.depth_layers)
        layouts = {"ids": (hits, np.int32), "depths": (hits, np.float32), "barycentrics": ((*hits, 3), np.float32)}
        results = self._results(layouts, 1, job.view, resident)
        clip = arrays.on_device(self.device, self._scratch, "clip", job.clip)
        triangles = arrays.on_device(self.device, self._scratch, "triangles", job.triangles)
        unchecked = triangles if triangles is job.triangles else None
        product = Hits(self.device, job.view, job.depth_layers, unchecked, clip.shape[0])
        batch = self._tables.upload_clip(job, clip, triangles)
        self._frames.draw(range(1), lambda _: batch, product, results, Monitor(self.device, None), lambda _: None)
        return {name: _first_image(array) for name, array in results.arrays.items()}


def _product_kind(job: Job, outputs: Sequence[str]) -> type[Picture | Labels]:
    return Labels if PICTURES.isdisjoint(outputs) else Picture if job.labels is None else LabelledPicture


def _what_launches_share(job: Job) -> tuple[object, ...]:
    view = job.view[0]
    return view["stochastic"], view["samples"], view["filter"], view["blending"]


def _first_image(array: Any) -> Any:
    return array.part(0, array.shape[1:], array.dtype) if isinstance(array, Buffer) else array[0]
