"""The camera to use when none is given, and cameras that circle a scene."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cuvis.scene import checks
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles, Vector
from cuvis.scene.frozen import read_only
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.scene import Scene
from cuvis.scene.tracks import Spin, Track

DEFAULT_SIZE = (1280, 720)
Y_UP = (0.0, 1.0, 0.0)
_SIDES = 16  # enough that the margin of a framed view covers the sides between


def framed_camera(scene: Scene, changes: Mapping[str, Any], *, all_round: bool = False) -> Camera:
    """A camera that sees the whole scene, with `all_round` from every side, then changed as by `Camera.replace`."""
    framing = {name: value for name, value in changes.items() if name not in ("eye", "target", "height")}
    framing.setdefault("size", DEFAULT_SIZE)
    up = checks.unit_vector("up", framing.get("up", Y_UP))
    if abs(up[2]) > max(abs(up[0]), abs(up[1])):
        framing["direction"] = (1, -1.4, math.copysign(0.6, up[2]))  # the usual view of a Z-up world, from the front
    camera = Camera.framing(scene, **framing)
    centre = scene.bounds.mean(axis=0)
    if all_round and "eye" not in changes:
        back = camera.poses(0)[0, :3, 3] - centre
        turns = Spin(degrees_per_second=360, axis=up).at(np.arange(_SIDES) / _SIDES)[:, :3, :3]
        distance = max(
            math.dist(Camera.framing(scene, **framing | {"direction": side}).poses(0)[0, :3, 3], centre)
            for side in turns @ back
        )
        camera = camera.replace(eye=centre + back * distance / np.linalg.norm(back))
    return camera.replace(**{name: changes[name] for name in ("eye", "target", "height") if name in changes})


class Orbit:
    """A camera's circle about the line through its target along its `up`; with no target, about the scene's middle."""

    def __init__(self, scene: Scene, camera: Camera, time: float, up: Vector = Y_UP) -> None:
        self._camera = camera
        self._time = time
        self._pose: Doubles = read_only(camera.poses(time)[0])
        self._axis: Vector = camera.up or up
        target = camera.target._at(time) if isinstance(camera.target, Keyframes) else camera.target
        self._pivot = scene.bounds.mean(axis=0) if target is None else np.array(target, np.float64)
        # A turning pose is a constant plus a cosine and a sine term, so three poses give all the others cheaply.
        start, quarter, half = Spin((0, 0, 0), 90, self._pivot, self._axis, self._pose).at(np.arange(3.0))
        self._terms = (start + half) / 2, (start - half) / 2, quarter - (start + half) / 2

    def standing_at(self, degrees: float) -> Camera:
        return moved(self._camera, self._pose_at(degrees))

    def turning(self, degrees_per_second: float, degrees: float = 0) -> Camera:
        """A camera that really travels, so that it blurs. At the orbit's time it has come `degrees` round."""
        start = self._pose_at(degrees - degrees_per_second * self._time)
        return moved(self._camera, Spin((0, 0, 0), degrees_per_second, self._pivot, self._axis, start))

    def _pose_at(self, degrees: float) -> Doubles:
        constant, cosine, sine = self._terms
        angle = math.radians(degrees % 360)
        return read_only(constant + cosine * math.cos(angle) + sine * math.sin(angle)) if angle else self._pose


def view_height(camera: Camera) -> float | None:
    """The `height` of an orthographic camera, or else None."""
    return camera.size[1] / camera._projection.item(1, 1) if camera.is_orthographic else None


def moved(camera: Camera, world_from_camera: Doubles | Track) -> Camera:
    """The same lens and shutter on another rigid pose or track. It stays focused as it was."""
    focus = camera.focus_distance if camera._focus is None else camera._focus
    options = camera._options | {"focus_distance": focus}
    return camera._with(_motion=world_from_camera, _eye=None, target=None, up=None, _focus=focus, _options=options)
