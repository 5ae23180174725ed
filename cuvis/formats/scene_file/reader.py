"""The top of a scene file: its version, lights and camera, and the files that it includes."""

import os
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.formats.access import Source
from cuvis.formats.scene_file.materials import Materials
from cuvis.formats.scene_file.objects import Objects
from cuvis.formats.scene_file.tables import Table, parameters, parse
from cuvis.formats.text import decode_text
from cuvis.scene import checks
from cuvis.scene.camera import Camera
from cuvis.scene.lights import AmbientLight, DirectionalLight, Light, PointLight, SpotLight
from cuvis.scene.optics import OPTION_NAMES
from cuvis.scene.scene import Scene

VERSION = 1
_DEFAULT_SIZE = (1280, 720)
_LIGHTS: dict[str, Callable[..., Light]] = {
    "directional": DirectionalLight,
    "point": PointLight,
    "spot": SpotLight,
    "ambient": AmbientLight,
}


class _Load(NamedTuple):
    """What scene files that include each other share, across the calls to `load` between them."""

    including: tuple[Path, ...]
    models: dict[tuple[str, str], Scene]  # each file is read once, however often it is named


_CURRENT: ContextVar[_Load | None] = ContextVar("scene file", default=None)


def read_scene_file(path: str | os.PathLike[str], *, animation: int | str = 0, confine: bool = False) -> Scene:
    """The scene in a TOML file. `animation` goes to the animated models that do not name their own."""
    source = Source(path, confine=confine)
    including, models = _CURRENT.get() or _Load((), {})
    real = Path(os.path.realpath(source.path))
    if real in including:
        names = [file.name for file in (*including[including.index(real) :], real)]
        raise source.error(f"scene files include each other in a cycle: {' -> '.join(names)}")
    if len(including) > limits.SCENE_FILE_DEPTH:
        raise source.error(f"scene files include each other deeper than the limit of {limits.SCENE_FILE_DEPTH}")
    text = decode_text(source.read(), source.path)
    token = _CURRENT.set(_Load((*including, real), models))
    try:
        return _scene(parse(text), source, _Models(models, animation, confine))
    except CuvisError as error:
        raise source.error(str(error)) from None
    finally:
        _CURRENT.reset(token)


class _Models:
    """Loads the models that one scene file names."""

    def __init__(self, loaded: dict[tuple[str, str], Scene], animation: int | str, confine: bool) -> None:
        self._loaded = loaded
        self._confine = confine
        self.animation = animation
        self.animations: dict[str, None] = {}  # those that `animation` can choose from

    def load(self, path: Path, animation: Any) -> Scene:
        if animation is not None:
            return self._load(path, animation)
        first = self._load(path, 0)
        self.animations.update(dict.fromkeys(first.animations))
        return self._load(path, self.animation) if first.animations else first

    def _load(self, path: Path, animation: Any) -> Scene:
        from cuvis.formats.loading import load  # which imports this module

        key = (os.path.realpath(path), repr(animation))
        if key not in self._loaded:
            self._loaded[key] = load(path, animation=animation, confine=self._confine)
        return self._loaded[key]


def _scene(top: Table, source: Source, models: _Models) -> Scene:
    known = ("version", "description", "background", "camera", "lights", "materials", "objects")
    if "version" not in top:
        top.allow(*known)
        raise top.error(f"version is missing; start the file with the line: version = {VERSION}")
    version = checks.integer("version", top.get("version"), 1, 2**31)
    if version > VERSION:
        raise top.error(f"this is a version {version} scene file, and this cuvis reads up to {VERSION}; update cuvis")
    top.allow(*known)

    lights = [_light(table) for table in top.tables("lights")] if "lights" in top else None
    items = Objects(source, Materials(top.table("materials"), source), models.load).instances(top)
    if models.animation not in (0, "0") and not models.animations:
        raise top.error(f"animation {models.animation!r} was asked for, but no model in the file has one to choose")
    scene = Scene(items, lights=lights, **top.pick(("background",)))
    cameras = tuple(_camera(table, scene) for table in top.tables("camera"))
    return scene._with(cameras=cameras)._with_animations(models.animations)


def _light(table: Table) -> Light:
    if "type" not in table:
        table.allow("type", *dict.fromkeys(key for light in _LIGHTS.values() for key in parameters(light)))
    with table.blamed():
        light = _LIGHTS[checks.choice("type", table.need("type"), tuple(_LIGHTS))]
    table.allow("type", *parameters(light))
    return table.call(light)


def _camera(table: Table, scene: Scene) -> Camera:
    """The keys that are given decide the kind of camera."""
    make: Callable[..., Camera]
    placing = ("eye", "target", "up", "fov", "height", "K", "world_to_camera", "direction", "time")
    table.allow("size", *placing, *OPTION_NAMES)
    if "K" in table or "world_to_camera" in table:
        make, needs, may = Camera.from_opencv, ["K", "world_to_camera"], []
    elif "height" in table:
        make, needs, may = Camera.orthographic, ["eye", "target", "height"], ["up"]
    elif "eye" in table or "target" in table:
        make, needs, may = Camera.look_at, ["eye", "target"], ["up", "fov"]
    else:
        make, needs, may = Camera.framing, [], ["up", "fov", "direction", "time"]
    for key in table.pick(set(placing) - {*needs, *may}):
        raise table.error(f"{key} does not go with {' and '.join(needs)}")

    options: dict[str, Any] = {"size": _DEFAULT_SIZE, **table.entries, **{key: table.need(key) for key in needs}}
    options |= {key: table.keyed(key) for key in table.pick(("eye", "target", "world_to_camera", "focus_distance"))}
    options |= {key: table.seconds(key, value) for key, value in table.pick(("shutter", "readout", "time")).items()}
    with table.blamed():
        return make(**options) if needs else Camera.framing(scene, **options)
