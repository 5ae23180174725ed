"""The renderer's ways to bound a blurred triangle."""

from collections.abc import Sequence
from functools import partial

import numpy as np

import cuvis
from cuvis import limits
from cuvis.lab import cameras, scenes
from cuvis.lab.content import Array, Curves, Figure, Parts, Picture, Row, Section, Table, where
from cuvis.lab.experiment import ZOOM_LEGEND, Experiment, Progress, counters, numbers, timed
from cuvis.lab.report import Report
from cuvis.scene import checks

_STRATEGIES = ("box", "interval", "interleave", "dual-space", "auto")
_AXES = {
    "triangle_area": ("By triangle size", "triangle area (pixels)"),
    "motion": ("By motion", "motion during the shutter (pixels)"),
    "blur_circle": ("By blur circle", "width of the blur circle (pixels)"),
}


def bounds(
    scene: cuvis.Scene | None = None,
    *,
    triangle_areas: Sequence[float] = (2, 10, 50, 250),
    motions: Sequence[float] = (2, 8, 16, 32, 64),
    blur_circles: Sequence[float] = (2, 4, 8, 16, 32),
    samples: int = 16,
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """The share of sample tests that hit, and the time, for each `bounding` of the renderer.

    There are three sweeps, all in pixels. Motions and blur circles are each tried alone, at the middle triangle area.
    Triangle areas are tried with the middle motion and blur circle together.
    """
    areas = numbers("triangle_areas", triangle_areas, 0.01, 1e6)
    motions = numbers("motions", motions, 0, limits.LAB_IMAGE_SIDE)
    circles = numbers("blur_circles", blur_circles, 0, limits.LAB_IMAGE_SIDE)
    samples = checks.integer("samples", samples, 1, limits.SAMPLES)
    lab = Experiment(scene, camera, size, name, backend, progress, default=("hills", scenes.hills))
    area, motion, circle = (values[(len(values) - 1) // 2] for values in (areas, motions, circles))
    settings = [("triangle_area", each, motion, circle) for each in areas]
    settings += [("motion", area, each, 0.0) for each in motions]
    settings += [("blur_circle", area, 0.0, each) for each in circles]

    zooms = {each: lab.zoomed_to(each) for each in areas}
    distance = float(np.median(lab.distances))
    rows: list[Row] = []
    pictures = {}
    for sweep, *values in lab.each(settings, 0, 1):
        setting = dict(zip(_AXES, values, strict=True))
        zoom, area_in_view = zooms[values[0]]
        view = cameras.blurred(zoom, distance=distance, motion=values[1], blur_circle=values[2], focus=distance / 2)
        measured, color = _measure(lab.renderer, view, samples)
        rows += [{"sweep": sweep.replace("_", " "), **setting, "area_in_view": area_in_view, **row} for row in measured]
        title = f"{values[0]:g}-pixel triangles, motion {values[1]:g}, circle {values[2]:g}"
        pictures[sweep] = Picture(title, color)

    def by_sweep(y: tuple[str, str]) -> list[Curves]:
        return [
            Curves(
                title,
                where(rows, sweep=x.replace("_", " ")),
                (x, label),
                y,
                "bounding",
                "xy" if min(row[x] for row in where(rows, sweep=x.replace("_", " "))) > 0 else "y",
            )
            for x, (title, label) in _AXES.items()
        ]

    held = (
        f"Left: motion {motion:g} and blur circle {circle:g} together. Middle and right: triangles of {area:g} pixels, "
        "with one kind of blur, where interval and interleave can come to the same thing."
    )
    idea: Parts = [
        "A blurred triangle is somewhere else for every sample, since each has its own time and point on the lens. A "
        "rasterizer must pick the samples worth testing. Every test that misses is wasted, and the smaller and more "
        "blurred the triangle, the more miss.",
        "Box tests every sample in one box around the whole sweep. Interval cuts time or the lens into strata, and "
        "gives each its own box. Interleave cuts all three dimensions into small cells, and tests a cell's box "
        "against that cell's samples only. Dual-space bounds the triangle by linear functions of time and lens "
        "position, and tests only the samples that pass that cheaper check, which is not counted as a test. Auto "
        "combines them. None may change the picture.",
        f"The counts are the renderer's own, at {samples} samples a pixel. The scene stands still. The camera zooms to "
        "set the size of the triangles, and slides sideways and defocuses to blur them.",
        Figure("bounds-scene", "The last frame of each sweep.", list(pictures.values())),
    ]
    results: Parts = [
        Figure(
            "bounds-hits",
            f"Higher is better. Even a sharp triangle fills at most half of its box. {held}",
            by_sweep(("hit_percent", "sample tests that hit (%)")),
        ),
        "Tighter bounds take work of their own, so the fewest tests need not give the shortest time.",
        Figure("bounds-time", f"Lower is better. {held}", by_sweep(("seconds", "time for a frame (s)"))),
        Table(
            "bounds",
            rows,
            {
                **ZOOM_LEGEND,
                "motion": "like the blur circle, in pixels at the median depth.",
                "seconds": "wall time of the whole frame, with diffuse shading and the counters off.",
                "pixels_unlike_box": "pixels whose colour differs from the one with box bounds.",
            },
        ),
    ]
    sections = [Section("Five ways to choose samples", idea), Section("Tests that hit, and time", results)]
    return lab.report("bounds", "Which samples should a blurred triangle be tested against?", sections)


def _measure(renderer: cuvis.Renderer, view: cuvis.Camera, samples: int) -> tuple[list[Row], Array]:
    rows, pictures = [], {}
    for bounding in _STRATEGIES:
        draw = partial(renderer.render, view, samples=samples, bounding=bounding, shading="diffuse", outputs=("color",))
        frame = draw(stats=True)
        _, seconds = timed(draw)  # counting slows a frame, and the first one also makes the sample pattern
        pictures[bounding] = frame.color
        tested, hit = counters(frame)["samples_tested"], counters(frame)["samples_hit"]
        rows.append(
            {
                "bounding": bounding,
                "samples_tested": tested,
                "samples_hit": hit,
                "hit_percent": 100 * hit / tested if tested else None,
                "seconds": seconds,
                "pixels_unlike_box": (frame.color != pictures["box"]).any(axis=2).sum(),
            }
        )
    return rows, pictures["auto"]
