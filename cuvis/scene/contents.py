"""The items of a scene, and the room that they take."""

from functools import cached_property

import numpy as np

from cuvis.scene.checks import Doubles
from cuvis.scene.extent import reach
from cuvis.scene.frozen import Frozen, read_only
from cuvis.scene.geometry import Lines, Mesh, Points
from cuvis.scene.instance import Instance

Item = Mesh | Lines | Points | Instance


class Contents(Frozen):
    """As much of a `Scene` as a camera needs to frame it. A `Scene` adds cameras, so a camera cannot know that."""

    items: tuple[Item, ...]

    @cached_property
    def bounds(self) -> Doubles:
        """(2, 3): the min and max corner of the tightest box around what is drawn at time 0, or else zeros."""
        return self._bounds_at(0)

    def _bounds_at(self, time: float) -> Doubles:
        farthest = self._reach(np.concatenate([-np.eye(3), np.eye(3)]), time).reshape(2, 3)
        return read_only(farthest * [[-1], [1]] + 0.0 if np.isfinite(farthest).all() else np.zeros((2, 3)))

    def _reach(self, directions: Doubles, time: float) -> Doubles:
        return reach(self.items, directions, time)
