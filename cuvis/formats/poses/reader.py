"""Tells the kinds of poses file apart by what they hold."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from cuvis.errors import CuvisError
from cuvis.formats.access import Source
from cuvis.formats.json_text import FIRST_LINE, read_json
from cuvis.formats.poses.bop import read_bop
from cuvis.formats.poses.colmap import read_colmap
from cuvis.formats.poses.nerf import read_nerf
from cuvis.formats.poses.pose import Pose, Size
from cuvis.formats.text import preview

_KINDS = "a COLMAP text model (cameras.txt and images.txt), a NeRF transforms.json or a BOP scene_camera.json"
_USUAL_PLACES = (
    *("images.txt", "transforms.json", "scene_camera.json", "sparse/0/images.txt", "sparse/images.txt"),
    *("images.bin", "sparse/0/images.bin", "sparse/images.bin"),
)


def read_poses(path: str | os.PathLike[str], *, size: Size | None = None, confine: bool = False) -> list[Pose]:
    """The cameras in a poses file, or in the folder that holds one. `size` is for a file that states none."""
    path = Path(os.path.expanduser(path))
    if os.path.isdir(path):
        found = next(filter(None, (_inside(path, place) for place in _USUAL_PLACES)), None)
        if found is None:
            raise CuvisError(f"{path}: this folder holds no poses; give {_KINDS}")
        path = found
    source = Source(path, confine=confine)
    with np.errstate(all="ignore"):  # a damaged number that overflows is refused as not finite
        poses = _read(source, size)
    if not poses:
        raise source.error("it holds no poses")
    return poses


def _read(source: Source, size: Size | None) -> list[Pose]:
    stored = source.stored()
    name = source.path.name.lower()
    if not len(stored):
        raise source.error("the file is empty")
    if name.endswith(".bin"):
        raise source.error("a binary COLMAP model; convert it with `colmap model_converter --output_type TXT`")
    if not name.endswith(".json") and not preview(stored[:4096].read()).startswith("{"):
        return _read_text_model(source)

    @functools.cache
    def annotations() -> Any:
        path = _inside(source.path.parent, "scene_gt.json")
        return path and _read_document(source.another(path))

    document = _read_document(source)
    if isinstance(document, dict) and "frames" in document:
        poses = read_nerf(document, source, size)
        source.check_names(pose.name for pose in poses)
        return poses
    if isinstance(document, dict) and any(isinstance(entry, dict) and "cam_K" in entry for entry in document.values()):
        return read_bop(document, source, size, annotations)
    raise source.error(f"it has neither frames nor cam_K; give {_KINDS}")


def _read_document(source: Source) -> Any:
    return read_json(source.read_text("JSON", FIRST_LINE), source.path)


def _read_text_model(source: Source) -> list[Pose]:
    """Any file of the model stands for all of it."""
    name = source.path.name.lower()
    cameras = _inside(source.path.parent, "cameras.txt")
    is_another_part = name in ("cameras.txt", "points3d.txt")
    images = _inside(source.path.parent, "images.txt") if is_another_part else source.path
    if cameras is None or images is None:
        raise source.error(f"there is no {'images' if cameras else 'cameras'}.txt beside it; give {_KINDS}")
    return read_colmap(source.another(cameras), source.another(images))


def _inside(folder: Path, relative: str) -> Path | None:
    """That file under `folder`, in any letter case."""
    for part in relative.split("/"):
        try:
            names = [name for name in os.listdir(folder) if name.lower() == part]
        except OSError:
            return None
        if not names:
            return None
        folder /= max(names)  # the one in lower case, if there are several
    return folder
