"""From flags to a scene in motion and a camera."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import click

from cuvis.batch.cameras import DEFAULT_SIZE, Y_UP, framed_camera
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.pipeline.renderer import Renderer
from cuvis.pipeline.settings import Settings
from cuvis.scene.camera import Camera
from cuvis.scene.instance import Instance
from cuvis.scene.optics import OPTION_NAMES
from cuvis.scene.scene import Scene
from cuvis.scene.tracks import IDENTITY, Spin, chain

from . import flags


def render_options(values: dict[str, Any]) -> dict[str, Any]:
    """The flags that are arguments of `Renderer.render`, checked before anything is loaded."""
    options = flags.RENDERING.given(values)
    with flags.as_usage():
        Settings((Renderer.render.__kwdefaults__ or {}) | options)
    return options


def set_in_motion(scene: Scene, values: dict[str, Any]) -> Scene:
    """The scene under --move and --spin, on top of any motion of its own. Items keep their ids."""
    if not flags.MOTION.given(values):
        return scene
    with flags.as_usage():
        spin = Spin(values["move"] or (0, 0, 0), values["spin"] or 0, scene.bounds.mean(axis=0), spin_axis(values))
    instances = (item if isinstance(item, Instance) else Instance(item, IDENTITY) for item in scene.items)
    items = [Instance(item.mesh, chain(spin, item._motion), id=item.id, name=item.name) for item in instances]
    return scene._with(items=tuple(items))  # which keeps its bounds, since the motion starts at time 0


def spin_axis(values: dict[str, Any]) -> tuple[float, ...]:
    return values["up"] if any(values["up"] or ()) else Y_UP


def camera_changes(values: dict[str, Any]) -> dict[str, Any]:
    """The camera's flags as arguments of `Camera.replace`."""
    changes = flags.CAMERA.given(values) | flags.LENS.given(values)
    for one, other in (
        ("focus_at", "focus_distance"),
        ("fov", "focal_length"),
        ("lens_radius", "f_stop"),
        ("height", "fov"),
    ):
        if one in changes and other in changes:
            raise click.UsageError(f"--{one} and --{other} set the same thing; give one of them".replace("_", "-"))
    return {name: value for name, value in changes.items() if name not in ("camera", "focus_at")}


def choose_camera(
    scene: Scene, values: dict[str, Any], renderer: Callable[[], Renderer], *, all_round: bool = False
) -> Camera:
    """The input's own camera, a new one at --eye or one that frames the scene, changed by the other flags."""
    changes = camera_changes(values)
    own = _own_camera(scene, values["camera"])
    if values["focus_at"]:
        changes["focus_distance"] = 1  # until it is measured
    height = changes.pop("height", None)
    # Only an orthographic camera may have a near of 0, and it starts out as a perspective one.
    at_first = {name: value for name, value in changes.items() if not (height and name == "near" and value == 0)}
    with flags.as_usage():
        if "eye" in changes and values["camera"] in (None, "none"):
            defaults: dict[str, Any] = {"size": own.size if own else DEFAULT_SIZE, "target": scene.bounds.mean(axis=0)}
            camera = Camera.look_at(**defaults | at_first)
        else:
            camera = own.replace(**at_first) if own else framed_camera(scene, at_first, all_round=all_round)
        if height is not None:
            if 0 < (extent := math.dist(*scene.bounds)) < height / 20:
                hint = "use --size for pixels"
                warnings.warn(
                    f"--height is in the scene's units, and the scene is only {extent:.3g} across; {hint}",
                    CuvisWarning,
                    stacklevel=1,
                )
            camera = _orthographic(camera, height, changes)
    if values["focus_at"]:
        camera = camera.replace(focus_distance=_depth_at(values["focus_at"], renderer, camera, values["time"] or 0))
    return camera


def _own_camera(scene: Scene, index: int | str | None) -> Camera | None:
    if isinstance(index, int) and index >= len(scene.cameras):
        count = len(scene.cameras)
        held = {0: "has no camera", 1: "has only camera 0"}.get(count, f"has cameras 0 to {count - 1}")
        raise click.UsageError(f"--camera {index} was asked for, but the input {held}")
    return scene.cameras[index or 0] if scene.cameras and not isinstance(index, str) else None


def _orthographic(camera: Camera, height: float, changes: dict[str, Any]) -> Camera:
    """From the same place. A lens that the flags asked for is an error, and the input's own is dropped."""
    options = {name: getattr(camera, name) for name in ("near", "far", "shutter", "readout")}
    options |= {name: value for name, value in changes.items() if name in OPTION_NAMES}
    if camera.target is None:
        return Camera._from_track(camera._motion, size=camera.size, height=height, **options)
    return Camera.orthographic(
        camera.eye, camera.target, size=camera.size, height=height, up=camera.up or Y_UP, **options
    )


def _depth_at(pixel: tuple[float, float], renderer: Callable[[], Renderer], camera: Camera, time: float) -> float:
    x, y = (round(coordinate) for coordinate in pixel)
    width, height = camera.size
    if not (0 <= x < width and 0 <= y < height):
        raise click.UsageError(f"--focus-at {x:g},{y:g} is outside the {width}x{height} image; give a pixel, from 0,0")
    depth = float(renderer().render(camera, time=time, outputs=("depth",)).depth[y, x])
    if depth <= 0:
        raise CuvisError(f"--focus-at {x},{y} shows only the background; pick a pixel on a surface")
    return depth
