"""BOP's scene_camera.json: an entry for each image's number, in OpenCV's axes and pixel centres."""

import itertools
from collections.abc import Callable
from typing import Any

from cuvis.errors import CuvisError
from cuvis.formats.access import Source
from cuvis.formats.poses.pose import Pose, Size, located, matrix, size_of_picture, warn_of_distortion
from cuvis.scene import checks, rotations
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles

_PICTURES = ("rgb/{}.png", "rgb/{}.jpg", "gray/{}.tif", "gray/{}.png", "depth/{}.png")
_DISTORTIONS = ("dist_coeffs", "distortion_coeffs", "cam_dist", "cam_model")


def read_bop(document: dict[str, Any], source: Source, size: Size | None, annotations: Callable[[], Any]) -> list[Pose]:
    """The poses in the order of the images' numbers. `size` is for when the pictures are not beside the file.

    `annotations` gives the scene_gt.json beside it, or None, and is called only if an entry has no pose.
    """
    for key in document:
        if not (key.isascii() and key.strip().isdigit() and len(key) < 19):
            raise source.error(f"each key must be an image's number, not {checks.shown(key)}")
    keys = sorted(document, key=int)
    for key, following in itertools.pairwise(keys):
        if int(key) == int(following):
            raise source.error(f"image {int(key)} is listed twice")
    size = size_of_picture(source, *(name.format(f"{int(keys[0]):06}") for name in _PICTURES)) or size
    if size is None:
        raise source.error("this format states no image size and the pictures are not beside it; give size (--size)")
    poses = []
    for key in keys:
        entry = document[key]
        with located(f"{source.path}, image {key}"):
            if not isinstance(entry, dict):
                raise CuvisError(f"expected an object with cam_K, not {checks.shown(entry)}")
            for name in _DISTORTIONS:
                if entry.get(name) and (not isinstance(entry[name], list) or any(entry[name])):
                    warn_of_distortion(source, name)
            intrinsics = matrix(entry, "cam_K", (3, 3))
            has_pose = "cam_R_w2c" in entry or "cam_t_w2c" in entry
            pose = _extrinsics(entry, "w2c") if has_pose else _extrinsics(_only_object(annotations(), key), "m2c")
            poses.append(Pose(f"{int(key):06}", Camera.from_opencv(intrinsics, pose, size=size)))
    return poses


def _extrinsics(entry: dict[str, Any], ending: str) -> Doubles:
    return rotations.affine_from(matrix(entry, f"cam_R_{ending}", (3, 3)), matrix(entry, f"cam_t_{ending}", (3,)))


def _only_object(annotations: Any, key: str) -> dict[str, Any]:
    """Where an image shows one object, that object's pose is the camera's, with the model as the world."""
    objects = annotations.get(key) if isinstance(annotations, dict) else None
    if not (isinstance(objects, list) and len(objects) == 1 and isinstance(objects[0], dict)):
        raise CuvisError("cam_R_w2c and cam_t_w2c are missing, and no scene_gt.json beside it gives one object's pose")
    return objects[0]
