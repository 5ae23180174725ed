"""Where a camera stands: rigid world_from_camera matrices in OpenCV's axes (x right, y down, z ahead)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cuvis.errors import CuvisError
from cuvis.scene import checks, rotations
from cuvis.scene.checks import Doubles, Vector
from cuvis.scene.frozen import Frozen, read_only
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.tracks import Track, as_motion, matrices_at, turn_rate_of

Point = Vector | Keyframes

_ALONG_UP = 1e-9  # the sine below which the view is taken to run straight along `up`
_RIGID_TOLERANCE = 5e-3  # lets through rotations typed to three decimals
_SAME_POINT = "eye and target are the same point{}, so there is no direction to look in"


def point(name: str, value: Any) -> Point:
    if isinstance(value, Keyframes):
        value._require(name, "points (x, y, z)", (3,))
        return value
    return checks.vector(name, value)


def points_at(where: Point, times: Doubles) -> Doubles:
    return where._points_at(times) if isinstance(where, Keyframes) else np.array([where]).repeat(len(times), 0)


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _unit(a: Vector) -> Vector:
    length = math.hypot(*a)
    return a[0] / length, a[1] / length, a[2] / length


def look_at_pose(eye: Vector, ahead: Vector, up: Vector) -> Doubles:
    """The pose at `eye` that looks along `ahead`. Straight along the unit `up`, +X is to the right if it can be."""
    if not 0 < math.hypot(*ahead) < math.inf:
        raise CuvisError(_SAME_POINT.format("") if not any(ahead) else "eye and target are too far apart")
    ahead = _unit(ahead)
    right = _cross(ahead, up)
    if math.hypot(*right) < _ALONG_UP:
        right = (1.0, 0.0, 0.0) if abs(ahead[0]) < 0.9 else (0.0, 0.0, -1.0)
    down = _unit(_cross(ahead, right))
    return read_only(np.array([*zip(_cross(down, ahead), down, ahead, eye, strict=True), (0.0, 0.0, 0.0, 1.0)]))


def look_at_motion(eye: Point, target: Point, up: Vector) -> Doubles | Track:
    if isinstance(eye, Keyframes) or isinstance(target, Keyframes):
        return _LookAtTrack(eye, target, up)
    return look_at_pose(eye, (target[0] - eye[0], target[1] - eye[1], target[2] - eye[2]), up)


def _frames(ahead: Doubles, down: Doubles, centres: Doubles) -> Doubles:
    """(n, 4, 4) rigid poses that look exactly along the unit `ahead`, with `down` as nearly downward as can be."""
    right = rotations.normalized(rotations.cross(down, ahead))
    poses = np.zeros((len(ahead), 4, 4))
    for column, values in enumerate((right, rotations.cross(ahead, right), ahead, centres)):
        poses[:, :3, column] = values
    poses[:, 3, 3] = 1
    return poses


class _LookAtTrack(Frozen):
    """An eye and a target that each move in straight lines, with the target always in the middle of the view."""

    knots: Doubles
    _eye: Point
    _target: Point
    _up: Vector

    def __init__(self, eye: Point, target: Point, up: Vector) -> None:
        times = [end.times for end in (eye, target) if isinstance(end, Keyframes)]
        knots = times[0] if len(times) == 1 else read_only(np.union1d(*times))
        self._set(knots=knots, _eye=eye, _target=target, _up=up)
        self._require_apart()

    def _ahead(self, times: Doubles) -> Doubles:
        return points_at(self._target, times) - points_at(self._eye, times)

    def _require_apart(self) -> None:
        # The difference is linear up to just before the next knot, so its closest approach has a closed form.
        ends = np.concatenate([self.knots[1:], self.knots[-1:] + 1])
        ahead, later = self._ahead(np.concatenate([self.knots, np.nextafter(ends, -np.inf)])).reshape(2, -1, 3)
        change = later - ahead
        squared = np.vecdot(change, change)
        share = np.minimum(np.maximum(-np.vecdot(ahead, change) / np.where(squared > 0, squared, 1), 0), 1)
        closest = ahead + share[:, None] * change
        for key in (np.vecdot(closest, closest) <= 1e-24 * squared).nonzero()[0][:1]:
            time = self.knots[key] + share[key] * (ends[key] - self.knots[key])
            raise CuvisError(_SAME_POINT.format(f" at time {time:g}"))

    def _rights(self, times: Doubles) -> Doubles:
        """For where the view runs straight along `up`: the roll of the last (or else the next) key that has one."""
        right = np.cross(rotations.normalized(self._ahead(self.knots)), self._up)
        rolled = np.flatnonzero(np.linalg.norm(right, axis=1) >= _ALONG_UP)
        if not rolled.size:
            return look_at_pose((0, 0, 0), self._up, self._up)[:3, 0]
        return rotations.normalized(right[rolled[np.maximum(self.knots[rolled].searchsorted(times, "right") - 1, 0)]])

    def at(self, times: ArrayLike) -> Doubles:
        times = np.asarray(times, np.float64).reshape(-1)
        eyes = points_at(self._eye, times)
        ahead = rotations.normalized(points_at(self._target, times) - eyes)
        right = rotations.cross(ahead, np.array(self._up))
        along_up = np.vecdot(right, right) < _ALONG_UP**2
        if along_up.any():
            right[along_up] = self._rights(times[along_up])
        return _frames(ahead, rotations.cross(ahead, right), eyes)


class _RigidTrack(Frozen):
    """A track without its scale, which means nothing to a camera."""

    knots: Doubles
    turn_rate: float
    _track: Track

    def __init__(self, track: Track) -> None:
        self._set(knots=track.knots, turn_rate=turn_rate_of(track), _track=track)

    def at(self, times: ArrayLike) -> Doubles:
        return _without_scale(self._track.at(times))


class AdjustedTrack(Frozen):
    """A camera's motion with another eye or another `up`, or both. It faces where it did at each time."""

    knots: Doubles
    turn_rate: float
    _motion: Doubles | Track
    _eye: Point | None
    _up: Vector | None

    def __init__(self, motion: Doubles | Track, eye: Point | None, up: Vector | None) -> None:
        knots = read_only(np.union1d(getattr(motion, "knots", ()), getattr(eye, "times", ())))
        self._set(knots=knots, turn_rate=turn_rate_of(motion), _motion=motion, _eye=eye, _up=up)

    def at(self, times: ArrayLike) -> Doubles:
        times = np.asarray(times, np.float64).reshape(-1)
        _, down, ahead, centres = matrices_at(self._motion, times)[:, :3].transpose(2, 0, 1)
        if self._up is not None:
            right = rotations.cross(ahead, np.array(self._up))
            down = np.where(np.vecdot(right, right)[:, None] < _ALONG_UP**2, down, np.negative(self._up))
        return _frames(ahead, down, centres if self._eye is None else points_at(self._eye, times))


def _without_scale(matrices: Doubles) -> Doubles:
    return _frames(rotations.normalized(matrices[:, :3, 2]), matrices[:, :3, 1], matrices[:, :3, 3])


def rigid_motion(world_from_camera: Any) -> Doubles | Track:
    """The pose of a camera that hangs in a hierarchy of any transforms."""
    motion = as_motion("the camera's transform", world_from_camera)
    if not isinstance(motion, np.ndarray):
        return _RigidTrack(motion)
    pose = _without_scale(motion[None])[0]
    if not pose[:3, 0].any():
        raise CuvisError("the camera's transform has a scale of 0, so there is no direction to look in")
    return read_only(pose)


def opencv_motion(world_to_camera: Any) -> Doubles | Track:
    """The pose for OpenCV's extrinsics: 4x4, 3x4 or Keyframes of either. Keys move by centre and orientation."""
    if not isinstance(world_to_camera, Keyframes):
        return _inverted(world_to_camera)
    keys = world_to_camera
    poses = [_inverted(key) for key in keys.values]
    return as_motion("world_to_camera", Keyframes(keys.times, poses, interpolation=keys.interpolation))


def _inverted(world_to_camera: Any) -> Doubles:
    matrix = checks.doubles("world_to_camera", world_to_camera, (4, 4), (3, 4))
    if len(matrix) == 4:
        checks.require_affine("world_to_camera", matrix)
    (a, b, c, x), (d, e, f, y), (g, h, i, z) = matrix[:3].tolist()
    right, down, ahead = (a, b, c), (d, e, f), (g, h, i)
    error = max(
        *(abs(math.hypot(*axis) - 1) for axis in (right, down, ahead)),
        *(abs(a * d + b * e + c * f), abs(d * g + e * h + f * i), abs(g * a + h * b + i * c)),
    )
    if not error <= _RIGID_TOLERANCE:
        raise CuvisError("world_to_camera must be a rotation and a translation, but it has scale or shear")
    # The true inverse, by cofactors: far from the origin, transposing a rounded rotation would move the centre.
    inverse = list(zip(_cross(down, ahead), _cross(ahead, right), _cross(right, down), strict=True))
    determinant = a * inverse[0][0] + b * inverse[1][0] + c * inverse[2][0]
    if determinant < 0:
        raise CuvisError("world_to_camera is a mirror, not a rotation; OpenCV's axes are x right, y down and z ahead")
    # The mean of a matrix's transpose and inverse is a Newton step to the nearest rotation, and squares the error.
    rows = [
        (
            (p + u / determinant) / 2,
            (q + v / determinant) / 2,
            (r + w / determinant) / 2,
            -(u * x + v * y + w * z) / determinant,
        )
        for (u, v, w), p, q, r in zip(inverse, right, down, ahead, strict=True)
    ]
    pose = np.array([*rows, (0.0, 0.0, 0.0, 1.0)])
    if error > 1e-6:
        pose[:3, :3] = rotations.nearest_rotation(pose[:3, :3])
    return read_only(pose)
