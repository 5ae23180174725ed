"""The manual's code runs, its links lead somewhere, and its limits are the real ones."""

import re
import shlex
from pathlib import Path

import click
import pytest
import trimesh
from cuvis.cli import main
from support.backends import BACKENDS
from support.command import run

from cuvis import limits

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def prose(page):
    return CODE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_a_page_s_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in CODE.finditer(text):
        if block[1] == "python":
            if '"cuda-sim"' in block[2] and "cuda-sim" not in BACKENDS:
                pytest.skip("the simulator needs a compiler")
            lines_before = "\n" * text.count("\n", 0, block.start(2))  # so that a traceback shows the page's line
            exec(compile(lines_before + block[2], page, "exec"), names)


COMMANDS = [
    shlex.split(line, comments=True)[1:]
    for page in PAGES
    for language, code in CODE.findall(page.read_text("utf-8"))
    for line in code.splitlines()
    if language == "sh" and line.startswith("cuvis ")
]


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_a_page_s_command_runs(words, tmp_path, monkeypatch):
    """In small. Those that need a GPU, a cluster or minutes have tests of their own, and are only parsed here."""
    monkeypatch.chdir(tmp_path)
    if words[0] in ("render", "batch", "bench") and not {"--workers", "--scheduler"} & set(words):
        for name in ("model.glb", "scan.ply"):
            trimesh.creation.box().export(name)
        fewer = [
            part for flag, value in (("--orbit", 2), ("--frames", "0:2")) if flag in words for part in (flag, value)
        ]
        report = run(*words, *fewer, "--size", "16x12", "--samples", 1).stdout
        assert Path(words[words.index("-o") + 1]).exists() if "-o" in words else "raster" in report
        return
    command = main
    while words and isinstance(command, click.Group):
        command, words = command.get_command(click.Context(command), words[0]), words[1:]
    assert not command.make_context("cuvis", list(words)).args


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_pictures_exist(page):
    broken = []
    for link in re.findall(r'(?:\]\(|\b(?:src|href)=")([^)"\s]+)', prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if "://" not in link and not (target.exists() and (not anchor or anchor in anchors(target))):
            broken.append(link)
    assert not broken


def test_the_limits_page_states_every_limit():
    stated = re.findall(r"^\| `(\w+)` \| ([\d,]+) \|", prose(ROOT / "docs/limits.md"), re.MULTILINE)
    assert dict(stated) == {name: f"{value:,}" for name, value in vars(limits).items() if name.isupper()}
