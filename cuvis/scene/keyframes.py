"""Values that change with time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cuvis.errors import CuvisError
from cuvis.scene import checks
from cuvis.scene.checks import Doubles, Floats
from cuvis.scene.frozen import Frozen, read_only
from cuvis.scene.rotations import normalized

INTERPOLATIONS = ("linear", "step")
_SHEAR_TOLERANCE = 2e-3  # the cosine between two axes; lets through rotations typed to three decimals


class Keyframes(Frozen):
    """Values at given times, held before the first key and after the last.

    `times` is (K,) seconds, increasing. `values` is (K, ...): 4x4 matrices for an instance or a camera's pose, (V, 3)
    vertex positions, points for an eye or a target, or numbers for a focus distance. `interpolation` is "linear" or
    "step". Matrices move by translation, slerp and scale, so a rotation takes the shorter arc and shear is an error.
    """

    times: Doubles
    values: Floats
    interpolation: str

    def __init__(self, times: ArrayLike, values: ArrayLike, *, interpolation: str = "linear") -> None:
        key_times = checks.private_floats(checks.numeric("Keyframes times", times), np.float64)
        if key_times.ndim != 1 or not key_times.size:
            raise CuvisError(f"Keyframes times must be a list of one time or more, not {checks.shown(times)}")
        checks.require_finite("Keyframes times", key_times)
        for late in np.flatnonzero(key_times[1:] <= key_times[:-1])[:1]:
            raise CuvisError(f"Keyframes times must increase, but {key_times[late + 1]:g} follows {key_times[late]:g}")

        array = checks.numeric("Keyframes values", values)
        if array.shape[:1] != key_times.shape:
            raise CuvisError(
                f"Keyframes values must have one entry for each of the {len(key_times)} times, not shape {array.shape}"
            )
        are_matrices = array.shape[1:] == (4, 4)
        key_values = checks.private_floats(array, np.float64 if are_matrices or array.ndim < 3 else None)
        if are_matrices:
            _check_matrices(key_values)
        interpolation = checks.choice("interpolation", interpolation, INTERPOLATIONS)
        self._set(times=key_times, values=key_values, interpolation=interpolation)

    def __repr__(self) -> str:
        span = f"{self.times[0]:g} to {self.times[-1]:g} s"
        return f"<Keyframes: {len(self.times)} of shape {self.values.shape[1:]}, {span}, {self.interpolation}>"

    def _locate(self, times: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.intp], Doubles]:
        """For each time: the key at or before it, the next key, and the share of the way there (0 when held)."""
        times = np.asarray(times, np.float64)
        following = self.times.searchsorted(times, side="right")
        before = np.maximum(following - 1, 0)
        after = before if self.interpolation == "step" else np.minimum(following, len(self.times) - 1)
        start = self.times[before]
        span = self.times[after] - start
        return before, after, np.divide(times - start, span, out=np.zeros(times.shape), where=span > 0)

    def _at(self, time: float) -> Floats:
        """The value at one time, entry by entry. At a key it is that key, whatever its neighbours hold."""
        after = int(self.times.searchsorted(time, side="right"))
        start: Floats = self.values[max(after - 1, 0)]
        if self.interpolation == "step" or after in (0, len(self.times)) or time == self.times.item(after - 1):
            return start
        begin, end = self.times[after - 1 : after + 1].tolist()
        with np.errstate(invalid="ignore", over="ignore"):
            return read_only(np.asarray(start + (self.values[after] - start) * float((time - begin) / (end - begin))))

    def _points_at(self, times: ArrayLike) -> Doubles:
        """(n, 3) for keys that are points."""
        before, after, share = self._locate(times)
        start = self.values.take(before, axis=0)
        return np.asarray(start + (self.values.take(after, axis=0) - start) * share[:, None])

    def _require(self, name: str, what: str, shape: tuple[int, ...]) -> None:
        """Check that each key is finite and has this shape."""
        if self.values.shape[1:] != shape:
            raise CuvisError(f"the Keyframes of {name} must hold {what}, not values of shape {self.values.shape[1:]}")
        checks.require_finite(name, self.values)


def _check_matrices(matrices: NDArray[Any]) -> None:
    checks.require_finite("Keyframes values", matrices)
    checks.require_affine("each matrix in Keyframes values", matrices)
    axes = normalized(np.swapaxes(matrices[:, :3, :3], 1, 2))
    cosines = np.abs((axes * np.roll(axes, 1, axis=1)).sum(axis=2)).max(axis=1)
    for key in np.flatnonzero(cosines > _SHEAR_TOLERANCE)[:1]:
        raise CuvisError(
            f"Keyframes values[{key}] has shear, so it cannot move by translation, rotation and scale; "
            "scale before rotating, or keyframe the vertex positions"
        )
