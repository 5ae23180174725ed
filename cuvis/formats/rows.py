"""Rows of numbers in a text file, parsed in bulk. Only a block with something unusual in it goes word by word."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError
from cuvis.formats.numerals import Words, bulk_numbers, eight_bytes, find_words, number, plain_ascii
from cuvis.formats.text import as_utf8

# The hash in Visual C++'s 1.#INF and -1.#IND starts no comment.
COMMENT = re.compile(rb"#(?!(?<=1\.#)(?i:inf|ind|qnan|snan))[^\n]*")

_BLOCK_BYTES = 2**19  # keeps the temporary arrays small
_FOLDED = bytes(range(256)).lower().translate(bytes.maketrans(b"\t\n\v\f\r", b"     "))
_INDENTS = b" \t\v\f\r"
_IS_NO_INDENT = bytes(code not in _INDENTS for code in range(256))


class Rows:
    """The lines of a text file. Line `i` is `data[starts[i]:starts[i + 1]]`, with its LF."""

    def __init__(self, data: bytes, name: object, *, continued: bool = False) -> None:
        # The zeros let `eight_bytes` look past the last line.
        data = b"".join([b"\n", plain_ascii(as_utf8(data, name)), b"\n", bytes(8)])
        self.name = name
        self.data = _join_continued(data) if continued and b"\\" in data else data
        self._codes = np.frombuffer(self.data, np.uint8)
        pieces = [self._scan(begin) for begin in range(0, len(self.data), _BLOCK_BYTES)]
        self.starts, self._indents, self._heads = map(np.concatenate, zip(*pieces, strict=True))

    def _scan(self, begin: int) -> tuple[NDArray[np.intp], NDArray[np.uint32], NDArray[np.uint64]]:
        """For the lines that start in one block: their starts, indentation and first eight characters after that."""
        starts = np.flatnonzero(self._codes[begin : begin + _BLOCK_BYTES] == 10) + (begin + 1)
        indents = self._spaces_at(starts)
        deeper = np.flatnonzero(indents == 8)
        indents[deeper] += self._spaces_at(starts[deeper] + 8)
        for line in np.flatnonzero(indents == 16):
            text = self.data[starts[line] : self.data.find(b"\n", starts[line])]
            indents[line] = len(text) - len(text.lstrip(_INDENTS))
        heads = np.frombuffer(eight_bytes(self.data)[starts + indents].tobytes().translate(_FOLDED), "<u8")
        return starts, indents, heads

    def _spaces_at(self, places: NDArray[np.intp]) -> NDArray[np.uint32]:
        """How many of the eight characters at each place are indentation."""
        others = np.frombuffer(eight_bytes(self.data)[places].tobytes().translate(_IS_NO_INDENT), "<u8")
        return np.asarray(np.bitwise_count(~others & (others - 1)) >> 3, np.uint32)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def line(self, index: int) -> bytes:
        return self.data[self.starts[index] : self.starts[index + 1]].strip()

    def starting_with(self, *prefixes: bytes) -> NDArray[np.bool_]:
        """For each prefix of up to 8 characters, which lines start with it, in either letter case.

        A space in a prefix stands for a space, a tab or the end of the line.
        """
        found = np.empty((len(prefixes), len(self)), bool)
        for begin in range(0, len(self), _BLOCK_BYTES // 8):
            block = slice(begin, min(begin + _BLOCK_BYTES // 8, len(self)))
            for matches, prefix in zip(found, prefixes, strict=True):
                matches[block] = self._heads[block] & (256 ** len(prefix) - 1) == int.from_bytes(prefix, "little")
        return found

    def place(self, index: int) -> str:
        """The line's number as an editor shows it."""
        joined = self.data.count(b"\r", 0, self.starts[index])
        return f"line {index + 1 + joined}"

    def error(self, index: int, message: str) -> CuvisError:
        return CuvisError(f"{self.name}, {self.place(index)}: {message}")

    def blocks(self, lines: NDArray[np.intp], skip: int = 0) -> Iterator[tuple[NDArray[np.intp], bytes]]:
        """Splits ascending `lines` into runs, each with its text, less comments and a keyword of `skip` letters."""
        firsts = self.starts[lines]
        for run in np.split(lines, np.flatnonzero(np.diff(firsts // _BLOCK_BYTES)) + 1) if len(lines) else ():
            begin = self.starts[run[0]]
            codes = self._codes[begin : self.starts[run[-1] + 1]].copy()
            keywords = self.starts[run] + self._indents[run] - begin
            for column in range(skip):
                codes[keywords + column] = 32
            if run[-1] - run[0] >= len(run):
                wanted = np.zeros(run[-1] - run[0] + 1, bool)
                wanted[run - run[0]] = True
                codes = codes[wanted.repeat(np.diff(self.starts[run[0] : run[-1] + 2]))]
            text = codes.tobytes()
            yield run, COMMENT.sub(b"", text) if b"#" in text else text

    def numbers(self, lines: NDArray[np.intp], skip: int = 0) -> tuple[NDArray[Any], NDArray[np.intp]]:
        """All numbers on these lines, as integers if all are written so, and how many each line has."""
        values, counts = [np.zeros(0, np.int64)], [np.zeros(0, np.intp)]
        for run, text in self.blocks(lines, skip):
            words = find_words(text)
            values.append(self.parse(run, text, words))
            counts.append(words.per_line)
        return np.concatenate(values), np.concatenate(counts)

    def parse(self, lines: NDArray[np.intp], text: bytes, words: Words) -> NDArray[Any]:
        """The numbers in one block."""
        if b"," in text:
            self._check_commas(lines, text)
        if (values := bulk_numbers(text.replace(b",", b"."), words)) is not None:
            return values
        found: list[float] = []
        for index, line in zip(lines, text.split(b"\n"), strict=False):
            try:
                found += map(number, line.split())
            except ValueError as error:
                raise self.error(index, str(error)) from None
        if len(found) != len(words.starts):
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


def _join_continued(data: bytes) -> bytes:
    """Joins lines that end in a backslash with CR, which is white space and still counts as a line in messages."""

    def joint(found: re.Match[bytes]) -> bytes:
        line = data[data.rfind(b"\n", 0, found.start()) : found.start()]
        return found[0] if b"#" in line or data[found.end()] == 0 else b"\r"

    return re.sub(rb"\\[ \t]*+\n", joint, data)
