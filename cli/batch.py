"""`cuvis batch`: many frames into a folder."""

from __future__ import annotations

import contextlib
import logging
from typing import TYPE_CHECKING, Any

import click

import cuvis
from cuvis import limits

from . import console, flags, parameters
from .flags import Flag
from .inputs import find_input
from .progress import counting_bar, progress_bar

if TYPE_CHECKING:
    from pathlib import Path

    from cuvis.batch.plan import Plan
    from cuvis.batch.takes import Views
    from cuvis.scene.scene import Scene

_SOURCES = flags.Section(
    "Frames (give one of the first three)",
    Flag("--orbit", parameters.Whole(1, limits.BATCH_FRAMES), "N views on a circle about the target."),
    Flag("--frames", parameters.FRAMES, "The animation from frame A up to, but not including, B."),
    Flag("--poses", parameters.PATH, "A COLMAP text model, NeRF transforms.json or BOP scene_camera.json."),
    Flag("--fps", parameters.POSITIVE, "Default: 24 with --frames; otherwise time and each camera stand still."),
)
_CLUSTER = flags.Section(
    "Machine",
    Flag("--workers", parameters.THREADS, "Start this many Dask workers on this machine."),
    Flag("--scheduler", str, "Join the Dask cluster whose scheduler is there.", metavar="ADDRESS"),
)


@click.command(
    cls=flags.SectionedCommand,
    epilog="""\b
Examples:
  cuvis batch scan.ply -o views --orbit 36 --size 512x512 --outputs image,depth,instance_id
  cuvis batch propeller -o clip --frames 0:48 --fps 24 --movie clip.webp
  cuvis batch room.glb -o room --poses sparse/0 --outputs image,depth --formats depth=png --workers 4
""",
)
@flags.input_argument()
@click.option("-o", "--output", type=parameters.PATH, metavar="DIR", required=True, help="Made if it is not there.")
@click.option(
    "--movie", type=parameters.PATH, metavar="FILE", help="Also save the images as one looping .webp or .gif."
)
@_SOURCES
@flags.FILES
@flags.CAMERA
@flags.LENS
@flags.MOTION
@flags.RENDERING
@flags.LOADING
@flags.BACKEND
@_CLUSTER
def batch(source: str, output: Path, movie: Path | None, **values: Any) -> None:
    """Draw many frames of INPUT into DIR/image/000000.png, DIR/depth/000000.tiff, ... and DIR/manifest.json.

    Run again, it finishes what is missing. Flow runs to the next frame's time and camera.
    """
    if sum(values[name] is not None for name in ("orbit", "frames", "poses")) != 1:
        raise click.UsageError("give exactly one of --orbit N, --frames A:B and --poses FILE")
    if values["workers"] and values["scheduler"] is not None:
        raise click.UsageError("--workers starts a cluster and --scheduler joins one; give one of them")
    for name in ("camera", "eye", "target", "up", "height", "focus_at"):
        if values["poses"] is not None and values[name] is not None:
            raise click.UsageError(f"--{name.replace('_', '-')} cannot go with --poses, which gives each camera")

    from cuvis.batch.api import load_with_origin
    from cuvis.batch.plan import Plan

    from .view import render_options, set_in_motion, spin_axis

    options = render_options(values)
    loading = flags.LOADING.given(values)
    scene, origin = load_with_origin(find_input(source), **loading)
    origin |= flags.MOTION.given(values) | ({"animation": values["animation"]} if values["animation"] else {})
    if values["spin"]:
        origin["spin_axis"] = spin_axis(values)
    scene = set_in_motion(scene, values)
    views = _views(scene, values)
    with flags.as_usage():
        plan = Plan(
            scene=scene,
            folder=output,
            views=views,
            origin=origin,
            time=options.pop("time", 0),
            seed=options.pop("seed", 0),
            movie=movie,
            options=options,
            **flags.FILES.given(values) | flags.BACKEND.given(values) | _CLUSTER.given(values),
        )
    _run(plan)


def _views(scene: Scene, values: dict[str, Any]) -> Views:
    from cuvis.batch import takes
    from cuvis.batch.cameras import Y_UP, Orbit

    from .view import camera_changes, choose_camera

    time, fps = values["time"] or 0, values["fps"]
    if values["poses"] is not None:
        cameras, names = takes.read_cameras(values["poses"], values["size"], confine=bool(values["confine"]))
        with flags.as_usage():
            return takes.posed_views(cameras, names, camera_changes(values), time, fps)
    is_orbit = values["orbit"] is not None
    camera = choose_camera(
        scene, values, lambda: cuvis.Renderer(scene, **flags.BACKEND.given(values)), all_round=is_orbit
    )
    with flags.as_usage():
        if is_orbit:
            return takes.orbit_views(Orbit(scene, camera, time, values["up"] or Y_UP), values["orbit"], fps)
        return takes.animation_views(camera, values["frames"], fps)


def _run(plan: Plan) -> None:
    total = len(plan.views.numbers)

    def on_start(backend: str, missing: int) -> None:
        console.note_backend(plan.backend, backend)
        if missing < total:
            console.note(f"{total - missing} of {total} frames are there already.")

    # Dask logs a traceback for what the batch then reports in a line.
    logging.disable()
    click.get_current_context().call_on_close(lambda: logging.disable(logging.NOTSET))
    with contextlib.ExitStack() as frames_bar, progress_bar("Movie") as show_movie:

        def on_movie(share: float) -> None:
            frames_bar.close()
            show_movie(share)

        on_frame = frames_bar.enter_context(counting_bar("Drawing", "frames"))
        drawn = plan.run(on_start=on_start, on_frame=on_frame, on_movie=on_movie)
    if drawn:
        console.note(f"Wrote {drawn} frame{'' if drawn == 1 else 's'} into {plan.folder}")
    else:
        console.note(f"{plan.folder} has every frame already.")
    if plan.movie:
        console.note(f"Wrote {plan.movie}")
