"""Types for flags, which read values the way people type them."""

import math
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from cuvis import limits
from cuvis.errors import CuvisError, unknown_name


class Parsed(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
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


class NameOrNone(Name):
    def __init__(self, what: str, names: Sequence[str]) -> None:
        super().__init__(what, ("none", *names))
        self._parse = lambda text: None if self.find(text) == "none" else self.find(text)


class Names(Name):
    """Several names with commas between, as a tuple without repeats."""

    def __init__(self, what: str, names: Sequence[str]) -> None:
        super().__init__(what, names)
        self.name = "NAME,..."
        self._parse = lambda text: tuple(dict.fromkeys(self.find(word) for word in split_list(text)))


class Whole(click.IntRange):
    name = "whole number"  # as messages call it

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "N"


class _Path(click.Path):
    """With a leading ~ expanded, which a shell leaves alone after `=` or in quotes."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not value:
            self.fail("the path is empty", param, ctx)
        return Path(os.path.expanduser(value))


def split_list(text: str) -> list[str]:
    """The items of "a,b", "a, b", "a b" or "(a, b)"."""
    return re.split(r"\s*[,;]\s*|\s+", text.strip("()[] \t").removesuffix(","))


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


def _without_seconds(text: str) -> str:
    return re.sub(r"(?<=[\d. ])s$", "", text)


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
            raise ValueError(f"{text!r} is not {length} numbers; write {metavar}")
        return tuple(map(parse_number, words))

    return Parsed(metavar, parse)


def _parse_color(text: str) -> str | tuple[float, ...]:
    """sRGB as "#rrggbbaa", or linear numbers."""
    if len(words := split_list(text)) > 1:
        values = tuple(map(_parse_non_negative, words))
        if len(values) not in (3, 4) or max(values) > 1:
            raise ValueError(f"{text!r} is not 3 or 4 linear numbers from 0 to 1; write sRGB bytes as '#rrggbb'")
        return values
    if text.lower() in ("transparent", "none"):
        return "#00000000"
    from PIL import ImageColor

    try:
        channels = ImageColor.getrgb(f"#{text}" if re.fullmatch(r"([0-9a-fA-F]{2}){3,4}", text) else text)
    except ValueError:
        raise ValueError(
            f"{text!r} is not a colour; write a name such as white, '#rrggbb' in quotes, or R,G,B"
        ) from None
    return "#" + bytes(channels).hex()


def _parse_formats(text: str) -> str | dict[str, str]:
    words = split_list(re.sub(r"\s*[=:]\s*", "=", text.lower()))
    if len(words) == 1 and "=" not in words[0]:
        return words[0]
    if not all(word.count("=") == 1 for word in words):
        raise ValueError(f"{text!r} is neither one format nor pairs such as depth=png,flow=flo")
    return {name.replace("-", "_"): format for name, format in (word.split("=") for word in words)}


def _parse_frames(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{0,18})\s*:\s*([0-9]{1,18})", text)
    if not match or not int(match[1] or 0) < int(match[2]):
        raise ValueError(f"{text!r} is not A:B in digits, with B above A; 0:48 is the 48 frames from 0 to 47")
    if int(match[2]) > limits.BATCH_FRAMES:
        raise ValueError(f"{text} goes past the limit of {limits.BATCH_FRAMES} frames")
    return int(match[1] or 0), int(match[2])


def _parse_camera(text: str) -> int | str:
    if text.lower() != "none" and not re.fullmatch(r"[0-9]{1,18}", text):
        raise ValueError(f"{text!r} is neither an index from 0 nor none; `cuvis info` lists the cameras")
    return int(text) if text.isdigit() else "none"


POSITIVE = Parsed("NUMBER", _parse_positive)
NON_NEGATIVE = Parsed("NUMBER", _parse_non_negative)
DISTANCE_OR_INFINITY = Parsed(
    "NUMBER", lambda text: math.inf if text.lower() in ("inf", "infinity") else _parse_positive(text)
)
TIME = Parsed("SECONDS", lambda text: parse_number(_without_seconds(text)))
DURATION = Parsed("SECONDS", lambda text: _parse_non_negative(_without_seconds(text)))
SIZE = Parsed("WxH", _parse_size)
VECTOR = _vector("X,Y,Z")
PIXEL = _vector("X,Y")
NUMBERS = Parsed("N,...", lambda text: tuple(map(parse_number, split_list(text))))
SAMPLES = Whole(1, limits.SAMPLES)
THREADS = Whole(1, limits.THREADS)
PATH = _Path()
INDEX_OR_NAME = Parsed("INDEX|NAME", lambda text: int(text) if re.fullmatch(r"[0-9]{1,18}", text) else text)
SEED = Whole(0, 2**32 - 1)
MILLIMETRES = Parsed("MM", lambda text: _parse_positive(text.removesuffix("mm")))
F_NUMBER = Parsed("NUMBER", lambda text: _parse_positive(text.lower().removeprefix("f").removeprefix("/")))
COLOR = Parsed("COLOR", _parse_color)
FORMATS = Parsed("[NAME=]FORMAT,...", _parse_formats)
FRAMES = Parsed("A:B", _parse_frames)
CAMERA = Parsed("INDEX|none", _parse_camera)
