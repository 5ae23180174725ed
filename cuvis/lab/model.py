"""A scene as one list of triangles in the world, which is what the NumPy techniques work on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cuvis.lab.content import Array
from cuvis.scene.geometry import Mesh
from cuvis.scene.instance import Instance
from cuvis.scene.rotations import normalized
from cuvis.scene.scene import Scene


@dataclass(frozen=True)
class Model:
    positions: Array  # (V, 3)
    normals: Array  # (V, 3)
    colors: Array  # (V, 4) linear base colour; alpha is 1 unless the material blends
    triangles: Array  # (T, 3), counter-clockwise from the front

    def __len__(self) -> int:
        return len(self.triangles)

    @property
    def corners(self) -> Array:
        """(T, 3, 3)"""
        corners: Array = self.positions[self.triangles]
        return corners

    def face_normals(self) -> Array:
        """(T, 3), each as long as twice its triangle's area."""
        a, b, c = self.corners.transpose(1, 0, 2)
        return np.cross(b - a, c - a)

    def mesh(self) -> Mesh:
        return Mesh(self.positions, self.triangles, normals=self.normals, colors=self.colors[:, :3])

    def simplified(self, most: int) -> Self:
        """At most `most` triangles, by merging the vertices in each cell of a grid that coarsens until that holds."""
        model, low = self, self.positions.min(axis=0)
        extent = np.ptp(self.positions, axis=0).max()
        cells = 2 * np.sqrt(most)
        while len(model) > most:
            x, y, z = ((self.positions - low) * (cells / extent)).astype(np.int64).T
            _, merged, members = np.unique(x << 40 | y << 20 | z, return_inverse=True, return_counts=True)
            triangles = merged[self.triangles]
            triangles = triangles[(triangles != triangles[:, [1, 2, 0]]).all(axis=1)]
            if len(triangles) <= 4 * most:  # else it is too fine whatever repeats
                triangles = triangles[np.sort(np.unique(np.sort(triangles), axis=0, return_index=True)[1])]
            means = (
                _sum_by(merged, values) / members[:, None] for values in (self.positions, self.normals, self.colors)
            )
            positions, normals, colors = means
            model = type(self)(positions, normalized(normals), colors.clip(0, 1), triangles)
            cells *= np.clip(np.sqrt(most / max(len(model), 1)), 0.3, 0.95)
        return model


def flatten(scene: Scene) -> Model:
    """The scene's meshes at time 0, in their order, without the triangles that have no area or no finite corners."""
    parts = []
    for item in scene.items:
        mesh, matrix = (item.mesh, item._matrix) if isinstance(item, Instance) else (item, np.eye(4))
        if isinstance(mesh, Mesh):
            parts.append(_placed(mesh, matrix))
    starts = np.cumsum([0, *(len(part.positions) for part in parts)])
    return Model(
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.normals for part in parts]),
        np.concatenate([part.colors for part in parts]),
        np.concatenate([part.triangles + start for part, start in zip(parts, starts, strict=False)]),
    )


def _placed(mesh: Mesh, matrix: Array) -> Model:
    linear = matrix[:3, :3]
    local, normals = mesh._rest_positions, mesh.normals
    if mesh._deformation is not None:
        local, moved_normals, _ = mesh._deformation.at(0)
        normals = normals if moved_normals is None else moved_normals.astype(np.float32)
    finite = np.all(np.isfinite(local), axis=1)
    used, triangles = np.unique(mesh.triangles[finite[mesh.triangles].all(axis=1)], return_inverse=True)
    triangles = triangles.reshape(-1, 3)[:, :: -1 if np.linalg.det(linear) < 0 else 1]
    positions = local[used] @ linear.T + matrix[:3, 3]
    colors = np.tile(mesh._base_color, (len(used), 1)) * (1 if mesh.colors is None else mesh.colors[used])
    if mesh.material.alpha_mode != "blend":
        colors[:, 3] = 1
    model = Model(positions, np.zeros_like(positions), colors, triangles)
    faces = model.face_normals()
    if normals is None:
        world_normals = _sum_by(triangles.ravel(), faces.repeat(3, axis=0))
    else:
        world_normals = normals[used] @ np.linalg.pinv(linear)
    return replace(model, normals=normalized(world_normals), triangles=triangles[np.linalg.norm(faces, axis=1) > 0])


def _sum_by(labels: Array, values: Array) -> Array:
    return np.stack([np.bincount(labels, column) for column in values.T], axis=1).astype(np.float64)
