"""Cameras: a pose, a projection, a thin lens and a shutter."""

import math
from collections.abc import Sequence
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from cuvis.errors import CuvisError
from cuvis.scene import checks, optics, poses, rotations
from cuvis.scene.checks import Doubles, Vector
from cuvis.scene.contents import Contents
from cuvis.scene.frozen import Frozen, read_only
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.optics import DEFAULT_FOV, CameraChanges, CameraOptions
from cuvis.scene.poses import Point
from cuvis.scene.tracks import Track, matrices_at

_UP = (0.0, 1.0, 0.0)
_FARTHEST = 1e150  # so that the square of a distance is finite
_FRAMED_SHARE = 0.92  # of the way from the middle of the image to its border


class Camera(Frozen):
    """A camera. Make one with `look_at`, `from_opencv`, `orthographic` or `framing`, which all take these options:

    - `near=None`, `far=inf`: clip distances; None is 1e-3, or a thousandth of the scene's size if that is less.
    - `lens_radius=0`, `focus_distance=None`: a thin lens, focused along the view axis, on the target unless given. The
      distance may be `Keyframes`.
    - `blades=0`: a round aperture, or a polygon with this many corners.
    - `shutter=0`: seconds that each row is exposed, centred on that row's time.
    - `readout=0`: seconds from the top row to the bottom one, for a rolling shutter.
    - `focal_length` and `sensor_width=36`, in mm, in place of `fov`; `f_stop`, with `meters_per_unit=1`, in place of
      `lens_radius`.
    """

    size: tuple[int, int]
    near: float | None
    far: float
    lens_radius: float
    focus_distance: float | None
    blades: int
    shutter: float
    readout: float
    is_orthographic: bool
    target: Point | None
    up: Vector | None
    _eye: Point | None
    _motion: Doubles | Track  # world_from_camera
    _focus: float | Keyframes | None  # as given
    _options: dict[str, Any]  # as given
    # From camera space to (x, y, depth): x / depth and y / depth (orthographic: x and y) are pixels from the centre.
    _projection: Doubles

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise CuvisError("make a camera with Camera.look_at, .from_opencv, .orthographic or .framing")

    @classmethod
    def look_at(
        cls,
        eye: ArrayLike | Keyframes,
        target: ArrayLike | Keyframes,
        *,
        size: Sequence[int],
        up: ArrayLike = _UP,
        fov: float = DEFAULT_FOV,
        **options: Unpack[CameraOptions],
    ) -> Self:
        """A perspective camera at `eye` that faces `target`; either may be `Keyframes`.

        `size` is (width, height) in pixels, and `fov` is the vertical field of view in degrees.
        """
        size = optics.image_size(size)
        return cls._make(_aim(eye, target, up), size, optics.perspective(size, fov, options), False, options)

    @classmethod
    def from_opencv(
        cls,
        K: ArrayLike,
        world_to_camera: ArrayLike | Keyframes,
        *,
        size: Sequence[int],
        **options: Unpack[CameraOptions],
    ) -> Self:
        """A camera in OpenCV's convention: x right, y down, z ahead, and the first pixel's centre at (0, 0).

        `K` is 3x3, and all of it counts. `world_to_camera` is 4x4 or 3x4, or `Keyframes` of those.
        """
        size = optics.image_size(size)
        if options.get("focal_length") is not None:
            raise CuvisError("K sets the focal length; leave focal_length out, and give sensor_width for an f_stop")
        return cls._make(_unaimed(poses.opencv_motion(world_to_camera)), size, optics.from_k(K, size), False, options)

    @classmethod
    def orthographic(
        cls,
        eye: ArrayLike | Keyframes,
        target: ArrayLike | Keyframes,
        *,
        size: Sequence[int],
        height: float,
        up: ArrayLike = _UP,
        **options: Unpack[CameraOptions],
    ) -> Self:
        """A camera with parallel rays, whose view is `height` scene units tall. It has no lens and no `.K`."""
        size = optics.image_size(size)
        return cls._make(_aim(eye, target, up), size, optics.parallel(size, height), True, options)

    @classmethod
    def framing(
        cls,
        scene: Contents,
        *,
        size: Sequence[int],
        time: float = 0,
        direction: ArrayLike = (1, 0.6, 1.4),
        up: ArrayLike = _UP,
        fov: float = DEFAULT_FOV,
        **options: Unpack[CameraOptions],
    ) -> Self:
        """A camera that snugly sees all of `scene` as it is at `time`.

        It faces the centre of the scene's bounds, and stands on the side that `direction` points to.
        """
        if not isinstance(scene, Contents):
            raise CuvisError(f"scene must be a cuvis.Scene, not {checks.shown(scene)}")
        size, time = optics.image_size(size), checks.number("time", time)
        projection = optics.perspective(size, fov, options)
        back = np.array(checks.unit_vector("direction", direction))
        low, high = scene.bounds if time == 0 else scene._bounds_at(time)
        centre, diagonal = low / 2 + high / 2, math.dist(low, high)
        if diagonal + np.abs(centre).max().item() > _FARTHEST:
            raise CuvisError(f"the scene is too large to frame: it reaches beyond {_FARTHEST:g}")
        distance = max(1.0, 1e-6 * float(np.abs(centre).max()))
        if diagonal > 0:
            # A point is in view once the eye is as far back as the point, plus its offset over that side's slope.
            pose = poses.look_at_pose((0, 0, 0), checks.vector("direction", -back), checks.unit_vector("up", up))
            sideways = pose[:3, :2].T * (2 * projection.diagonal()[:2] / size / _FRAMED_SHARE)[:, None]
            sides = np.concatenate([back + sideways, back - sideways, [back]])
            needed = scene._reach(sides, time) - sides @ centre
            near = options.get("near")
            clearance = max(0.05 * diagonal, 0 if near is None else 1.01 * checks.number("near", near))
            distance = max(needed[:4].max(), needed[4] + clearance)
        return cls._make(_aim(centre + back * distance, centre, up), size, projection, False, options)

    @classmethod
    def _from_track(
        cls,
        world_from_camera: ArrayLike | Keyframes | Track,
        *,
        size: Sequence[int],
        fov: float = DEFAULT_FOV,
        height: float | None = None,
        **options: Unpack[CameraOptions],
    ) -> Self:
        """A camera from a file: the pose is in OpenCV's axes and may have scale; `height` makes it orthographic."""
        size = optics.image_size(size)
        projection = optics.perspective(size, fov, options) if height is None else optics.parallel(size, height)
        return cls._make(_unaimed(poses.rigid_motion(world_from_camera)), size, projection, height is not None, options)

    @classmethod
    def _make(
        cls, pose: dict[str, Any], size: tuple[int, int], projection: Doubles, is_orthographic: bool, options: Any
    ) -> Self:
        camera = object.__new__(cls)
        camera._set(
            **pose,
            **optics.lens_and_shutter(options, projection.item(0) / size[0], is_orthographic),
            size=size,
            is_orthographic=is_orthographic,
            _projection=projection,
            _options=options,
        )
        can_focus = camera._focus is not None or camera.target is not None
        if camera.lens_radius and not can_focus:
            raise CuvisError("a camera with a lens and no target needs a focus_distance")
        camera._set(focus_distance=camera.focus_distance_at(0) if can_focus else None)
        return camera

    def replace(self, **changes: Unpack[CameraChanges]) -> Self:
        """A copy with other options, or another `size`, `eye`, `target`, `up`, `fov` or (orthographic) `height`.

        A new `size` keeps the vertical field of view. A camera with no target keeps its orientation at a new `eye`.
        """
        optics.require_known(changes, optics.CHANGE_NAMES)
        size, projection, options = optics.changed(
            self.size, self._projection, self.is_orthographic, self._options, changes
        )
        pose = self._pose_with(changes.get("eye"), changes.get("target"), changes.get("up"))
        return self._make(pose, size, projection, self.is_orthographic, options)

    def _pose_with(self, eye: Any, target: Any, up: Any) -> dict[str, Any]:
        if eye is None and target is None and up is None:
            return {"_motion": self._motion, "_eye": self._eye, "target": self.target, "up": self.up}
        target = self.target if target is None else target
        if target is not None:
            return _aim(self.eye if eye is None else eye, target, (self.up or _UP) if up is None else up)
        eye, up = None if eye is None else poses.point("eye", eye), None if up is None else checks.unit_vector("up", up)
        track = poses.AdjustedTrack(self._motion, eye, up)
        return _unaimed(track if self._track is not None or isinstance(eye, Keyframes) else read_only(track.at(0)[0]))

    @property
    def _track(self) -> Track | None:
        """The camera's motion as world_from_camera, or None if it stands still."""
        return None if isinstance(self._motion, np.ndarray) else self._motion

    @property
    def eye(self) -> Point:
        """The eye as given, or else the camera's centre at time 0."""
        return checks.vector("eye", self.poses(0)[0, :3, 3]) if self._eye is None else self._eye

    @property
    def fov(self) -> float | None:
        """The vertical field of view in degrees that the focal length gives; None if orthographic."""
        return None if self.is_orthographic else 2 * math.degrees(math.atan2(self.size[1] / 2, self._projection[1, 1]))

    @property
    def K(self) -> Doubles:
        """The (3, 3) intrinsic matrix in OpenCV's convention, where the first pixel's centre is (0, 0)."""
        if self.is_orthographic:
            raise CuvisError("an orthographic camera has no K")
        return optics.to_k(self._projection, self.size)

    def world_to_camera(self, time: float = 0) -> Doubles:
        """The (4, 4) extrinsic matrix at `time`, in OpenCV's axes: x right, y down, z ahead."""
        return rotations.rigid_inverse(matrices_at(self._motion, checks.number("time", time))[0])

    def poses(self, times: ArrayLike) -> Doubles:
        """(n, 4, 4) camera-to-world matrices at (n,) times, in OpenCV's axes."""
        array = checks.numeric("times", times)
        checks.require_finite("times", array)
        return matrices_at(self._motion, array)

    def focus_distance_at(self, time: float) -> float:
        """The focus distance at `time`, which follows a keyframed distance or a moving target; inf if there is none."""
        time = checks.number("time", time)
        if self._focus is not None:
            return float(self._focus._at(time)) if isinstance(self._focus, Keyframes) else self._focus
        if self._eye is None or self.target is None:
            return math.inf
        eye, target = (end._at(time) if isinstance(end, Keyframes) else end for end in (self._eye, self.target))
        return math.dist(eye, target)

    def __repr__(self) -> str:
        view = "orthographic" if self.is_orthographic else f"fov {self.fov:.4g}"
        effects = "".join(
            f", {key} {v:.4g}" for key in ("lens_radius", "shutter", "readout") if (v := getattr(self, key))
        )
        return f"<Camera: {self.size[0]}x{self.size[1]}, {view}{effects}>"


def _aim(eye: Any, target: Any, up: Any) -> dict[str, Any]:
    eye, target = poses.point("eye", eye), poses.point("target", target)
    up = up if up is _UP else checks.unit_vector("up", up)
    return {"_motion": poses.look_at_motion(eye, target, up), "_eye": eye, "target": target, "up": up}


def _unaimed(motion: Doubles | Track) -> dict[str, Any]:
    return {"_motion": motion, "_eye": None, "target": None, "up": None}
