"""Hands the lab's screen triangles to the renderer, whose Z-buffer every technique is checked against."""

from dataclasses import replace

import numpy as np

import cuvis
from cuvis.lab.content import Array
from cuvis.lab.techniques.scan import Fragments, Screen

_DEPTH_ROUNDING = 1e-6


def clip_triangles(screen: Screen, *, perspective: bool = False) -> tuple[Array, Array]:
    """The `clip` and `triangles` arguments of `rasterize` and `peel`."""
    xy = (screen.xy / screen.size - 0.5) * (2, -2)
    clip = np.dstack([xy, 2 * screen.z - 1, np.ones_like(screen.z)]) * (screen.w[..., None] if perspective else 1)
    return clip.reshape(-1, 4), np.arange(3 * len(screen)).reshape(-1, 3)


def flat_camera(size: tuple[int, int]) -> cuvis.Camera:
    """A camera that sees the points from `flat_positions` where they lie on the screen."""
    middle = (size[0] / 2, -size[1] / 2)
    return cuvis.Camera.orthographic((*middle, 0.01), (*middle, -1), size=size, height=size[1], near=0)


def flat_positions(xy: Array, z: Array) -> Array:
    return np.column_stack([xy.reshape(-1, 2) * (1, -1), -z.ravel()])


def flat_scene(screen: Screen, colors: Array) -> cuvis.Scene:
    """The triangles, unlit, for `flat_camera`. `colors` is (T, 3), or (T, 4) to blend them."""
    material = cuvis.Material(unlit=True, alpha_mode="blend" if colors.shape[1] == 4 else "opaque")
    positions, triangles = flat_positions(screen.xy, screen.z), np.arange(3 * len(screen)).reshape(-1, 3)
    return cuvis.Scene(cuvis.Mesh(positions, triangles, colors=colors.repeat(3, axis=0), material=material))


def id_image(screen: Screen, shown: Fragments) -> Array:
    """(H, W) triangle of the one fragment that each pixel shows, or -1."""
    image = np.full(screen.pixels, -1)
    image[shown.pixel] = shown.triangle
    return image.reshape(screen.size[::-1])


class ZBuffer:
    """What `cuvis.rasterize` sees of some triangles.

    With `slack`, it also accepts what it sees that many pixels aside, for techniques that round corners differently.
    """

    def __init__(self, screen: Screen, backend: str, slack: float = 0) -> None:
        screen = screen.snapped()
        shifts = [(0, 0), *((x, y) for x in (-slack, slack) for y in (-slack, slack) if slack)]
        views = [clip_triangles(replace(screen, xy=screen.xy + shift)) for shift in shifts]
        hits = [cuvis.rasterize(*view, size=screen.size, backend=backend) for view in views]
        self.triangle: Array = hits[0].triangle_id[..., 0]
        self._sources = np.append(screen.source, -1)[[hit.triangle_id.ravel() for hit in hits]]
        self._depths = np.array([hit.depth.ravel() for hit in hits], np.float64) / 2 + 0.5
        self.depth: Array = self._depths[0].reshape(self.triangle.shape)

    def wrong(self, screen: Screen, triangle: Array) -> Array:
        """(H, W) bool: where an image of `screen`'s triangles shows another surface. One at the same depth is right."""
        triangle = triangle.ravel()
        wrong = (np.append(screen.source, -1)[triangle] != self._sources).all(axis=0)
        doubtful = np.flatnonzero(wrong & (triangle >= 0))
        depth = screen.depth_at(triangle[doubtful], doubtful)
        seen = self._depths[:, doubtful]
        farthest = np.where(np.isfinite(seen), seen, -np.inf).max(axis=0)
        wrong[doubtful] = (depth < seen.min(axis=0) - _DEPTH_ROUNDING) | (depth > farthest + _DEPTH_ROUNDING)
        return np.reshape(wrong, self.triangle.shape)
