"""The counts and times that `stats=True` asks for."""

from typing import Any

from numpy.typing import NDArray

from cuvis.backends.cuda.device import Device
from cuvis.backends.cuda.records import CONSTANTS
from cuvis.backends.job import Stats


class Monitor:
    """Does nothing without stats. On a GPU its marks are CUDA events, so timing adds no waits."""

    def __init__(self, device: Device, stats: Stats | None) -> None:
        self.stats, self._device = stats, device
        self._marks: list[tuple[str | None, Any]] = []

    def start(self) -> None:
        self._mark(None)

    def lap(self, stage: str) -> None:
        """Gives a stage the work that was queued since the last mark."""
        self._mark(stage)

    def _mark(self, stage: str | None) -> None:
        if self.stats is not None:
            self._marks.append((stage, self._device.mark()))

    def add_times(self) -> None:
        """After a wait."""
        if self.stats is None:
            return
        for (_, start), (stage, end) in zip(self._marks, self._marks[1:], strict=False):
            if stage is not None:
                self.stats.seconds[stage] = self.stats.seconds.get(stage, 0) + self._device.seconds_between(start, end)
        self._marks.clear()

    def add_triangles(self, count: int) -> None:
        """All count as culled, until the kernels report having seen them."""
        if self.stats is not None:
            self.stats.triangles_culled += count

    def add_tally(self, tally: NDArray[Any]) -> None:
        if self.stats is not None:
            self.stats.samples_tested += int(tally[CONSTANTS["kSamplesTested"]])
            self.stats.samples_hit += int(tally[CONSTANTS["kSamplesHit"]])
            self.stats.triangles_culled -= int(tally[CONSTANTS["kTrianglesSeen"]])
            self.stats.tiles_culled += int(tally[CONSTANTS["kTilesCulled"]])
            self.stats.fragments_shaded += int(tally[CONSTANTS["kFragmentsShaded"]])
