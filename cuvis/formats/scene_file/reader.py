"""The top of a scene file: its version, lights and camera, and the files that it includes."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from cuvis.errors import CuvisError
from cuvis.formats.access import Source
from cuvis.formats.impostors import refuse_impostor
from cuvis.formats.scene_file.materials import Materials
from cuvis.formats.scene_file.objects import Objects, Parts, shape_sizes
from cuvis.formats.scene_file.syntax import parse
from cuvis.formats.scene_file.tables import TOP_VALUES, Table, parameters
from cuvis.scene import checks
from cuvis.scene.camera import Camera
from cuvis.scene.instance import Instance
from cuvis.scene.lights import AmbientLight, DirectionalLight, Light, PointLight, SpotLight
from cuvis.scene.optics import OPTION_NAMES
from cuvis.scene.scene import Scene

VERSION = 1
_Reader = Callable[[Source, Any], Scene]  # reads a model file, playing an animation
_DEFAULT_SIZE = (1280, 720)
_LIGHTS: dict[str, Callable[..., Light]] = {
    "directional": DirectionalLight,
    "point": PointLight,
    "spot": SpotLight,
    "ambient": AmbientLight,
}


class _Contents(NamedTuple):
    parts: Parts
    animations: tuple[str, ...]  # those that the file's reader can choose from


def read_scene_file(source: Source, animation: int | str, read_model: _Reader) -> Scene:
    """The scene in a TOML file. `animation` goes to the animated models that do not name their own."""
    top, files = _top_table(source), _Files(source, read_model)
    parts, animations = files.contents_of(top, source, animation, 0)
    scene = _scene(top, parts.instances())
    for included in files.scene_files:
        included.check_names(item.name for item in scene.items)
    return scene._with_animations(animations)


def _scene(top: Table, items: list[Instance]) -> Scene:
    lights = [_light(table) for table in top.tables("lights")] if "lights" in top else None
    scene = Scene(items, lights=lights, **top.pick(("background",)))
    return scene._with(cameras=tuple(_camera(table, scene) for table in top.tables("camera")))


def _top_table(source: Source) -> Table:
    text = source.read_text("TOML", rb"[#\[]|[^\s=]++[ \t]*=").decode()
    try:
        top = Table(parse(text), "")
    except CuvisError:
        if version := re.search(r"(?m)^[ \t]*+version[ \t]*+=[ \t]*+([0-9]{1,9})\b", text):
            _check_version(int(version[1]))  # a later version may allow more of TOML
        raise
    if "version" in top:
        _check_version(top.get("version"))
    top.allow(*TOP_VALUES, "camera", "lights", "materials", "objects")
    if "version" not in top:
        raise CuvisError(f"version is missing; start the file with the line: version = {VERSION}")
    if not isinstance(top.get("description", ""), str):
        raise CuvisError(f"description must be text in quotes, not {checks.shown(top.get('description'))}")
    _scene(top, [])  # finds faults in the rest before the objects take their time, and in an included file too
    return top


def _check_version(version: object) -> None:
    if isinstance(version, int | float) and version > VERSION:
        raise CuvisError(
            f"this is a version {checks.shown(version)} scene file, and this cuvis reads up to {VERSION}; update cuvis"
        )
    if version != VERSION:
        raise CuvisError(f"version must be {VERSION}, not {checks.shown(version)}")


class _Files:
    """The files that a scene file names, and those that they name. Each is read once, however often it is named."""

    def __init__(self, first: Source, read_model: _Reader) -> None:
        self.scene_files: list[Source] = []
        self._first = first
        self._read_model = read_model
        self._contents: dict[tuple[str, int | str], _Contents] = {}
        self._open: list[Path] = []

    def contents_of(self, top: Table, source: Source, animation: int | str, depth: int) -> _Contents:
        real = Path(os.path.realpath(source.path))
        if real in self._open:
            names = [file.name for file in (*self._open[self._open.index(real) :], real)]
            raise CuvisError(f"scene files include each other in a cycle: {' -> '.join(names)}")
        animations: dict[str, None] = {}

        def include(path: Path, chosen: Any, depth: int) -> Parts:
            if chosen is None:
                offered = self._named(source.another(path), 0, depth).animations
                animations.update(dict.fromkeys(offered))
                chosen = animation if offered else 0
            elif not isinstance(chosen, int | str):
                raise CuvisError(f"animation must be an index or a name, not {checks.shown(chosen)}")
            return self._named(source.another(path), chosen, depth).parts

        self._first.reserve(sum(dict(shape_sizes(top, depth)).values()), "making the shapes")
        self._open.append(real)
        parts = Objects(source, Materials(top.table("materials"), source), include).group(top, depth)
        self._open.pop()
        if animation not in (0, "0") and not animations:
            raise CuvisError(f"animation {animation!r} was asked for, but no model in the file has one to choose")
        return _Contents(parts, tuple(animations))

    def _named(self, source: Source, animation: int | str, depth: int) -> _Contents:
        key = (os.path.realpath(source.path), animation)
        if key not in self._contents:
            if source.path.suffix.lower() == ".toml":
                self._contents[key] = self._scene_file(source, animation, depth)
            else:
                model = self._read_model(source, animation)
                self._contents[key] = _Contents(Parts.of_model(model), model.animations)
        return self._contents[key]

    def _scene_file(self, source: Source, animation: int | str, depth: int) -> _Contents:
        self.scene_files.append(source)
        try:
            refuse_impostor(source)
            parts, animations = self.contents_of(_top_table(source), source, animation, depth)
        except CuvisError as error:
            raise source.error(str(error).removeprefix(f"{source.path}: ")) from None
        return _Contents(parts.as_model(), animations)


def _light(table: Table) -> Light:
    if "type" not in table:
        table.allow("type", *(key for light in _LIGHTS.values() for key in parameters(light)))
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
