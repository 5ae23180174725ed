"""A camera's options, checked and turned into a projection, a lens and a shutter."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from cuvis import limits
from cuvis.errors import CuvisError, unknown_name
from cuvis.scene import checks
from cuvis.scene.checks import Doubles
from cuvis.scene.frozen import read_only
from cuvis.scene.keyframes import Keyframes


class CameraOptions(TypedDict, total=False):
    near: float | None
    far: float
    lens_radius: float
    focus_distance: float | Keyframes | None
    blades: int
    shutter: float
    readout: float
    focal_length: float | None
    sensor_width: float
    f_stop: float | None
    meters_per_unit: float


class CameraChanges(CameraOptions, total=False):
    size: Sequence[int]
    eye: ArrayLike | Keyframes
    target: ArrayLike | Keyframes
    up: ArrayLike
    fov: float
    height: float


class _Default(float):
    """A default that can be told from the same number given on purpose."""


DEFAULT_FOV: float = _Default(40)
OPTION_NAMES = tuple(CameraOptions.__annotations__)
CHANGE_NAMES = tuple(CameraChanges.__annotations__)
_FULL_FRAME = 36.0  # mm


def require_known(options: Mapping[str, object], known: Collection[str]) -> None:
    for name in options:
        if name not in known:
            raise unknown_name("camera option", name, known)


def image_size(size: Any) -> tuple[int, int]:
    try:
        width, height = size
    except (TypeError, ValueError):
        raise CuvisError(f"size must be (width, height) in pixels, not {checks.shown(size)}") from None
    return (
        checks.integer("the width in size", width, 1, limits.IMAGE_SIDE),
        checks.integer("the height in size", height, 1, limits.IMAGE_SIDE),
    )


def to_k(projection: Doubles, size: tuple[int, int]) -> Doubles:
    intrinsics = projection.copy()
    intrinsics[:2, 2] += (size[0] - 1) / 2, (size[1] - 1) / 2
    return intrinsics


def _scaling(name: str, pixels: float) -> Doubles:
    if not 0 < pixels < math.inf:
        raise CuvisError(f"{name} is too extreme to make a picture with")
    return read_only(np.array((pixels, 0.0, 0.0, 0.0, pixels, 0.0, 0.0, 0.0, 1.0)).reshape(3, 3))


def _sensor_width(options: Mapping[str, Any]) -> float:
    return checks.positive("sensor_width", options.get("sensor_width", _FULL_FRAME))


def perspective(size: tuple[int, int], fov: float | None, options: Mapping[str, Any]) -> Doubles:
    if options.get("focal_length") is not None:
        if fov is not DEFAULT_FOV and fov is not None:
            raise CuvisError("fov and focal_length both set the field of view; give one of them")
        focal_length = checks.positive("focal_length", options["focal_length"])
        return _scaling("focal_length", size[0] * focal_length / _sensor_width(options))
    degrees = checks.number("fov", DEFAULT_FOV if fov is None else fov)
    if not 1e-12 < degrees < 180:
        raise CuvisError(f"fov must be above 0 and below 180 degrees, not {degrees:g}")
    return _scaling("fov", size[1] / 2 / math.tan(math.radians(degrees) / 2))


def parallel(size: tuple[int, int], height: float) -> Doubles:
    return _scaling("height", size[1] / checks.positive("height", height))


def from_k(intrinsics: ArrayLike, size: tuple[int, int]) -> Doubles:
    matrix = checks.doubles("K", intrinsics, (3, 3))
    (fx, skew, cx), (lower, fy, cy), last_row = matrix.tolist()
    if last_row[0] or last_row[1] or last_row[2] <= 0:
        raise CuvisError(f"K must have 0, 0, 1 as its last row, not {last_row}; if cx and cy are there, transpose it")
    if fx <= 0 or fy <= 0 or fx * fy <= skew * lower:
        raise CuvisError(f"K must have focal lengths above 0 and must not mirror the image; fx is {fx:g}, fy is {fy:g}")
    x, y = cx - last_row[2] * (size[0] - 1) / 2, cy - last_row[2] * (size[1] - 1) / 2
    with np.errstate(all="ignore"):
        projection = np.array(((fx, skew, x), (lower, fy, y), last_row)) / last_row[2]
    if not (np.isfinite(projection).all() and projection.diagonal().all()):
        raise CuvisError("K is too extreme to make a picture with")
    return read_only(projection)


def lens_and_shutter(options: Mapping[str, Any], focal_in_widths: float, is_orthographic: bool) -> dict[str, Any]:
    """The camera's fields that come from its options. `focal_in_widths` is the focal length over the image's width."""
    require_known(options, OPTION_NAMES)
    near, far = options.get("near"), options.get("far")
    if near is not None:
        near = checks.number("near", near, low=0) if is_orthographic else checks.positive("near", near)
    far = math.inf if far is None else checks.positive("far", far, infinite=True)
    if near is not None and far <= near:
        raise CuvisError(f"far ({far:g}) must be beyond near ({near:g})")

    radius = checks.number("lens_radius", options.get("lens_radius", 0.0), low=0)
    if is_orthographic:
        for name in ("lens_radius", "f_stop", "focal_length"):
            if options.get(name) is not None and checks.number(name, options[name], infinite=True):
                raise CuvisError(f"an orthographic camera has no lens, so it takes no {name}")
    focal_mm = focal_in_widths * _sensor_width(options)
    unit_mm = 1000 * checks.positive("meters_per_unit", options.get("meters_per_unit", 1.0))
    if options.get("f_stop") is not None:
        if radius:
            raise CuvisError("lens_radius and f_stop both set the aperture; give one of them")
        radius = focal_mm / unit_mm / (2 * checks.positive("f_stop", options["f_stop"], infinite=True))
        checks.number("the lens radius that f_stop gives", radius)

    blades = checks.integer("blades", options.get("blades", 0), 0, limits.APERTURE_BLADES)
    if blades in (1, 2):
        raise CuvisError(f"blades must be 0, for a round aperture, or 3 or more, not {blades}")
    return {
        "near": near,
        "far": far,
        "lens_radius": radius,
        "_focus": _focus(options.get("focus_distance")),
        "blades": blades,
        "shutter": checks.number("shutter", options.get("shutter", 0.0), low=0),
        "readout": checks.number("readout", options.get("readout", 0.0), low=0),
    }


def _focus(distance: Any) -> float | Keyframes | None:
    if isinstance(distance, Keyframes):
        distance._require("focus_distance", "numbers", ())
        checks.positive("focus_distance", distance.values.min())
        return distance
    return None if distance is None else checks.positive("focus_distance", distance, infinite=True)


def changed(
    size: tuple[int, int],
    projection: Doubles,
    is_orthographic: bool,
    options: Mapping[str, Any],
    changes: Mapping[str, Any],
) -> tuple[tuple[int, int], Doubles, dict[str, Any]]:
    """The size, projection and options after `Camera.replace`. A change displaces its older alternative."""
    kept = dict(options)
    for new, old in (("fov", "focal_length"), ("lens_radius", "f_stop"), ("f_stop", "lens_radius")):
        if changes.get(new) is not None:
            kept.pop(old, None)
    new_size = image_size(changes.get("size", size))
    zoom = new_size[1] / size[1]
    has_lens_in_mm = kept.get("focal_length") is not None or kept.get("f_stop") is not None
    if has_lens_in_mm and changes.get("focal_length") is None:
        # The sensor keeps its height and so grows or shrinks sideways, which leaves the lens as it was.
        kept["sensor_width"] = _sensor_width(kept) * new_size[0] / size[0] / zoom
    kept.update((name, value) for name, value in changes.items() if name in OPTION_NAMES)

    fov, height = changes.get("fov"), changes.get("height")
    if is_orthographic and fov is not None:
        raise CuvisError("an orthographic camera has no fov; its height sets how much it sees")
    if height is not None:
        if not is_orthographic:
            raise CuvisError("height is for an orthographic camera; use size for pixels, or fov")
        return new_size, parallel(new_size, height), kept

    result = projection * [[zoom], [zoom], [1]]
    refocused = kept.get("focal_length") is not None and ("focal_length" in changes or "sensor_width" in changes)
    if not is_orthographic and (fov is not None or refocused):
        axis = 1 if fov is not None else 0  # fov is vertical, and a sensor is measured across
        result[:2, :2] *= perspective(new_size, fov, kept)[axis, axis] / result[axis, axis]
    return new_size, read_only(result), kept
