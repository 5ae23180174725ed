"""Counts work, times stages and reports progress."""

import time

import numpy as np

from cuvis.backends.interface import Progress
from cuvis.backends.job import Stats
from cuvis.backends.reference.arrays import Array


class Monitor:
    def __init__(self, stats: Stats | None = None, progress: Progress | None = None) -> None:
        self.stats = stats or Stats()
        self._counts_triangles = stats is not None
        self._tested = np.zeros(0, bool)
        self._progress = progress
        self._job = self._part = (0.0, 1.0)
        self._done = 0.0
        self._lap = time.perf_counter()

    def begin_job(self, index: int, count: int, triangle_count: int) -> None:
        self._job = (index / count, 1 / count)
        self._tested = np.zeros(triangle_count if self._counts_triangles else 0, bool)

    def end_job(self) -> None:
        self.stats.triangles_culled += len(self._tested) - int(np.count_nonzero(self._tested))
        self.begin_part(0, 1)
        self.advance(1.0)

    def begin_part(self, index: int, count: int) -> None:
        """Shares given to `advance` are from now on of this one among a job's equal parts."""
        start, length = self._job
        self._part = (start + length * index / count, length / count)

    def advance(self, share: float) -> None:
        start, length = self._part
        self._done = min(max(self._done, start + length * share), 1.0)
        if self._progress is not None:
            self._progress(self._done)

    def note_tested(self, ids: Array) -> None:
        if self._counts_triangles:
            self._tested[ids] = True

    def lap(self, stage: str) -> None:
        """Gives a stage the time since the last lap."""
        now = time.perf_counter()
        self.stats.seconds[stage] = self.stats.seconds.get(stage, 0.0) + now - self._lap
        self._lap = now
