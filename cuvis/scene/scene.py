"""Everything that is drawn, with its lights and cameras."""

from collections.abc import Iterable
from typing import Any, Self

from numpy.typing import ArrayLike

from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.scene import checks, color
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles
from cuvis.scene.contents import Contents
from cuvis.scene.frozen import SceneItem
from cuvis.scene.geometry import Geometry, Mesh
from cuvis.scene.instance import Instance
from cuvis.scene.lights import Light


class Scene(Contents):
    """Meshes, lines, points and instances, with lights and a background.

    With `lights=None` a neutral rig lights any model well. A list replaces the rig, ambient light included.
    `background` is RGB or RGBA with straight alpha. `.cameras` and `.animations` (names) are those that a file held.
    """

    lights: tuple[Light, ...] | None
    background: Doubles
    cameras: tuple[Camera, ...]
    animations: tuple[str, ...]
    triangle_count: int

    def __init__(
        self,
        items: Iterable[SceneItem] | SceneItem,
        *,
        lights: Iterable[Light] | Light | None = None,
        background: ArrayLike = (0, 0, 0, 0),
        cameras: Iterable[Camera] | Camera = (),
    ) -> None:
        held = _members("items", items, (Geometry, Instance), "a Mesh, Lines, Points or Instance")
        meshes = (item.mesh if isinstance(item, Instance) else item for item in held)
        count = sum(len(mesh.triangles) for mesh in meshes if isinstance(mesh, Mesh))
        if count > limits.SCENE_TRIANGLES:
            raise CuvisError(f"items hold {count} triangles, and the limit for a scene is {limits.SCENE_TRIANGLES}")
        self._set(
            items=held,
            lights=None if lights is None else _members("lights", lights, (Light,), "a light"),
            background=color.rgba("background", background, bright=True),
            cameras=_members("cameras", cameras, (Camera,), "a Camera"),
            animations=(),
            triangle_count=count,
        )

    def _with_animations(self, names: Iterable[str]) -> Self:
        return self._with(animations=tuple(names))

    def __repr__(self) -> str:
        return f"<Scene: {len(self.items)} items, {self.triangle_count} triangles>"


def _members(name: str, given: Any, kinds: tuple[type, ...], what: str) -> tuple[Any, ...]:
    if isinstance(given, kinds):
        return (given,)
    if not checks.is_list(given):
        raise CuvisError(f"{name} must be a list, each entry {what}, not {checks.shown(given)}")
    members = tuple(given)
    for index, member in enumerate(members):
        if not isinstance(member, kinds):
            hint = "; use its .items" if isinstance(member, Scene) else ""
            hint = "; convert it with Mesh.from_trimesh" if hasattr(member, "faces") else hint
            raise CuvisError(f"{name}[{index}] must be {what}, not {checks.shown(member)}{hint}")
    return members
