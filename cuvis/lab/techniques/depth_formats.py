"""What a depth buffer stores for a distance. The projection is computed in double, so only storage loses bits."""

from collections.abc import Callable

import numpy as np

from cuvis.lab.content import Array

# Each takes the projected depth, 0 at the near plane and 1 at the far one, and its distance from 1.
# A smaller code is nearer.
FORMATS: dict[str, Callable[[Array, Array], Array]] = {
    "16-bit fixed": lambda z, rest: np.rint(z * (2**16 - 1)),
    "24-bit fixed": lambda z, rest: np.rint(z * (2**24 - 1)),
    "32-bit float": lambda z, rest: z.astype(np.float32),
    "reversed float": lambda z, rest: -rest.astype(np.float32),
}


def store(name: str, distance: Array, near: float, far: float) -> Array:
    """The code of each distance in one of FORMATS. `far` may be infinite."""
    span = 1 - near / far
    return FORMATS[name]((1 - near / distance) / span, (near / distance - near / far) / span).astype(np.float64)


def resolution(name: str, distance: Array, near: float, far: float) -> Array:
    """The length of the stretch around each distance that shares its code, found by bisection on `store`."""
    code = store(name, distance, near, far)

    def end_of_stretch(limit: float) -> Array:
        same, other = distance, np.full_like(distance, limit)
        for _ in range(64):
            middle = np.sqrt(same) * np.sqrt(other)
            alike = store(name, middle, near, far) == code
            same, other = np.where(alike, middle, same), np.where(alike, other, middle)
        return same

    end = end_of_stretch(min(far, 1e12 * float(distance.max())))
    length: Array = np.where(code == store(name, np.array(far), near, far), far, end) - end_of_stretch(near)
    return length
