"""COLMAP's text model: cameras.txt and images.txt. OpenCV's axes, with pixels measured from the image's corner."""

import math
import re
from collections.abc import Iterator

from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.access import Source
from cuvis.formats.poses.pose import Pose, Size, k_from_corner_origin, located, number, warn_of_distortion
from cuvis.formats.text import without_comment
from cuvis.scene import checks, rotations
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles
from cuvis.scene.optics import from_k, image_size

# The number of focal lengths, and of distortion coefficients after the principal point.
_MODELS = {
    "simple_pinhole": (1, 0),
    "pinhole": (2, 0),
    "simple_radial": (1, 1),
    "radial": (1, 2),
    "opencv": (2, 4),
    "full_opencv": (2, 8),
    "fov": (2, 1),
    "simple_division": (1, 1),
    "division": (2, 1),
    "simple_fisheye": (1, 0),
    "fisheye": (2, 0),
    "simple_radial_fisheye": (1, 1),
    "radial_fisheye": (1, 2),
    "opencv_fisheye": (2, 4),
    "thin_prism_fisheye": (2, 8),
    "rad_tan_thin_prism_fisheye": (2, 12),
}
_IMAGE_LINE = "IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME"
_NUMBER = re.compile(r"[-+.\d][-+.,\deEdD]*")


def read_colmap(cameras_file: Source, images_file: Source) -> list[Pose]:
    """The poses in the order of their IMAGE_ID, since the order of the lines is arbitrary."""
    cameras = _read_cameras(cameras_file)
    text = _text(images_file)
    poses: dict[int, Pose] = {}
    follows_an_image = False
    for where, line in _lines(text, images_file):
        # Each image has a second line, of its 2D points. That may be empty, and editors drop or add empty lines.
        with located(where):
            follows_an_image = not (follows_an_image and _holds_points(line))
            if not follows_an_image:
                continue
            image_id, pose = _read_image(line, cameras)
            if poses.setdefault(image_id, pose) is not pose:
                raise CuvisError(f"IMAGE_ID {image_id} is used twice")
    stated = re.search(r"^#[ \t]*Number of images:[ \t]*(\d{1,9})\b", text, re.MULTILINE)
    if stated and 0 < len(poses) < int(stated[1]):
        images_file.warn(f"its header counts {stated[1]} images, but it holds {len(poses)}; it may be cut short")
    images_file.check_names(pose.name for pose in poses.values())
    return [poses[image_id] for image_id in sorted(poses)]


def _read_cameras(source: Source) -> dict[int, tuple[Doubles, Size]]:
    cameras = {}
    for where, line in _lines(_text(source), source):
        with located(where):
            words = line.partition("#")[0].split()
            if len(words) < 4:
                raise CuvisError("expected CAMERA_ID MODEL WIDTH HEIGHT PARAMS..., with spaces between")
            camera_id, model = _identifier("CAMERA_ID", words[0]), words[1].lower()
            if camera_id in cameras:
                raise CuvisError(f"CAMERA_ID {camera_id} is used twice")
            if model not in _MODELS:
                raise unknown_name("camera model", words[1][:80], _MODELS)
            focals, coefficients = _MODELS[model]
            values = [number("each parameter", word) for word in words[4:]]
            if len(values) != focals + 2 + coefficients:
                raise CuvisError(f"{words[1]} takes {focals + 2 + coefficients} parameters, not {len(values)}")
            size = image_size([number("WIDTH and HEIGHT", word) for word in words[2:4]])
            intrinsics = k_from_corner_origin(values[0], values[focals - 1], values[focals], values[focals + 1])
            from_k(intrinsics, size)  # so that a fault in it is reported at this line
            cameras[camera_id] = intrinsics, size
            if "fisheye" in model or any(values[focals + 2 :]):
                warn_of_distortion(source, model.upper())
    if not cameras:
        raise source.error("it holds no cameras")
    return cameras


def _read_image(line: str, cameras: dict[int, tuple[Doubles, Size]]) -> tuple[int, Pose]:
    words = line.split(maxsplit=9)
    if len(words) < 10:
        raise CuvisError(f"expected {_IMAGE_LINE}, with spaces between")
    w, x, y, z, *translation = (
        number(name, word) for name, word in zip(_IMAGE_LINE.split()[1:8], words[1:8], strict=True)
    )
    if not 1e-100 < math.hypot(w, x, y, z) < 1e100:
        raise CuvisError("QW QX QY QZ is not a rotation")
    camera_id = _identifier("CAMERA_ID", words[8])
    if camera_id not in cameras:
        raise CuvisError(f"CAMERA_ID {camera_id} is not in cameras.txt")
    intrinsics, size = cameras[camera_id]
    world_to_camera = rotations.affine_from(rotations.matrix_from_quaternion((x, y, z, w)), translation)
    name = without_comment(words[9])
    return _identifier("IMAGE_ID", words[0]), Pose(name, Camera.from_opencv(intrinsics, world_to_camera, size=size))


def _holds_points(line: str) -> bool:
    """Whether a line is triples of X, Y and POINT3D_ID. An image's line has a name, or is not a multiple of three."""
    words = line.partition("#")[0].split()
    if len(words) % 3 or not all(_NUMBER.fullmatch(word) for word in words[:12]):
        return False
    # An image's line that is cut short, or named in numbers, may have as many words, but starts with an id and a turn.
    values = [number("each of X, Y and POINT3D_ID", word) for word in words[:9]]
    if len(values) > 3 and words[0].isdigit() and values[0] > 0 and abs(math.hypot(*values[1:5]) - 1) < 1e-3:
        return False
    return all(value.is_integer() for value in values[2::3])


def _text(source: Source) -> str:
    return source.read_text("COLMAP", rb"[#0-9]").decode()


def _lines(text: str, source: Source) -> Iterator[tuple[str, str]]:
    for index, line in enumerate(text.split("\n"), start=1):
        if (line := line.strip()) and not line.startswith("#"):
            yield f"{source.path}, line {index}", line


def _identifier(name: str, word: str) -> int:
    return checks.integer(name, number(name, word), 0, 2**32)
