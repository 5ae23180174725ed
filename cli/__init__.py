"""The cuvis command. Nothing here imports NumPy or rich, so that `cuvis --help` is instant."""

import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

import click

import cuvis
from cuvis.errors import unknown_name

from . import console

# Each command is the attribute of that name in the module of that name, which is imported only to run it.
_COMMANDS = {
    "render": "Draw one frame.",
    "batch": "Draw many frames with labels: an orbit, an animation or poses.",
    "info": "Show what a model or scene file holds.",
    "scenes": "List the example scenes.",
    "bench": "Time each stage on this machine.",
    "validate": "Compare a backend with the NumPy reference.",
    "doctor": "Show which backends work, and how to get a missing one.",
    "lab": "Run an experiment on blur or visibility.",
}


def _add_quiet(command: click.Command) -> None:
    """Let --quiet stand anywhere on the line."""
    if not any("--quiet" in parameter.opts for parameter in command.params):
        command.params.append(
            click.Option(
                ["-q", "--quiet"],
                is_flag=True,
                expose_value=False,
                callback=lambda context, parameter, value: console.silence() if value else None,
                help="Print no progress and no notes; only warnings and errors.",
            )
        )
    for subcommand in getattr(command, "commands", {}).values():
        _add_quiet(subcommand)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(importlib.import_module(f"cuvis.cli.{cmd_name}"), cmd_name)
        command.short_help = _COMMANDS[cmd_name]
        _add_quiet(command)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in _COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(str(unknown_name("command", args[0], _COMMANDS)))
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def main(self, args: Sequence[str] | None = None, prog_name: str | None = None, *rest: Any, **extra: Any) -> Any:
        if "numpy" not in sys.modules:
            # cuvis does no large matrix products, and starting OpenBLAS's threads delays the import.
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        extra["standalone_mode"] = False
        with console.reporting():
            status = super().main(args, prog_name or "cuvis", *rest, **extra)
        sys.exit(status if isinstance(status, int) else 0)


@click.group(
    "cuvis",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="""\b
Examples:
  cuvis scenes
  cuvis render propeller -o propeller.png
  cuvis render model.glb -o model.png --spin 900 --shutter 1/48

\b
Shell completion (for zsh or fish, put that name in place of bash):
  eval "$(_CUVIS_COMPLETE=bash_source cuvis)"
""",
)
@click.version_option(cuvis.__version__, "--version", message="cuvis %(version)s")
def main() -> None:
    """A rasterizer with true motion blur, defocus and rolling shutter."""


_add_quiet(main)
