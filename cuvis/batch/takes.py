"""Each frame's camera, time and seed, as a function of its index alone."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cuvis import limits
from cuvis.batch.cameras import Orbit, moved
from cuvis.errors import CuvisError
from cuvis.scene import checks
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.optics import from_k, image_size
from cuvis.scene.rotations import rigid_inverse
from cuvis.scene.tracks import as_motion

DEFAULT_FPS = 24.0
_SEED_STEP = 0x9E3779B1  # odd and large, so that data sets with seeds 0 and 1 share no frame's noise


class Take(NamedTuple):
    number: int
    name: str | None
    camera: Camera
    time: float
    seed: int
    next_camera: Camera
    next_time: float


@dataclass(frozen=True)
class Views:
    """The cameras of a batch. `camera_of` also takes the number after the last, which the last frame's flow runs to."""

    numbers: range
    camera_of: Callable[[int], Camera]
    fps: float | None  # None if time stands still
    settings: dict[str, Any]  # how they were asked for
    sources: Sequence[Camera]  # the cameras that they all derive from
    names: Sequence[str | None] = ()

    def take(self, number: int, start: float, seed: int) -> Take:
        time, next_time = (start + (frame / self.fps if self.fps else 0) for frame in (number, number + 1))
        name = self.names[number] if self.names else None
        frame_seed = (seed + number * _SEED_STEP) % 2**32 if number else seed
        camera, following = self.camera_of(number), self.camera_of(number + 1)
        if following.size != camera.size and not following.is_orthographic:
            # A render has one size, so flow runs to the next frame's K within this frame's borders.
            following = following._with(size=camera.size, _projection=from_k(following.K, camera.size))
        return Take(number, name, camera, time, frame_seed, following, next_time)


def orbit_views(orbit: Orbit, count: int, fps: float | None) -> Views:
    count = checks.integer("orbit", count, 1, limits.BATCH_FRAMES)
    first = orbit.standing_at(0) if fps is None else orbit.turning(360 * fps / count)

    def camera_of(number: int) -> Camera:
        return orbit.standing_at(360 * (number % count) / count) if fps is None else first

    return Views(range(count), camera_of, fps, {"orbit": count}, [first, camera_of(1)])


def animation_views(camera: Camera, frames: object, fps: float | None) -> Views:
    if isinstance(frames, range) and frames.step == 1:
        frames = (frames.start, frames.stop)
    if not isinstance(frames, tuple | list) or len(frames) != 2:
        raise CuvisError(f"frames must be range(first, stop) or (first, stop), not {checks.shown(frames)}")
    first = checks.integer("the first of frames", frames[0], 0, limits.BATCH_FRAMES - 1)
    stop = checks.integer("the end of frames, which is not drawn,", frames[1], first + 1, limits.BATCH_FRAMES)
    return Views(range(first, stop), lambda number: camera, fps or DEFAULT_FPS, {"frames": [first, stop]}, [camera])


def posed_views(
    cameras: Sequence[Camera], names: Sequence[str | None], changes: Mapping[str, Any], start: float, fps: float | None
) -> Views:
    """With `fps` the poses are a video's, and a still camera travels through its neighbours while it exposes."""
    count = checks.integer("the number of poses", len(cameras), 1, limits.BATCH_FRAMES)
    for name in ("eye", "target", "up"):
        if name in changes:
            raise CuvisError(f"{name} cannot be given with poses, which place each camera")
    cameras = [camera.replace(**changes) for camera in cameras] if changes else cameras

    def pose_of(number: int, fps: float) -> Doubles:
        """Beyond either end, the camera goes on as it went."""
        within = min(max(number, 0), count - 1)
        pose: Doubles = cameras[within].poses(start + within / fps)[0]
        if number == within or count == 1:
            return pose
        step = rigid_inverse(pose_of(1 if number < 0 else count - 2, fps)) @ pose
        return np.asarray(pose @ np.linalg.matrix_power(step, abs(number - within)))

    def camera_of(number: int) -> Camera:
        own = min(number, count - 1)  # the last pose flows to itself
        camera = cameras[own]
        half_exposure = (camera.shutter + camera.readout) / 2
        if fps is None or not half_exposure or camera._track is not None:
            return camera
        reach = math.ceil(min(half_exposure * fps, count))
        steps = range(-reach, reach + 1)
        keys = Keyframes([start + (number + k) / fps for k in steps], [pose_of(own + k, fps) for k in steps])
        return moved(camera, as_motion("poses", keys))

    return Views(range(count), camera_of, fps, {"poses": count}, cameras, names)


def read_cameras(poses: Any, size: Any, *, confine: bool = False) -> tuple[list[Camera], list[str | None]]:
    """The cameras of a poses file or a list, and their names. `size` is for a file that states none."""
    if isinstance(poses, str | os.PathLike):
        from cuvis.formats.poses.reader import read_poses

        read = read_poses(poses, size=None if size is None else image_size(size), confine=confine)
        return [pose.camera for pose in read], [pose.name for pose in read]
    if not isinstance(poses, Iterable):
        raise CuvisError(f"poses must be a path or a list of cameras, not {checks.shown(poses)}")
    cameras = list(itertools.islice(poses, limits.BATCH_FRAMES + 1))
    for index, camera in enumerate(cameras):
        if not isinstance(camera, Camera):
            raise CuvisError(f"poses[{index}] must be a cuvis.Camera, not {checks.shown(camera)}")
    return cameras, []
