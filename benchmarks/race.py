"""The cpu backend beside its peers."""

import statistics
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from benchmarks.llvmpipe import Llvmpipe
from benchmarks.raytracer import Mitsuba
from benchmarks.timing import take_turns
from benchmarks.workloads import Array, Catalogue, Workload, flattened, matte, placed_meshes

PEERS: tuple[type[Llvmpipe | Mitsuba], ...] = (Llvmpipe, Mitsuba)
MEAN_TARGET = 6
#: The mean difference between two pictures, in any channel, beyond which they do not count as one view.
TOLERANCE = 0.015


class Entry(NamedTuple):
    group: str
    detail: str
    workload: Workload
    target: float
    peer: type[Llvmpipe | Mitsuba] = Llvmpipe


@dataclass
class Result:
    """`ratio` is the peer's time over ours. It is None with no peer, or if the pictures differ."""

    group: str
    name: str
    peer: str
    target: float
    ms: float
    peer_ms: float | None
    ratio: float | None
    difference: float | None
    stage_ms: dict[str, float]
    floor_ms: float


def _sharp(catalogue: Catalogue) -> Iterator[Entry]:
    scan, interior = catalogue.scan(), catalogue.interior()
    yield Entry("sharp", "", scan, 4)
    yield Entry("sharp", "thumbnail", replace(scan, size=catalogue.size(256, 256)), 4)
    yield Entry("sharp", "", interior, 4)
    yield Entry("sharp", "4 samples", replace(interior, samples=4), 4)
    yield Entry("sharp", "", catalogue.torus(4e6), 4)
    yield Entry("sharp", "", catalogue.layers(), 4)


def _blurred(catalogue: Catalogue) -> Iterator[Entry]:
    for workload in catalogue.scan(), catalogue.interior():
        moving = replace(workload, samples=16, lens_radius=0.05, travel=0.1)
        yield Entry("blurred", "motion and defocus, 16 samples", moving, 3)


def _traced(catalogue: Catalogue) -> Iterator[Entry]:
    for workload in catalogue.scan(), catalogue.interior():
        yield Entry("traced", "defocus, 16 samples", replace(workload, samples=16, lens_radius=0.05), 1.5, Mitsuba)


def _other(catalogue: Catalogue) -> Iterator[Entry]:
    for path in catalogue.other_models():
        yield Entry("other", "", catalogue.model(path), 4)
    for workload in catalogue.scan(), catalogue.interior(), catalogue.torus(1e6):
        positions, triangles = flattened(workload.scene)
        shuffled = matte(positions, np.random.default_rng(1).permutation(triangles))
        yield Entry("other", "shuffled", replace(workload, scene=shuffled), 4)
    yield Entry("other", "3,012 large triangles", catalogue.hall(), 3)


def _wide(catalogue: Catalogue) -> Iterator[Entry]:
    for workload, depth in (catalogue.scan(), 3), (catalogue.interior(), 4):
        # Focused at a third of `depth`, all that lies at `depth` or beyond has a circle of 120 pixels or more.
        radius = 120 * catalogue.scale * depth / (4 * workload.focal_pixels)
        wide = replace(workload, samples=16, lens_radius=radius, focus=depth / 3)
        yield Entry("wide", "wide defocus, 16 samples", wide, 2)


def _textured(catalogue: Catalogue) -> Iterator[Entry]:
    interior = catalogue.interior(textured=True)
    yield Entry("textured", "textured and lit", interior, 2)
    if interior.name != "hall":
        yield Entry("textured", "textured and lit", catalogue.hall(textured=True), 2)


GROUPS = {
    "sharp": _sharp,
    "blurred": _blurred,
    "traced": _traced,
    "other": _other,
    "wide": _wide,
    "textured": _textured,
}


def picture_difference(ours: Array, theirs: Array) -> float:
    """The worst channel's mean difference, over blocks in which noise and ghost images average out."""
    error = ours[..., -theirs.shape[2] :] - theirs
    side = min(32, min(error.shape[:2]) // 2)
    rows, columns = (length // side for length in error.shape[:2])
    blocks = error[: rows * side, : columns * side].reshape(rows, side, columns, side, -1).mean(axis=(1, 3))
    return float(np.abs(blocks).mean(axis=(0, 1)).max())


def bytes_moved(workload: Workload) -> int:
    """Every vertex and index read once, the image written once, and, if textured, three texels a pixel."""
    meshes = {mesh for mesh, _ in placed_meshes(workload.scene)}
    arrays = [
        a for m in meshes for a in (m._rest_positions, m.triangles, m.normals, m.uvs, m.tangents) if a is not None
    ]
    return 4 * sum(a.size for a in arrays) + workload.size[0] * workload.size[1] * (16 if workload.textured else 4)


def measure(entry: Entry, has_peer: bool, seconds: float, bandwidth: float) -> Result:
    workload, draw = entry.workload, entry.workload.drawer()
    peer_ms = ratio = difference = None
    if has_peer:
        with closing(entry.peer(workload)) as peer:
            ours = np.clip(draw(0, outputs="color").color, 0, 1)
            difference = picture_difference(ours, peer.comparable(peer.draw(0)))
            ms, peer_ms = take_turns(lambda frame: draw(frame).image, peer.draw, seconds=seconds, warm=True)
        ratio = peer_ms / ms if difference <= TOLERANCE else None
    else:
        (ms,) = take_turns(draw, seconds=seconds)
    stages = {stage: 1e3 * spent for stage, spent in (draw(0, stats=True).stats or {})["seconds"].items()}
    name = ", ".join(filter(None, [workload.name, "{}x{}".format(*workload.size), entry.detail]))
    floor_ms = 1e3 * bytes_moved(workload) / bandwidth
    return Result(entry.group, name, entry.peer.name, entry.target, ms, peer_ms, ratio, difference, stages, floor_ms)


def run(catalogue: Catalogue, groups: Collection[str], peers: Collection[str], bandwidth: float) -> Iterator[Result]:
    for group in groups:
        for entry in GROUPS[group](catalogue):
            yield measure(entry, entry.peer.name in peers, catalogue.seconds, bandwidth)


def sharp_mean(results: Collection[Result]) -> float | None:
    """The geometric mean of the sharp group's ratios, if it has them all."""
    ratios = [result.ratio or 0 for result in results if result.group == "sharp"]
    return statistics.geometric_mean(ratios) if ratios and all(ratios) else None
