"""The points of triangles that rays see, and their attributes."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cuvis.backends.reference.arrays import (
    LARGEST,
    Array,
    K,
    cross,
    dot,
    interpolate,
    lerp,
    normalize,
    transform_directions,
    transform_points,
)
from cuvis.backends.reference.intersect import (
    OVERSIZED,
    along_rays,
    edge_functions,
    edge_gradients,
    hit_plane_precisely,
    magnitude,
    onto_triangle,
    total,
)
from cuvis.backends.reference.samples import Rays
from cuvis.backends.reference.transform import Triangles


class Surface:
    """One point for each pair of a triangle and a ray."""

    def __init__(self, triangles: Triangles, rays: Rays) -> None:
        self.triangles, self._rays = triangles, rays
        self._sheared = along_rays(triangles.corners_at(rays.time), rays)
        edges = edge_functions(self._sheared)
        self._area = total(edges)
        self._weights = onto_triangle(edges)
        self._precise, self._fine_weights = np.zeros(0, np.int64), np.zeros((2, 0))
        self._footprints: dict[int, Array] = {}

    def refine(self, wanted: Array) -> None:
        """Finds the wanted points again in float64, where their triangles are too large for float32."""
        if not wanted.any():
            return
        depth = interpolate(self._sheared[2], self._weights)
        index = np.flatnonzero(wanted & (magnitude(self.triangles.view, self._sheared) > OVERSIZED * np.abs(depth)))
        if len(index):
            weights = hit_plane_precisely(self.triangles.take(index), self._rays.take(index))[0].weights
            close = np.abs(weights.astype(np.float32)).sum(axis=0) < 2
            self.move_to(index[close], weights[:, close])

    def move_to(self, index: Array, weights: Array) -> None:
        """Gives some points float64 weights, which the kernels carry as the sum of two float32."""
        rough = weights.astype(np.float32)
        self._weights[:, index] = rough
        self._precise, self._fine_weights = index, rough.astype(np.float64) + (weights - rough).astype(np.float32)

    def _finely(self, corners: Array) -> Array:
        values = interpolate(corners, self._weights)
        values[:, self._precise] = interpolate(corners[..., self._precise].astype(np.float64), self._fine_weights)
        return values

    def _at_own_time(self, value: Callable[[str], Array]) -> Array:
        if not self.triangles.moves.any():
            return value("begin")
        return lerp(value("begin"), value("end"), self.triangles.progress(self._rays.time))

    def _to_world(self, matrix: str, directions: Array) -> Array:
        directions = directions.astype(np.float64)
        return self._at_own_time(lambda when: transform_directions(self.triangles.pose(when, matrix), directions))

    @cached_property
    def _local_corners(self) -> Array:
        return self._at_own_time(lambda when: self.triangles.attribute("positions", when))

    @cached_property
    def _local_edges(self) -> Array:
        """From the first corner to the second, and to the third: (2, 3, n)."""
        edges: Array = (self._local_corners[:, 1:] - self._local_corners[:, :1]).swapaxes(0, 1)
        return edges

    @cached_property
    def position(self) -> Array:
        """In the world, from the view's origin."""
        local = self._finely(self._local_corners)
        return self._at_own_time(lambda when: transform_points(self.triangles.pose(when, "world_from_local"), local))

    @cached_property
    def still_position(self) -> Array:
        """The same at the frame's own time."""
        local = self._finely(self.triangles.attribute("positions", "still"))
        return transform_points(self.triangles.pose("still", "world_from_local"), local)

    @cached_property
    def toward_eye(self) -> Array:
        forward = np.concatenate([self._rays.slope, np.ones_like(self._rays.slope[:1])])
        return normalize(self._to_world("world_from_view", -forward))

    def _corner_uvs(self, uv_set: int) -> Array:
        first = self.triangles.attribute("uvs")
        if uv_set == 0:
            return first
        return np.where(
            self.triangles.has("uvs2") | self.triangles.has("tangents"), self.triangles.attribute("uvs2"), first
        )

    def footprint(self, uv_set: int) -> Array:
        """The texture coordinates, and their change a pixel right and a pixel down: (3, 2, n)."""
        if uv_set not in self._footprints:
            corners = self._corner_uvs(uv_set)
            uv = self._finely(corners)
            # The quotient rule on uv = sum(edge * corner) / sum(edge).
            away = corners.swapaxes(0, 1) - uv
            gradients = edge_gradients(self.triangles.view, self._sheared)
            changes = [total(steps[:, None] * away) * (1 / self._area) for steps in gradients]
            self._footprints[uv_set] = np.stack([uv, *changes])
        return self._footprints[uv_set]

    def map(self, which: int) -> Array:
        """One of the materials' maps as RGBA, which is 1 for a material without it."""
        slots = self.triangles.material("maps")[which]
        if (slots < 0).all():
            return np.ones((4, 1), np.float32)
        texels = np.ones((4, len(self.triangles)), np.float32)
        for slot in np.unique(slots[slots >= 0]):
            texture = self.triangles.drawing.textures[slot]
            users = slice(None) if len(slots) == 1 else np.flatnonzero(slots == slot)
            texels[:, users] = texture.sample(self.footprint(texture.uv_set)[..., users])
        return texels

    def base_color(self) -> Array:
        """RGBA, (4, n)."""
        color = self.triangles.material("base_color")
        if self.triangles.has("colors").any():
            color = color * interpolate(self.triangles.attribute("colors"), self._weights)
        return np.broadcast_to(color * self.map(K.kBaseColorMap), (4, len(self.triangles)))

    def normal(self) -> Array:
        """The unit shading normal in the world, reversed on a back face. If there is none, it faces the eye."""
        triangles, smooth = self.triangles, self.triangles.has("normals")
        local = np.zeros((3, 1), np.float32) if smooth.all() else cross(self._local_edges[0], self._local_edges[1])
        if smooth.any():
            corners = self._at_own_time(lambda when: triangles.attribute("normals", when))
            # Unit length in the world, as if the transform were baked in.
            world = transform_directions(triangles.pose("begin", "normal_from_local"), corners.astype(np.float64))
            corners = corners / np.sqrt(np.fmax(dot(world, world), 1e-37))
            local = np.where(smooth, interpolate(corners, self._weights), local)
        normal = self._to_world("normal_from_local", local)
        squared = dot(normal, normal)
        normal = normal / np.sqrt(squared)
        bumpy = triangles.material("maps")[K.kNormalMap] >= 0
        if bumpy.any():
            normal = np.where(bumpy, self._tilted(normal), normal)
        is_back = np.where(triangles.draw("mirrored"), self._area < 0, self._area > 0)
        normal = normal * np.where(is_back, -1, 1)
        known = (squared > 1e-37) & (squared < LARGEST)
        return normal if known.all() else np.where(known, normal, self.toward_eye)

    def _tilted(self, normal: Array) -> Array:
        """By the normal map, in glTF's tangent space."""
        tangent, handedness = self._tangents()
        tangent = normalize(self._to_world("world_from_local", tangent))
        tangent = normalize(tangent - normal * dot(normal, tangent))
        bitangent = cross(normal, tangent) * np.where(self.triangles.draw("mirrored"), -handedness, handedness)
        x, y, z = self.map(K.kNormalMap)[:3] * 2 - 1
        return normalize((tangent * x + bitangent * y) * self.triangles.material("normal_scale") + normal * z)

    def _tangents(self) -> tuple[Array, Array]:
        """Local tangents and their handedness. Without given ones, each triangle's own direction of rising u."""
        triangles = self.triangles
        slots, inverse = np.unique(triangles.material("maps")[K.kNormalMap], return_inverse=True)
        uv_set = np.array([slot >= 0 and triangles.drawing.textures[slot].uv_set != 0 for slot in slots])[inverse]
        uv = np.where(uv_set, self._corner_uvs(1), self._corner_uvs(0)) if uv_set.any() else self._corner_uvs(0)
        (u1, u2), (v1, v2) = uv[:, 1:] - uv[:, :1]
        turn = np.where(u1 * v2 - v1 * u2 < 0, -1, 1)
        # The map's green points up the image, toward smaller v.
        tangent, handedness = (self._local_edges[0] * v2 - self._local_edges[1] * v1) * turn, -turn
        given = triangles.has("tangents")
        if given.any():
            corners = triangles.attribute("tangents")
            tangent = np.where(given, interpolate(corners[:3], self._weights), tangent)
            handedness = np.where(given, np.where(corners[3, 0] < 0, -1, 1), handedness)
        return tangent, handedness
