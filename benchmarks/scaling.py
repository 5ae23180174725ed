"""How time and memory grow with the work."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from benchmarks.report import Figure
from benchmarks.timing import cores, elapsed_ms, probe, take_turns
from benchmarks.workloads import Catalogue, Workload, joined, matte, ring, wall
from cuvis.backends.cpu.machine import instruction_sets


def _pairs(catalogue: Catalogue) -> Iterator[tuple[str, Workload, Workload, str]]:
    """A name, a workload, a heavier one, and the target for the ratio of their times."""
    scan, size = catalogue.scan(), catalogue.size()
    yield "Ten times the triangles, torus", catalogue.torus(2e5), catalogue.torus(2e6), "at most 11"
    small = replace(scan, size=catalogue.size(1920 / 10**0.5, 1080 / 10**0.5))
    yield f"Ten times the pixels, {scan.name}", small, scan, "at most 11"
    few = replace(small, samples=8, lens_radius=0.05, travel=0.1)
    yield f"Ten times the samples, {scan.name}, blurred", few, replace(few, samples=80), "at most 11"

    # The eye turns to its target, so a far target makes its motion a plain shift of the picture.
    shift = Workload("grid", scan.scene, catalogue.size(960, 540), (0, 0, 3), (0, 0, -1e4), samples=16)
    (width, height), pixel = shift.size, 3 / shift.focal_pixels
    cells = round(width / 20**0.5), round(height / 20**0.5)
    shift = replace(shift, scene=matte(*wall(width * pixel, height * pixel, cells=cells)))
    slow, fast = (replace(shift, travel=pixels * pixel) for pixels in (8, 64))
    yield "64 against 8 pixels of motion, triangles of 10 pixels", slow, fast, ""

    screen, (positions, triangles) = wall(8, 6, 1), ring(1e6 * catalogue.scale**2)
    bare = Workload("wall", matte(*screen), size)
    for where, offset in ("hidden", (0, 0, -2)), ("off-screen", (30, 0, 2)):
        scene = matte(*joined([(positions + np.array(offset), triangles), screen]))
        yield (
            f"A wall with and without {len(triangles):,} {where} triangles",
            bare,
            replace(bare, scene=scene),
            "near 1",
        )


def _ratio(name: str, first_ms: float, second_ms: float, target: str) -> Figure:
    return Figure(name, second_ms / first_ms, "x", target, f"{second_ms:.1f} against {first_ms:.1f} ms")


def _two_threads(workload: Workload, seconds: float) -> Figure:
    """Two virtual cores may share a real one, so this also times what two renderers that share nothing get."""
    alone, beside = workload.drawer(threads=1), workload.drawer(threads=1)
    with ThreadPoolExecutor(1) as pool:

        def side_by_side(frame: int) -> None:
            other = pool.submit(beside, frame)
            alone(frame)
            other.result()

        two, one, both = take_turns(workload.drawer(threads=2), alone, side_by_side, seconds=3 * seconds)
    detail = f"{one:.1f} against {two:.1f} ms; separate renderers {2 * one / both:.2f}x"
    return Figure(f"One thread against two, {workload.name}", one / two, "x", "at least 1.7", detail)


def run(catalogue: Catalogue) -> Iterator[Figure]:
    for name, light, heavy, target in _pairs(catalogue):
        light_ms, heavy_ms = take_turns(light.drawer(), heavy.drawer(), seconds=catalogue.seconds)
        yield _ratio(name, light_ms, heavy_ms, target)

    scan, interior = catalogue.scan(), catalogue.interior()
    blurred = replace(scan, name=f"{scan.name}, blurred", samples=16, lens_radius=0.05, travel=0.1)
    for workload in (scan, interior, blurred) if cores() > 1 else ():
        yield _two_threads(workload, catalogue.seconds)

    best, *others = instruction_sets()
    times = {isa: probe("frames", catalogue.scale, CUVIS_ISA=isa) for isa in (best, *others)}
    for isa in others:
        if not times[isa]:
            yield Figure(f"{isa} against {best}", None, "x", "", "not built")
        for name, ms in times[isa].items():
            yield _ratio(f"{isa} against {best}, {name}", times[best][name], ms, "at most 2" if isa == "avx2" else "")

    field = probe("instances", catalogue.scale)
    yield Figure(f"{field['triangles']:,} instanced triangles", field["ms"], "ms")
    yield Figure("The same, peak memory", field["peak"], "MB", "under 2,000")
    deep = probe("many_samples", catalogue.scale)
    yield Figure(f"{interior.name}, blurred, 64 samples, peak memory", deep["peak"], "MB", "", f"{deep['ms']:.0f} ms")
    reference = scan.drawer("numpy")
    yield Figure(f"The numpy backend, {scan.name}", elapsed_ms(lambda: reference(0)), "ms")
