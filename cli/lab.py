"""cuvis lab: a subcommand for each study, whose flags are that function's arguments."""

import functools
from pathlib import Path
from typing import Any

import click

import cuvis
import cuvis.lab
from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.lab.catalog import DEFAULT_SIZE, STUDIES
from cuvis.options import BACKENDS

from . import console, parameters
from .inputs import complete_input, find_input, load_input
from .progress import progress_bar

_LIST = parameters.NUMBERS
_DISTANCES = parameters.Parsed(
    "N,...", lambda text: tuple(map(parameters.DISTANCE_OR_INFINITY, parameters.split_list(text)))
)
_SEED = ("--seed", parameters.SEED, "Seed of the random numbers. [default: 0]")
_AREAS = "Triangle areas in pixels, set by zooming."
_REFERENCE = "Samples a pixel in the converged frame."

# Each study's own flags, and an example of them. A flag that is left out takes the function's default.
_FLAGS: dict[str, tuple[str, list[tuple[str, Any, str]]]] = {
    "blur": (
        "--samples 4,16,64 --motion 40",
        [
            ("--samples", _LIST, "Samples a pixel. [default: 1,2,4,8,16,32,64]"),
            ("--reference-samples", parameters.SAMPLES, f"{_REFERENCE} [default: 1024]"),
            ("--motion", parameters.NON_NEGATIVE, "Pixels that the camera slides. [default: its own blur, or 24]"),
            ("--blur-circle", parameters.NON_NEGATIVE, "Its width in pixels. [default: the camera's own blur, or 10]"),
            _SEED,
        ],
    ),
    "bounds": (
        "--motions 8,64 --samples 32",
        [
            ("--triangle-areas", _LIST, f"{_AREAS} [default: 2,10,50,250]"),
            ("--motions", _LIST, "Pixels moved during the shutter. [default: 2,8,16,32,64]"),
            ("--blur-circles", _LIST, "Widths of the blur circle in pixels. [default: 2,4,8,16,32]"),
            ("--samples", parameters.SAMPLES, "Samples a pixel. [default: 16]"),
        ],
    ),
    "coverage": (
        "--samples 1,4,64 --subpixel-bits 2,4",
        [
            ("--samples", _LIST, "Samples a pixel. [default: 1,2,4,8,16]"),
            ("--reference-samples", parameters.SAMPLES, f"{_REFERENCE} [default: 512]"),
            ("--subpixel-bits", _LIST, "Bits after a corner's binary point, up to 8. [default: 0,1,2,3,4,6,8]"),
            ("--cache-blocks", int, "Blocks of 4x4 pixels in the framebuffer's cache. [default: 8]"),
        ],
    ),
    "culling": (
        "--tile-size 4 --cache-sizes 16,32",
        [
            ("--tile-size", int, "Side of a hi-Z tile in pixels. [default: 8]"),
            ("--cache-sizes", _LIST, "Entries in the vertex cache. [default: 4,8,16,32,64]"),
            ("--layers", _LIST, "Layers to stack in random order. [default: 1,2,4,8,16,32]"),
            _SEED,
        ],
    ),
    "depth-precision": (
        "--near 0.001,0.1 --far 100,inf",
        [
            ("--near", _DISTANCES, "Near planes. [default: four powers of ten before the nearest surface]"),
            ("--far", _DISTANCES, "Far planes. [default: two beyond the farthest surface, and inf]"),
            ("--gap", parameters.POSITIVE, "From a surface to its copy, as a share of its distance. [default: 0.001]"),
        ],
    ),
    "depth-compression": (
        "--tile-sizes 8 --planes 1,2,3",
        [
            ("--triangle-areas", _LIST, f"{_AREAS} [default: 2,8,32,128,512,2048]"),
            ("--tile-sizes", _LIST, "Sides of a tile in pixels. [default: 4,8,16]"),
            ("--offset-bits", _LIST, "Bits of an offset from zmin or zmax. [default: 8,9,10,11,12]"),
            ("--planes", _LIST, "Most plane equations in a tile. [default: 1,2,4,8]"),
            ("--near", parameters.POSITIVE, "The near plane. [default: a hundredth of the median distance]"),
        ],
    ),
    "ordering": (
        "--max-triangles 2000",
        [("--max-triangles", int, "Simplify a larger model to this many. [default: 10000]"), _SEED],
    ),
    "transparency": (
        "--layers 1,2,4 --alpha 0.3",
        [
            ("--layers", _LIST, "Layers to peel. [default: 1,2,3,4,6,8,12]"),
            ("--alpha", parameters.NON_NEGATIVE, "Give every surface this alpha. [default: its own, or 0.5]"),
        ],
    ),
    "shading": (
        "--lights 1,64 --samples 4,16",
        [
            ("--lights", _LIST, "Point lights, for forward against deferred. [default: 1,2,4,8,16,32]"),
            ("--samples", _LIST, "Samples a pixel, for multisampling. [default: 1,2,4,8,16]"),
        ],
    ),
}


class _Studies(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(STUDIES)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if not args[0].startswith("-") and not ctx.resilient_parsing:
            try:
                args = [parameters.Name("study", list(STUDIES)).find(args[0]), *args[1:]]
            except CuvisError as error:
                ctx.fail(str(error))
        return super().resolve_command(ctx, args)


@click.group(
    "lab",
    cls=_Studies,
    invoke_without_command=True,
    subcommand_metavar="[STUDY [INPUT] -o DIR]",
    epilog="\b\nExamples:\n  cuvis lab\n  cuvis lab blur -o blur\n  cuvis lab culling model.glb -o culling",
)
@click.pass_context
def lab(context: click.Context) -> None:
    """Run an experiment on blur or visibility, and write its tables, plots and index.html. Alone, list the studies."""
    if context.invoked_subcommand is None:
        console.print_table(STUDIES.items())
        console.note("Run one with: cuvis lab STUDY [INPUT] -o DIR")


def _run(study: str, source: str | None, output: Path, size: tuple[int, int], confine: bool, **flags: Any) -> None:
    from cuvis.lab.report import check_can_save

    given = {name: value for name, value in flags.items() if value is not None}
    aim = {name: given.pop(name) for name in ("eye", "target", "up", "fov") if name in given}
    if aim and source is None:
        raise click.UsageError(f"--{next(iter(aim))} needs an INPUT; a study's own scene has its own camera")
    if max(size) > limits.LAB_IMAGE_SIDE:
        raise click.BadParameter(f"the lab's limit for each side is {limits.LAB_IMAGE_SIDE}", param_hint="'--size'")
    check_can_save(output)
    if source is not None:
        scene = load_input(source, confine=confine)
        given |= {"scene": scene, "name": find_input(source).name}
        if aim:
            camera = scene.cameras[0] if scene.cameras else cuvis.Camera.framing(scene, size=size)
            given["camera"] = camera.replace(size=size, **aim)
    given["backend"] = cuvis.Renderer(cuvis.Scene([]), backend=flags["backend"]).backend
    console.note_backend(flags["backend"], given["backend"])
    try:
        with progress_bar(study) as progress:
            report = getattr(cuvis.lab, study.replace("-", "_"))(size=size, progress=progress, **given)
    except CuvisError as error:
        # A study's message about an argument starts with that argument's name.
        argument, _, reason = str(error).partition(" ")
        if argument in flags and reason.startswith("must "):
            raise click.UsageError(f"--{argument.replace('_', '-')} {reason}") from error
        raise
    for note in report.notes:
        console.note(note)
    console.note(f"Wrote {report.save(output)}")


def _command(study: str) -> click.Command:
    example, flags = _FLAGS[study]
    return click.Command(
        study,
        callback=functools.partial(_run, study),
        help=f"{STUDIES[study]}\n\nINPUT is a model, a scene file or an example's name. Each study has a default.",
        short_help=STUDIES[study],
        epilog=f"\b\nExamples:\n  cuvis lab {study} -o {study}\n  cuvis lab {study} model.glb -o {study} {example}",
        params=[
            click.Argument(["source"], metavar="[INPUT]", required=False, shell_complete=complete_input),
            click.Option(
                ["-o", "--output"], required=True, type=parameters.PATH, metavar="DIR", help="The folder to write into."
            ),
            *(click.Option([flag], type=kind, help=text) for flag, kind, text in flags),
            click.Option(
                ["--size"],
                type=parameters.SIZE,
                default="{}x{}".format(*DEFAULT_SIZE),
                show_default=True,
                help="Of the frames.",
            ),
            click.Option(["--eye"], type=parameters.VECTOR, help="Where the camera stands."),
            click.Option(["--target"], type=parameters.VECTOR, help="What it faces."),
            click.Option(["--up"], type=parameters.VECTOR, help="Which way is up."),
            click.Option(["--fov"], type=parameters.POSITIVE, help="Vertical field of view in degrees."),
            click.Option(
                ["--backend"],
                type=parameters.Name("backend", BACKENDS),
                default="auto",
                help="Where the renderer runs. [default: auto]",
            ),
            click.Option(["--confine"], is_flag=True, help="Read nothing outside the model's folder."),
        ],
    )


for _study in STUDIES:
    lab.add_command(_command(_study))
