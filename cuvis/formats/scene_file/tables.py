"""Tables that know where in the file they are, so that every fault can say so."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.access import LimitError
from cuvis.scene import checks
from cuvis.scene.checks import Doubles
from cuvis.scene.keyframes import Keyframes

_Made = TypeVar("_Made")
_FLAGS = ("double_sided", "unlit", "mipmap", "shadows", "smooth")
TOP_VALUES = ("version", "description", "background")


class _PlacedError(CuvisError):
    """A fault that already says where it is."""


@dataclass(frozen=True)
class Table:
    entries: Mapping[str, Any]
    place: str  # such as objects[2].repeat

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def get(self, key: str, default: Any = None) -> Any:
        return self.entries.get(key, default)

    def need(self, key: str) -> Any:
        if key not in self.entries:
            raise self.error(f"{key} is missing")
        return self.entries[key]

    def pick(self, keys: Collection[str]) -> dict[str, Any]:
        return {key: value for key, value in self.entries.items() if key in keys}

    def error(self, message: object) -> CuvisError:
        return _PlacedError(f"{self.place}: {message}" if self.place else str(message))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this table's place in front of faults that have none."""
        try:
            yield
        except (_PlacedError, LimitError):  # the second names its file
            raise
        except CuvisError as error:
            raise self.error(error) from None

    def allow(self, *known: str) -> None:
        for key, value in self.entries.items():
            if key not in known:
                if key in TOP_VALUES:
                    raise self.error(f"{key} belongs at the top of the file, above the first [table]")
                raise self.error(unknown_name("key", key, dict.fromkeys(known)))
            if key not in _FLAGS and _holds_flag(value):  # NumPy would read it as 0 or 1
                raise self.error(f"{key} cannot be true or false")

    def only_with(self, **needs: str) -> None:
        for key, needed in needs.items():
            if key in self and needed not in self:
                raise self.error(f"{key} has no effect without {needed}")

    def one_of(self, *keys: str) -> str:
        given = [key for key in keys if key in self.entries]
        if len(given) != 1:
            raise self.error(f"give one of {', '.join(keys)}" + (f", not {' and '.join(given)}" if given else ""))
        return given[0]

    def child(self, name: str, value: object) -> "Table":
        if not isinstance(value, dict):
            raise self.error(f"{name} must be a table, not {checks.shown(value)}")
        return Table(value, f"{self.place}.{name}" if self.place else name)

    def table(self, key: str) -> "Table":
        return self.child(key, self.get(key, {}))

    def tables(self, key: str) -> list["Table"]:
        """An array of tables. A lone table counts as an array of one."""
        values = self.get(key, [])
        if not isinstance(values, list):
            return [self.table(key)]
        return [self.child(f"{key}[{index}]", value) for index, value in enumerate(values)]

    def seconds(self, name: str, value: object) -> float:
        """A number, or a fraction in quotes such as "1/48"."""
        if isinstance(value, str):
            top, slash, bottom = value.partition("/")
            try:
                value = float(top) / (float(bottom) if slash else 1)
            except (ValueError, ZeroDivisionError):
                raise self.error(f'{name} must be seconds, such as 0.02 or "1/48", not {checks.shown(value)}') from None
        with self.blamed():
            return checks.number(name, value)

    def keyed(self, key: str) -> Any:
        """The value, or `Keyframes` if it is a table of times and values."""
        if not isinstance(self.need(key), dict):
            return self.get(key)
        keys = self.table(key)
        keys.allow("times", "values", "interpolation")
        times = keys.need("times")
        if isinstance(times, list):
            times = [keys.seconds("times", time) for time in times]
        with keys.blamed():
            return Keyframes(times, keys.need("values"), interpolation=keys.get("interpolation", "linear"))

    def call(self, function: Callable[..., _Made], **given: Any) -> _Made:
        """Calls `function` with the entries that are its parameters, or with `given` in their place."""
        for name, parameter in parameters(function).items():
            if name not in given and (name in self or parameter.default is parameter.empty):
                given[name] = self.need(name)
        with self.blamed():
            return function(**given)


def _holds_flag(value: object) -> bool:
    values = [value]
    for each in values:
        if isinstance(each, list):
            values += each
    return bool in map(type, values)


def per_axis(name: str, value: object, axes: int) -> Doubles:
    """(axes,) from one number, or from one for each axis."""
    if checks.numeric(name, value).shape not in ((), (axes,)):
        raise CuvisError(f"{name} must be one number or a list of {axes}, not {checks.shown(value)}")
    return checks.doubles(name, np.broadcast_to(np.asarray(value), axes), (axes,))


@functools.cache
def parameters(function: Callable[..., object]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def path_spellings(name: str, value: object) -> tuple[str, ...]:
    """A path as TOML read it and, since it reads the start of `\\bunny` as a backspace, as it was typed on Windows."""
    if not isinstance(value, str) or not value:
        raise CuvisError(f"{name} must be a path in quotes, not {checks.shown(value)}")
    typed = value.translate({8: "\\b", 9: "\\t", 10: "\\n", 12: "\\f", 13: "\\r"})
    return tuple(dict.fromkeys((typed, value)))
