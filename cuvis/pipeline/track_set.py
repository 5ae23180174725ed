"""Evaluates many tracks at once."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cuvis.scene.checks import Doubles
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.tracks import KeyframedTrack, Track

_FEW = 8  # keyframed tracks, which are quicker one by one


class _Joined:
    """Keyframed tracks laid end to end as one, in which key k lies at time k."""

    def __init__(self, tracks: dict[int, KeyframedTrack], count: int) -> None:
        #: By number: which of `_timings` a track has, or -1 if it is not here.
        self.timing_of = np.full(count, -1)
        self._first_key = np.zeros(count, np.intp)
        timings: dict[tuple[bytes, str], tuple[int, Keyframes]] = {}
        total = 0
        for number, track in tracks.items():
            keys = track._keys
            self.timing_of[number], _ = timings.setdefault(
                (keys.times.tobytes(), keys.interpolation), (len(timings), keys)
            )
            self._first_key[number] = total
            total += len(keys.times)
        self._timings = [keys for _, keys in timings.values()]
        parts = list(tracks.values())
        values = np.concatenate([part._keys.values for part in parts])
        self._track = parts[0]._with(
            _keys=parts[0]._keys._with(times=np.arange(float(total)), values=values, interpolation="linear"),
            _quaternions=np.concatenate([part._quaternions for part in parts]),
            _stretches=np.concatenate([part._stretches for part in parts]),
        )

    def at(self, numbers: NDArray[np.intp], times: Doubles) -> Doubles:
        timings, inverse = np.unique(self.timing_of[numbers], return_inverse=True)
        places = np.array([before + share for before, _, share in (self._timings[k]._locate(times) for k in timings)])
        return self._track.at(places[inverse] + self._first_key[numbers, None]).reshape(len(numbers), len(times), 4, 4)


class TrackSet:
    def __init__(self, tracks: list[Track]) -> None:
        self._tracks = tracks

    def __len__(self) -> int:
        return len(self._tracks)

    def __iter__(self) -> Iterator[Track]:
        return iter(self._tracks)

    @cached_property
    def _joined(self) -> _Joined | None:
        keyframed = {number: track for number, track in enumerate(self._tracks) if isinstance(track, KeyframedTrack)}
        return _Joined(keyframed, len(self._tracks)) if len(keyframed) > _FEW else None

    def at(self, numbers: NDArray[np.intp], times: Doubles) -> Doubles:
        """(numbers, times, 4, 4) for the tracks with these numbers."""
        matrices = np.empty((len(numbers), len(times), 4, 4))
        alone = np.ones(len(numbers), bool)
        if self._joined is not None:
            alone = self._joined.timing_of[numbers] < 0
            if not alone.all():
                matrices[~alone] = self._joined.at(numbers[~alone], times)
        for index in np.flatnonzero(alone):
            matrices[index] = self._tracks[numbers[index]].at(times)
        return matrices
