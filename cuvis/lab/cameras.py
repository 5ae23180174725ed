"""Cameras made from another, for sweeping one thing at a time. All are perspective."""

import numpy as np
from numpy.typing import ArrayLike

from cuvis.lab.content import Array
from cuvis.scene.camera import Camera
from cuvis.scene.keyframes import Keyframes

_DIRECTION_OF_MOTION = np.array([0.866, 0.5, 0])  # slanted, as motion along an axis flatters a bounding box


def to_camera_space(camera: Camera, points: Array) -> Array:
    """Points (..., 3) in OpenCV's axes: x right, y down, z ahead."""
    pose = camera.poses(0)[0]
    local: Array = (points - pose[:3, 3]) @ pose[:3, :3]
    return local


def to_clip_space(camera: Camera, points: Array, near: float, far: float) -> Array:
    """Points (..., 3) in OpenGL's clip space, (..., 4)."""
    x, y, w = np.moveaxis(to_camera_space(camera, points) @ camera._projection.T, -1, 0)
    z = (w * (far + near) - 2 * far * near) / (far - near)
    return np.stack([2 * x / camera.size[0], -2 * y / camera.size[1], z, w], axis=-1)


def pinhole(camera: Camera, time: float = 0, *, lens: ArrayLike = (0, 0), jitter: ArrayLike = (0, 0)) -> Camera:
    """The still, sharp view at `time` from a point of the lens (in the unit disc), sampled `jitter` pixels aside."""
    offset = np.append(np.multiply(lens, camera.lens_radius), 0)
    intrinsics = camera.K
    # Shear the view so that the plane in focus stays where it was.
    intrinsics[:2, 2] += (intrinsics @ offset)[:2] / camera.focus_distance_at(time) - np.asarray(jitter)
    pose = _moved(camera.world_to_camera(time), offset)
    return Camera.from_opencv(intrinsics, pose, size=camera.size, near=camera.near, far=camera.far)


def zoomed(camera: Camera, centre: Array, factor: float) -> Camera:
    """The view magnified by `factor`, with the point `centre` (in pixels from the corner) moved to the middle."""
    intrinsics = camera.K
    intrinsics[:2, 2] -= centre - 0.5
    intrinsics[:2] *= factor
    intrinsics[:2, 2] += np.subtract(camera.size, 1) / 2
    return Camera.from_opencv(intrinsics, camera.world_to_camera(), size=camera.size, near=camera.near, far=camera.far)


def blurred(camera: Camera, *, distance: float, motion: float, blur_circle: float, focus: float) -> Camera:
    """A camera that slides sideways and has a lens, so that at `distance` the blur has these widths in pixels."""
    focal_length, shutter = camera.K[1, 1], camera.shutter or 1 / 48
    half_way = _DIRECTION_OF_MOTION * motion / 2 * distance / focal_length
    pose = camera.world_to_camera()
    return Camera.from_opencv(
        camera.K,
        Keyframes((-shutter / 2, shutter / 2), [_moved(pose, -half_way), _moved(pose, half_way)]) if motion else pose,
        size=camera.size,
        near=camera.near,
        far=camera.far,
        shutter=shutter if motion else 0,
        lens_radius=blur_circle / 2 / (focal_length * abs(1 / focus - 1 / distance)),
        focus_distance=focus,
    )


def _moved(world_to_camera: Array, offset: Array) -> Array:
    moved = world_to_camera.copy()
    moved[:3, 3] -= offset
    return moved
