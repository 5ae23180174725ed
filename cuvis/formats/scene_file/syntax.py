"""TOML text as people type it. What TOML forbids but can only mean one thing is read; other faults get a cure."""

import json
import re
import tomllib
from typing import Any

from cuvis import limits
from cuvis.errors import CuvisError

_MINUS_SIGNS = "\u2212\u2013"
_SIGN = rf"[+\-{_MINUS_SIGNS}]"
_BASIC_STRING = r'"(?:\\.|[^"\\\n])*+"'
_TOKENS = re.compile(
    # Comments and the other kinds of string are matched only so that they are passed over.
    r'"""(?s:\\.|[^\\])*?(?:"""|\Z)'
    r"|'''(?s:.)*?(?:'''|\Z)"
    rf"|(?P<string>{_BASIC_STRING})"
    r"|\".*|'[^'\n]*'?|#.*"
    r"|(?P<curly>[\u201c\u201d\u201e][^\u201c\u201d\u201e\"\n]*+[\u201c\u201d\"]|\u2018[^\u2018\u2019\n]*+\u2019)"
    r"|(?P<space>[^\S \t\n])"
    rf"|(?<![\w.])(?<!{_SIGN})(?P<number>{_SIGN}?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eEdD]{_SIGN}?[0-9]++)?)"
    r"(?![\w.\-]|[ \t]*=)"
)
_ESCAPES_ONLY = re.compile(r'(?:[^\\]|\\[btnfr"\\]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*+')
# tomllib's time and memory grow with the square of the parts in a dotted key.
_KEY_PARTS = 2 * limits.SCENE_FILE_DEPTH
_LONG_KEY = re.compile(rf"(?m)(?:^|[\[{{,])(?:[ \t]*+(?:[\w-]++|{_BASIC_STRING}|'[^'\n]*+')[ \t]*+\.){{{_KEY_PARTS}}}")
_CURES_BY_MESSAGE = {
    "Cannot overwrite": "a key is given twice; start each object or light with its own [[objects]] or [[lights]]",
    "Cannot declare": "a table is given twice; one that repeats takes double brackets, as in [[objects]]",
}
_CURES_BY_LINE = {
    r"^\s*```": "remove the lines of ``` around the text",
    r"^\s*(//|;|/\*)": "start a comment with #",
    r"[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r"=\s*-?\d+,\d+\s*(#|$)": "write numbers with a decimal point, not a comma, and put lists in [ ]",
    r"=\s*[\d.]+\s*/\s*\d": 'put a fraction in quotes, as in "1/48"',
    r"[=\[,]\s*#[0-9a-fA-F]{6}": 'put a colour in quotes, as in "#ff8800"',
    r"\{[^}]*$|,\s*\}": "keep a table in { } on one line, with no comma after its last entry",
    r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\b": "write true or false",
    r"=\s*(?!true|false|inf|nan)[^\W\d]": "put text in quotes",
    r"=\s*\(|\d(\s+|\s*;\s*)-?\.?\d": "write a list as [1, 2, 3], and a number without spaces",
    r"[=\[,]\s*-?[\d.]+\s*(?![eE][-+]?\d)[^\s\d.,\]}#]": "write a number as 1.5 or 1.5e-3, with no unit",
    r"^\s*\w+\s*:": "write key = value",
    r'"[^"]*\\': "write paths with / or put them in single quotes",
}


def parse(text: str) -> dict[str, Any]:
    """The top table. It also reads numbers such as .5, 5. and 007, curly quotes, and Windows paths in double quotes."""
    try:
        try:
            return _loaded(text)
        except tomllib.TOMLDecodeError:
            return _loaded(text := _TOKENS.sub(_respelled, text))
    except RecursionError:
        raise CuvisError("not valid TOML: its values are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise CuvisError(f"not valid TOML: {error}{_cure(text, str(error))}") from None
    except ValueError:
        raise CuvisError("not valid TOML: a whole number has too many digits") from None


def _loaded(text: str) -> dict[str, Any]:
    if long_key := _LONG_KEY.search(text):
        line = text.count("\n", 0, long_key.start()) + 1
        raise CuvisError(f"line {line}: tables are nested deeper than the limit of {limits.SCENE_FILE_DEPTH}")
    return tomllib.loads(text)


def _respelled(token: re.Match[str]) -> str:
    if token["number"]:
        number = re.sub(f"[{_MINUS_SIGNS}]", "-", token["number"]).lower().replace("d", "e")
        return str(int(number)) if number.lstrip("+-").isdigit() else repr(float(number))
    if token["curly"] or (token["string"] and not _ESCAPES_ONLY.fullmatch(token["string"])):
        return json.dumps(token[0][1:-1].replace("\\\\", "\\"), ensure_ascii=False)
    return " " if token["space"] else token[0]


def _cure(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2])[:1000]
    cures = [cure for start, cure in _CURES_BY_MESSAGE.items() if message.startswith(start)]
    cures += [cure for pattern, cure in _CURES_BY_LINE.items() if re.search(pattern, line)]
    return f"; {cures[0]}" if cures else ""
