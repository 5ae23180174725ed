"""The flags that render, batch and bench share, in the sections that their help shows."""

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import click

from cuvis import options
from cuvis.errors import CuvisError

from . import parameters as kind
from .inputs import complete_input

_Function = TypeVar("_Function", bound=Callable[..., Any])
_NUMERIC_PIECE = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,][-+\d.,/eE]*[])]?|[])]|[xX\N{MULTIPLICATION SIGN}]\d*")
_OUTPUTS = kind.Names("output", options.OUTPUTS)
_NAMED_PIECE = re.compile(r"[a-z][\w=,-]*", re.IGNORECASE)
# Other programs' flags, whose nearest spelling here means something else.
_MEANT = {"--width": "--size", "--resolution": "--size", "--spp": "--samples", "--aperture": "--f-stop"}


class Flag(click.Option):
    """A flag that is None unless given, so that the library's defaults and the input's own camera hold."""

    section = "Options"

    def __init__(self, names: str, type: Any, help: str, **more: Any) -> None:
        super().__init__(names.split(), type=type, help=help, **more)


class Section:
    def __init__(self, title: str, *flags: Flag) -> None:
        self._flags = flags
        for flag in flags:
            flag.section = title

    def __call__(self, function: _Function) -> _Function:
        """Decorate a command with these flags."""
        function.__dict__.setdefault("__click_params__", []).extend(reversed(self._flags))
        return function

    def given(self, values: dict[str, Any]) -> dict[str, Any]:
        """This section's flags that were given, by their names in Python."""
        return {flag.name: values[flag.name] for flag in self._flags if flag.name and values[flag.name] is not None}


class SectionedCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if "-o" in args and "--output" in args and not ctx.resilient_parsing:
            ctx.fail("--output is the same flag as -o; did you mean --outputs?")
        try:
            return super().parse_args(ctx, self._rejoined(args))
        except click.NoSuchOption as error:
            if (meant := _MEANT.get(error.option_name)) and any(meant in flag.opts for flag in self.params):
                ctx.fail(f"No such option {error.option_name!r}. Did you mean {meant!r}?")
            raise

    def _rejoined(self, args: list[str]) -> list[str]:
        """Put back together a list that the shell split at its spaces, as in --eye 3, 1, -4 or --outputs a, b."""
        types = {name: flag.type for flag in self.params for name in flag.opts}
        words: list[str] = []
        for word in args:
            last = words[-1] if words else ""
            flag = last.partition("=")[0] if last.startswith("--") else words[-2] if len(words) > 1 else ""
            type = None if flag == last else types.get(flag)
            is_numeric = type in (kind.VECTOR, kind.PIXEL, kind.SIZE, kind.COLOR)
            wants_name = type in (_OUTPUTS, kind.FORMATS) and last.endswith(",")
            if (is_numeric and _NUMERIC_PIECE.fullmatch(word)) or (wants_name and _NAMED_PIECE.fullmatch(word)):
                words[-1] += f" {word}"
            else:
                words.append(word)
        return words

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", Flag.section), []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=26)


@contextlib.contextmanager
def as_usage() -> Iterator[None]:
    """Report the library's complaint about an argument as wrong usage, with the argument spelled as its flag."""
    try:
        yield
    except CuvisError as error:
        context = click.get_current_context()
        given = CAMERA.given(context.params) | LENS.given(context.params) | RENDERING.given(context.params)

        def as_flag(found: re.Match[str]) -> str:
            # Most of these names are plain words too, so one is changed only if it was given.
            is_flag = found[0] != "camera" and (found[0] in given or ("_" in found[0] and found[0] in context.params))
            return "--" + found[0].replace("_", "-") if is_flag else found[0]

        raise click.UsageError(re.sub(r"(?<![^ ])[a-z_]+(?![^ ,;])", as_flag, str(error)), context) from None


def input_argument(default: str | None = None) -> Callable[[_Function], _Function]:
    if default is None:
        return click.argument("source", metavar="INPUT", shell_complete=complete_input)
    return click.argument("source", metavar="[INPUT]", default=default, shell_complete=complete_input)


LOADING = Section(
    "Input",
    Flag("--animation", kind.INDEX_OR_NAME, "The glTF animation to play. Default: the first."),
    Flag("--confine", None, "Read no file outside the input's folder.", is_flag=True, default=None),
)

MOTION = Section(
    "Motion",
    Flag("--move", kind.VECTOR, "Move the model by this much a second."),
    Flag(
        "--spin", kind.Parsed("DEGREES", kind.parse_number), "Turn it this far a second, about --up through its middle."
    ),
)

CAMERA = Section(
    "Camera",
    Flag("--size", kind.SIZE, "Pixels. Default: the input's own, or 1280x720."),
    Flag("--camera", kind.CAMERA, "Which of the input's cameras; none frames the scene. Default: the first."),
    Flag("--eye", kind.VECTOR, "Start from a new camera here, not from the input's own."),
    Flag("--target", kind.VECTOR, "The point to look at. Default: the scene's middle."),
    Flag("--up", kind.VECTOR, "Default: 0,1,0."),
    Flag("--fov", kind.Parsed("DEGREES", kind.parse_number), "Vertical field of view. Default: 40."),
    Flag("--height", kind.POSITIVE, "Make the view orthographic, this many scene units tall."),
    Flag("--near", kind.NON_NEGATIVE, "Near clip distance. Default: 1e-3, or less in a small scene."),
    Flag("--far", kind.DISTANCE_OR_INFINITY, "Far clip distance. Default: inf."),
)

LENS = Section(
    "Lens and shutter",
    Flag("--lens-radius", kind.NON_NEGATIVE, "Radius of the aperture, in scene units. Default: 0, a pinhole."),
    Flag("--focus-distance", kind.DISTANCE_OR_INFINITY, "Along the view axis. Default: to the target."),
    Flag("--focus-at", kind.PIXEL, "Focus on what this pixel shows; 0,0 is the top left."),
    Flag("--blades", click.INT, "Corners of the aperture. Default: 0, round.", metavar="N"),
    Flag("--focal-length", kind.MILLIMETRES, "In place of --fov."),
    Flag("--sensor-width", kind.MILLIMETRES, "Default: 36."),
    Flag("--f-stop", kind.F_NUMBER, "In place of --lens-radius."),
    Flag("--meters-per-unit", kind.POSITIVE, "The scene's scale, for --f-stop. Default: 1."),
    Flag("--shutter", kind.DURATION, "How long each row is exposed, as in 1/48. Default: 0."),
    Flag("--readout", kind.DURATION, "Rolling shutter: from the top row to the bottom. Default: 0."),
)

RENDERING = Section(
    "Rendering",
    Flag("--samples", kind.SAMPLES, "Per pixel. Default: 4, or 64 when blurred."),
    Flag("--time", kind.TIME, "The middle of the exposure. Default: 0."),
    Flag("--seed", kind.SEED, "Of the sample positions. Default: 0."),
    Flag("--shading", kind.Name("shading", options.SHADINGS), "Default: pbr."),
    Flag("--shade-per", kind.Name("choice", options.SHADE_PER), "Default: pixel, or sample when blurred."),
    Flag("--filter", kind.Name("filter", options.FILTERS), "Default: box."),
    Flag("--exposure", kind.Parsed("STOPS", kind.parse_number), "Default: 0."),
    Flag("--tone-map", kind.NameOrNone("tone map", options.TONE_MAPS), "Default: none."),
    Flag("--background", kind.COLOR, "A name such as white, '#rrggbb', or linear R,G,B or R,G,B,A."),
    Flag("--style", kind.Name("style", options.STYLES), "Default: solid."),
    Flag("--bounding", kind.Name("bounding", options.BOUNDINGS), "Changes the work, not the picture. Default: auto."),
)

BACKEND = Section(
    "Machine",
    Flag("--backend", kind.Name("backend", options.BACKENDS), "Default: auto, the first that works.", default="auto"),
    Flag("--threads", kind.THREADS, "Default: one for each core."),
)

FILES = Section(
    "Outputs",
    Flag("--outputs", _OUTPUTS, f"Any of {', '.join(options.OUTPUTS)}. Default: image."),
    Flag("--formats", kind.FORMATS, "By output, as in depth=png,flow=flo, or one for all that it holds, as in npy."),
    Flag("--depth-scale", kind.POSITIVE, "A 16-bit PNG holds depth times this. Default: 1000."),
    Flag("--preview", None, "Add a colour-mapped picture of each label.", is_flag=True, default=None),
)
