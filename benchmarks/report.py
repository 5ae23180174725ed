"""Results as Markdown and as a plot."""

import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.race import MEAN_TARGET, Result, sharp_mean
from benchmarks.timing import cores
from cuvis.backends.cpu.machine import instruction_set


@dataclass
class Figure:
    name: str
    value: float | None
    unit: str
    target: str = ""
    detail: str = ""


def machine() -> dict[str, str]:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return {
        "Processor": named[1] if named else platform.machine(),
        "Cores": str(cores()),
        "Instruction set": instruction_set(),
        "Software": f"{platform.system()}, Python {platform.python_version()}, NumPy {np.__version__}",
    }


def _number(value: float | None, unit: str = "") -> str:
    if value is None:
        return "-"
    digits = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    return f"{value:,.{digits}f}" + (unit if unit in ("", "x") else f" {unit}")


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = ([re.sub(r"([|<\[])", r"\\\1", cell) for cell in row] for row in (header, ["---"] * len(header), *rows))
    return f"## {title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in cells)


def figure_table(title: str, figures: Iterable[Figure]) -> str:
    rows = ([figure.name, _number(figure.value, figure.unit), figure.target, figure.detail] for figure in figures)
    return table(title, ["Measurement", "Result", "Target", "Detail"], rows)


def _verdict(ratio: float | None, target: float) -> list[str]:
    return [_number(ratio, "x"), f"{target:g}x" + (", missed" if ratio is not None and ratio < target else "")]


def race_tables(results: Sequence[Result]) -> str:
    rows = []
    for r in results:
        verdict = ["pictures differ", ""] if r.peer_ms and r.ratio is None else _verdict(r.ratio, r.target)
        rows.append([r.name, r.peer, _number(r.ms), _number(r.peer_ms), *verdict])
    if mean := sharp_mean(results):
        count = sum(r.group == "sharp" for r in results)
        rows.insert(count, [f"Geometric mean of those {count}", "", "", "", *_verdict(mean, MEAN_TARGET)])
    ratios = table("Beside the peers", ["Workload", "Peer", "cuvis, ms", "Peer, ms", "Ratio", "Target"], rows)

    stages = list(dict.fromkeys(stage for r in results for stage in r.stage_ms))
    rows = [
        [r.name, *(_number(r.stage_ms.get(s)) for s in stages), _number(r.floor_ms), _number(r.ms / r.floor_ms, "x")]
        for r in results
    ]
    header = ["Workload", *stages, "Bandwidth floor", "Frame over floor"]
    return ratios + "\n" + table("Milliseconds by stage", header, rows)


def plot(results: Sequence[Result], path: Path) -> None:
    """A bar for each ratio, with a tick at its target."""
    from matplotlib import figure

    raced = [(f"{r.name} ({r.peer})".replace("$", r"\$"), r.ratio, r.target) for r in results if r.ratio]
    names, ratios, targets = zip(*raced, strict=True)
    page = figure.Figure(figsize=(10, 1.2 + 0.3 * len(raced)), layout="constrained")
    axes, rows = page.subplots(), range(len(raced))
    axes.barh(rows, ratios, color=["#3274a1" if ratio >= target else "#e1812c" for _, ratio, target in raced])
    axes.scatter(targets, rows, marker="|", s=220, color="black", label="target", zorder=3)
    for row, (_, ratio, target) in enumerate(raced):
        axes.text(max(ratio, target), row, f"  {ratio:.1f}x", va="center")
    axes.set_yticks(rows, names)
    axes.set(xlabel="The peer's time over cuvis's", xlim=(0, 1.12 * max(ratios + targets)), ylim=(len(raced), -1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    page.savefig(path, dpi=110)
