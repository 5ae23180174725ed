"""The loops of a frame: over batches of jobs, bands of rows, passes of samples and rounds of peeling."""

import itertools
from collections.abc import Callable

from cuvis.backends.cuda import plan
from cuvis.backends.cuda.device import Buffer, Device
from cuvis.backends.cuda.monitor import Monitor
from cuvis.backends.cuda.products import Product
from cuvis.backends.cuda.records import PASS_SAMPLES
from cuvis.backends.cuda.results import Results
from cuvis.backends.cuda.scratch import Scratch
from cuvis.backends.cuda.tables import Batch
from cuvis.backends.cuda.visibility import Copies, Visibility
from cuvis.errors import CuvisError

_REMEMBERED_KINDS = 16


class Frames:
    def __init__(self, device: Device, scratch: Scratch) -> None:
        self._device, self._scratch = device, scratch
        # How many slices each kind of frame last needed, so that only the first has to find out.
        self._slices: dict[object, int] = {}

    def draw(
        self,
        jobs: range,
        upload: Callable[[range], Batch],
        product: Product,
        results: Results,
        monitor: Monitor,
        report: Callable[[float], None],
    ) -> None:
        """Draws jobs that are alike into those images of the results. `report` is told how many jobs are done."""
        pixel_bytes = product.pixel_bytes() + results.pixel_bytes()
        cut = plan.plan_frame(self._scratch.budget(), product.width, product.height, pixel_bytes, product.apron)
        bands = list(cut.bands(product.height, product.apron))
        most_rows = max(band.rows for band in bands)
        for first in range(0, len(jobs), cut.jobs_at_once):
            some = jobs[first : first + cut.jobs_at_once]
            batch = upload(some)
            product.prepare(self._scratch, len(some), most_rows)
            visibility = Visibility(
                self._device, self._scratch, monitor, batch, product.layers, most_rows, peeled=product.rounds != 1
            )
            blur = (batch.views["stochastic"][0], batch.views["bounding"][0])
            kind = (product.width, product.height, product.samples, *blur, len(some), batch.cluster_count.bit_length())
            visibility.slices = self._slices.get(kind, 1)
            for band in bands:
                outputs, copies = results.band(self._scratch, some, band)
                for layer in range(0, product.samples, PASS_SAMPLES):
                    end = min(layer + PASS_SAMPLES, product.samples)
                    visibility.begin_pass(band, layer, end - layer)
                    _draw_pass(visibility, product, outputs, copies if end == product.samples else ())
                    rows_done = band.kept_top + band.kept_rows * end / product.samples
                    report(some.start + len(some) * rows_done / product.height)
            if visibility.slices > 1:
                self._remember(kind, visibility.slices_next_time())

    def _remember(self, kind: object, slices: int) -> None:
        self._slices[kind] = slices
        if len(self._slices) > _REMEMBERED_KINDS:
            del self._slices[next(iter(self._slices))]


def _draw_pass(visibility: Visibility, product: Product, outputs: dict[str, Buffer], copies: Copies) -> None:
    """All of a round is queued before its one wait, in the hope that no queue overflows."""
    for number in itertools.count():
        is_last = number + 1 == product.rounds
        while True:
            product.before_keys(visibility.begin_round(number))
            visibility.find_keys()
            product.after_round(visibility.record, outputs)
            if is_last:
                product.after_pass(visibility.record, outputs)
            status = visibility.wait(copies if is_last else ())
            if status["bad_index"]:
                raise CuvisError("triangles has an index that is negative, or past the last row of clip")
            if not status["overflowed"]:
                break
        if is_last:
            return
        if product.rounds is None and not status["unfinished"]:
            visibility.begin_round(number)
            product.after_pass(visibility.record, outputs)
            visibility.wait(copies)
            return
