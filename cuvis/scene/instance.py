"""Geometry placed in the world."""

import numpy as np
from numpy.typing import ArrayLike

from cuvis.errors import CuvisError
from cuvis.scene import checks
from cuvis.scene.checks import Doubles
from cuvis.scene.frozen import SceneItem, read_only
from cuvis.scene.geometry import Geometry, Lines, Mesh, Points
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.tracks import Track, as_motion, matrices_at


class Instance(SceneItem):
    """A mesh, lines or points under a transform. Instances share their geometry's memory.

    `transform` is 4x4 for column vectors, or `Keyframes` of those. `id` is the `instance_id` in labels; by default that
    is the item's index in the scene plus 1.
    """

    mesh: Mesh | Lines | Points
    transform: Doubles | Keyframes | Track
    id: int | None
    name: str | None
    _track: Track | None
    _matrix: Doubles

    def __init__(
        self,
        mesh: Mesh | Lines | Points,
        transform: ArrayLike | Keyframes | Track,
        *,
        id: int | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(mesh, Geometry):
            hint = "; use its .mesh and multiply the transforms" if isinstance(mesh, Instance) else ""
            raise CuvisError(f"an Instance's mesh must be a Mesh, Lines or Points, not {checks.shown(mesh)}{hint}")
        motion = as_motion("transform", transform)
        self._set(
            mesh=mesh,
            transform=transform if isinstance(transform, Keyframes) else motion,
            id=None if id is None else checks.integer("id", id, 0, 2**31 - 1),
            name=checks.optional_name(name),
            _track=None if isinstance(motion, np.ndarray) else motion,
            _matrix=motion if isinstance(motion, np.ndarray) else read_only(np.array(motion.at(np.zeros(1))[0])),
        )

    def transform_at(self, time: float) -> Doubles:
        """The (4, 4) transform at `time`, whether it is still, keyframed or animated by a file."""
        return np.array(matrices_at(self._motion, checks.number("time", time))[0])

    @property
    def _motion(self) -> Doubles | Track:
        return self._matrix if self._track is None else self._track

    def __repr__(self) -> str:
        label = "" if self.name is None else f" {self.name!r}"
        return f"<Instance{label} of {self.mesh!r}{'' if self._track is None else ', moving'}>"
