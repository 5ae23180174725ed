"""A small shader that counts its runs, so that it can be called at any frequency."""

import numpy as np

from cuvis.lab.content import Array
from cuvis.scene.rotations import normalized


class Shader:
    """Blinn-Phong under point lights (L, 3), which share a fixed total brightness. The eye is at the origin."""

    def __init__(self, lights: Array) -> None:
        self._lights = lights
        self.runs = 0

    def __call__(self, surface: Array) -> Array:
        """(n, 3) colour of surface points (n, 9): position, normal and base colour."""
        self.runs += len(surface)
        position, normal, base = surface[:, :3], normalized(surface[:, 3:6]), surface[:, 6:]
        to_eye = normalized(-position)
        normal = np.where(_dot(normal, to_eye) < 0, -normal, normal)
        color: Array = 0.08 * base
        for light in self._lights:
            to_light = normalized(light - position)
            facing = np.maximum(_dot(normal, to_light), 0)
            highlight = np.maximum(_dot(normal, normalized(to_light + to_eye)), 0) ** 60
            color += facing * (0.75 * base + 0.7 * highlight) / len(self._lights)
        return color


def checker(position: Array, side: float) -> Array:
    """(n,) bool: a solid checker of cubes, which shows how positions were interpolated."""
    cells: Array = np.floor(position / side + 0.37).sum(axis=1) % 2 == 0  # no cube starts on a floor at height 0
    return cells


def _dot(a: Array, b: Array) -> Array:
    product: Array = np.einsum("...k,...k->...", a, b)[..., None]
    return product
