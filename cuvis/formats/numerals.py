"""Numbers from text: plain ones eight digits at a time, and any other common spelling one by one."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_FANCY_SPACE = re.compile(rb"\xc2\xa0|\xe2\x80[\x80-\x8a\xaf]|\xe3\x80\x80")
_FANCY_MINUS = re.compile(rb"\xe2(?:\x88\x92|\x80\x93)(?=[.,]?[0-9])")
_LAST_NUMBER = 907150823
_EVERY_BYTE = 0x0101010101010101
_LAST_BYTES = np.array([2**64 - 2 ** (64 - 8 * count) for count in range(9)], np.uint64)
# Up to here both the digits and the power of ten are exact as floats, so one operation on them rounds correctly.
_EXACT_DIGITS, _EXACT_POWER = 15, 22
_POWERS = np.array([float(10**power) for power in range(_EXACT_POWER + 1)])


class Words(NamedTuple):
    starts: NDArray[np.intp]
    ends: NDArray[np.intp]
    per_line: NDArray[np.intp]


def plain_ascii(text: bytes) -> bytes:
    """Replaces the spaces and minus signs that word processors and web pages put in."""
    return text if text.isascii() else _FANCY_MINUS.sub(b"-", _FANCY_SPACE.sub(b" ", text))


def eight_bytes(data: bytes) -> NDArray[np.uint64]:
    """A view whose entry `i` holds `data[i:i + 8]`, with the first byte lowest."""
    return np.ndarray((len(data) - 7,), "<u8", data, strides=(1,))


def find_words(text: bytes) -> Words:
    """The words of `text`, which ends in LF."""
    codes = np.frombuffer(text, np.uint8)
    inside = codes > 32
    edges = np.flatnonzero(inside != np.roll(inside, 1))
    starts, ends = edges[::2].copy(), edges[1::2].copy()
    return Words(starts, ends, np.diff(np.searchsorted(starts, np.flatnonzero(codes == 10)), prepend=0))


def bulk_numbers(text: bytes, words: Words) -> NDArray[Any] | None:
    """One number a word, as integers if all are written so; None if some word has an unusual spelling."""
    if (values := _short_decimals(text, words)) is not None:
        return values
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            values = np.fromstring(b"%b %d" % (text, _LAST_NUMBER), sep=" ")
    except ValueError:
        return None
    # Before 2.3, NumPy stops at a bad word with only a warning; the added number shows whether it got through.
    return values[:-1] if len(values) == len(words.starts) + 1 and values[-1] == _LAST_NUMBER else None


def _short_decimals(text: bytes, words: Words) -> NDArray[Any] | None:
    """Faster than NumPy's parser and equal to it, for the numbers that most programs write."""
    codes, before = np.frombuffer(text, np.uint8), eight_bytes(bytes(8) + text + b" ")
    starts, ends = words.starts, words.ends
    negative = None
    if b"-" in text or b"+" in text:
        negative, starts = _after_sign(codes, starts)
    if not len(starts):
        return None
    lower = text.replace(b"E", b"e")
    marks = _find_one(lower, b"e", words, ends)
    points = _find_one(lower, b".", words, marks)
    whole_digits, decimals = points - starts, np.maximum(marks - points - 1, 0)
    digits = whole_digits + decimals
    if (points > marks).any() or digits.min() < 1 or digits.max() > _EXACT_DIGITS:
        return None
    try:
        values: NDArray[Any] = _digits(before, points, whole_digits)
        if points is not ends:
            values = values * _POWERS[decimals] + _digits(before, marks, decimals)
            if marks is ends:
                values /= _POWERS[decimals]
            else:
                powers = _exponents(codes, before, marks, ends) - decimals
                scales = _POWERS.take(np.abs(powers), mode="clip")
                values = np.where(powers < 0, values / scales, values * scales)
                for word in np.flatnonzero(np.abs(powers) > _EXACT_POWER).tolist():
                    values[word] = float(text[starts[word] : ends[word]])
    except ValueError:
        return None
    return values if negative is None else values * (1 - 2 * negative.view(np.int8))


def _after_sign(codes: NDArray[np.uint8], starts: NDArray[np.intp]) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
    first = codes.take(starts, mode="clip")
    negative = first == ord("-")
    return negative, starts + (negative | (first == ord("+")))


def _find_one(text: bytes, character: bytes, words: Words, otherwise: NDArray[np.intp]) -> NDArray[np.intp]:
    """Where each word has this character. If it has two, the other one is later met among the digits."""
    if (first := text.find(character)) < 0:
        return otherwise
    codes = np.frombuffer(text, np.uint8)
    if first < words.ends[0]:  # with a fixed format, it is as far from the end in every word
        places = words.ends - (words.ends[0] - first)
        if (places >= words.starts).all() and (codes.take(places) == ord(character)).all():
            return np.asarray(places)
    places = np.flatnonzero(codes == ord(character))
    result = otherwise.copy()
    result[np.searchsorted(words.ends, places)] = places
    return result


def _exponents(
    codes: NDArray[np.uint8], before: NDArray[np.uint64], marks: NDArray[np.intp], ends: NDArray[np.intp]
) -> NDArray[np.int64]:
    negative, starts = _after_sign(codes, np.minimum(marks + 1, ends))
    if ((starts == ends) & (marks < ends)).any() or (ends - starts).max() > 8:
        raise ValueError
    return _digits(before, ends, ends - starts) * (1 - 2 * negative.view(np.int8))


def _digits(before: NDArray[np.uint64], ends: NDArray[np.intp], counts: NDArray[np.intp]) -> NDArray[np.int64]:
    """The value of the `counts` digits, at most 16, before each end. Anything but digits is a `ValueError`."""
    if counts.max() > 8:
        low = np.minimum(counts, 8)
        return _digits(before, ends - low, counts - low) * 10**8 + _digits(before, ends, low)
    lanes = before[ends]
    lanes ^= ord("0") * _EVERY_BYTE
    lanes &= _LAST_BYTES.take(counts)
    if np.bitwise_or.reduce((lanes + (128 - 10) * _EVERY_BYTE) | lanes) & np.uint64(128 * _EVERY_BYTE):
        raise ValueError
    # Each round joins neighbouring lanes: digits to pairs, pairs to fours, fours to eight.
    for bits, scale, kept in ((8, 10, 0x00FF00FF00FF00FF), (16, 100, 0x0000FFFF0000FFFF), (32, 10000, 0xFFFFFFFF)):
        lanes *= (scale << bits) + 1
        lanes >>= bits
        lanes &= kept
    return np.asarray(lanes.view(np.int64))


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
