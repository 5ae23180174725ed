"""The base of every object in a scene."""

from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

_Scalar = TypeVar("_Scalar", bound=np.generic)


def read_only(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    array.setflags(write=False)
    return array


class Frozen:
    """Immutable, so that a renderer's prepared copy can never go stale. Compared and hashed by identity."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one with the {name} you want")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writeable.
        self._set(**{key: read_only(v) if isinstance(v, np.ndarray) else v for key, v in state.items()})

    def _set(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def _with(self, **fields: object) -> Self:
        """A copy that shares everything but these fields, which are not checked."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **fields)
        return copy


class SceneItem(Frozen):
    """A mesh, lines, points or an instance. A type checker takes a mixed list of those for a list of these."""
