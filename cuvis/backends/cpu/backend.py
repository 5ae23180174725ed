"""Hands forms and jobs to the compiled loops."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.backends import packing
from cuvis.backends.cpu.machine import instruction_set, native_module, usable_cores
from cuvis.backends.cpu.memory import Recycler, address, aligned_empty
from cuvis.backends.host import HostArrays
from cuvis.backends.interface import Progress
from cuvis.backends.job import OUTPUT_LAYOUTS, ClipJob, Form, Job, Records, Stats
from cuvis.backends.records import FORM, OUTPUTS, TEXTURE

Arrays = dict[str, NDArray[Any]]

_OUTPUT_ORDER = OUTPUTS.names or ()
_STAGES = ("bin", "raster", "shade", "resolve")


def _with_slot(table: Records, slot: int) -> Records:
    return table if slot < len(table) else np.concatenate([table, np.zeros(slot + 1, table.dtype)])


def _part_of(progress: Progress | None, index: int, parts: int) -> Progress | None:
    return progress and (lambda share: progress((index + share) / parts))


class CpuBackend(HostArrays):
    """A `Backend` with a pool of threads of its own, which ends with it."""

    name = "cpu"
    shares_raster = True

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._native = native_module()
        self._engine = self._native.open_engine(self.threads)
        self._forms, self._textures = np.zeros(0, FORM), np.zeros(0, TEXTURE)
        # What the tables point to, by slot.
        self._form_arrays: dict[int, dict[str, Any]] = {}
        self._texels: dict[int, NDArray[Any]] = {}
        self._recycler = Recycler()

    def describe(self) -> str:
        return f"{instruction_set()} build, {self.threads} thread{'s' if self.threads > 1 else ''}"

    def set_form(self, slot: int, form: Form, like: int | None = None) -> None:
        clusters, box_stride = packing.cluster_counts(len(form.triangles))
        arrays = {
            "vertices": packing.vertex_rows(form),
            "extras": packing.extra_rows(form),
            "colors": form.colors,
            "triangles": form.triangles,
            "cluster_triangles": aligned_empty((clusters, packing.CLUSTER_SIZE), np.int32)
            if like is None
            else self._form_arrays[like]["cluster_triangles"],
            "corners": self._recycler.empty((clusters, 9, packing.CLUSTER_SIZE), np.float32),
            "boxes": np.zeros((6, box_stride), np.float32),
        }
        counts = (len(form.triangles), clusters, box_stride, form.normals is not None, form.tangents is not None)
        record = np.array([(*map(address, arrays.values()), *counts)], FORM)
        self._native.make_clusters(self._engine, record, len(form.positions) if like is None else 0)
        self._forms = _with_slot(self._forms, slot)
        self._forms[slot], self._form_arrays[slot] = record[0], arrays

    def set_texture(self, slot: int, record: Records, texels: NDArray[Any]) -> None:
        self._textures = _with_slot(self._textures, slot)
        self._textures[slot], self._texels[slot] = record[0], texels
        self._textures["texels"][slot] = address(texels)

    def draw(
        self,
        jobs: Sequence[Job],
        outputs: Sequence[str],
        stats: Stats | None = None,
        progress: Progress | None = None,
        *,
        resident: bool = False,
    ) -> Arrays:
        results = self._allocate(jobs[0], len(jobs), outputs)
        for index, job in enumerate(jobs):
            own = results if len(jobs) == 1 else {name: array[index] for name, array in results.items()}
            target = (job.labels or job).target
            companions = (
                None if job.labels is None else self._tables(job.labels),
                None if target is None else self._tables(target),
                self.draw([target], ["key_id"])["key_id"] if target and "flow_visible" in results else None,
            )
            self._run(self._tables(job), own, companions, 0, stats, _part_of(progress, index, len(jobs)))
            if progress:
                progress((index + 1) / len(jobs))
        return results

    def rasterize(self, job: ClipJob, *, resident: bool = False) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        view = job.view[0]
        shape = (int(view["height"]), int(view["width"]), int(view["samples"]), job.depth_layers)
        self._recycler.begin_frame(shape[0] * shape[1])
        results = {
            "key_id": self._recycler.empty(shape, np.int32),
            "key_depth": self._recycler.empty(shape, np.float32),
            "barycentrics": self._recycler.empty((*shape, 3), np.float32),
        }
        form = np.zeros(1, FORM)
        form["vertices"], form["triangles"] = address(job.clip), address(job.triangles)
        form["triangle_count"] = len(job.triangles)
        tables = (job.view, form, None, None, *packing.clip_tables(job), None, None, None, job.layers, job.patterns)
        self._run(tables, results, (None, None, None), job.depth_layers, None, None)
        return results["key_id"], results["key_depth"], results["barycentrics"]

    def _allocate(self, job: Job, count: int, outputs: Sequence[str]) -> Arrays:
        height, width = job.view["height"].item(), job.view["width"].item()
        self._recycler.begin_frame(count * height * width)
        return {
            name: self._recycler.empty((count, height, width, *OUTPUT_LAYOUTS[name][0]), OUTPUT_LAYOUTS[name][1])
            for name in outputs
        }

    def _tables(self, job: Job) -> tuple[Any, ...]:
        """The arrays of a `Job` record, in its order."""
        lights = job.lights
        if job.shadow_maps:
            lights = lights.copy()
            for light, shadow_map in job.shadow_maps.items():
                lights["shadow_map"][light] = address(shadow_map)
        scene = (self._forms, self._textures, packing.SRGB_TO_LINEAR)
        return (job.view, *scene, job.items, job.draws, job.poses, job.materials, lights, job.layers, job.patterns)

    def _run(
        self,
        tables: tuple[Any, ...],
        results: Arrays,
        companions: tuple[Any, Any, Any],
        depth_layers: int,
        stats: Stats | None,
        progress: Progress | None,
    ) -> None:
        """`companions` are the tables of the labels and of their target, and the ids that the target shows."""
        outputs = tuple(map(results.get, _OUTPUT_ORDER))
        counting = stats is not None
        report = self._native.draw(self._engine, tables, outputs, *companions, depth_layers, counting, progress)
        if stats is None:
            return
        tested, hit, triangles_culled, tiles_culled, shaded, *seconds = report
        stats.samples_tested += tested
        stats.samples_hit += hit
        stats.triangles_culled += triangles_culled
        stats.tiles_culled += tiles_culled
        stats.fragments_shaded += shaded
        for stage, time in zip(_STAGES, seconds, strict=True):
            stats.seconds[stage] = stats.seconds.get(stage, 0) + time
