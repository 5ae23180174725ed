"""Morph targets, then linear blend skinning."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuvis.formats.gltf.animation import Channel
from cuvis.formats.gltf.hierarchy import NodeTrack, Placement, merged_times
from cuvis.scene.checks import Doubles, Floats
from cuvis.scene.rotations import normalized
from cuvis.scene.tracks import Deformed, matrices_at


class Morph(NamedTuple):
    weights: Channel
    targets: list[tuple[NDArray[Any] | None, ...]]  # (V, 3) changes to positions, normals and tangents


class Skeleton:
    """The joints of a skin, each after its inverse bind matrix. `outer` is applied last."""

    def __init__(self, joints: list[Placement], outer: Doubles) -> None:
        self.joints = joints
        self.outer = outer
        self.knots = merged_times([joint.knots for joint in joints if isinstance(joint, NodeTrack)])
        self._latest: tuple[float, Doubles] | None = None

    def at(self, time: float) -> Doubles:
        """(J, 3, 4). The latest is kept, since every part of a character asks for it."""
        latest = self._latest
        if latest is None or latest[0] != time:
            matrices = np.concatenate([matrices_at(joint, [time]) for joint in self.joints])
            latest = self._latest = time, self.outer[:3] @ matrices
        return latest[1]


class Skin(NamedTuple):
    skeleton: Skeleton
    joints: NDArray[np.intp]  # (influences, V)
    weights: Doubles  # (influences, V), adding up to 1 for each vertex


class MorphAndSkin:
    """A `Deformation`. With no knots it is the same at all times."""

    def __init__(self, rest: Deformed, morph: Morph | None, skin: Skin | None) -> None:
        self._rest = rest
        self._morph = morph
        self._skin = skin
        morph_times = morph.weights.times if morph and morph.weights.moves else np.zeros(0)
        skin_times = skin.skeleton.knots if skin else np.zeros(0)
        self.knots = merged_times([morph_times, skin_times])
        self.linear = bool(morph and morph.weights.interpolation == "LINEAR" and not len(skin_times))

    def at(self, time: float) -> Deformed:
        # Positions, normals and the direction of tangents.
        vectors: list[Any] = [None if array is None else array[:, :3].astype(np.float64) for array in self._rest]
        with np.errstate(all="ignore"):
            if self._morph:
                weights = self._morph.weights.at(np.array([time], np.float64))[0]
                for weight, changes in zip(weights, self._morph.targets, strict=True):
                    for vector, change in zip(vectors, changes, strict=True):
                        if weight and vector is not None and change is not None:
                            vector += weight * change
            if self._skin:
                vectors = _skinned(self._skin, time, *vectors)
            positions, normals, tangents = vectors
            if tangents is not None and self._rest.tangents is not None:
                tangents = np.hstack([_directions(tangents), self._rest.tangents[:, 3:]], dtype=np.float32)
            return Deformed(positions, None if normals is None else _directions(normals), tangents)


def _directions(vectors: Doubles) -> Floats:
    return np.nan_to_num(normalized(vectors).astype(np.float32), posinf=0, neginf=0)


def _skinned(
    skin: Skin, time: float, positions: Doubles, normals: Doubles | None, tangents: Doubles | None
) -> list[Any]:
    matrices = skin.skeleton.at(time)
    blended = np.zeros((len(positions), 3, 4))
    for joints, weights in zip(skin.joints, skin.weights, strict=True):
        blended += matrices.take(joints, axis=0) * weights[:, None, None]
    linear = blended[:, :, :3]
    if normals is not None:
        # The cofactors are the inverse transpose but for the determinant, and exist even where that is zero.
        x, y, z = linear.transpose(2, 0, 1)
        across = np.cross(y, z)
        normals = across * normals[:, :1] + np.cross(z, x) * normals[:, 1:2] + np.cross(x, y) * normals[:, 2:]
        normals[np.einsum("vi,vi->v", x, across) < 0] *= -1
    moved = np.einsum("vij,vj->vi", linear, positions) + blended[:, :, 3]
    return [moved, normals, None if tangents is None else np.einsum("vij,vj->vi", linear, tangents)]
