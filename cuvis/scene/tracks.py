"""Motion as functions of time: tracks move whole objects, deformations move vertices."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cuvis.scene import checks, rotations
from cuvis.scene.checks import Doubles, Floats
from cuvis.scene.frozen import Frozen, read_only
from cuvis.scene.keyframes import Keyframes

IDENTITY: Doubles = read_only(np.eye(4))
_NO_KNOTS: Doubles = read_only(np.zeros(0))


@runtime_checkable
class Track(Protocol):
    """A transform that changes with time, continuous from the right.

    It is constant outside its knots unless it holds a `Spin`, which never stops. It may have a `turn_rate`, an upper
    bound in degrees per second, so that whole turns between two knots are not missed.
    """

    @property
    def knots(self) -> Doubles:
        """Sorted (K,): every time at which the track is not smooth."""

    def at(self, times: ArrayLike, /) -> Doubles:
        """(n,) times to (n, 4, 4)."""


class Deformed(NamedTuple):
    """(V, 3) positions, (V, 3) normals and (V, 4) tangents at one time. None means the mesh's own."""

    positions: Floats
    normals: Floats | None = None
    tangents: Floats | None = None


@runtime_checkable
class Deformation(Protocol):
    """Vertices that change with time, continuous from the right and constant outside the knots."""

    @property
    def knots(self) -> Doubles:
        """Sorted (K,): every time at which the motion is not smooth."""

    @property
    def linear(self) -> bool:
        """Whether vertices move in straight lines between knots."""

    def at(self, time: float, /) -> Deformed: ...


def as_motion(name: str, transform: Any) -> Doubles | Track:
    """A checked, read-only 4x4 matrix for a transform that stands still, or else its track."""
    if isinstance(transform, Keyframes):
        transform._require(name, "4x4 matrices", (4, 4))
        if (transform.values == transform.values[0]).all():
            return checks.affine(name, transform.values[0])
        return KeyframedTrack(transform)
    # The protocol's own isinstance is slow, and scenes hold many instances.
    if hasattr(transform, "knots") and isinstance(transform, Track):
        return transform
    return checks.affine(name, transform)


def matrices_at(motion: Doubles | Track, times: ArrayLike) -> Doubles:
    """(n, 4, 4) for a matrix or a track."""
    times = np.asarray(times, np.float64).reshape(-1)
    return np.repeat(motion[None], len(times), axis=0) if isinstance(motion, np.ndarray) else motion.at(times)


def turn_rate_of(motion: Doubles | Track | None) -> float:
    return float(getattr(motion, "turn_rate", 0.0))


def _knots_of(motion: Doubles | Track) -> Doubles:
    return _NO_KNOTS if isinstance(motion, np.ndarray) else motion.knots


class KeyframedTrack(Frozen):
    """Keyframes of matrices, moved by translation, slerp and scale. Exact at the keys."""

    knots: Doubles
    _keys: Keyframes
    _quaternions: Doubles
    _stretches: Doubles  # diagonal but for rounding in the keys

    def __init__(self, keys: Keyframes) -> None:
        linear = keys.values[:, :3, :3]
        turns = _rotations_of(linear)
        self._set(
            knots=keys.times,
            _keys=keys,
            _quaternions=rotations.quaternion_from_matrix(turns),
            _stretches=np.swapaxes(turns, 1, 2) @ linear,
        )

    def at(self, times: ArrayLike) -> Doubles:
        before, after, share = self._keys._locate(np.reshape(times, -1))
        start, end, weight = self._keys.values[before], self._keys.values[after], share[:, None, None]
        result = np.asarray(start + (end - start) * weight, np.float64)
        turning = (share > 0) & (self._quaternions[before] != self._quaternions[after]).any(axis=1)
        if turning.any():
            before, after = before[turning], after[turning]
            turns = rotations.slerp(self._quaternions[before], self._quaternions[after], share[turning])
            stretches = self._stretches[before] + (self._stretches[after] - self._stretches[before]) * weight[turning]
            result[turning, :3, :3] = rotations.matrix_from_quaternion(turns) @ stretches
        return result


def _rotations_of(linear: Floats) -> Doubles:
    """The rotation in each of (K, 3, 3) keys, where mirrors and zero scales leave a choice the one that turns least."""
    axes = np.swapaxes(rotations.normalized(np.swapaxes(linear, 1, 2)), 1, 2)
    handedness = np.round(np.linalg.det(axes))
    if (handedness == handedness[0]).all() and handedness[0]:
        return rotations.nearest_rotation(axes * handedness[0])

    mirrors = np.array([(-1, 1, 1), (1, -1, 1), (1, 1, -1), (-1, -1, -1)])
    first = int(np.abs(axes).any(axis=1).sum(axis=1).argmax())  # the first key with the fewest zero scales
    turns = np.empty_like(axes)
    for keys in (range(first, len(axes)), range(first, -1, -1)):
        signs = np.full(3, handedness[first] or 1)
        previous = rotations.nearest_rotation(axes[first] * signs)
        for key in keys:
            if handedness[key] * signs.prod() < 0:
                agreement = (axes[key] * signs * previous).sum(axis=0)
                signs = signs * mirrors[(mirrors @ agreement).argmax()]
            # An axis of zero length says nothing, so the neighbouring key fills it in.
            missing = ~axes[key].any(axis=0)
            previous = turns[key] = rotations.nearest_rotation(axes[key] * signs + 1e-3 * previous * missing)
    return turns


class Spin(Frozen):
    """Endless, steady motion after `inner`: a turn about `axis` through `pivot`, and a `move` each second."""

    move: Doubles
    degrees_per_second: float
    pivot: Doubles
    axis: Doubles
    inner: Doubles | Track
    knots: Doubles
    turn_rate: float

    def __init__(
        self,
        move: ArrayLike = (0, 0, 0),
        degrees_per_second: float = 0,
        pivot: ArrayLike = (0, 0, 0),
        axis: ArrayLike = (0, 1, 0),
        inner: ArrayLike | Keyframes | Track = IDENTITY,
    ) -> None:
        motion, rate = as_motion("transform", inner), checks.number("spin", degrees_per_second)
        self._set(
            move=read_only(np.array(checks.vector("move", move))),
            degrees_per_second=rate,
            pivot=read_only(np.array(checks.vector("pivot", pivot))),
            axis=read_only(np.array(checks.unit_vector("axis", axis))),
            inner=motion,
            knots=_knots_of(motion),
            turn_rate=abs(rate) + turn_rate_of(motion),
        )

    def at(self, times: ArrayLike) -> Doubles:
        times = np.asarray(times, np.float64).reshape(-1)
        quaternions = rotations.quaternion_from_axis_angle(self.axis, self.degrees_per_second * times)
        turns = rotations.matrix_from_quaternion(quaternions)
        outer = rotations.affine_from(turns, self.pivot - turns @ self.pivot + times[:, None] * self.move)
        return outer @ matrices_at(self.inner, times)


class _Chain(Frozen):
    knots: Doubles
    turn_rate: float
    _outer: Doubles | Track
    _inner: Doubles | Track

    def __init__(self, outer: Doubles | Track, inner: Doubles | Track) -> None:
        self._set(
            knots=read_only(np.union1d(_knots_of(outer), _knots_of(inner))),
            turn_rate=turn_rate_of(outer) + turn_rate_of(inner),
            _outer=outer,
            _inner=inner,
        )

    def at(self, times: ArrayLike) -> Doubles:
        return matrices_at(self._outer, times) @ matrices_at(self._inner, times)


def chain(outer: Doubles | Track, inner: Doubles | Track) -> Doubles | Track:
    """`inner`, then `outer`. A matrix if both are."""
    if isinstance(outer, np.ndarray) and isinstance(inner, np.ndarray):
        return outer @ inner
    for one, other in ((outer, inner), (inner, outer)):
        if isinstance(one, np.ndarray) and (one == IDENTITY).all():
            return other
    return _Chain(outer, inner)


class KeyframedVertices(Frozen):
    """The deformation that Keyframes of positions describe."""

    knots: Doubles
    linear = True
    _positions: Keyframes

    def __init__(self, positions: Keyframes) -> None:
        self._set(knots=positions.times, _positions=positions)

    def at(self, time: float) -> Deformed:
        return Deformed(self._positions._at(time))
