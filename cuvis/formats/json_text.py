"""JSON as people save it."""

import json
import re
from typing import Any

from cuvis.errors import CuvisError
from cuvis.formats.text import decode_text

_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|(?://|#)[^\n]*+|/\*.*?(?:\*/|\Z)', re.DOTALL)


def read_json(data: bytes, name: object) -> Any:
    """The document in the file called `name`, in any encoding. A fault is a `CuvisError` that names its line."""
    text = decode_text(data, name)
    try:
        try:
            return json.loads(text, strict=False)
        except json.JSONDecodeError:
            # JSON has no comments, but people who edit it leave them.
            bare = _STRING_OR_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
            return json.loads(bare, strict=False)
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
