"""The channels of a glTF animation, as functions of time."""

from functools import cached_property

import numpy as np

from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.gltf.accessors import Accessors, unit_range
from cuvis.formats.gltf.document import Document, Entry
from cuvis.scene.checks import Doubles
from cuvis.scene.rotations import slerp

_WIDTHS = {"translation": 3, "rotation": 4, "scale": 3, "weights": 1}
_VALUES_PER_KEY = {"STEP": 1, "LINEAR": 1, "CUBICSPLINE": 3}


class Channel:
    """One property of one node. `values` is (K, 1, C), or (K, 3, C) with the tangents around each key if cubic."""

    def __init__(self, times: Doubles, values: Doubles, interpolation: str, *, is_rotation: bool = False) -> None:
        self.times = times
        self.interpolation = interpolation
        self.values = values[:, values.shape[1] // 2]
        self._tangents = values[:, ::2] if interpolation == "CUBICSPLINE" else None
        self._is_rotation = is_rotation

    @classmethod
    def constant(cls, value: Doubles) -> "Channel":
        return cls(np.zeros(1), value[None, None], "STEP")

    @cached_property
    def moves(self) -> bool:
        curved = self._tangents is not None and len(self.times) > 1 and self._tangents.any()
        return bool(curved or (self.values != self.values[0]).any())

    def at(self, times: Doubles) -> Doubles:
        """(n,) to (n, C). A cubic rotation comes out not quite of unit length."""
        following = np.searchsorted(self.times, times, side="right")
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(self.times) - 1)
        start, end = self.values[before], self.values[after]
        if self.interpolation == "STEP":
            return start
        span = (self.times[after] - self.times[before])[:, None]
        share = np.divide((times - self.times[before])[:, None], span, out=np.zeros_like(span), where=span > 0)
        if self._tangents is None:
            return slerp(start, end, share[:, 0]) if self._is_rotation else start + (end - start) * share
        rest = 1 - share
        bend = span * share * rest * (rest * self._tangents[before, 1] - share * self._tangents[after, 0])
        return np.asarray(start + (end - start) * share * share * (3 - 2 * share) + bend)


def animation_names(document: Document) -> list[str]:
    return [entry.name or str(entry.index) for entry in document.root.children("animations")]


def read_channels(document: Document, accessors: Accessors, wanted: int | str) -> dict[tuple[int, str], Channel]:
    """The channels of one animation, by node index and path."""
    names = animation_names(document)
    if not names:
        if wanted in (0, "0"):
            return {}
        raise CuvisError(f"animation {wanted!r} was asked for, but the file has none")
    if wanted in names:
        index = names.index(str(wanted))
    elif isinstance(wanted, str) and not (wanted.isdecimal() and len(wanted) < 20):
        raise unknown_name("animation", wanted, names)
    elif not 0 <= (index := int(wanted)) < len(names):
        raise CuvisError(f"there is no animation {wanted}; choose from 0 to {len(names) - 1}, or {', '.join(names)}")
    animation = document.root.children("animations")[index]
    samplers = animation.children("samplers")
    channels = {}
    made: dict[tuple[int, str], Channel] = {}
    for channel in animation.children("channels"):
        target = channel.child("target")
        if "node" in target and (path := target.text("path")) in _WIDTHS:  # others belong to extensions
            sampler = channel.link("sampler", samplers)
            if (sampler.index, path) not in made:
                made[sampler.index, path] = _channel(sampler, path, document, accessors)
            channels[target.link("node", document.nodes).index, path] = made[sampler.index, path]
    return channels


def _channel(sampler: Entry, path: str, document: Document, accessors: Accessors) -> Channel:
    stored, values = accessors.read(sampler, "input", 1)[:, 0], accessors.read(sampler, "output", _WIDTHS[path])
    document.source.reserve(8 * (stored.size + values.size), sampler.place)
    times = stored.astype(np.float64)
    if not len(times) or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise sampler.error("its input must be one or more times in increasing order")
    per_key = sampler.choice("interpolation", _VALUES_PER_KEY, "LINEAR")
    keys, left_over = divmod(len(values), len(times) * per_key)
    if left_over or not keys or (keys > 1 and path != "weights"):
        raise sampler.error(f"its {len(values):,} output values do not match its {len(times):,} times")
    if not np.isfinite(values).all():
        raise sampler.error("its output holds NaN or infinity")
    if path in ("rotation", "weights"):
        values = unit_range(values)
    interpolation = sampler.text("interpolation", "LINEAR")
    if interpolation == "STEP":
        # A key meant for 1/24 s is stored rounded, perhaps upwards, and the frame at 1/24 s must not miss it.
        earliest = (times + np.nextafter(stored.astype(np.float32), np.float32(-np.inf))) / 2
        times = np.maximum.accumulate(np.where(times * 1024 % 1 == 0, times, earliest))
    shaped = values.astype(np.float64).reshape(len(times), per_key, -1)
    return Channel(times, shaped, interpolation, is_rotation=path == "rotation")
