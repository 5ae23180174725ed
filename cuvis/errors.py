"""The errors and warnings that users see."""

import difflib
import reprlib
from collections.abc import Iterable


class CuvisError(Exception):
    """A fault in the input or the environment. The message names the file, line or argument, and the cure."""


class CuvisWarning(UserWarning):
    """Something was missing or passed over, and the rest was drawn."""


_brief = reprlib.Repr()
_brief.maxstring = 100


def unknown_name(what: str, name: object, known: Iterable[str]) -> CuvisError:
    """The error for a mistyped name, which suggests the nearest known one."""
    names = list(known)
    folded = {each.lower(): each for each in names}
    typed = str(name)[: _brief.maxstring].lower()
    if typed == "gpu" and "cuda" in folded:  # the nearest spelling, "cpu", is the opposite
        typed = "cuda"
    nearest = [folded[match] for match in difflib.get_close_matches(typed, folded, n=1)]
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    given = " ".join(line.strip() for line in _brief.repr(name).splitlines())
    return CuvisError(f"unknown {what} {given}; {hint}{'Choose' if hint else 'choose'} from {', '.join(names)}")
