"""`cuvis bench`: times on this machine, stage by stage."""

from __future__ import annotations

import contextlib
import math
import platform
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

import cuvis

from . import console, flags, parameters
from .inputs import load_input
from .progress import progress_bar

if TYPE_CHECKING:
    from cuvis.pipeline.renderer import Renderer
    from cuvis.scene.camera import Camera
    from cuvis.scene.scene import Scene

_SECONDS_PER_CASE = 2
_MOST_FRAMES = 100
_DEGREES_PER_FRAME = 0.5
_DEGREES_PER_SECOND = 96
_BLURRED_SAMPLES = 16
_LENS_OVER_DISTANCE = 0.01


class _Case(NamedTuple):
    camera: Callable[[int], Camera]  # by frame
    options: dict[str, Any]


class _Timing(NamedTuple):
    first: float
    frames: list[float]
    stages: dict[str, float]
    counts: dict[str, int]


@click.command(
    cls=flags.SectionedCommand,
    epilog="""\b
Examples:
  cuvis bench
  cuvis bench scan.ply --size 1920x1080 --backend cpu --spin 900 --shutter 1/48
""",
)
@flags.input_argument(default="propeller")
@click.option("--repeats", type=parameters.Whole(1), help="Frames for each column. Default: 2 s worth.")
@flags.CAMERA
@flags.LENS
@flags.MOTION
@flags.RENDERING
@flags.LOADING
@flags.BACKEND
def bench(source: str, repeats: int | None, **values: Any) -> None:
    """Time INPUT, by default an example, and print a report to paste into a bug report.

    It times a sharp image, a blurred one, and depth with ids, with a new camera for every frame. If the camera has no
    blur of its own, the blurred one gets a lens and a shutter, and circles the scene while it exposes.
    """
    from cuvis.pipeline.renderer import Renderer

    from . import view

    options = view.render_options(values)
    started = time.perf_counter()
    scene = view.set_in_motion(load_input(source, **flags.LOADING.given(values)), values)
    loaded = time.perf_counter()
    renderer = Renderer(scene, **flags.BACKEND.given(values))
    prepared = time.perf_counter()
    camera = view.choose_camera(scene, values, lambda: renderer)
    cases = _cases(scene, camera, options)
    timings = {}
    with progress_bar("Timing") as progress:
        for done, (name, case) in enumerate(cases.items()):
            progress(done / len(cases))
            timings[name] = _measure(renderer, case, repeats)

    console.print_table(
        [
            *_machine(renderer),
            ("input", f"{Path(source).name}: {scene.triangle_count} triangles, {len(scene.items)} item(s)"),
            ("size", f"{camera.size[0]}x{camera.size[1]}"),
            *((name, _describe(case)) for name, case in cases.items()),
            ("load", f"{1000 * (loaded - started):.1f} ms"),
            ("prepare", f"{1000 * (prepared - loaded):.1f} ms"),
        ]
    )
    click.echo()
    console.print_table(_rows(timings), align="<>>>")
    click.echo(
        "\nFrames are timed from the call to arrays on the host. Stages are timed in other frames, with counters on."
    )
    if renderer.backend == "cuda":
        click.echo("Stages on the GPU are timed with CUDA events.")
    if renderer.backend == "cuda-sim":
        click.echo("These are not GPU times: cuda-sim runs the kernels on the CPU, to check them.")


def _cases(scene: Scene, camera: Camera, options: dict[str, Any]) -> dict[str, _Case]:
    from cuvis.batch.cameras import Orbit
    from cuvis.pipeline.shots import is_blurred

    start = options.get("time", 0)
    pinhole = camera.replace(lens_radius=0, shutter=0, readout=0)
    is_sharp = not is_blurred(camera)
    if is_sharp:
        distance = camera.focus_distance_at(start)
        if math.isinf(distance):
            distance = math.dist(camera.poses(start)[0, :3, 3], scene.bounds.mean(axis=0)) or 1
        lens = 0 if camera.is_orthographic else _LENS_OVER_DISTANCE * distance
        camera = camera.replace(lens_radius=lens, focus_distance=distance, shutter=1 / 48)

    def circling(base: Camera, *, moving: bool = False) -> Callable[[int], Camera]:
        orbit = Orbit(scene, base, start)
        if moving:
            return lambda frame: orbit.turning(_DEGREES_PER_SECOND, _DEGREES_PER_FRAME * frame)
        return lambda frame: orbit.standing_at(_DEGREES_PER_FRAME * frame)

    return {
        "sharp": _Case(circling(pinhole), {"samples": 4} | options),
        "blurred": _Case(circling(camera, moving=is_sharp), {"samples": _BLURRED_SAMPLES} | options),
        "labels": _Case(circling(pinhole), options | {"outputs": ("depth", "instance_id", "triangle_id")}),
    }


def _measure(renderer: Renderer, case: _Case, repeats: int | None) -> _Timing:
    def timed(frame: int) -> float:
        camera = case.camera(frame)
        started = time.perf_counter()
        renderer.render(camera, **case.options)
        return time.perf_counter() - started

    first = timed(0)
    frames: list[float] = []
    while len(frames) < (repeats or _MOST_FRAMES) and (repeats or sum(frames) < _SECONDS_PER_CASE):
        frames.append(timed(len(frames) + 1))
    counted = range(1, len(frames) + 1, 4)
    stats = [renderer.render(case.camera(frame), stats=True, **case.options).stats or {} for frame in counted]
    stages = {name: statistics.median(one["seconds"].get(name, 0) for one in stats) for name in stats[0]["seconds"]}
    return _Timing(first, frames, stages, {name: count for name, count in stats[0].items() if name != "seconds"})


def _rows(timings: dict[str, _Timing]) -> Iterator[tuple[object, ...]]:
    yield "milliseconds", *timings
    for stage in dict.fromkeys(stage for timing in timings.values() for stage in timing.stages):
        times = (timing.stages.get(stage) for timing in timings.values())
        yield f"  {stage}", *map(_milliseconds, times)
    yield "frame, median", *(_milliseconds(statistics.median(timing.frames)) for timing in timings.values())
    yield "frame, fastest", *(_milliseconds(min(timing.frames)) for timing in timings.values())
    yield "first frame", *(_milliseconds(timing.first) for timing in timings.values())
    yield ("",) * (len(timings) + 1)
    yield "frames timed", *(len(timing.frames) for timing in timings.values())
    for name in timings["sharp"].counts:
        yield name.replace("_", " "), *(timing.counts[name] for timing in timings.values())


def _milliseconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{1000 * seconds:.2f}"


def _describe(case: _Case) -> str:
    camera = case.camera(0)
    optics = {
        name: f"{value:.4g}" for name in ("lens_radius", "shutter", "readout") if (value := getattr(camera, name))
    }
    if "outputs" in case.options:
        return ", ".join(case.options["outputs"])
    return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in (case.options | optics).items())


def _machine(renderer: Renderer) -> Iterator[tuple[str, str]]:
    import numpy as np

    from cuvis.backends.cpu.machine import usable_cores
    from cuvis.backends.cuda.probe import probe

    yield "cuvis", f"{cuvis.__version__}, Python {platform.python_version()}, NumPy {np.__version__}"
    yield "system", platform.platform()
    yield "processor", f"{_processor()}, {usable_cores()} usable cores"
    detail = probe().detail if renderer.backend == "cuda" else getattr(renderer._scene.backend, "describe", str)()
    yield "backend", f"{renderer.backend}: {detail}" if detail else renderer.backend


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
