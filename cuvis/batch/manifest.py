"""manifest.json: the settings of a batch, and each frame's camera, time and files."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cuvis.batch.cameras import view_height
from cuvis.batch.takes import Take
from cuvis.errors import CuvisError
from cuvis.formats.access import read_file
from cuvis.formats.json_text import read_json
from cuvis.formats.staging import write_files
from cuvis.options import BACKENDS
from cuvis.scene.camera import Camera

NAME = "manifest.json"
_FORMAT = "cuvis-batch"
_VERSION = 1


def read_manifest(path: Path) -> dict[str, Any]:
    data = read_file(path)
    try:
        manifest = read_json(data, path)
    except CuvisError:
        manifest = None
    if not (isinstance(manifest, dict) and manifest.get("format") == _FORMAT):
        raise CuvisError(f"{path} is damaged, or was not written by cuvis; use another folder")
    version = manifest.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise CuvisError(f"{path} has version {version}, from a newer cuvis; upgrade cuvis, or use another folder")
    if version != _VERSION or not _are_settings(manifest.get("settings")):
        raise CuvisError(f"{path} is damaged; use another folder")
    return manifest


def _are_settings(settings: object) -> bool:
    try:
        json.dumps(settings, allow_nan=False)  # they are written again as they were read
    except (ValueError, RecursionError):
        return False
    return isinstance(settings, dict) and settings.get("backend") in BACKENDS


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
        "height": view_height(camera),
        "world_to_camera": (camera.world_to_camera(take.time) + 0.0).tolist(),
        "focus_distance": _finite(camera.focus_distance_at(take.time)),
        "files": files,
    }


def describe_camera(camera: Camera, time: float) -> dict[str, Any]:
    """An entry that is added here must be None by default, which is what earlier manifests are taken to hold."""
    return {
        "size": camera.size,
        "fov": camera.fov,
        "height": view_height(camera),
        "eye": camera.poses(time)[0, :3, 3].tolist(),
        "near": camera.near,
        "far": _finite(camera.far),
        "lens_radius": camera.lens_radius,
        "focus_distance": _finite(camera.focus_distance_at(time)),
        "blades": camera.blades,
        "shutter": camera.shutter,
        "readout": camera.readout,
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
