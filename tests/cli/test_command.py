"""What every command shares: help, values as people type them, failures and progress."""

import io
import json
import os
import shlex
import subprocess
import sys
import types

import click
import pytest
from cuvis.cli import console, main, parameters, progress
from support.command import COMMAND, QUICKEST_BACKEND, run, write_cube

import cuvis

NAMES = ["render", "batch", "info", "scenes", "bench", "validate", "doctor", "lab"]


@pytest.mark.parametrize("arguments", [["--help"], ["render", "--help"], ["batch", "--help"], ["scenes"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in imported and not imported & {"numpy", "rich", "PIL", "tifffile", "dask"}


def test_version():
    assert run("--version").stdout == f"cuvis {cuvis.__version__}\n"


@pytest.mark.parametrize("name", NAMES)
def test_each_help_has_an_example_and_quiet(name):
    assert f"\n  {name} " in run("--help").stdout
    text = run(name, "--help").stdout
    assert f"  cuvis {name}" in text and "--quiet" in text


@pytest.mark.parametrize("name", NAMES[:5])
def test_the_examples_in_the_help_parse(name):
    command = main.get_command(click.Context(main), name)
    examples = [shlex.split(line)[2:] for line in command.epilog.splitlines() if line.startswith(f"  cuvis {name}")]
    assert examples and all(command.make_context(name, words).params for words in examples)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("cuvis ren", "render"),
        ("cuvis render prope", "propeller"),
        ("cuvis render x --outputs image,de", "image,depth"),
    ],
)
def test_shell_completion(tmp_path, words, expected):
    shell = {"_CUVIS_COMPLETE": "bash_complete", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    result = subprocess.run(COMMAND, env=os.environ | shell, cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout.split() == [f"plain,{expected}"]


@pytest.mark.parametrize(
    ("kind", "texts", "value"),
    [
        (parameters.SIZE, ["1920x1080", "1920X1080", "1920\u00d71080", " 1920 x 1080 ", "1920,1080"], (1920, 1080)),
        (parameters.VECTOR, ["-1,.5,3", "-1, 0.5, 3", "-1 1/2 +3", "(-1, 5e-1, 3.)", "\u22121,0.5,3"], (-1, 0.5, 3)),
        (parameters.DURATION, ["1/50", "0.02", "1 / 50", "1/50s", "2E-2"], 0.02),
        (parameters.F_NUMBER, ["2.8", "f/2.8", "F2.8"], 2.8),
        (parameters.COLOR, ["red", "#ff0000", "FF0000", "#f00"], "#ff0000"),
        (parameters.FRAMES, ["0:48", ":48", "0 : 48"], (0, 48)),
        (parameters.FORMATS, ["depth=png,flow=flo", "Depth = PNG, flow:flo"], {"depth": "png", "flow": "flo"}),
        (parameters.Names("output", ["a_b", "c"]), ["a_b,c", "A-B, c, c", "a_b c,"], ("a_b", "c")),
    ],
)
def test_values_as_people_type_them(kind, texts, value):
    assert [kind.convert(text, None, None) for text in texts] == [value] * len(texts)


def test_mistyped_names_get_a_suggestion():
    assert "did you mean 'render'" in run("rendr", status=2).stderr
    assert "did you mean 'propeller'" in run("info", "propellor", status=1).stderr
    assert "--shutter" in run("render", "propeller", "--shuter", "1", status=2).stderr


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (MemoryError(), 1, "Error: out of memory"),
        (PermissionError(13, "Permission denied", "a.png"), 1, "Error: a.png: Permission denied\n"),
        (OSError(28, "No space left on device"), 1, "Error: cannot write to standard output"),
        (cuvis.CuvisError("a\x1b[2Jb"), 1, "Error: a\\x1b[2Jb\n"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
        (ZeroDivisionError("oops"), 1, "Error: ZeroDivisionError: oops\nThis is a bug"),
    ],
)
def test_failures_become_a_line_and_a_status(capsys, monkeypatch, error, status, said):
    monkeypatch.delenv("CUVIS_TRACEBACK", raising=False)
    with pytest.raises(SystemExit) as exited, console.reporting():
        raise error
    assert exited.value.code == status and capsys.readouterr().err.startswith(said)


def test_a_warning_is_one_plain_line(tmp_path):
    model = write_cube(tmp_path)
    model.write_text("mtllib [bold]gone.mtl\nusemtl a\n" + model.read_text())
    lines = run("info", model).stderr.splitlines()
    assert "[bold]gone.mtl" in lines[0] and all(line.startswith("Warning: ") for line in lines)


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(console, "_quiet", False)
    return clock


def test_progress_in_a_log_is_a_line_now_and_then(clock, capsys):
    with progress.counting_bar("Drawing", "frames") as show:
        for done in range(100, 124):
            show(done, 240)
            clock.now += 0.5
    assert capsys.readouterr().err.splitlines() == [
        "Drawing: 110/240, 2.0 frames/s, 0:01:05 left",
        "Drawing: 120/240, 2.0 frames/s, 0:01:00 left",
    ]


@pytest.mark.parametrize("quiet", [False, True])
def test_progress_on_a_terminal_keeps_text_as_text(clock, monkeypatch, quiet):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(console, "_quiet", quiet)
    with progress.progress_bar("[/red]{0}") as show:
        show(0)
        clock.now = 1
        show(0.25)
    shown = terminal.getvalue()
    assert not shown if quiet else "[/red]{0}" in shown and "25%, 0:00:03 left" in shown


def test_info(tmp_path):
    model = write_cube(tmp_path)
    facts = json.loads(run("info", model, "--json").stdout)
    assert (facts["triangles"], facts["vertices"], facts["bounds"]) == (12, 8, [[-1, -1, -1], [1, 1, 1]])
    assert ["bounds", "-1,-1,-1", "to", "1,1,1"] in [line.split() for line in run("info", model).stdout.splitlines()]


def test_the_keys_of_info_are_kept():
    facts = json.loads(run("info", "propeller", "--json").stdout)
    counts = "triangles segments points vertices materials textures"
    for entry, keys in [
        (facts, f"version input {counts} bounds moves keyframe_times animations lights cameras items"),
        (facts["cameras"][0], "size fov height eye near far lens_radius focus_distance blades shutter readout"),
        (facts["items"][0], "instance_id name kind count material"),
    ]:
        assert set(keys.split()) <= set(entry)


def test_each_example_is_listed_and_is_an_input():
    names = [line.split()[0] for line in run("scenes").stdout.splitlines()]
    assert "propeller" in names
    for name in names:
        assert json.loads(run("info", name, "--json").stdout)["triangles"] == cuvis.example(name).triangle_count


def test_a_folder_does_not_hide_an_example_but_a_file_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "propeller").mkdir()
    (tmp_path / "bokeh").touch()
    assert "triangles" in run("info", "propeller").stdout
    assert "bokeh" in run("info", "bokeh", status=1).stderr


def test_bench_reports_each_stage_of_the_backend(tmp_path, backend):
    model = write_cube(tmp_path)
    report = run("bench", model, "--size", "16x12", "--repeats", 1, "--backend", backend).stdout
    scene = cuvis.load(model)
    stats = cuvis.render(scene, cuvis.Camera.framing(scene, size=(16, 12)), backend=backend, stats=True).stats
    assert stats["seconds"] and all(f"\n  {stage} " in report for stage in stats["seconds"])
    assert "frame, median" in report and "12 triangles" in report and str(tmp_path) not in report
    assert ("not GPU times" in report) == (backend == "cuda-sim")


def test_bench_blurs_a_camera_that_is_focused_on_infinity(tmp_path):
    flags = ["--size", "8x8", "--samples", 1, "--repeats", 1, "--focus-distance", "inf"]
    assert "lens radius" in run("bench", write_cube(tmp_path), *flags, "--backend", QUICKEST_BACKEND).stdout


def test_bench_has_a_default_input():
    assert (
        "propeller"
        in run("bench", "--size", "8x8", "--samples", 1, "--repeats", 1, "--backend", QUICKEST_BACKEND).stdout
    )
