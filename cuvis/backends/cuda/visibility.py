"""Launches transform, setup, bin and raster: from a batch of jobs to the least key at each sample of a pass."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.backends import records
from cuvis.backends.cuda import plan
from cuvis.backends.cuda.device import Buffer, Device, LaunchError
from cuvis.backends.cuda.monitor import Monitor
from cuvis.backends.cuda.records import CONSTANTS, FILL, STATUS, STRUCTS, WARP_LANES, assign, make, parts
from cuvis.backends.cuda.scratch import Scratch
from cuvis.backends.cuda.tables import Batch
from cuvis.backends.job import Records

Copies = Sequence[tuple[NDArray[Any], Buffer]]

_CELLS_IN_TILE = (CONSTANTS["kTileSide"] // CONSTANTS["kHiZSide"]) ** 2
_EMPTY_BYTE = 0xFF  # of kNoHit


@functools.lru_cache(maxsize=16)
def _counters_type(waves: int, slices: int) -> np.dtype[np.void]:
    """All that the host reads back after a round."""
    tally = ("tally", np.uint64, (CONSTANTS["kTallies"],))
    return np.dtype([tally, ("status", STATUS), ("fills", FILL, (waves, slices))], align=True)


class Visibility:
    """The working memory of one batch. `record` is the struct Pass as the next launch gets it."""

    def __init__(
        self,
        device: Device,
        scratch: Scratch,
        monitor: Monitor,
        batch: Batch,
        most_layers: int,
        most_rows: int,
        *,
        peeled: bool,
    ) -> None:
        self._device, self._scratch, self._monitor, self._batch = device, scratch, monitor, batch
        self.slices = 1
        self._fullest = 0.0  # the greatest share of a queue that one slice has filled
        self._fits_unsliced = True
        view, self._job_count = batch.views[0], len(batch.views)
        self._width = int(view["width"])
        self._kind = "stochastic" if view["stochastic"] else "sharp"
        # Only stochastic triangles can be delicate without a mask.
        self._variants = ("", "_delicate") if batch.masked or view["stochastic"] else ("",)
        unbounded = view["projection"] == records.CONSTANTS["kClipSpace"]
        self._waves = 1 if unbounded else plan.wave_count(batch.cluster_count // self._job_count)

        samples = (most_layers, self._job_count, most_rows, self._width)
        job_tiles = math.prod(plan.tile_counts(self._width, most_rows))
        tiles, triangle_bytes = self._job_count * job_tiles, CONSTANTS[f"k{self._kind.title()}Bytes"]
        room = plan.queue_capacity(scratch.budget(), batch.cluster_count, job_tiles, triangle_bytes)
        if view["stochastic"]:
            room = plan.bounded_in_time(room, device.limits.multiprocessors, most_layers, job_tiles)
        self._capacity = room
        self._keys = scratch.get("keys", samples, np.uint64)
        self._tile_counts = scratch.get("tile counts", (CONSTANTS["kTileLists"], tiles), np.uint32)
        self.record = make(
            "Pass",
            jobs=batch.jobs,
            runs=batch.runs,
            first_clusters=batch.first_clusters,
            keys=self._keys,
            floors=scratch.get("floors", samples, np.uint64) if peeled else None,
            fine_z=scratch.get("fine hi-Z", (tiles, _CELLS_IN_TILE), np.uint32),
            coarse_z=scratch.get("coarse hi-Z", (tiles,), np.uint32),
            wave_ends=scratch.get("wave ends", (self._waves,), np.uint32),
            clusters=scratch.get("clusters", (room.clusters,), STRUCTS["VisibleCluster"]),
            clipped=scratch.get("clipped", (room.clipped,), STRUCTS["Source"]),
            middling=scratch.get("middling", (room.middling, triangle_bytes), np.uint8),
            delicate=scratch.get("delicate", (room.delicate, triangle_bytes), np.uint8),
            large=scratch.get("large", (room.large, triangle_bytes), np.uint8),
            tile_counts=self._tile_counts,
            tile_starts=scratch.get("tile starts", (self._tile_counts.size + 1,), np.uint32),
            pairs=scratch.get("pairs", (room.pairs,), np.uint32),
            capacity=room,
            job_count=self._job_count,
            run_count=batch.runs.size,
            width=self._width,
            waves=self._waves,
        )
        if monitor.stats is not None:
            words = parts(int(batch.views["triangle_count"].max()), 32)
            seen = scratch.get("seen", (self._job_count, words), np.uint32)
            device.fill(seen, 0)
            assign(self.record, seen=seen, seen_stride=words)
            monitor.add_triangles(int(batch.views["triangle_count"].sum(dtype=np.int64)))

    def begin_pass(self, band: plan.Band, first_layer: int, layers: int) -> None:
        self._tiles, self._layers = plan.tile_counts(self._width, band.rows), layers
        tiles_x, tiles_y = self._tiles
        assign(self.record, **band._asdict(), first_layer=first_layer, layers=layers, tiles_x=tiles_x, tiles_y=tiles_y)
        self._monitor.start()
        self._device.fill(self._keys.part(0, (layers, self._job_count, band.rows, self._width), np.uint64), _EMPTY_BYTE)
        self._device.fill(self._tile_counts, 0)
        self._monitor.lap("raster")

    def begin_round(self, number: int) -> Buffer:
        """Clears the counters, and returns the Status among them. A round may be begun again: keys only ever fall."""
        self._counters = self._scratch.get("counters", (1,), _counters_type(self._waves, self.slices), spare=True)
        self._device.fill(self._counters, 0)
        tally = self._counter("tally") if self._monitor.stats is not None else None
        assign(self.record, round=number, slices=self.slices, status=self._counter("status"), tally=tally)
        self._monitor.start()
        return self._counter("status")

    def _counter(self, name: str) -> Buffer:
        assert self._counters.dtype.fields is not None
        dtype, offset = self._counters.dtype.fields[name][:2]
        return self._counters.part(offset, dtype.shape or (1,), dtype.base)

    def find_keys(self) -> None:
        if not self._batch.cluster_count:
            return
        launch, record, fills = self._device.launch, self.record, self._counter("fills")
        first_round = not record["round"].item()
        if self._waves > 1 and first_round:
            launch("choose_waves", 1, record)
        for wave in range(self._waves):
            has_hi_z = wave > 0 or not first_round
            if has_hi_z:
                launch("build_hi_z", self._job_count * math.prod(self._tiles), record)
                self._monitor.lap("raster")
            for piece in range(self.slices):
                fill = fills.address + FILL.itemsize * (wave * self.slices + piece)
                assign(record, wave=wave, slice=piece, has_hi_z=has_hi_z, fill=fill)
                self._draw_slice()

    def _draw_slice(self) -> None:
        device, record, room, lap, kind = self._device, self.record, self._capacity, self._monitor.lap, self._kind

        def launch_over(kernel: str, threads: int) -> None:
            device.launch(kernel, device.blocks_for(kernel, threads), record, self._batch.jobs)

        clusters = parts(self._batch.cluster_count, self.slices)
        device.launch("cull_clusters", device.blocks_for("cull_clusters", clusters), record)
        lap("transform")
        launch_over(f"setup_{kind}", room.clusters * WARP_LANES)
        if kind == "sharp":
            launch_over("setup_clipped", room.clipped)
        lap("setup")

        regions = math.prod(parts(side, CONSTANTS["kRegionTiles"]) for side in self._tiles)
        grid = (parts(device.blocks_for(f"bin_{kind}", room.large * WARP_LANES * regions), regions), regions)
        device.launch(f"bin_{kind}", grid, record, 0)
        device.launch("sum_tiles", 1, record)
        device.launch(f"bin_{kind}", grid, record, 1)
        lap("bin")

        tiles = self._job_count * math.prod(self._tiles)
        wanted = device.blocks_for(f"tiles_{kind}", tiles * self._layers * CONSTANTS["kWideBlockThreads"])
        # Blur crowds a few tiles with work, which one block for all their layers would be left to finish alone.
        grid = (tiles, self._layers if kind == "stochastic" else min(parts(wanted, tiles), self._layers))
        for variant in self._variants:
            device.launch(f"tiles_{kind}{variant}", grid, record, self._batch.jobs)
            launch_over(f"warps_{kind}{variant}", (room.delicate if variant else room.middling) * WARP_LANES)
        lap("raster")

    def wait(self, copies: Copies) -> Records:
        """The round's one wait, which also makes the copies. After an overflow, the next try has enough slices."""
        counters = np.empty(1, self._counters.dtype)
        self._device.download_into([(counters, self._counters), *copies])
        self._monitor.add_times()
        self._monitor.add_tally(counters["tally"][0])
        overflowed = counters["status"]["overflowed"]
        if overflowed or self.slices > 1:
            shares = np.array([counters["fills"][name] / room for name, room in self._capacity._asdict().items()])
            self._fullest = max(self._fullest, shares.max())
            self._fits_unsliced &= not overflowed and shares.sum(axis=-1).max() <= 1
            if overflowed:
                if self.slices >= self._batch.cluster_count:
                    raise LaunchError(f"one cluster overflows queues of {self._capacity}")
                self.slices = min(math.ceil(self.slices * shares.max() * 1.25), self._batch.cluster_count)
        return counters["status"]

    def slices_next_time(self) -> int:
        """Fewer once the queues are mostly empty, so that one crowded frame does not slow all that follow."""
        if self._fits_unsliced:
            return 1
        return parts(self.slices, 2) if self._fullest < 1 / 3 else self.slices
