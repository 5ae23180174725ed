"""Runs the cuvis command, and makes small inputs for it."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner
from cuvis.cli import main

from support.backends import BACKENDS

COMMAND = [sys.executable, "-m", "cuvis.cli"]
QUICKEST_BACKEND = "cpu" if "cpu" in BACKENDS else "numpy"

# A cube from -1 to 1.
_CORNERS = "".join(f"v {x} {y} {z}\n" for x in (-1, 1) for y in (-1, 1) for z in (-1, 1))
CUBE = _CORNERS + "f 1 2 4 3\nf 5 7 8 6\nf 1 5 6 2\nf 3 4 8 7\nf 1 3 7 5\nf 2 6 8 4\n"


def run(*arguments, status=0):
    """The command in this process. A failure must be a line or two with no traceback."""
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    if status:
        lines = [line for line in result.stderr.splitlines() if not line.startswith(("Using the", "Warning:"))]
        assert lines[0].startswith("Error: ") and len(lines) <= 2 and "bug in cuvis" not in result.stderr, lines
    return result


def start(*arguments, largest_file=None, **options):
    """The command in a process of its own."""

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored
        if largest_file:
            resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

    options["preexec_fn"] = prepare
    options["env"] = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # or else that limit would cut .pyc files short
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def write_cube(folder):
    path = Path(folder) / "cube.obj"
    path.write_text(CUBE)
    return path


def contents(folder):
    """Every file under `folder`, dotted ones too."""
    folder = Path(folder)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
