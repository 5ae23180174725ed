"""Lights, with the units of KHR_lights_punctual."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cuvis.errors import CuvisError
from cuvis.scene import checks
from cuvis.scene.checks import Doubles
from cuvis.scene.color import radiance
from cuvis.scene.frozen import Frozen, read_only
from cuvis.scene.rotations import normalized
from cuvis.scene.tracks import Track, chain


class Light(Frozen):
    """What all lights have. `_track`, if any, moves the light's position and direction."""

    intensity: float
    shadows: bool
    _track: Track | None

    def __init__(self, intensity: float, shadows: bool = False) -> None:
        self._set(
            intensity=checks.number("intensity", intensity, low=0), shadows=checks.flag("shadows", shadows), _track=None
        )

    def _moved_by(self, motion: Doubles | Track) -> Self:
        """This light under a further transform. A matrix is applied at once, so a still light has no track."""
        if self._track is not None:
            return self._with(_track=chain(motion, self._track))
        if not isinstance(motion, np.ndarray):
            return self._with(_track=motion)
        moved = {}
        if hasattr(self, "position"):
            moved["position"] = read_only(motion[:3, :3] @ self.position + motion[:3, 3])
        if hasattr(self, "direction") and (turned := normalized(motion[:3, :3] @ self.direction)).any():
            moved["direction"] = read_only(turned)
        return self._with(**moved)


class DirectionalLight(Light):
    """Parallel light that travels along `direction`. By default a white matte surface that faces it is white."""

    direction: Doubles
    color: Doubles

    def __init__(
        self, direction: ArrayLike, *, color: ArrayLike = (1, 1, 1), intensity: float = math.pi, shadows: bool = False
    ) -> None:
        super().__init__(intensity, shadows)
        self._set(direction=_direction(direction), color=radiance("color", color))


class PointLight(Light):
    """Light from `position` that falls off as `intensity` / distance squared, and fades to nothing at `range`."""

    position: Doubles
    color: Doubles
    range: float | None

    def __init__(
        self,
        position: ArrayLike,
        *,
        color: ArrayLike = (1, 1, 1),
        intensity: float = 1,
        range: float | None = None,
        shadows: bool = False,
    ) -> None:
        super().__init__(intensity, shadows)
        if self.shadows:
            raise CuvisError("a point light casts no shadows; use a spot or a directional light for shadows")
        self._set(position=_position(position), color=radiance("color", color), range=_range(range))


class SpotLight(Light):
    """A point light along `direction`, full within `inner_cone` degrees of it and dark beyond `outer_cone`."""

    position: Doubles
    direction: Doubles
    color: Doubles
    range: float | None
    inner_cone: float
    outer_cone: float

    def __init__(
        self,
        position: ArrayLike,
        direction: ArrayLike,
        *,
        color: ArrayLike = (1, 1, 1),
        intensity: float = 1,
        range: float | None = None,
        inner_cone: float = 0,
        outer_cone: float = 45,
        shadows: bool = False,
    ) -> None:
        super().__init__(intensity, shadows)
        outer = checks.number("outer_cone", checks.positive("outer_cone", outer_cone), low=0, high=90)
        self._set(
            position=_position(position),
            direction=_direction(direction),
            color=radiance("color", color),
            range=_range(range),
            inner_cone=checks.number("inner_cone", inner_cone, low=0, high=outer),
            outer_cone=outer,
        )


class AmbientLight(Light):
    """Light from all around: a white matte surface shows `sky` facing +Y and `ground` facing -Y, times `intensity`."""

    sky: Doubles
    ground: Doubles

    def __init__(
        self, *, sky: ArrayLike = (0.34, 0.34, 0.34), ground: ArrayLike = (0.14, 0.14, 0.14), intensity: float = 1
    ) -> None:
        super().__init__(intensity)
        self._set(sky=radiance("sky", sky), ground=radiance("ground", ground))


def _position(value: ArrayLike) -> Doubles:
    return read_only(np.array(checks.vector("position", value)))


def _direction(value: ArrayLike) -> Doubles:
    return read_only(np.array(checks.unit_vector("direction", value)))


def _range(value: float | None) -> float | None:
    distance = math.inf if value is None else checks.positive("range", value, infinite=True)
    return None if distance == math.inf else distance


# Key, fill and back light for the view that Camera.framing takes, such that no side of a model is dark or burnt out.
# The back light is low and to one side, since from straight behind it would glare off flat tops in that view.
DEFAULT_RIG: tuple[Light, ...] = (
    AmbientLight(sky=(0.28, 0.28, 0.28), ground=(0.09, 0.09, 0.09)),
    DirectionalLight((0.38, -0.66, -0.65), intensity=0.78 * math.pi),
    DirectionalLight((-0.95, -0.3, -0.05), intensity=0.22 * math.pi),
    DirectionalLight((-0.15, -0.05, 1), intensity=0.45 * math.pi),
)
