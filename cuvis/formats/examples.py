"""The example scenes that ship with cuvis."""

import importlib
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING

from cuvis.errors import unknown_name

if TYPE_CHECKING:
    from cuvis.scene.scene import Scene


def _folder() -> Path:
    return Path(str(importlib.import_module("cuvis.scenes").__file__)).parent


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder().glob("*.toml"))}


def example_descriptions() -> dict[str, str]:
    """Each example's name, with one line about it."""
    return {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in example_paths().items()}


def example(name: str) -> "Scene":
    """One of the example scenes, such as "propeller". Its camera is `scene.cameras[0]`."""
    from cuvis.formats.loading import load  # the command lists the examples without NumPy

    paths = example_paths()
    if not isinstance(name, str) or name not in paths:
        raise unknown_name("example", name, paths)
    return load(paths[name])
