"""TOML text to tables that know where in the file they are, so that every fault can say so."""

import inspect
import re
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from cuvis.errors import CuvisError, unknown_name
from cuvis.scene import checks
from cuvis.scene.keyframes import Keyframes

_Made = TypeVar("_Made")

# Strings and comments are matched only so that they are passed over.
_TOKENS = re.compile(
    r'"""(?s:\\.|[^\\])*?(?:"""|\Z)'
    r"|'''(?s:.)*?(?:'''|\Z)"
    r'|"(?:\\.|[^"\\\n])*"?'
    r"|'[^'\n]*'?"
    r"|#.*"
    r"|(?P<space>[^\S \t\n])"
    r"|(?<![\w.+\-\u2212])(?P<number>[+\-\u2212]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][+\-\u2212]?[0-9]++)?)"
    r"(?![\w.\-]|[ \t]*=)"
)


def parse(text: str) -> "Table":
    """The top table. Numbers that TOML's grammar is too strict for, such as .5, 5. and 007, are read too."""
    try:
        try:
            return Table(tomllib.loads(text), "")
        except tomllib.TOMLDecodeError:
            return Table(tomllib.loads(_TOKENS.sub(_respelled, text)), "")
    except RecursionError:
        raise CuvisError("not valid TOML: its values are nested too deeply") from None
    except ValueError as error:
        raise CuvisError(f"not valid TOML: {error}{_hint(text, str(error))}") from None


def _respelled(token: re.Match[str]) -> str:
    if token["number"]:
        number = token["number"].replace("\u2212", "-")
        return str(int(number)) if number.lstrip("+-").isdigit() else repr(float(number))
    return " " if token["space"] else token[0]


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    for pattern, hint in (
        (
            r"[^\x00-\x7f]\\",
            "save the file as UTF-8, and write paths with /",
        ),  # a backslash is half of some CJK letters
        (r'"[^"]*\\', "write paths with / or put them in single quotes"),
        (r"[\u2018\u2019\u201c\u201d]", "use straight quotes"),
        (r"=\s*-?\d+,\d+\s*(#|$)", "write numbers with a decimal point, not a comma, and put lists in [ ]"),
        (r"=\s*[\d.]+\s*/\s*\d", 'put a fraction in quotes, as in "1/48"'),
        (r"=\s*#[0-9a-fA-F]{6}", 'put a colour in quotes, as in "#ff8800"'),
    ):
        if re.search(pattern, line[:1000]):
            return f"; {hint}"
    return ""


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
        except _PlacedError:
            raise
        except CuvisError as error:
            raise self.error(error) from None

    def allow(self, *known: str) -> None:
        for key in self.entries:
            if key not in known:
                raise self.error(unknown_name("key", key, known))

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
        for name, parameter in inspect.signature(function).parameters.items():
            if name not in given and (name in self or parameter.default is parameter.empty):
                given[name] = self.need(name)
        with self.blamed():
            return function(**given)


def parameters(function: Callable[..., object]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


def path_spellings(name: str, value: object) -> tuple[str, ...]:
    """A path as TOML read it and, since it reads the start of `\\bunny` as a backspace, as it was typed on Windows."""
    if not isinstance(value, str) or not value:
        raise CuvisError(f"{name} must be a path in quotes, not {checks.shown(value)}")
    typed = value.translate({8: "\\b", 9: "\\t", 10: "\\n", 12: "\\f", 13: "\\r"})
    return tuple(dict.fromkeys((typed, value)))
