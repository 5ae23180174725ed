"""Types for flags, which read values the way people type them."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import click
from click.shell_completion import CompletionItem

from cuvis import limits
from cuvis.errors import CuvisError, unknown_name


class Parsed(click.ParamType):
    """A flag's type, from a function of its text that raises ValueError or CuvisError with the reason."""

    def __init__(self, metavar: str, parse: Callable[[str], Any]) -> None:
        self.name = metavar
        self._parse = parse

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            # Text pasted from a document has typographic minus signs.
            return self._parse(value.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-"))
        except (ValueError, CuvisError) as error:
            self.fail(str(error), param, ctx)


class Name(Parsed):
    """One of some names, in any letter case and with `-` or `_`. A mistyped one gets a suggestion."""

    def __init__(self, what: str, names: Sequence[str]) -> None:
        super().__init__(f"[{'|'.join(names)}]", self.find)
        self._what = what
        self._names = names

    def find(self, text: str) -> str:
        for name in self._names:
            if name.replace("_", "-") == text.strip().lower().replace("_", "-"):
                return name
        raise unknown_name(self._what, text, self._names)

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        before, comma, last = incomplete.rpartition(",")
        return [CompletionItem(before + comma + name) for name in self._names if name.startswith(last)]


class Names(Name):
    """Several names with commas between, as a tuple without repeats."""

    def __init__(self, what: str, names: Sequence[str]) -> None:
        super().__init__(what, names)
        self.name = "NAME,..."
        self._parse = lambda text: tuple(dict.fromkeys(self.find(word) for word in split_list(text)))


def split_list(text: str) -> list[str]:
    """The items of "a,b", "a, b", "a b" or "(a, b)"."""
    return re.split(r"\s*[,;]\s*|\s+", text.strip("()[] \t"))


def parse_number(text: str) -> float:
    """A finite number, which may be written as a fraction such as 1/48."""
    above, slash, below = text.partition("/")
    try:
        value = float(above) / (float(below) if slash else 1)
    except (ValueError, ZeroDivisionError):
        hint = "write decimals with a point" if "," in text else "write one such as 0.5 or 1/48"
        raise ValueError(f"{text!r} is not a number; {hint}") from None
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not a finite number")
    return value


def _parse_positive(text: str) -> float:
    if (value := parse_number(text)) <= 0:
        raise ValueError(f"{text} must be above 0")
    return value


def _parse_non_negative(text: str) -> float:
    if (value := parse_number(text)) < 0:
        raise ValueError(f"{text} must be 0 or more")
    return value


def _parse_size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,30})\s*[xX\N{MULTIPLICATION SIGN}*, ]\s*(\d{1,30})", text)
    if not match:
        raise ValueError(f"{text!r} is not a size; write width and height as in 1920x1080")
    width, height = int(match[1]), int(match[2])
    if not (1 <= width <= limits.IMAGE_SIDE and 1 <= height <= limits.IMAGE_SIDE):
        raise ValueError(f"each side of {text} must be from 1 to the limit of {limits.IMAGE_SIDE}")
    return width, height


def _vector(metavar: str) -> Parsed:
    length = len(metavar.split(","))

    def parse(text: str) -> tuple[float, ...]:
        words = split_list(text)
        if len(words) != length:
            raise ValueError(f"{text!r} is not {length} numbers; write {metavar}, in quotes if it has spaces")
        return tuple(map(parse_number, words))

    return Parsed(metavar, parse)


NUMBER = Parsed("NUMBER", parse_number)
POSITIVE = Parsed("NUMBER", _parse_positive)
NON_NEGATIVE = Parsed("NUMBER", _parse_non_negative)
DISTANCE_OR_INFINITY = Parsed(
    "NUMBER", lambda text: math.inf if text.lower() in ("inf", "infinity") else _parse_positive(text)
)
TIME = Parsed("SECONDS", lambda text: parse_number(text.removesuffix("s")))
DURATION = Parsed("SECONDS", lambda text: _parse_non_negative(text.removesuffix("s")))
SIZE = Parsed("WxH", _parse_size)
VECTOR = _vector("X,Y,Z")
PIXEL = _vector("X,Y")
NUMBERS = Parsed("N,...", lambda text: tuple(map(parse_number, split_list(text))))
SAMPLES = click.IntRange(1, limits.SAMPLES)
INDEX_OR_NAME = Parsed("INDEX|NAME", lambda text: int(text) if re.fullmatch(r"[0-9]{1,18}", text) else text)
