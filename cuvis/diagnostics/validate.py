"""Compares what a backend draws with the NumPy reference, to the tolerances that the manual promises."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.diagnostics.cases import Arrays, Case
from cuvis.formats.png import encode_png
from cuvis.formats.staging import write_files, writing

_EXACT = frozenset({"triangle_id", "instance_id", "depth", "flow_visible"})
_TOLERANCE, _HIGHLIGHT_TOLERANCE = 1e-4, 1e-2  # times max(1, value)
_FLOW_TOLERANCE = 0.01  # pixels


@dataclass(frozen=True)
class Difference:
    output: str
    expected: NDArray[Any]
    found: NDArray[Any]
    wrong: NDArray[np.bool_]  # for each value


def compare(case: Case, backend: str) -> tuple[int, list[Difference]]:
    """How many values were compared, and the outputs in which some differ."""
    found = case.draw(backend)
    return sum(array.size for array in found.values()), differences(case.draw("numpy"), found, case.highlights)


def differences(expected: Arrays, found: Arrays, highlights: bool = False) -> list[Difference]:
    compared = (
        Difference(name, array, found[name], _wrong_values(name, array, found[name], highlights))
        for name, array in expected.items()
    )
    return [difference for difference in compared if difference.wrong.any()]


def _wrong_values(name: str, expected: NDArray[Any], found: NDArray[Any], highlights: bool) -> NDArray[np.bool_]:
    if (found.shape, found.dtype) != (expected.shape, expected.dtype):
        return np.ones(expected.shape, np.bool_)
    if name in _EXACT:
        return np.asarray(found != expected)
    allowed: float | NDArray[np.float64]
    if expected.dtype == np.uint8:
        allowed = 2 if highlights else 1
    elif name == "flow":
        allowed = _FLOW_TOLERANCE
    else:
        allowed = (_HIGHLIGHT_TOLERANCE if highlights and name == "color" else _TOLERANCE) * np.maximum(
            1, abs(expected)
        )
    return np.asarray(~(abs(found.astype(np.float64) - expected) <= allowed))  # a NaN is wrong too


def write_picture(folder: Path, case: Case, difference: Difference) -> Path:
    """The reference, the backend's result, and the reference again with the wrong pixels in red, side by side."""
    expected, wrong = _as_rows(difference.expected), _as_rows(difference.wrong).max(axis=2, keepdims=True)
    found = _as_rows(difference.found) if difference.found.shape == difference.expected.shape else 0 * expected
    finite = expected[np.isfinite(expected)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    panels = [np.nan_to_num((values - low) / (high - low or 1)).clip(0, 1) for values in (expected, found)]
    panels = [panel[..., np.arange(3) % panel.shape[2]] for panel in panels]
    panels.append(np.where(wrong, (1, 0, 0), panels[0].mean(axis=2, keepdims=True) / 2))
    pixels = np.rint(255 * np.hstack(panels)).astype(np.uint8).repeat(4, axis=0).repeat(4, axis=1)
    path = folder / f"{re.sub(r'[^a-z0-9]+', '-', case.name.lower())}.{difference.output}.png"
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_files([(path, encode_png(pixels))])
    return path


def _as_rows(array: NDArray[Any]) -> NDArray[np.float64]:
    """(rows, columns, all else)."""
    return array.reshape(*array.shape[:2], -1).astype(np.float64)
