"""INPUT: a model, a scene file or an example's name."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.shell_completion import CompletionItem

import cuvis
from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.examples import example_paths

if TYPE_CHECKING:
    from cuvis.scene.scene import Scene


def find_input(text: str) -> Path:
    """The file that INPUT stands for. A file of that name goes before an example, and a folder does not."""
    if not text:
        raise CuvisError("INPUT is empty; give a model, a scene file or an example's name")
    path = Path(os.path.expanduser(text))
    if path.suffix or os.sep in text or os.path.isfile(path):
        return path
    known = example_paths()
    for name, example in known.items():
        if name.replace("_", "-") == text.lower().replace("_", "-"):
            return example
    if os.path.lexists(path):
        return path
    raise unknown_name("file or example", text, known)


def load_input(text: str, *, animation: int | str = 0, confine: bool = False) -> Scene:
    return cuvis.load(find_input(text), animation=animation, confine=confine)


def complete_input(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """For `shell_complete=` of an INPUT argument. A shell takes names or files, not both, so files go first."""
    names = [name for name in example_paths() if name.startswith(typed)]
    if names and not any(name.startswith(typed) for name in os.listdir()):
        return [CompletionItem(name) for name in names]
    return [CompletionItem(typed, type="file")]
