"""NeRF's transforms.json: camera-to-world matrices in OpenGL's axes, with pixels measured from the image's corner."""

import math
from typing import Any

import numpy as np

from cuvis.errors import CuvisError
from cuvis.formats.access import Source
from cuvis.formats.poses.pose import (
    Pose,
    Size,
    k_from_corner_origin,
    located,
    matrix,
    number,
    size_of_picture,
    warn_of_distortion,
)
from cuvis.scene import checks, rotations
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles
from cuvis.scene.optics import image_size

_COEFFICIENTS = ("k1", "k2", "k3", "k4", "p1", "p2")
_OTHER_PROJECTIONS = ("EQUIRECTANGULAR", "OMNIDIRECTIONAL", "VR180", "ORTHOPHOTO")
_SYNTHETIC_SIZE = (800, 800)  # of the scenes that the format came with, whose files state none


def read_nerf(document: dict[str, Any], source: Source, size: Size | None) -> list[Pose]:
    """The poses in the file's order. `size` is for a file that states none."""
    if not isinstance(document["frames"], list):
        raise source.error("frames must be a list")
    shared = {key: value for key, value in document.items() if value is not None}
    poses = []
    unstated_size = None
    for index, frame in enumerate(document["frames"]):
        with located(f"{source.path}, frames[{index}]"):
            if not isinstance(frame, dict):
                raise CuvisError(f"expected an object with a transform_matrix, not {checks.shown(frame)}")
            own = {key: value for key, value in frame.items() if value is not None}
            entry = shared | own
            if "camera_angle_x" in own and "fl_x" not in own:  # a frame's own angle goes before shared focal lengths
                entry = {key: value for key, value in entry.items() if key not in ("fl_x", "fl_y")}
            name = own["file_path"] if isinstance(own.get("file_path"), str) else None
            if "w" in entry and "h" in entry:
                frame_size = image_size((number("w", entry["w"]), number("h", entry["h"])))
            else:
                frame_size = unstated_size = unstated_size or _find_size(entry, name, source, size)
            _check_lens(entry, source)
            camera = Camera.from_opencv(_intrinsics(entry, frame_size), _world_to_camera(own), size=frame_size)
            poses.append(Pose(name, camera))
    return poses


def _find_size(entry: dict[str, Any], name: str | None, source: Source, size: Size | None) -> Size:
    is_in_pixels = any(key in entry for key in ("fl_x", "fl_y", "cx", "cy"))
    if size and not is_in_pixels:
        return size
    if found := (name and size_of_picture(source, name, f"{name}.png", f"{name}.jpg")) or size:
        return found
    if is_in_pixels:
        raise CuvisError("w and h are missing and the picture is not beside the file; give size (--size)")
    source.warn("it states no size and its pictures are not beside it; drawing 800x800, unless size (--size) is given")
    return _SYNTHETIC_SIZE


def _check_lens(entry: dict[str, Any], source: Source) -> None:
    model = str(entry.get("camera_model", "")).upper()
    if model.startswith(_OTHER_PROJECTIONS):
        raise CuvisError(f"the camera_model {model[:80]} cannot be drawn; only perspective cameras can")
    listed = entry.get("distortion_params")
    coefficients = [*(entry.get(key, 0) for key in _COEFFICIENTS), *(listed if isinstance(listed, list) else [])]
    if "FISHEYE" in model or entry.get("is_fisheye"):
        warn_of_distortion(source, "a fisheye lens")
    elif any(number("each distortion coefficient", value) for value in coefficients):
        warn_of_distortion(source, "k1, k2, p1, p2 and so on")


def _intrinsics(entry: dict[str, Any], size: Size) -> Doubles:
    fx, fy = (_focal_length(entry, axis, side) for axis, side in zip("xy", size, strict=True))
    if not fx and not fy:
        raise CuvisError("there is no focal length; give camera_angle_x or fl_x")
    if "fl_x" in entry and "fl_y" not in entry:
        fy = fx
    cx, cy = (number(key, entry.get(key, side / 2)) for key, side in zip(("cx", "cy"), size, strict=True))
    return k_from_corner_origin(fx or fy, fy or fx, cx, cy)


def _focal_length(entry: dict[str, Any], axis: str, side: int) -> float:
    """In pixels; 0 if the entry has none for this axis."""
    if (key := f"fl_{axis}") in entry:
        return checks.positive(key, number(key, entry[key]))
    if (key := f"camera_angle_{axis}") in entry:
        angle = number(key, entry[key])
        if not 1e-12 < angle < math.pi:
            raise CuvisError(f"{key} must be in radians, above 0 and below pi, not {angle:g}")
        return side / 2 / math.tan(angle / 2)
    return 0


def _world_to_camera(frame: dict[str, Any]) -> Doubles:
    pose = matrix(frame, "transform_matrix", (4, 4), (3, 4))
    if len(pose) == 4:
        checks.require_affine("transform_matrix", pose)
    # OpenGL's y and z are the reverse of OpenCV's. Exporters leave the camera's scale in, which means nothing.
    axes = rotations.normalized((pose[:3, :3] * (1, -1, -1)).T)
    turn = rotations.nearest_rotation(axes)
    if not np.abs(turn - axes).max() < 5e-3:
        raise CuvisError("transform_matrix must be a rotation and a translation, but it mirrors, shears or is flat")
    return rotations.affine_from(turn, -turn @ pose[:3, 3])
