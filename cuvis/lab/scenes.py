"""Each study's own scene, made to bring out what that study measures."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import cuvis
from cuvis.formats.scene_file import shapes
from cuvis.lab.catalog import DEFAULT_SIZE
from cuvis.lab.techniques.lighting import checker
from cuvis.scene.checks import Vector
from cuvis.scene.rotations import normalized

_RED, _GREEN, _BLUE, _GOLD = (0.85, 0.16, 0.08), (0.1, 0.6, 0.25), (0.08, 0.3, 0.85), (0.95, 0.65, 0.1)
_GREY = (0.6, 0.6, 0.62)
_PALETTE = (_RED, _GREEN, _BLUE, _GOLD)


def _mesh(surface: shapes.Surface, color: ArrayLike, **material: Any) -> cuvis.Mesh:
    return cuvis.Mesh(**surface._asdict(), colors=color, material=cuvis.Material(**material))


def _ball(centre: ArrayLike, radius: float, color: ArrayLike, rings: int, **material: Any) -> cuvis.Mesh:
    ball = shapes.sphere(radius, 2 * rings)
    return _mesh(ball._replace(positions=ball.positions + np.asarray(centre)), color, **material)


def _quad(corner: ArrayLike, right: Vector, up: Vector, color: ArrayLike, **material: Any) -> cuvis.Mesh:
    quad = shapes.quad()
    positions = np.asarray(corner) + (quad.positions[:, :2] + 0.5) @ np.array([right, up])
    normals = np.tile(normalized(np.cross(right, up)), (4, 1))
    return _mesh(quad._replace(positions=positions, normals=normals), color, **material)


def _triangle(corners: ArrayLike, color: Any) -> cuvis.Mesh:
    return cuvis.Mesh(corners, [(0, 1, 2)], colors=color)


def _checks(across: int, along: int) -> cuvis.Texture:
    light = np.indices((along, across)).sum(axis=0) % 2 == 0
    return cuvis.Texture(
        np.where(light[..., None], [255] * 3, [70] * 3).astype(np.uint8), filter="nearest", mipmap=None
    )


def _seen_from(eye: ArrayLike, target: ArrayLike, items: list[Any], **options: Any) -> cuvis.Scene:
    return cuvis.Scene(items, cameras=cuvis.Camera.look_at(eye, target, size=DEFAULT_SIZE, **options))


def ball_behind_a_fence() -> cuvis.Scene:
    """Fast motion behind something still, and something out of focus before something sharp."""
    path = np.array([np.eye(4), np.eye(4)])
    path[:, 0, 3] = -0.75, 0.75
    ball = cuvis.Instance(_ball((-0.9, 0.6, -0.7), 0.55, _GOLD, 16), cuvis.Keyframes((-1 / 60, 1 / 60), path))
    wall = _quad((-6, 0, -1.5), (12, 0, 0), (0, 4, 0), (0.35, 0.55, 0.9), base_color_texture=_checks(36, 12))
    floor = _quad((-6, 0, 5), (12, 0, 0), (0, 0, -6.5), _GREY)
    fence = [_quad((x, 0, 0), (0.09, 0, 0), (0, 1.5, 0), (0.9, 0.9, 0.9)) for x in np.arange(-2.1, 0.4, 0.3)]
    near = [_ball((0.55, 0.85, 3), 0.13, _RED, 16), _quad((0.54, 0, 3), (0.02, 0, 0), (0, 0.8, 0), _GREEN)]
    return _seen_from(
        (0, 1, 4.5),
        (0, 0.8, 0),
        [wall, floor, ball, *fence, *near],
        fov=35,
        shutter=1 / 48,
        lens_radius=0.07,
        focus_distance=5.2,
    )


def hills() -> cuvis.Scene:
    """Triangles of one size that fill the view."""
    x, y = np.meshgrid(np.linspace(-6, 6, 241), np.linspace(4, -4, 161))
    height = 0.25 * np.sin(2.1 * x + 1) * np.cos(1.7 * y) + 0.1 * np.sin(4.3 * x + 3.1 * y)
    positions = np.dstack([x, y, height])
    normals = np.cross(np.gradient(positions, axis=0), np.gradient(positions, axis=1))
    share = (height.reshape(-1, 1) / 0.7 + 0.5).clip(0, 1)
    fields = np.where(checker(positions.reshape(-1, 3) * (1, 1, 0), 0.4), 1, 0.45)[:, None]
    ground = _mesh(shapes._sheet(positions, normals), fields * ((1 - share) * _GREEN + share * _GOLD))
    return _seen_from((0, -2, 7), (0, -0.3, 0), [ground], up=(0.15, 1, 0))


def spokes_and_overlaps() -> cuvis.Scene:
    """Edges at every angle that overlap nothing, then a quad and a triangle that hide copies of themselves."""
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False).reshape(-1, 2) + 0.03
    spokes = [
        _triangle([(-0.75, 0, 0), *((np.cos(a) - 0.75, np.sin(a), 0) for a in pair)], (1, 1, 1)) for pair in angles
    ]
    corners = np.array([(0.55, -0.95, 0), (1.65, -0.8, 0), (0.8, -0.1, 0)])
    eye = np.array([0, 0, 3.1])
    hidden = _triangle(eye + 1.1 * (corners - eye), _RED)
    quad = _quad((0.6, 0.1, 0), (1, 0.12, 0), (-0.1, 0.75, 0), _BLUE)
    behind_quad = _quad((0.9, 0.4, -0.2), (0.5, 0, 0), (0, 0.45, 0), _GOLD)
    return _seen_from(eye, (0, 0, 0), [*spokes, _triangle(corners, _GREEN), hidden, quad, behind_quad])


def crowd() -> cuvis.Scene:
    """Rows of closed shapes that hide each other, and a wall that hides many."""
    places = [(x + 0.5 * (z % 2), y, -z) for z in range(6) for x in range(-3, 3) for y in (0.55, 1.5)]
    order = np.random.default_rng(1).permutation(len(places))
    balls = [_ball(places[index], 0.55, _PALETTE[index % 4], 8) for index in order]
    wall = _quad((0.4, 0, 1), (2.6, 0, 0), (0, 1.7, 0), _GREY)
    floor = _quad((-8, 0, 3), (16, 0, 0), (0, 0, -10), _GREY)
    return _seen_from((0.3, 1.5, 5.2), (0, 1, 0), [floor, *balls, wall])


def avenue() -> cuvis.Scene:
    """Surfaces from 2 to 1000 units away."""
    ground = _quad((-1000, 0, 0), (2000, 0, 0), (0, 0, -1000), _GREY)
    signs = []
    for index, distance in enumerate(np.geomspace(4, 900, 7)):
        left = distance * (0.155 * index - 0.53)
        corner, side = (left, 1 + 0.03 * distance, -distance), 0.12 * distance
        signs.append(_quad(corner, (side, 0, -0.3 * side), (0, 1.9 * side, -0.2 * side), (_BLUE, _GREEN)[index % 2]))
    return _seen_from((0, 1, 0), (0, 1, -1), [ground, *signs])


def cycle() -> cuvis.Scene:
    """Three triangles that do not touch, each of which hides part of the next."""
    blade = np.array([(-1.25, -0.75, -0.3), (1.35, -0.5, 0.3), (-1.25, -0.2, -0.3)])
    blades = []
    for index, turn in enumerate(np.radians([0, 120, 240])):
        rotation = np.array([(np.cos(turn), np.sin(turn), 0), (-np.sin(turn), np.cos(turn), 0), (0, 0, 1)])
        blades.append(_triangle(blade @ rotation, _PALETTE[index + 1]))
    return _seen_from((0.1, 0.2, 4.6), (0, 0, 0), blades)


def intersection() -> cuvis.Scene:
    """Two quads and a coarse ball that pass through each other."""
    first = _quad((-1.4, -0.7, -0.6), (2.8, 0, 1.2), (0, 1.1, 0), _BLUE)
    second = _quad((-1.3, -0.4, 0.7), (2.6, 0, -1.3), (0, 1.2, 0), _GOLD)
    return _seen_from((0.3, 1.1, 4.2), (0, 0, 0), [first, second, _ball((0.5, 0.2, 0), 0.62, _GREEN, 4)])


def apart() -> cuvis.Scene:
    """Small, convex shapes that do not touch."""
    balls = [_ball((0.7 * index - 0.8, 0, -1.5 * index), 0.7, _PALETTE[index + 1], 6) for index in range(3)]
    return _seen_from((0, 0.8, 3.4), (0, 0, -1), balls)


def glass() -> cuvis.Scene:
    """Crossing panes and nested balls, listed from the front, around an opaque ball."""
    blend: dict[str, Any] = {"alpha_mode": "blend"}
    panes = [
        _quad((-1.9, -0.8, 0.9), (2.4, 0, -1.5), (0, 1.3, 0), (*_RED, 0.55), **blend),
        _quad((-1.8, -0.6, -0.7), (2.3, 0, 1.5), (0, 1.4, 0), (*_BLUE, 0.55), **blend),
        _quad((-1.9, -0.2, 0.8), (3.7, 0, 0), (0, 0.5, -1.6), (*_GREEN, 0.45), **blend),
    ]
    balls = [
        _ball((0.9, 0.1, 0), radius, (*color, 0.4), 10, **blend) for radius, color in ((0.85, _GOLD), (0.55, _BLUE))
    ]
    return _seen_from((0.2, 1.2, 4), (0, 0, 0), [*panes, *balls, _ball((0.9, 0.1, 0), 0.28, (0.9, 0.9, 0.9), 10)])


def balls_on_a_floor() -> cuvis.Scene:
    """Coarse, smooth shapes on two large triangles that recede, and a texture with sharp edges."""
    floor = _quad((-3, 0, 1.6), (6, 0, 0), (0, 0, -7), _GREY)
    places = ((0.2, 0.6, -2.2), (1.1, 0.6, -0.4), (-0.8, 0.6, 0))
    balls = [_ball(place, 0.6, color, 6) for place, color in zip(places, _PALETTE[1:], strict=True)]
    fine = _quad((1.2, 0, -3), (1.8, 0, 0.6), (0, 1.7, 0), (1, 1, 1), base_color_texture=_checks(9, 8))
    return _seen_from((0, 1.7, 3.8), (0, 0.4, -0.3), [floor, fine, *balls])
