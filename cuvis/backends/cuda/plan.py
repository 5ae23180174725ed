"""Cuts a frame into batches of jobs and bands of rows that fit a budget of memory, and sizes the queues."""

from collections.abc import Iterator
from typing import NamedTuple

from cuvis.backends.cuda.records import CLUSTER_SIZE, CONSTANTS, STRUCTS, TILE_SIDE, parts

_QUEUE_SHARE = 4  # queues take one part in this many of the budget
_MOST_JOBS = 16384  # the job is the y of some grids
_MOST_PIECES = CLUSTER_SIZE * CONSTANTS["kMostPieces"]  # what one cluster can put in a queue
_SAMPLES_IN_LAUNCH = 1 << 28  # for each multiprocessor: a display's watchdog ends a launch after about two seconds


class Band(NamedTuple):
    top: int
    rows: int
    kept_top: int  # without the rows that only a wide filter needs
    kept_rows: int


class Plan(NamedTuple):
    jobs_at_once: int  # more than one only if a band is the whole image
    band_rows: int

    def bands(self, height: int, apron: int) -> Iterator[Band]:
        for kept_top in range(0, height, self.band_rows):
            kept_end = min(kept_top + self.band_rows, height)
            top, end = max(kept_top - apron, 0), min(kept_end + apron, height)
            yield Band(top, end - top, kept_top, kept_end - kept_top)


class Capacity(NamedTuple):
    """In the order of the struct Fill."""

    clusters: int
    clipped: int
    middling: int
    delicate: int
    large: int
    pairs: int


def plan_frame(budget: int, width: int, height: int, pixel_bytes: int, apron: int) -> Plan:
    row_bytes = width * (pixel_bytes + 2)  # and hi-Z, and the least room for pairs
    rows = (budget - budget // _QUEUE_SHARE) // row_bytes
    if rows >= height:
        return Plan(min(rows // height, _MOST_JOBS), height)
    rows = max(rows - 2 * apron, 1)
    return Plan(1, rows if rows < TILE_SIDE else rows - rows % TILE_SIDE)


def queue_capacity(budget: int, clusters: int, tiles: int, triangle_bytes: int) -> Capacity:
    """Room for the usual worst case if the budget allows, and always for the very worst of one cluster.

    `tiles` is the count in one job's band.
    """
    room = budget // _QUEUE_SHARE
    clusters = 1 << (clusters - 1).bit_length()  # so that a count that varies with motion needs no new memory
    triangles = max(min(clusters * CLUSTER_SIZE, room // 4 // triangle_bytes), _MOST_PIECES)
    pairs = max(min(triangles * tiles, room // 8 // 4), _MOST_PIECES * tiles)
    listed = max(min(clusters, room // 16 // STRUCTS["VisibleCluster"].itemsize), 1)
    return Capacity(listed, triangles, triangles, triangles, triangles, pairs)


def bounded_in_time(room: Capacity, multiprocessors: int, layers: int, tiles: int) -> Capacity:
    """Less room for blurred triangles on a small GPU, so that more and shorter launches draw them."""
    samples = _SAMPLES_IN_LAUNCH * multiprocessors // layers
    triangles = max(samples // CONSTANTS["kMiddlingStochasticPixels"], _MOST_PIECES)
    pairs = max(samples // TILE_SIDE**2, CLUSTER_SIZE * tiles)  # blurred triangles are not clipped into pieces
    return room._replace(
        middling=min(room.middling, triangles), delicate=min(room.delicate, triangles), pairs=min(room.pairs, pairs)
    )


def wave_count(clusters: int) -> int:
    """A further wave costs a set of launches and a reading of all keys, which only many clusters repay."""
    return 1 if clusters < 64 else 2 if clusters < 8192 else 3


def tile_counts(width: int, rows: int) -> tuple[int, int]:
    return parts(width, TILE_SIDE), parts(rows, TILE_SIDE)
