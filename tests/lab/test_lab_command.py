"""cuvis lab, and the folder that it writes."""

import base64
import csv
import importlib.util
import inspect
import re
import subprocess
import sys
from html.parser import HTMLParser

import pytest
from click.testing import CliRunner
from cuvis.cli import main
from cuvis.cli.lab import lab

import cuvis
import cuvis.lab
from cuvis.lab.catalog import STUDIES
from cuvis.lab.content import Bars, Curves, Figure, Section, Table

SMALL = {
    "blur": "--samples 1,4 --reference-samples 16",
    "bounds": "--triangle-areas 10 --motions 0,8 --blur-circles 4 --samples 4",
    "coverage": "--samples 1,4 --reference-samples 16 --subpixel-bits 0,8",
    "culling": "--cache-sizes 8 --layers 1,2",
    "depth-precision": "--near 0.01 --far 2000,inf",
    "depth-compression": "--triangle-areas 8,128 --tile-sizes 8 --offset-bits 12 --planes 2",
    "ordering": "",
    "transparency": "--layers 1,4",
    "shading": "--lights 1,2 --samples 1,4",
}
TETRAHEDRON = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def run(*arguments):
    return CliRunner().invoke(main, ["lab", *map(str, arguments)])


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def tiny_report(name="a scene"):
    rows = [{"x": 1, "y": -2.5, "line": "a"}]
    return cuvis.lab.Report(
        "study", "Why?", [Section("All", [Table("table", rows)])], scene=name, setting="", notes=[name]
    )


def test_alone_it_lists_the_studies_without_numpy():
    result = run()
    assert result.exit_code == 0
    assert [line.split()[0] for line in result.stdout.splitlines()] == list(SMALL)
    check = "import sys, cuvis.cli.lab; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_writes_tables_plots_and_one_whole_page(study, tmp_path, monkeypatch):
    from cuvis.lab import plots

    panels, draw = [], plots.draw

    def draw_and_keep(figure: Figure):
        panels.extend(figure.panels)
        return draw(figure)

    monkeypatch.setattr(plots, "draw", draw_and_keep)
    folder = tmp_path / "new" / "folder"
    result = run(study, "-o", folder, "--size", "48x30", *SMALL[study].split())
    assert result.exit_code == 0, result.output
    assert "Warning" not in result.output
    assert {path.suffix for path in folder.iterdir()} == {".csv", ".png", ".html"}
    assert len(read_csv(folder / f"{study}.csv")) > 1
    page = Page(folder / "index.html")
    shown = {base64.b64decode(link.removeprefix("data:image/png;base64,"), validate=True) for link in page.links}
    assert shown == {path.read_bytes() for path in folder.glob("*.png")}
    charts = [panel for panel in panels if isinstance(panel, Curves | Bars)]
    assert charts and all(chart.rows for chart in charts)


@pytest.mark.parametrize("study", STUDIES)
def test_flags_are_the_functions_arguments_and_state_its_defaults(study):
    arguments = dict(inspect.signature(getattr(cuvis.lab, study.replace("-", "_"))).parameters)
    for name in ("scene", "camera", "name", "progress"):
        del arguments[name]
    flags = {flag.name: flag for flag in lab.commands[study].params}
    for name, argument in arguments.items():
        stated = re.search(r"\[default: (.*)\]", flags[name].help)
        if argument.default is not None:
            values = argument.default if isinstance(argument.default, tuple) else [argument.default]
            assert stated[1] == ",".join(map(str, values))


def test_a_models_name_stays_text(tmp_path):
    name = "=1+1;@SUM(A1)<img src=x onerror=alert(1)>{{7*7}}$\\frac$.obj"
    (tmp_path / name).write_text(TETRAHEDRON)
    result = run("ordering", tmp_path / name, "-o", tmp_path, "--size", "32x20", "--eye", "2,2,3", "--fov", "30")
    assert result.exit_code == 0, result.output
    page = Page(tmp_path / "index.html")
    assert name in page.text and "x" not in page.links
    assert {row["scene"] for row in read_csv(tmp_path / "ordering.csv")} == {f"'{name}"}


@pytest.mark.parametrize("name", ["+1", "-1", " =1", "@A1", "\t=1", "\r=1", 'a",=1', "</title><script>", "\udcff\n=1"])
def test_no_name_becomes_a_formula_or_a_tag(name, tmp_path):
    assert "script" not in Page(tiny_report(name.replace("\udcff", "")).save(tmp_path)).tags
    cuvis.lab.Report("s", "?", [Section("", [Table("table", [{"y": -2.5}])])], scene=name, setting="", notes=[]).save(
        tmp_path
    )
    (row,) = read_csv(tmp_path / "table.csv")
    assert list(row) == ["y", "scene"] and row["y"] == "-2.5"
    assert row["scene"][0] not in "=+-@ \t\r"


def test_save_takes_the_home_folder_and_nothing_but_a_path(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert tiny_report().save("~/study") == tmp_path / "study/index.html"
    for folder in ("", None):
        with pytest.raises(cuvis.CuvisError, match="folder must be a path"):
            tiny_report().save(folder)


def test_a_failed_save_leaves_the_earlier_files(tmp_path):
    (tmp_path / "table.csv").write_text("earlier")
    (tmp_path / "index.html").mkdir()
    with pytest.raises(cuvis.CuvisError, match=r"index\.html"):
        tiny_report().save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["index.html", "table.csv"]
    assert (tmp_path / "table.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("cullng -o out", 2, "did you mean 'culling'"),
        ("culling", 2, "--output"),
        ("culling missing.obj -o out", 1, "missing.obj"),
        ("culling -o file", 1, "not a folder"),
        ("culling -o file/out", 1, "not a folder"),
        ("culling -o out --cache-sizes 1.5", 2, "--cache-sizes must be a whole number"),
        ("culling -o out --size 5000x10", 2, "--size"),
        ("culling -o out --eye 1,2,3", 2, "needs an INPUT"),
        ("transparency -o out --alpha 2", 2, "--alpha must be from 0 to 1"),
        ("blur -o out --size 8x8 --motion 0 --blur-circle 0", 2, "--motion must be above 0"),
        ("blur -o out --samples 0,4", 2, "--samples"),
        ("blur -o out --samples 2048", 2, "--reference-samples"),
    ],
)
def test_a_failure_is_named_and_writes_nothing(arguments, status, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("")
    result = run(*arguments.split())
    assert (result.exit_code, message in result.stderr) == (status, True), result.output
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_without_matplotlib_it_says_how_to_get_it(tmp_path, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "matplotlib" else find_spec(name))
    result = run("blur", "-o", tmp_path)
    assert result.exit_code == 1 and '".[lab]"' in result.stderr
