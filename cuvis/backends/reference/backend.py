"""The `numpy` backend: runs the stages in order."""

from collections.abc import Sequence

import numpy as np

from cuvis.backends.host import HostArrays
from cuvis.backends.interface import Progress
from cuvis.backends.job import OUTPUT_LAYOUTS, PICTURES, ClipJob, Form, Job, Records, Stats
from cuvis.backends.reference.arrays import Array, chunks
from cuvis.backends.reference.clip_space import ClipDrawing
from cuvis.backends.reference.flow import FlowTarget
from cuvis.backends.reference.geometry import Geometry
from cuvis.backends.reference.labels import LABELS, labels_of
from cuvis.backends.reference.monitor import Monitor
from cuvis.backends.reference.raster import Keys, draw_keys
from cuvis.backends.reference.resolve import Film
from cuvis.backends.reference.shade import shade_window
from cuvis.backends.reference.texture import MipChain
from cuvis.backends.reference.transform import Drawing


class ReferenceBackend(HostArrays):
    """See `Backend`."""

    name = "numpy"
    shares_raster = False
    #: Tests set this to try every sample against every triangle, whatever the job's bounding.
    _exhaustive = False

    def __init__(self) -> None:
        self._forms: list[Form] = []
        self._textures: list[MipChain] = []
        self._geometry: Geometry | None = None

    def set_form(self, slot: int, form: Form, like: int | None = None) -> None:
        self._forms[slot : slot + 1] = [form]
        self._geometry = None

    def set_texture(self, slot: int, record: Records, texels: Array) -> None:
        self._textures[slot : slot + 1] = [MipChain(record, texels)]

    def draw(
        self,
        jobs: Sequence[Job],
        outputs: Sequence[str],
        stats: Stats | None = None,
        progress: Progress | None = None,
        *,
        resident: bool = False,
    ) -> dict[str, Array]:
        shape = (len(jobs), int(jobs[0].view["height"][0]), int(jobs[0].view["width"][0]))
        results = {name: np.zeros(shape + OUTPUT_LAYOUTS[name][0], OUTPUT_LAYOUTS[name][1]) for name in outputs}
        monitor = Monitor(stats, progress)
        # NaN and infinity are ordinary values here: comparisons and clamps deal with them, as in the kernels.
        with np.errstate(all="ignore"):
            for index, job in enumerate(jobs):
                drawing = self._drawing(job)
                monitor.begin_job(index, len(jobs), drawing.view.triangle_count)
                stages = self._draw_labels if PICTURES.isdisjoint(outputs) else self._draw_pictures
                stages(drawing, {name: result[index] for name, result in results.items()}, monitor)
                monitor.end_job()
        return results

    def rasterize(self, job: ClipJob, *, resident: bool = False) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            return ClipDrawing(job, self._exhaustive).peel()

    def _drawing(self, job: Job) -> Drawing:
        self._geometry = self._geometry or Geometry(self._forms)
        return Drawing(job, self._geometry, self._textures)

    def _draw_pictures(self, drawing: Drawing, outputs: dict[str, Array], monitor: Monitor) -> None:
        film, windows = Film(drawing.sampler), list(drawing.sampler.windows())
        for index, window in enumerate(windows):
            monitor.begin_part(index, len(windows))
            film.add(window, shade_window(drawing, window, self._exhaustive, monitor))
            monitor.lap("resolve")
        film.develop(outputs)
        monitor.lap("resolve")

    def _draw_keys(self, drawing: Drawing, monitor: Monitor) -> tuple[Array, Array]:
        """The id and the key's depth at each pixel, for a job of one sample."""
        ids, depths, windows = [], [], list(drawing.sampler.windows())
        for index, window in enumerate(windows):
            monitor.begin_part(index, 2 * len(windows))
            keys = Keys(window)
            draw_keys(drawing, keys, self._exhaustive, monitor)
            ids.append(keys.ids())
            depths.append(keys.depths())
        shape = (drawing.view.height, drawing.view.width)
        return np.concatenate(ids).reshape(shape), np.concatenate(depths).reshape(shape)

    def _draw_labels(self, drawing: Drawing, outputs: dict[str, Array], monitor: Monitor) -> None:
        ids, depths = self._draw_keys(drawing, monitor)
        for name, values in (("key_id", ids), ("key_depth", depths), ("triangle_id", -1)):
            if name in outputs:
                outputs[name][...] = values
        wanted, target = LABELS.intersection(outputs), None
        if not wanted:
            return
        if drawing.job.target is not None and not wanted.isdisjoint({"flow", "flow_visible"}):
            later = self._drawing(drawing.job.target)
            target = FlowTarget(later, self._draw_keys(later, monitor)[0] if "flow_visible" in wanted else None)

        monitor.begin_part(1, 2)
        for pixels in chunks(np.flatnonzero(ids >= 0)):
            row, column = np.divmod(pixels, drawing.view.width)
            rays = drawing.sampler.rays_of(np.zeros_like(row), row, column)
            labels = labels_of(drawing.find(ids[row, column], rays.time), rays, wanted, target)
            for name in wanted:
                outputs[name][row, column] = labels[name].T
            monitor.lap("resolve")
            monitor.advance(int(pixels[-1]) / ids.size)
