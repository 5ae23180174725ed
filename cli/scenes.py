"""`cuvis scenes`: the examples."""

import click

from cuvis.formats.examples import example_descriptions, example_paths

from . import console


@click.command(
    epilog="""\b
Examples:
  cuvis scenes
  cuvis render propeller -o propeller.png
"""
)
@click.option("--paths", is_flag=True, help="Show each one's scene file, to copy and change.")
def scenes(paths: bool) -> None:
    """List the example scenes. Each name can stand for INPUT in the other commands."""
    console.print_table((example_paths() if paths else example_descriptions()).items())
