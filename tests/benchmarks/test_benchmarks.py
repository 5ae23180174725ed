"""The benchmark runs at a tiny size, and refuses a ratio between different pictures."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

DIFFERENT_VIEWS = """
from dataclasses import replace
from benchmarks import race, workloads

class Elsewhere(race.Llvmpipe):
    def __init__(self, workload):
        super().__init__(replace(workload, eye=(-8, 5, 3)))

if race.Llvmpipe.version():
    entry = race.Entry("other", "", workloads.Catalogue(0.1).hall(), 3, Elsewhere)
    print(race.measure(entry, True, 0, 1e9).ratio)
"""


def python(*arguments):
    environment = {name: value for name, value in os.environ.items() if name != "CUVIS_MODELS"}
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, *arguments], cwd=root, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_section_gives_figures(tmp_path):
    model, output = tmp_path / "sliver.obj", tmp_path / "figures.json"
    model.write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    printed = python("-m", "benchmarks", model, "--scale", "0.06", "--json", output)
    record = json.loads(output.read_text())
    assert any(row["name"].startswith("sliver") for row in record["race"])
    for row in record["race"]:
        assert row["stage_ms"]
        assert (row["ratio"] is None) == (record["machine"][row["peer"]] == "not installed")
    for section in "race", "scaling", "overhead":
        assert record[section]
        assert all(f"| {row['name']} |" in printed for row in record[section])


def test_another_view_gets_no_ratio():
    printed = python("-c", DIFFERENT_VIEWS)
    if not printed:
        pytest.skip("no llvmpipe")
    assert printed.strip() == "None"
