"""The manual's code runs, its links lead somewhere, and its limits are the real ones."""

import re
from pathlib import Path

import pytest
from support.backends import BACKENDS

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
