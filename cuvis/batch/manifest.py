"""manifest.json: the settings of a batch, and each frame's camera, time and files."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cuvis.batch.takes import Take
from cuvis.errors import CuvisError
from cuvis.formats.access import read_file
from cuvis.formats.json_text import read_json
from cuvis.formats.staging import write_files
from cuvis.scene.camera import Camera

NAME = "manifest.json"
_FORMAT = "cuvis-batch"
_VERSION = 1
# These change with almost any setting, so they are named only if nothing else explains the difference.
_DIGESTS = {"scene_sha256": "the scene has changed", "cameras_sha256": "the cameras or their poses have changed"}
_MOST_NAMED = 4


def read_manifest(path: Path) -> dict[str, Any]:
    data = read_file(path)
    try:
        manifest = read_json(data, path)
    except CuvisError:
        manifest = None
    if not (isinstance(manifest, dict) and manifest.get("format") == _FORMAT):
        raise CuvisError(f"{path} is damaged, or was not written by cuvis; use another folder")
    if manifest.get("version") != _VERSION or not isinstance(manifest.get("settings"), dict):
        raise CuvisError(f"{path} has version {manifest.get('version')!r}, not {_VERSION}; use another folder")
    return manifest


def write_manifest(path: Path, settings: Mapping[str, Any], frames: Iterable[dict[str, Any]] | None) -> None:
    """`frames` is None until every file is there, so that the manifest never lists one that is not."""

    def lines() -> Iterator[str]:
        head = {"format": _FORMAT, "version": _VERSION, "complete": frames is not None, "settings": settings}
        yield json.dumps(head, indent=2, allow_nan=False).removesuffix("\n}") + ',\n  "frames": ['
        for count, frame in enumerate(frames or ()):  # one at a time, and one a line
            yield ("," if count else "") + "\n    " + json.dumps(frame, allow_nan=False)
        yield "\n  ]\n}\n"

    write_files([(path, (line.encode() for line in lines()))])


def describe_frame(take: Take, files: Mapping[str, str]) -> dict[str, Any]:
    camera = take.camera
    return {
        "index": take.number,
        "name": take.name,
        "time": take.time,
        "seed": take.seed,
        "size": camera.size,
        "K": None if camera.is_orthographic else camera.K.tolist(),
        "world_to_camera": (camera.world_to_camera(take.time) + 0.0).tolist(),
        "focus_distance": _finite(camera.focus_at(take.time)),
        "files": files,
    }


def describe_camera(camera: Camera, time: float) -> dict[str, Any]:
    return {
        "size": camera.size,
        "fov": camera.fov,
        "height": camera.size[1] / camera._projection.item(1, 1) if camera.is_orthographic else None,
        "eye": camera.poses(time)[0, :3, 3].tolist(),
        "near": camera.near,
        "far": _finite(camera.far),
        "lens_radius": camera.lens_radius,
        "focus_distance": _finite(camera.focus_at(time)),
        "blades": camera.blades,
        "shutter": camera.shutter,
        "readout": camera.readout,
    }


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """In words, how the settings differ; empty if they do not."""
    now = json.loads(json.dumps(now))
    named = list(_differences(before, now))
    named = named or [words for key, words in _DIGESTS.items() if before.get(key) != now.get(key)]
    return "; ".join(named[:_MOST_NAMED]) + ("; and more" if len(named) > _MOST_NAMED else "")


def _differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for key in {**now, **before}:
        old, new = before.get(key), now.get(key)
        if old == new or key in _DIGESTS:
            continue
        if key == "input_files" and isinstance(old, dict) and isinstance(new, dict):
            for name in {**new, **old}:
                if old.get(name) != new.get(name):
                    change = "is new" if name not in old else "has changed" if name in new else "is no longer read"
                    yield f"the input file {name} {change}"
        elif key == "input_files":
            continue  # a Scene was given one time and its file the other, and the scene's digest tells if they differ
        elif isinstance(old, dict) and isinstance(new, dict) and key != "outputs":
            yield from _differences(old, new)
        else:
            yield f"{key} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)[:200]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
