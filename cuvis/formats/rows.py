"""Rows of numbers in a text file, parsed in bulk. Only a block with something unusual in it goes word by word."""

import functools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError
from cuvis.formats.numerals import Words, bulk_numbers, find_words, number, plain_ascii

# The hash in Visual C++'s 1.#INF and -1.#IND starts no comment.
COMMENT = re.compile(rb"#(?!(?<=1\.#)(?i:inf|ind|qnan|snan))[^\n]*")

_NAMING = re.compile(rb"(?i)\s*(?:[og]|usemtl|mtllib)\s")
_STATEMENT = re.compile(rb"(?i)[ \t]*+(?:v[tn]?|[flpogs]|usemtl|mtllib)[ \t]")
_BLOCK_BYTES = 2**19  # keeps the temporary arrays small
_BLOCK_LINES = 2**14
_WIDEST_COMPARED = 128
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_FOLDED = bytes(range(256)).lower().translate(bytes.maketrans(b"\t\n\v\f\r", b"     "))
_INDENTS = b" \t\v\f\r"
_NO_INDENT = re.compile(b"[^%b]" % _INDENTS)
_IS_NO_INDENT = bytes(code not in _INDENTS for code in range(256))


class Rows:
    """The lines of a text from `Source.read_text`. Line `i` is `data[starts[i]:starts[i + 1]]`, with its LF.

    Each line is filed under the first of `keywords` that it starts with, in either letter case. A keyword has up to 8
    characters, and a space in it stands for a space, a tab or the end of the line.
    """

    def __init__(self, text: bytes, name: object, keywords: tuple[bytes, ...], *, continued: bool = False) -> None:
        text = plain_ascii(text)
        self.name = name
        self.data = _join_continued(text) if continued and b"\\" in text else text
        self._keywords = keywords
        self._place_type: type[np.signedinteger[Any]] = np.int32 if len(self.data) < 2**31 - _BLOCK_BYTES else np.int64
        pieces = [self._scan(begin) for begin in range(0, len(self.data) + 1, _BLOCK_BYTES)]
        starts, kinds = zip(*pieces, strict=True)
        self.starts: NDArray[Any] = np.concatenate([*starts, [len(self.data) + 1]], dtype=self._place_type)
        self._kinds = np.concatenate(kinds)

    def _codes(self, begin: int, end: int) -> NDArray[np.uint8]:
        """Part of the text, which is taken to go on in LFs."""
        part = memoryview(self.data)[begin:end]
        return np.frombuffer(part if end <= len(self.data) else bytes(part).ljust(end - begin, b"\n"), np.uint8)

    def _lanes(self, places: NDArray[Any], width: int = 8) -> NDArray[np.uint64]:
        """The `width` bytes at each of these ascending places, end to end, eight to a number."""
        if not len(places):
            return np.zeros(0, np.uint64)
        codes = self._codes(int(places[0]), int(places[-1]) + width)
        windows = np.ndarray(len(codes) - width + 1, f"V{width}", codes, strides=(1,))
        return np.asarray(windows[places - places[0]].view("<u8"))

    def _scan(self, begin: int) -> tuple[NDArray[Any], NDArray[np.uint8]]:
        """For the lines that start in one block: their starts, and their keywords' numbers from 1, or else 0."""
        before = self.data[begin - 1 : begin - 1 + _BLOCK_BYTES] if begin else b"\n" + self.data[: _BLOCK_BYTES - 1]
        starts = np.flatnonzero(np.frombuffer(before, np.uint8) == 10) + begin
        heads = np.frombuffer(self._lanes(self._after_indent(starts)).tobytes().translate(_FOLDED), "<u8")
        kinds = np.zeros(len(starts), np.uint8)
        for kind, keyword in reversed(list(enumerate(self._keywords, 1))):
            kinds[heads & (256 ** len(keyword) - 1) == int.from_bytes(keyword, "little")] = kind
        return starts.astype(self._place_type), kinds

    def _after_indent(self, starts: NDArray[Any]) -> NDArray[Any]:
        indents = self._spaces_at(starts)
        deeper = np.flatnonzero(indents == 8)
        indents[deeper] += self._spaces_at(starts[deeper] + 8)
        for line in np.flatnonzero(indents == 16):
            found = _NO_INDENT.search(self.data, starts[line])
            indents[line] = (found.start() if found else len(self.data)) - starts[line]
        return np.asarray(starts + indents)

    def _spaces_at(self, places: NDArray[np.intp]) -> NDArray[np.uint32]:
        """How many of the eight characters at each place are indentation."""
        others = np.frombuffer(self._lanes(places).tobytes().translate(_IS_NO_INDENT), "<u8")
        return np.asarray(np.bitwise_count(~others & (others - 1)) >> 3, np.uint32)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def line(self, index: int) -> bytes:
        return self.data[self.starts[index] : self.starts[index + 1]].strip()

    def starting_with(self, keyword: bytes | None) -> NDArray[Any]:
        """The lines that are filed under `keyword`, or under none, ascending."""
        return np.flatnonzero(self._kinds == (None, *self._keywords).index(keyword)).astype(self._place_type)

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
            codes = self._codes(begin, self.starts[run[-1] + 1]).copy()
            if skip:
                keywords = self._after_indent(self.starts[run]) - begin
                for column in range(skip):
                    codes[keywords + column] = 32
            if run[-1] - run[0] >= len(run):
                wanted = np.zeros(run[-1] - run[0] + 1, bool)
                wanted[run - run[0]] = True
                codes = codes[wanted.repeat(np.diff(self.starts[run[0] : run[-1] + 2]))]
            text = codes.tobytes()
            yield run, COMMENT.sub(b"", text) if b"#" in text else text

    def numbers(self, lines: NDArray[np.intp], skip: int = 0) -> tuple[NDArray[Any], NDArray[Any]]:
        """All numbers on these lines, as integers if all are written so, and how many each line has."""
        values, counts = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
        for run, text in self.blocks(lines, skip):
            words = find_words(text)
            found = self.parse(run, text, words)
            is_small = found.dtype.kind == "i" and np.abs(found).max() < 2**31
            values.append(found.astype(np.int32) if is_small else found)
            counts.append(words.per_line.astype(np.int32))
        return np.concatenate(values), np.concatenate(counts)

    def without_repeats(self, lines: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Ascending `lines` less most that repeat one shortly before, and for each of `lines` its equal among those."""
        equals = np.arange(len(lines), dtype=self._place_type)
        for begin in range(0, len(lines), _BLOCK_LINES):
            block = lines[begin : begin + _BLOCK_LINES]
            starts = self.starts[block]
            sizes = self.starts[block + 1] - starts
            if (width := -(-int(sizes.max()) // 8) * 8) <= _WIDEST_COMPARED:
                kept = (np.tri(width + 1, width, -1, np.uint8) * np.uint8(255)).view(np.uint64).take(sizes, axis=0)
                equals[begin : begin + len(block)] = begin + _first_equal(self._lanes(starts, width), kept)
        is_first = equals == np.arange(len(lines), dtype=self._place_type)
        return lines[is_first], (np.cumsum(is_first, dtype=self._place_type) - 1)[equals]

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


def _first_equal(lanes: NDArray[np.uint64], kept: NDArray[np.uint64]) -> NDArray[np.intp]:
    """For each row, in the bits that are `kept`: the first row with its hash if the two are equal, else itself."""
    rows = lanes.reshape(kept.shape) & kept
    hashes = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        hashes = (hashes ^ hashes >> 29 ^ column) * _GOLDEN_RATIO
    bits = len(rows).bit_length() + 2
    slots, own = (hashes >> (64 - bits)).astype(np.intp), np.arange(len(rows))
    firsts = np.full(2**bits, len(rows))
    np.minimum.at(firsts, slots, own)
    candidates = firsts[slots]
    differences = (rows.take(candidates, axis=0) ^ rows).T
    return np.where(functools.reduce(np.bitwise_or, differences) == 0, candidates, own)


def _join_continued(data: bytes) -> bytes:
    """Joins lines that end in a backslash with CR, which is white space and still counts as a line in messages."""

    def joint(found: re.Match[bytes]) -> bytes:
        line = data[data.rfind(b"\n", 0, found.start()) + 1 : found.start()]
        ends_a_name = _NAMING.match(line) and _STATEMENT.match(data, found.end())  # as a Windows folder's does
        return found[0] if b"#" in line or ends_a_name else b"\r"

    return re.sub(rb"\\[ \t]*+\n", joint, data)
