"""Geometry placed in the world."""

import numpy as np
from numpy.typing import ArrayLike

from cuvis.errors import CuvisError
from cuvis.scene import checks
from cuvis.scene.checks import Doubles
from cuvis.scene.frozen import Frozen, read_only
from cuvis.scene.geometry import Geometry, Lines, Mesh, Points
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.tracks import Track, as_motion


class Instance(Frozen):
    """A mesh, lines or points under a transform. Instances share their geometry's memory.

    `transform` is 4x4 for column vectors, or `Keyframes` of those. `id` is the `instance_id` in labels; by default that
    is the item's index in the scene plus 1. `.matrix` is the (4, 4) transform at time 0.
    """

    mesh: Mesh | Lines | Points
    transform: Doubles | Keyframes | Track
    id: int | None
    name: str | None
    track: Track | None
    matrix: Doubles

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
            track=None if isinstance(motion, np.ndarray) else motion,
            matrix=motion if isinstance(motion, np.ndarray) else read_only(np.array(motion.at(np.zeros(1))[0])),
        )

    @property
    def _motion(self) -> Doubles | Track:
        return self.matrix if self.track is None else self.track

    def __repr__(self) -> str:
        label = "" if self.name is None else f" {self.name!r}"
        return f"<Instance{label} of {self.mesh!r}{'' if self.track is None else ', moving'}>"
