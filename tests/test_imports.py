"""Imports run one way, and the heavy ones wait until they are needed."""

import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# A module may import from its own layer and those before it.
LAYERS = [
    ["errors", "limits", "cuda_kernels", "options"],
    ["scene"],
    ["formats"],
    ["backends"],
    ["pipeline"],
    ["batch", "diagnostics", "lab"],
    ["cli", "__main__"],
]
LAYER_OF = {f"cuvis.{name}": number for number, names in enumerate(LAYERS) for name in names}
FILES = {
    ".".join(("cuvis", *path.relative_to(base).with_suffix("").parts)).removesuffix(".__init__"): path
    for folder, base in (("cuvis", ROOT / "cuvis"), ("cli", ROOT))
    for path in (ROOT / folder).rglob("*.py")
}


def layer(module):
    folder = ".".join(module.split(".")[:2])
    return LAYER_OF["cuvis.batch" if folder == "cuvis" else folder]  # cuvis itself exports all below


def imports(module):
    """Every module that it imports, inside functions and for annotations too."""
    path = FILES[module]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = module.rsplit(".", node.level - (path.stem == "__init__"))[0] if node.level else None
            parent = ".".join(filter(None, (package, node.module)))
            for name in (f"{parent}.{alias.name}" for alias in node.names):
                yield name if name in FILES or name in LAYER_OF else parent


IMPORTS = {module: set(imports(module)) for module in FILES}


def test_no_module_imports_from_a_later_layer():
    pairs = [(module, used) for module in FILES for used in IMPORTS[module] if used.split(".")[0] == "cuvis"]
    assert len(pairs) > 500
    assert not [(module, used) for module, used in pairs if layer(used) > layer(module)]


def test_there_is_no_cycle():
    graph = IMPORTS | {
        "cuvis": set(),  # it names the modules for users, and they may ask it for the version
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_only_the_command_knows_the_terminal():
    users = {module for module in FILES for used in IMPORTS[module] if used.split(".")[0] in ("click", "rich")}
    assert {layer(module) for module in users} == {LAYER_OF["cuvis.cli"]}


def test_drawing_a_plain_model_imports_nothing_heavy(tmp_path):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    arguments = ["render", "a.obj", "-o", "a.png", "--size", "8x8", "--backend", "numpy"]
    command = [sys.executable, "-X", "importtime", "-m", "cuvis.cli", *arguments]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in report.splitlines()}
    assert "numpy" in imported
    assert not imported & {"PIL", "rich", "tifffile", "cupy", "dask", "matplotlib", "scipy", "mapbox_earcut"}


def test_a_clone_draws_without_being_installed(tmp_path):
    """-S leaves out the editable install."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    arguments = ["render", "bokeh", "-o", tmp_path / "a.png", "--size", "8x8", "--samples", "1"]
    subprocess.run([sys.executable, "-S", "-m", "cuvis", *arguments], cwd=ROOT, env=environment, check=True)
    assert (tmp_path / "a.png").exists()
