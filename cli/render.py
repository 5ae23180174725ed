"""`cuvis render`: one frame."""

import functools
from pathlib import Path
from typing import Any

import click

from cuvis.errors import CuvisError

from . import console, flags, parameters
from .inputs import load_input
from .progress import progress_bar


@click.command(
    cls=flags.SectionedCommand,
    epilog="""\b
Examples:
  cuvis render propeller -o propeller.png
  cuvis render scan.ply -o scan.png --size 1920x1080 --spin 900 --shutter 1/48
  cuvis render room.glb -o room.png --eye 3,1.6,-4 --focal-length 50 --f-stop 1.4 --focus-at 640,360
  cuvis render fox.glb -o fox.png --time 0.4 --outputs image,depth,flow --flow-to 0.5 --preview
""",
)
@flags.input_argument()
@click.option(
    "-o",
    "--output",
    "path",
    type=parameters.PATH,
    metavar="FILE",
    required=True,
    help="Its suffix picks the format: .png, .jpg, .webp, .tiff, .npy or .exr.",
)
@click.option("--flow-to", type=parameters.TIME, help="The time that flow runs to; needed for flow.")
@click.option("--stats", is_flag=True, help="Print counts of the work done, and times by stage.")
@flags.FILES
@flags.CAMERA
@flags.LENS
@flags.MOTION
@flags.RENDERING
@flags.LOADING
@flags.BACKEND
def render(source: str, path: Path, flow_to: float | None, stats: bool, **values: Any) -> None:
    """Draw one frame of INPUT: a model, a scene file or an example's name.

    Without --eye, the input's own camera is used, or else the scene is framed, and the other flags change that
    camera. Outputs other than the image go beside it, as in out.depth.tiff.
    """
    from cuvis.formats.access import record_reads
    from cuvis.formats.saving import Encoding, check_savable
    from cuvis.pipeline.renderer import Renderer

    from . import view

    saving = flags.FILES.given(values)
    outputs = saving.pop("outputs", ("color",) if path.suffix.lower() == ".exr" else ("image",))
    if flow_to is None and ("flow" in outputs or "flow_visible" in outputs):
        raise click.UsageError("flow needs --flow-to, the time in seconds that it runs to")
    with flags.as_usage():
        encoding, main = Encoding.for_path(path, outputs, **saving)
    options = view.render_options(values)
    files = check_savable(path, encoding, main)

    with record_reads() as inputs:
        scene = view.set_in_motion(load_input(source, **flags.LOADING.given(values)), values)
    for file in files:
        if file.exists() and any(map(file.samefile, inputs)):  # as with a.obj, its texture a.png, and -o a.png
            raise CuvisError(f"cannot write {file}: it is part of the input; give another name")
    renderer = functools.cache(lambda: Renderer(scene, **flags.BACKEND.given(values)))
    camera = view.choose_camera(scene, values, renderer)
    check_savable(path, encoding, main, camera.size)
    console.note_backend(values["backend"], renderer().backend)
    if flags.MOTION.given(values) and not (camera.shutter or camera.readout or values["time"] or flow_to):
        console.note("Motion shows only with a shutter: add --shutter 1/48, say.")
    if (values["focus_at"] or values["focus_distance"]) and not camera.lens_radius:
        console.note("Focus shows only with a lens: add --lens-radius or --f-stop.")

    with progress_bar("Drawing") as progress:
        frame = renderer().render(camera, outputs=outputs, flow_to=flow_to, stats=stats, progress=progress, **options)
    console.note(f"Wrote {', '.join(map(str, frame.save(path, **saving)))}")
    if frame.stats:
        counts = [(name.replace("_", " "), count) for name, count in frame.stats.items() if name != "seconds"]
        times = [(f"{stage}, ms", f"{1000 * seconds:.2f}") for stage, seconds in frame.stats["seconds"].items()]
        console.print_table(counts + times, align="<>")
