"""Whether a batch's settings are those in a folder's manifest, and in words how they differ."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from cuvis.pipeline.renderer import Renderer

# These change with almost any setting, so they are named only if nothing else explains the difference.
_DIGESTS = {"scene_sha256": "the scene has changed", "cameras_sha256": "the cameras or their poses have changed"}
_MOST_NAMED = 4
_ROUNDING = 1e-12  # a computed number's last bits differ between machines and versions


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """Empty if the batch may go on. A setting that an earlier version did not have counts as its default."""
    now = json.loads(json.dumps(now))
    defaults = {name: value for name, value in (Renderer.render.__kwdefaults__ or {}).items() if name in now}
    before = defaults | dict(before)
    named = list(_differences(before, now))
    named = named or [words for key, words in _DIGESTS.items() if before.get(key) != now.get(key)]
    return "; ".join(named[:_MOST_NAMED]) + ("; and more" if len(named) > _MOST_NAMED else "")


def _differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for key in {**now, **before}:
        old, new = before.get(key), now.get(key)
        if key in _DIGESTS or key == "cuvis_version" or _are_same(old, new):
            continue
        are_tables = isinstance(old, dict) and isinstance(new, dict)
        if key == "input_files" and are_tables:
            yield from _changed_files(before[key], now[key])
        elif key == "input_files":
            yield "the input was a Scene and is now a file" if new else "the input was a file and is now a Scene"
        elif key == "camera" and are_tables:
            yield from _differences(before[key], now[key])
        else:
            yield f"{key} was {_shown(old)} and is now {_shown(new)}"


def _changed_files(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """A file that has only another name or place is the same."""
    for name, digest in now.items():
        if name in before and before[name] != digest:
            yield f"the input file {name} has changed"
        elif name not in before and digest not in before.values():
            yield f"the input file {name} is new"
    for name, digest in before.items():
        if name not in now and digest not in now.values():
            yield f"the input file {name} is no longer read"


def _are_same(old: Any, new: Any) -> bool:
    old, new = (value if isinstance(value, list) else [value] for value in (old, new))
    if len(old) == len(new) and all(isinstance(value, float) for value in old + new):
        return math.dist(old, new) <= _ROUNDING * math.hypot(*new)
    return bool(old == new)


def _shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)[:200]
