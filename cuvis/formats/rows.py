"""Rows of numbers in a text file, parsed in bulk. Only a block with something unusual in it goes word by word."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError
from cuvis.formats.text import as_utf8

# The hash in Visual C++'s 1.#INF and -1.#IND starts no comment.
COMMENT = re.compile(rb"#(?!(?<=1\.#)(?i:inf|ind|qnan|snan))[^\n]*")

_BLOCK_BYTES = 2**19  # the temporary arrays of a block stay in the cache
_PADDING = bytes(8)  # lets `starting_with` look past the last line
_FOLDED = np.frombuffer(bytes(range(256)).lower().translate(bytes.maketrans(b"\t\n\v\f\r", b"     ")), np.uint8)
_LAST = b"907150823"
_TYPOGRAPHY = {"\u00a0": " ", "\u2009": " ", "\u202f": " ", "\u3000": " ", "\u2212": "-", "\u2013": "-"}


def plain_ascii(text: bytes) -> bytes:
    """Replaces the spaces and minus signs that word processors and web pages put in."""
    if not text.isascii():
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy.encode(), plain.encode())
    return text


def quick_numbers(text: bytes, dtype: type[np.float64] | type[np.int64]) -> NDArray[Any] | None:
    """The numbers between the white space in `text`, or None if any word is not a plainly spelled one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            values = np.fromstring(text + b" " + _LAST, dtype, sep=" ")
    except ValueError:
        return None
    # Before 2.3, NumPy stops at a bad word with only a warning; the added last number shows whether it got through.
    return values[:-1] if len(values) and values[-1] == int(_LAST) else None


def number(word: bytes) -> float:
    """One number in any common spelling. The `ValueError` for anything else says what is wrong with it."""
    plain = word.lower()
    if plain.count(b",") == 1 and b"." not in plain and not plain.endswith(b","):
        plain = plain.replace(b",", b".")
    if special := re.fullmatch(rb"([-+]?)(?:1\.#(inf|ind|qnan|snan)[0-9e+]*|nan\(\w*\))", plain):
        plain = special[1] + (b"inf" if special[2] == b"inf" else b"nan")
    plain = re.sub(rb"(?<=[0-9.])(?:d(?=[-+0-9])|(f)$)", lambda found: b"" if found[1] else b"e", plain)
    try:
        if b"_" not in plain:
            return float(plain)
    except ValueError:
        pass
    hint = "; separate numbers with spaces and use a decimal point, not a comma" if b"," in word else ""
    raise ValueError(f"{word[:40].decode(errors='replace')!r} is not a number{hint}")


class Rows:
    """The lines of a text file, less indentation. Line `i` is `data[starts[i]:starts[i + 1]]`, with its LF."""

    def __init__(self, data: bytes, name: object, *, continued: bool = False) -> None:
        data = b"".join([b"\n", plain_ascii(as_utf8(data, name)), b"\n", _PADDING])
        codes = np.frombuffer(data, np.uint8)
        starts = _after_line_feeds(codes)
        indented = np.isin(codes[starts[:-1]], (9, 11, 12, 32)).any()
        continued = continued and b"\\" in data
        if indented:
            data = re.sub(rb"\n[ \t\v\f]+", b"\n", data)
        if continued:
            data = _join_continued(data)
        self.name = name
        self.data = data
        self.codes = np.frombuffer(data, np.uint8)
        self.starts = _after_line_feeds(self.codes) if indented or continued else starts

    def __len__(self) -> int:
        return len(self.starts) - 1

    def line(self, index: int) -> bytes:
        return self.data[self.starts[index] : self.starts[index + 1]]

    def starting_with(self, *prefixes: bytes) -> list[NDArray[np.bool_]]:
        """For each prefix of up to 8 characters, which lines start with it, in either letter case.

        A space in a prefix stands for a space, a tab or the end of the line.
        """
        windows = np.ndarray((len(self.data) - 7,), "<u8", self.data, strides=(1,))
        heads = _FOLDED[windows[self.starts[:-1]].view(np.uint8)].view("<u8")
        return [
            heads & np.uint64(256 ** len(prefix) - 1) == np.uint64(int.from_bytes(prefix, "little"))
            for prefix in prefixes
        ]

    def place(self, index: int) -> str:
        """The line's number as an editor shows it."""
        joined = self.data.count(b"\r", 0, self.starts[index])
        return f"line {index + 1 + joined}"

    def error(self, index: int, message: str) -> CuvisError:
        return CuvisError(f"{self.name}, {self.place(index)}: {message}")

    def blocks(self, lines: NDArray[np.intp], skip: int = 0) -> Iterator[tuple[NDArray[np.intp], bytes]]:
        """Splits ascending `lines` into runs, each with its text, less comments and `skip` characters a line."""
        firsts = self.starts[lines]
        for run in np.split(lines, np.flatnonzero(np.diff(firsts // _BLOCK_BYTES)) + 1) if len(lines) else ():
            begin = self.starts[run[0]]
            codes = self.codes[begin : self.starts[run[-1] + 1]].copy()
            for column in range(skip):
                codes[self.starts[run] + (column - begin)] = 32
            if run[-1] - run[0] >= len(run):
                wanted = np.zeros(run[-1] - run[0] + 1, bool)
                wanted[run - run[0]] = True
                codes = codes[wanted.repeat(np.diff(self.starts[run[0] : run[-1] + 2]))]
            text = codes.tobytes()
            yield run, COMMENT.sub(b"", text) if b"#" in text else text

    def numbers(
        self, lines: NDArray[np.intp], skip: int = 0, *, whole: bool = False
    ) -> tuple[NDArray[Any], NDArray[np.intp]]:
        """All numbers on these lines, and how many each line has. `whole` says that they are likely integers."""
        values, counts = [np.zeros(0, np.int64 if whole else np.float64)], [np.zeros(0, np.intp)]
        for run, text in self.blocks(lines, skip):
            words, per_line = find_words(text)
            values.append(self.parse(run, text, len(words), whole=whole))
            counts.append(per_line)
        return np.concatenate(values), np.concatenate(counts)

    def parse(self, lines: NDArray[np.intp], text: bytes, count: int, *, whole: bool) -> NDArray[Any]:
        """The `count` numbers in one block."""
        if whole and (values := quick_numbers(text, np.int64)) is not None and len(values) == count:
            return values
        if b"," in text:
            self._check_commas(lines, text)
        if (values := quick_numbers(text.replace(b",", b"."), np.float64)) is not None and len(values) == count:
            return values
        found: list[float] = []
        for index, line in zip(lines, text.split(b"\n"), strict=False):
            try:
                found += map(number, line.split())
            except ValueError as error:
                raise self.error(index, str(error)) from None
        if len(found) != count:
            raise self.error(lines[0], "there is a control character among the numbers from here on")
        return np.array(found)

    def _check_commas(self, lines: NDArray[np.intp], text: bytes) -> None:
        """A comma is taken as the decimal mark only where it can be nothing else."""
        if found := re.search(rb",(?![0-9])", text):
            problem = "a comma between numbers; separate them with spaces"
        elif b"." in text and (found := re.search(rb",[0-9]{3}(?![0-9])", text)):
            problem = "a comma that may be a decimal comma or separate thousands; write numbers as in 1234.5"
        else:
            return
        raise self.error(lines[text.count(b"\n", 0, found.start())], problem)


def find_words(text: bytes) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each word of `text` starts, and how many words each of its lines has."""
    codes = np.frombuffer(text, np.uint8)
    starting = codes > 32
    starting[1:] &= codes[:-1] <= 32
    words = np.flatnonzero(starting)
    return words, np.diff(np.searchsorted(words, np.flatnonzero(codes == 10)), prepend=0)


def _after_line_feeds(codes: NDArray[np.uint8]) -> NDArray[np.intp]:
    steps = range(0, len(codes), _BLOCK_BYTES)
    return np.concatenate([np.flatnonzero(codes[step : step + _BLOCK_BYTES] == 10) + (step + 1) for step in steps])


def _join_continued(data: bytes) -> bytes:
    """Joins lines that end in a backslash with CR, which is white space and still counts as a line in messages."""

    def joint(found: re.Match[bytes]) -> bytes:
        line = data[data.rfind(b"\n", 0, found.start()) : found.start()]
        return found[0] if b"#" in line or data[found.end()] == 0 else b"\r"

    return re.sub(rb"\\[ \t]*+\n", joint, data)
