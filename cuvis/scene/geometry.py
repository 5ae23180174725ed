"""What can be drawn: triangles, lines and points."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cuvis import limits
from cuvis.errors import CuvisError, CuvisWarning
from cuvis.scene import checks, color
from cuvis.scene.checks import Doubles, Floats
from cuvis.scene.frozen import SceneItem, read_only
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.material import DEFAULT_MATERIAL, Material
from cuvis.scene.tracks import Deformation, KeyframedVertices

_WHITE: Doubles = read_only(np.ones(4))
_LIGHT_GREY: Doubles = read_only(np.array([0.75, 0.75, 0.75, 1]))


class Geometry(SceneItem):
    """What meshes, lines and points have in common."""

    positions: Floats | Keyframes
    _rest_positions: Floats
    _deformation: Deformation | None
    colors: NDArray[np.float32] | None
    name: str | None

    def __init__(self, positions: ArrayLike | Keyframes, colors: ArrayLike | None, name: str | None) -> None:
        deformation = None
        if isinstance(positions, Keyframes):
            shape = positions.values.shape[1:]
            if len(shape) != 2 or shape[1] != 3:
                raise CuvisError(f"the Keyframes of positions must hold arrays of shape (N, 3), not {shape}")
            rest = positions._at(0)
            deformation = KeyframedVertices(positions) if len(positions.times) > 1 else None
        else:
            array = checks.rows("positions", positions, (3,))
            _require_at_most("positions", len(array), limits.MESH_VERTICES)
            positions = rest = checks.private_floats(array)
        self._set(
            positions=positions,
            _rest_positions=rest,
            _deformation=deformation,
            colors=None if colors is None else _vertex_colors(colors, len(rest)),
            name=checks.optional_name(name),
        )

    @property
    def _base_color(self) -> Doubles:
        """Linear (4,): the colour that `colors` and a texture multiply."""
        return _LIGHT_GREY if self.colors is None else _WHITE

    @property
    def _indices(self) -> NDArray[np.int32] | None:
        """The vertices that are drawn, or None for all."""
        return None

    def _deformed_by(self, deformation: Deformation) -> Self:
        """The same geometry, sharing its arrays, with vertices that move."""
        return self._with(_deformation=deformation)

    def _positions_at(self, time: float) -> Floats:
        return self._rest_positions if self._deformation is None else self._deformation.at(time).positions

    def __repr__(self) -> str:
        label = type(self).__name__ + ("" if self.name is None else f" {self.name!r}")
        parts = "" if self._indices is None else f", {len(self._indices)} {self._PARTS}"
        return f"<{label}: {len(self._rest_positions)} vertices{parts}>"

    _PARTS = "points"


class Mesh(Geometry):
    """Triangles with one material.

    `positions` is (V, 3), or `Keyframes` of those, and `triangles` is (T, 3) indices, counter-clockwise from the front.
    A triangle with a NaN or infinite corner is not drawn. `normals` is (V, 3); with none the mesh is shaded flat. `uvs`
    and `uvs2` are (V, 2), with (0, 0) at an image's top-left corner. `tangents` is (V, 4) as in glTF. `colors` is
    (V, 3) or (V, 4), sRGB if uint8 and else linear, and multiplies the base colour.
    """

    triangles: NDArray[np.int32]
    normals: NDArray[np.float32] | None
    uvs: NDArray[np.float32] | None
    uvs2: NDArray[np.float32] | None
    tangents: NDArray[np.float32] | None
    material: Material
    _PARTS = "triangles"

    def __init__(
        self,
        positions: ArrayLike | Keyframes,
        triangles: ArrayLike,
        *,
        normals: ArrayLike | None = None,
        uvs: ArrayLike | None = None,
        colors: ArrayLike | None = None,
        material: Material | None = None,
        name: str | None = None,
        uvs2: ArrayLike | None = None,
        tangents: ArrayLike | None = None,
    ) -> None:
        super().__init__(positions, colors, name)
        if material is not None and not isinstance(material, Material):
            raise CuvisError(f"material must be a cuvis.Material, not {checks.shown(material)}")
        count = len(self._rest_positions)
        self._set(
            triangles=_primitives("triangles", triangles, 3, count),
            normals=vertex_attribute("normals", normals, 3, count),
            uvs=vertex_attribute("uvs", uvs, 2, count),
            uvs2=vertex_attribute("uvs2", uvs2, 2, count),
            tangents=vertex_attribute("tangents", tangents, 4, count),
            material=DEFAULT_MATERIAL if material is None else material,
        )

    @classmethod
    def from_trimesh(
        cls, mesh: Any, *, smooth: bool | None = None, material: Material | None = None, name: str | None = None
    ) -> Self:
        """A mesh from a `trimesh.Trimesh`, with its vertex or face colours, UVs, material and textures.

        `smooth=True` uses its vertex normals and `False` shades flat; by default they are used if it has them.
        """
        from cuvis.scene.trimesh_import import mesh_arguments

        return cls(
            **mesh_arguments(mesh, None if smooth is None else checks.flag("smooth", smooth), material), name=name
        )

    @property
    def _base_color(self) -> Doubles:
        """Linear (4,): the material's, or else white under vertex colours or a texture, or else light grey."""
        if self.material.base_color is not None:
            return self.material.base_color
        return super()._base_color if self.material.base_color_texture is None else _WHITE

    @property
    def _indices(self) -> NDArray[np.int32]:
        return self.triangles


class Lines(Geometry):
    """Unlit line segments, `width` pixels wide.

    `positions` is (V, 3), or `Keyframes` of those, and `segments` is (S, 2) indices. `colors` is one colour, or (V, 3)
    or (V, 4).
    """

    segments: NDArray[np.int32]
    width: float
    _PARTS = "segments"

    def __init__(
        self,
        positions: ArrayLike | Keyframes,
        segments: ArrayLike,
        *,
        width: float = 1,
        colors: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(positions, colors, name)
        self._set(
            segments=_primitives("segments", segments, 2, len(self._rest_positions)), width=_pixels("width", width)
        )

    @property
    def _indices(self) -> NDArray[np.int32]:
        return self.segments


class Points(Geometry):
    """Unlit points, `size` pixels across.

    `positions` is (V, 3), or `Keyframes` of those. `colors` is one colour, or (V, 3) or (V, 4).
    """

    size: float

    def __init__(
        self,
        positions: ArrayLike | Keyframes,
        *,
        size: float = 1,
        colors: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(positions, colors, name)
        self._set(size=_pixels("size", size))


def _pixels(name: str, value: float) -> float:
    return checks.number(name, checks.positive(name, value), low=0, high=limits.IMAGE_SIDE)


def _require_at_most(name: str, count: int, limit: int) -> None:
    if count > limit:
        raise CuvisError(f"{name} has {count} rows, and the limit is {limit}; split it into several items")


def _primitives(name: str, value: ArrayLike, width: int, vertex_count: int) -> NDArray[np.int32]:
    array = checks.rows(name, value, (width,))
    _require_at_most(name, len(array), limits.MESH_TRIANGLES)
    return checks.indices(name, array, width, vertex_count)


def _vertex_colors(colors: ArrayLike, count: int) -> Floats:
    array = color.color_array("colors", colors)
    if array.shape in ((3,), (4,)):
        return read_only(np.tile(color.linear_rgba("colors", array, np.float32), (count, 1)))
    return color.linear_rgba("colors", checks.rows("colors", array, (3, 4), count=count), np.float32)


def vertex_attribute(name: str, value: ArrayLike | None, width: int, count: int) -> Floats | None:
    if value is None:
        return None
    array = checks.private_floats(checks.rows(name, value, (width,), count=count), np.float32)
    finite = np.isfinite(array)
    if finite.all():
        return array
    # Tools leave NaN directions on degenerate triangles, where nothing is lost; a NaN UV is worth a word.
    if name.startswith("uvs"):
        warnings.warn(f"{name} holds NaN or infinity, which is drawn as 0", CuvisWarning, stacklevel=3)
    return read_only(np.where(finite.all(axis=1, keepdims=True), array, np.float32(0)))
