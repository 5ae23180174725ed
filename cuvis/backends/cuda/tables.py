"""Puts the per-frame records of some jobs on the device, in one copy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.backends import packing
from cuvis.backends.cuda.device import Buffer, Device
from cuvis.backends.cuda.records import STRUCTS, make
from cuvis.backends.cuda.scratch import Scratch
from cuvis.backends.cuda.store import Store
from cuvis.backends.job import ClipJob, Floats, Job, Records
from cuvis.backends.records import JOB

_ALIGNMENT = 16
_KEPT_PATTERNS = 6


@dataclass(frozen=True)
class Batch:
    """Jobs that are drawn by one set of launches."""

    views: Records  # on the host
    jobs: Buffer
    runs: Buffer
    first_clusters: Buffer
    cluster_count: int  # over all draws
    masked: bool
    patterns: list[Buffer]  # kept alive while the jobs point to them


class _Parcel:
    """Arrays that travel together. One that several jobs share is packed once."""

    def __init__(self) -> None:
        self._packed: dict[int, tuple[int, NDArray[Any]]] = {}
        self.nbytes = 0

    def add(self, array: NDArray[Any]) -> int:
        """The array's offset. Its contents may change until `send`."""
        if id(array) not in self._packed:
            self._packed[id(array)] = (self.nbytes, array)
            self.nbytes += -(-array.nbytes // _ALIGNMENT) * _ALIGNMENT
        return self._packed[id(array)][0]

    def send(self, device: Device, to: Buffer) -> None:
        data = bytearray(self.nbytes)
        for offset, array in self._packed.values():
            data[offset : offset + array.nbytes] = array.tobytes()
        device.upload(to, np.frombuffer(data, np.uint8))


class Tables:
    def __init__(self, device: Device, scratch: Scratch, store: Store) -> None:
        self._device, self._scratch, self._store = device, scratch, store
        # By the identity of the arrays, which are kept so that no others take it; the last used last.
        self._patterns: dict[int, tuple[object, Buffer]] = {}

    def upload(self, jobs: Sequence[Job], name: str) -> Batch:
        """The batch is good until another of the same name is uploaded."""
        store = self._store
        records = np.zeros(len(jobs), JOB)
        records["view"] = _joined([job.view for job in jobs])
        records["forms"], records["textures"] = store.forms.resident().address, store.textures.resident().address
        records["srgb_to_linear"] = store.srgb_to_linear.address
        fields = ("items", "draws", "poses", "materials", "layers")
        tables = {field: [getattr(job, field) for job in jobs] for field in fields}
        tables["lights"] = [self._lights(job) for job in jobs]
        patterns = [self._resident(job.patterns) for job in jobs]
        cluster_counts = store.forms.rows["cluster_count"]
        clusters = [cluster_counts[job.poses["form"][job.draws["pose_begin"]]] for job in jobs]
        return self._send(name, records, tables, patterns, clusters)

    def upload_clip(self, job: ClipJob, clip: Buffer, triangles: Buffer) -> Batch:
        records = np.zeros(1, JOB)
        records["view"] = job.view
        items, draws = packing.clip_tables(job)
        form = make("Form", vertices=clip, triangles=triangles, triangle_count=triangles.shape[0])
        tables = {"forms": [form], "items": [items], "draws": [draws], "layers": [job.layers]}
        clusters, _ = packing.cluster_counts(triangles.shape[0])
        return self._send("jobs", records, tables, [self._resident(job.patterns)], [np.array([clusters])])

    def _send(
        self,
        name: str,
        records: Records,
        tables: dict[str, list[Records]],
        patterns: list[Buffer],
        clusters: list[NDArray[Any]],
    ) -> Batch:
        """`tables` and `patterns` are what the records point to, and `clusters` the count in each draw, by job."""
        runs = np.zeros(sum(map(len, clusters)), STRUCTS["Run"])
        runs["job"] = np.repeat(np.arange(len(records)), [len(counts) for counts in clusters])
        runs["draw"] = np.concatenate([np.arange(len(counts)) for counts in clusters])
        first_clusters = np.cumsum(np.concatenate([[0], *clusters]), dtype=np.uint64)

        parcel = _Parcel()
        own = [(parcel.add(array), array.shape, array.dtype) for array in (records, runs, first_clusters)]
        offsets = {field: [parcel.add(array) for array in arrays] for field, arrays in tables.items()}
        buffer = self._scratch.get(name, (parcel.nbytes,), np.uint8, spare=True)
        for field, by_job in offsets.items():
            records[field] = [buffer.address + offset for offset in by_job]
        records["patterns"] = [table.address for table in patterns]
        parcel.send(self._device, buffer)

        masked = any(items["alpha_cutoff"].any() for items in tables["items"])
        jobs, runs_buffer, first_buffer = (buffer.part(*place) for place in own)
        return Batch(records["view"], jobs, runs_buffer, first_buffer, int(first_clusters[-1]), masked, patterns)

    def _lights(self, job: Job) -> Records:
        lights = job.lights.copy() if job.shadow_maps else job.lights
        for light, shadow_map in job.shadow_maps.items():
            lights["shadow_map"][light] = self._device.borrow(shadow_map, "a shadow map")[0].address
        return lights

    def _resident(self, table: Floats) -> Buffer:
        key = id(table)
        entry = self._patterns.pop(key, None) or (table, self._device.put(table))
        self._patterns[key] = entry
        if len(self._patterns) > _KEPT_PATTERNS:
            del self._patterns[next(iter(self._patterns))]
        return entry[1]


def _joined(tables: list[Records]) -> Records:
    """As bytes, which is many times quicker than as records."""
    return tables[0] if len(tables) == 1 else np.frombuffer(b"".join([t.tobytes() for t in tables]), tables[0].dtype)
