"""JSON as people save it."""

import json
import re
from typing import Any

from cuvis.errors import CuvisError
from cuvis.formats.text import decode_text

FIRST_LINE = rb"[{\[#/]"  # how a line of JSON, or of a comment before it, can start

# What JSON forbids and people who edit it write. Strings are matched only so that they are passed over.
_COMMENT = r"(?://|\#)[^\n]*+|/\*(?>.*?(?:\*/|\Z))"
_LIBERTIES = re.compile(
    rf'(?P<string>"(?:[^"\\]++|\\.)*+"?)|{_COMMENT}|[^\S \t\n]|,(?=(?:\s|{_COMMENT})*+[\]}}])'
    r"|(?<![\w.])(?P<number>[-+\u2212]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][-+\u2212]?[0-9]++)?)",
    re.DOTALL,
)


def read_json(data: bytes, name: object) -> Any:
    """The document in the file called `name`, in any encoding. A fault is a `CuvisError` that names its line."""
    text = decode_text(data, name)
    try:
        try:
            return json.loads(text, strict=False)
        except json.JSONDecodeError:
            return json.loads(_LIBERTIES.sub(_strict, text), strict=False)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated")
        problem = "the JSON is cut short" if cut else f"not valid JSON ({error.msg}: column {error.colno})"
        if re.fullmatch(r"[0-9],[0-9]", error.doc[max(error.pos - 2, 0) : error.pos + 1]):
            problem += "; write numbers with a decimal point, not a comma"
        raise CuvisError(f"{name}, line {error.lineno}: {problem}") from None
    except RecursionError:
        raise CuvisError(f"{name}: its JSON is nested too deeply") from None
    except ValueError:
        raise CuvisError(f"{name}: its JSON holds a number with thousands of digits") from None


def _strict(found: re.Match[str]) -> str:
    if number := found["number"]:
        number = number.lower().replace("\u2212", "-").replace("d", "e")
        return json.dumps(int(number) if number.lstrip("+-").isdigit() else float(number))
    return found["string"] or "\n" * found[0].count("\n") or " "
