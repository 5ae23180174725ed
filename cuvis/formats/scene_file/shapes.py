"""Simple shapes, with normals and UVs. Each function's parameters are that shape's keys in a scene file."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.formats.scene_file.tables import parameters, per_axis
from cuvis.scene import checks
from cuvis.scene.checks import Doubles, Vector
from cuvis.scene.rotations import normalized

_CREASE_COSINE = np.cos(np.radians(40))  # a profile that turns by more than this has a sharp edge there
_CURVE_STEPS = 6  # between two points of a smooth curve
_MITRE_LIMIT = 4  # radii
_VERTEX_BYTES = 68  # in a Mesh, with two triangles


class Surface(NamedTuple):
    positions: Doubles
    triangles: NDArray[np.intp]
    normals: Doubles
    uvs: Doubles


def _sheet(positions: Doubles, normals: ArrayLike, v: ArrayLike | None = None) -> Surface:
    """Triangles over a (rows, columns, 3) grid whose rows run down and columns run right, seen from the front."""
    rows, columns = positions.shape[:2]
    index = np.arange(rows * columns).reshape(rows, columns)
    corners = [index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, :-1], index[1:, 1:], index[:-1, 1:]]
    triangles = np.stack(corners, axis=-1).reshape(-1, 3)
    points = positions.reshape(-1, 3)
    spread = points[triangles]
    has_area = (spread != np.roll(spread, 1, axis=1)).any(axis=2).all(axis=1)  # poles and creases repeat points
    uvs = np.stack(np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows) if v is None else v), axis=-1)
    normals = np.broadcast_to(normalized(normals), positions.shape)
    return Surface(points, triangles[has_area], normals.reshape(-1, 3), uvs.reshape(-1, 2))


def _joined(*parts: Surface) -> Surface:
    starts = np.cumsum([0, *(len(part.positions) for part in parts[:-1])])
    moved = [part._replace(triangles=part.triangles + start) for part, start in zip(parts, starts, strict=True)]
    return Surface(*map(np.concatenate, zip(*moved, strict=True)))


def _circle(segments: Any) -> Doubles:
    """(segments + 1, 2) cosines and sines. The last equals the first exactly, so that seams are shut."""
    count = checks.integer("segments", segments, 3, limits.SHAPE_SEGMENTS)
    angles = 2 * np.pi * (np.arange(count + 1) % count) / count
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


def _sizes(name: str, value: Any, count: int) -> Doubles:
    sizes = per_axis(name, value, count)
    checks.positive(name, sizes.min())
    return sizes


def _curve(name: str, points: Any, width: int, smooth: Any) -> Doubles:
    """Checked points without repeats, or a Catmull-Rom curve through them."""
    array = checks.rows(name, points, (width,)).astype(np.float64)
    checks.require_finite(name, array)
    array = array[np.diff(array, axis=0, prepend=np.nan).any(axis=1)] if len(array) else array
    if not 2 <= len(array) <= limits.SHAPE_SEGMENTS:
        raise CuvisError(f"{name} must have from 2 to {limits.SHAPE_SEGMENTS} different points, not {len(array)}")
    if not checks.flag("smooth", smooth):
        return array
    slopes = np.gradient(array, axis=0)
    t = (np.arange(_CURVE_STEPS) / _CURVE_STEPS)[:, None, None]
    spans = (
        array[:-1]
        + np.diff(array, axis=0) * t * t * (3 - 2 * t)
        + t * (1 - t) * ((1 - t) * slopes[:-1] - t * slopes[1:])
    )
    return np.concatenate([spans.swapaxes(0, 1).reshape(-1, width), array[-1:]])


def _revolved(profile: Doubles, normals: Doubles, segments: Any) -> Surface:
    """(n, 2) radii and heights, listed downward on the outside, turned about Y. The seam faces -Z."""
    cosine, sine = _circle(segments).T

    def turned(rows: Doubles) -> Doubles:
        return np.stack(np.broadcast_arrays(-rows[:, :1] * sine, rows[:, 1:], -rows[:, :1] * cosine), axis=-1)

    travelled = np.cumsum([0, *np.linalg.norm(np.diff(profile, axis=0), axis=1)])
    return _sheet(turned(profile), turned(normals), travelled / travelled[-1])


def lathe(profile: ArrayLike, smooth: bool = False, segments: int = 48) -> Surface:
    points = _curve("profile", profile, 2, smooth)
    checks.number("each radius in profile", np.asarray(profile)[:, 0].min(), low=0)
    points[:, 0] = np.maximum(points[:, 0], 0)  # a smooth curve may overshoot
    if (np.diff(points[:, 1]) * (points[1:, 0] + points[:-1, 0])).sum() > 0:  # listed upward
        points = points[::-1]
    sides = normalized(np.diff(points, axis=0))[:, ::-1] * (-1, 1)
    above, below = np.concatenate([sides[:1], sides]), np.concatenate([sides, sides[-1:]])
    sharp = ((above * below).sum(axis=1) < _CREASE_COSINE)[:, None]
    normals = np.stack([np.where(sharp, above, above + below), below], axis=1)
    kept = np.concatenate([np.ones_like(sharp), sharp], axis=1)
    return _revolved(np.stack([points, points], axis=1)[kept], normals[kept], segments)


def sphere(radius: float = 0.5, segments: int = 48) -> Surface:
    angles = np.linspace(0, np.pi, max(len(_circle(segments)) // 2, 2) + 1)
    outward = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    outward[-1, 0] = 0
    return _revolved(outward * checks.positive("radius", radius), outward, segments)


def cylinder(radius: float = 0.5, height: float = 1, segments: int = 48) -> Surface:
    size = (checks.positive("radius", radius), checks.positive("height", height) / 2)
    return lathe(np.array([(0, 1), (1, 1), (1, -1), (0, -1)]) * size, segments=segments)


def cone(radius: float = 0.5, height: float = 1, segments: int = 48) -> Surface:
    size = (checks.positive("radius", radius), checks.positive("height", height) / 2)
    return lathe(np.array([(0, 1), (1, -1), (0, -1)]) * size, segments=segments)


def torus(radius: float = 0.5, tube_radius: float = 0.125, segments: int = 48) -> Surface:
    radius, tube_radius = checks.positive("radius", radius), checks.positive("tube_radius", tube_radius)
    around = max(6, round(len(_circle(segments)) * min(1, 1.5 * tube_radius / radius)))
    outward = _circle(min(around, limits.SHAPE_SEGMENTS)) * (-1, 1)
    return _revolved(outward * tube_radius + (radius, 0), outward, segments)


def disc(radius: float = 0.5, segments: int = 48) -> Surface:
    flat = lathe([(0, 0), (checks.positive("radius", radius), 0)], segments=segments)
    return flat._replace(uvs=flat.positions[:, ::2] / (2 * radius) + 0.5)


def _rectangle(size: Any, right: Vector, down: Vector) -> Surface:
    width, height = _sizes("size", size, 2)
    ends = np.array([-0.5, 0.5])
    return _sheet(ends[:, None] * width * right + ends[:, None, None] * height * down, np.cross(down, right))


def plane(size: ArrayLike = 1) -> Surface:
    return _rectangle(size, (1, 0, 0), (0, 0, 1))


def quad(size: ArrayLike = 1) -> Surface:
    return _rectangle(size, (1, 0, 0), (0, -1, 0))


def box(size: ArrayLike = 1, bevel: float = 0) -> Surface:
    half = _sizes("size", size, 3) / 2
    bevel = checks.number("bevel", bevel, low=0, high=half.min())
    # Each face holds half of each rounded edge: a cube's face pushed out from the inner box, by equal angles.
    lean = np.array([1, np.tan(np.pi / 6), np.tan(np.pi / 12), 0]) if bevel else np.ones(1)
    lean, side = np.concatenate([-lean, lean[::-1]]), np.repeat([-1.0, 1.0], len(lean))
    x, y, z = np.eye(3)
    faces = []
    for right, down in ((x, -y), (-x, -y), (-z, -y), (z, -y), (x, z), (x, -z)):
        front = np.cross(down, right)
        inner = (front + side[:, None] * right + side[:, None, None] * down) * (half - bevel)
        outward = normalized(front + lean[:, None] * right + lean[:, None, None] * down)
        face = _sheet(inner + bevel * outward, outward if bevel else front)
        faces.append(face._replace(uvs=face.positions / (2 * half) @ np.stack([right, down], axis=1) + 0.5))
    return _joined(*faces)


def tube(path: ArrayLike, radius: float = 0.05, smooth: bool = False, segments: int = 24) -> Surface:
    points = _curve("path", path, 3, smooth)
    steps = normalized(np.diff(points, axis=0))
    before, after = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
    along = normalized(before + after)
    # Carrying one side vector along the path keeps the tube from twisting.
    side = np.eye(3)[np.abs(along[0]).argmin()]
    sides = np.empty_like(along)
    for index, direction in enumerate(along):
        side = sides[index] = normalized(side - direction * (side @ direction))
    cosine, sine = _circle(segments).T[..., None]
    outward = sides[:, None] * cosine + np.cross(sides, along)[:, None] * sine
    # At a corner the ring widens across the bend, so that the straight parts keep their radius.
    bend = normalized(after - before)[:, None]
    widening = 1 / np.maximum((along * after).sum(axis=1), 1 / _MITRE_LIMIT)[:, None, None] - 1
    mitred = outward + widening * bend * (outward * bend).sum(axis=2, keepdims=True)
    return _sheet(points[:, None] + checks.positive("radius", radius) * mitred, outward)


def blade(
    length: float = 1,
    width: ArrayLike = (0.08, 0.18, 0.16, 0.1),
    twist: ArrayLike = (50, 15),
    thickness: float = 0.12,
    segments: int = 24,
) -> Surface:
    """An aerofoil along +Y with a rounded tip. `width` and `twist` are spread evenly from root to tip."""
    cosine, sine = _circle(segments).T
    span = np.cos(np.linspace(0, np.pi / 2, len(cosine)))[:, None]  # from tip to root, closer together at the tip

    def spread(name: str, values: ArrayLike) -> Doubles:
        keys = np.atleast_1d(checks.numeric(name, values))
        if keys.ndim != 1 or not keys.size:
            raise CuvisError(f"{name} must be a number or a list of numbers, not {checks.shown(values)}")
        keys = np.repeat(keys, 2) if len(keys) == 1 else keys
        curve = _curve(name, np.stack([np.linspace(0, 1, len(keys)), keys], axis=1), 2, smooth=True)
        return np.asarray(np.interp(span, *curve.T))

    chord = spread("width", width) * np.sqrt(1 - span**14)
    checks.positive("width", np.min(width))
    angle = np.radians(spread("twist", twist))
    across = chord * cosine / 2
    through = -chord * checks.positive("thickness", thickness) * sine * (1 + 0.4 * cosine) / 2
    positions = np.stack(
        np.broadcast_arrays(
            across * np.cos(angle) - through * np.sin(angle),
            span * checks.positive("length", length),
            across * np.sin(angle) + through * np.cos(angle),
        ),
        axis=-1,
    )
    ring = positions[:, :-1]
    normals = np.cross(np.gradient(ring, axis=0), np.roll(ring, -1, axis=1) - np.roll(ring, 1, axis=1))
    normals[0] = (0, 1, 0)
    return _sheet(positions, np.concatenate([normals, normals[:, :1]], axis=1), 1 - span[:, 0])


SHAPES: dict[str, Callable[..., Surface]] = {
    shape.__name__: shape for shape in (box, sphere, cylinder, cone, torus, plane, quad, disc, lathe, tube, blade)
}


def most_bytes(shape: str, given: Mapping[str, Any]) -> int:
    """A bound on the size of a shape's mesh, from its keys alone."""
    segments = parameters(SHAPES[shape]).get("segments")
    if segments is None:
        return _VERTEX_BYTES * 6 * (8 if given.get("bevel") else 2) ** 2
    columns = len(_circle(given.get("segments", segments.default)))
    if isinstance(points := given.get("profile", given.get("path")), list):
        rows = len(points) * (_CURVE_STEPS if given.get("smooth") else 1) * 2  # a crease takes two rows
    else:
        rows = {"sphere": columns // 2 + 1, "torus": columns + 3, "blade": columns}.get(shape, 6)
    return _VERTEX_BYTES * rows * columns
