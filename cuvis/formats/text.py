"""The one place that decodes text, however it was saved."""

import codecs
import contextlib
import os
import re
from collections.abc import Iterator

from cuvis.errors import CuvisError

MOST_PADDING = 2**16  # zero bytes after a text; more are a file that was never written to its end

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
_OTHER_CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1254", "cp1255"),
    *("cp1256", "cp1257", "cp1258", "cp874", "cp437", "cp850", "cp866", "mac-roman"),
)
# The second byte of an East Asian letter may be that of a backslash, a no-break space or a dash, which would act on
# the text around it. A private-use character stands in for it. Backslashes in pairs are escapes, and stay.
_SECOND_HALF = re.compile(
    rb"[\\\xa0\x96](?<=[\x81-\x9f\xa1-\xfe].)(?<![A-Za-z][\xc0-\xff].)(?:(?<!\\)|(?=(?:\\\\)*+(?!\\)))"
)
_STAND_INS = {code: chr(0xF000 + code) for code in b"\\\xa0\x96"}
_SAVED_AS = {ord(letter): code for code, letter in (*enumerate(_WESTERN), *_STAND_INS.items())}
# What other code pages turn into: runs of accents, signs that touch letters, and letters that are rare where they are.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{3}|(?<![A-Za-z])[^\0-\x7f]{2}(?![A-Za-z])|[\x80-\x9f\uf000-\uf0ff]|[ðþýÿÐÞÝƒ]|[ìù][a-z]"
    r"|[^\0-\x7fÀ-ÿŠšŽžŒœ\xa0°\u2018-\u201d\u2013\u2014«»][^\W\d_]|[^\W\d_]{2}[^\0-\x7fÀ-ÿŠšŽžŒœ\xa0°\u2018-\u201d»®™]"
)


def decode_text(data: bytes, name: object) -> str:
    """The text of the file called `name`, with no byte-order mark and every line ended by LF.

    UTF-8, UTF-16 and UTF-32 are told apart with or without a mark. Anything else is read as Windows-1252.
    """
    return as_utf8(data, name)[0].decode()


def as_utf8(data: bytes, name: object) -> tuple[bytes, bool]:
    """`decode_text` as UTF-8, which for a clean file is `data` itself, and whether its code page was a guess."""
    if encoding := _wide_encoding(data):
        try:
            data = (data.removesuffix(b"\x1a") if len(data) % 2 else data).decode(encoding).encode()
        except UnicodeDecodeError as error:
            raise CuvisError(
                f"{name}: not text, or damaged {encoding.upper()} text ({error.reason} at byte {error.start})"
            ) from None
    data, is_guess = _without_marks(data), False
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data, is_guess = _from_code_page(data), True
    data = _with_line_feeds(_without_padding(data))
    refuse_binary(data, name)
    return data, is_guess


def opening(data: bytes) -> bytes:
    """`as_utf8` for the first part of a file, which may be binary or end in the middle of a letter."""
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, "ignore").encode()
    data = _without_marks(data)
    try:
        data = data[: codecs.utf_8_decode(data)[1]]
    except UnicodeDecodeError:
        data = _from_code_page(data)
    return _with_line_feeds(data)


def preview(data: bytes) -> str:
    """How a file starts, less leading space, for telling its kind. It may be binary."""
    return opening(data[:4096]).decode().lstrip()


def refuse_binary(text: bytes, name: object) -> None:
    if (zero := text.find(b"\0")) >= 0:
        line = text.count(b"\n", 0, zero) + 1
        raise CuvisError(f"{name}, line {line}: binary data where text should be")


def other_readings(text: str) -> Iterator[str]:
    """What `text` would say had its file been in another code page. Only a file of that name can tell which."""
    if text.isascii():
        return
    # If it was read as UTF-8, that may have been chance too: a few letters in a code page can be valid UTF-8.
    saved = text.translate(_SAVED_AS).encode("latin-1") if _may_be_a_guess(text) else text.encode(errors="ignore")
    for code_page in _OTHER_CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            yield saved.decode(code_page)
    with contextlib.suppress(UnicodeDecodeError):
        yield os.fsdecode(saved)  # unpacking an archive can leave the same bytes in the file's name


def looks_garbled(text: str) -> bool:
    """Whether `text` may have been read as Windows-1252, and is unlike any Western language."""
    return bool(_NOT_WESTERN.search(text)) and _may_be_a_guess(text)


def _may_be_a_guess(text: str) -> bool:
    return all(ord(letter) in _SAVED_AS for letter in text)


def without_comment(text: str) -> str:
    """A hash inside a word is part of a name, as in 3ds Max's "Material #25"; one before a space is not."""
    return re.split(r"(?:^|\s)#(?![0-9])", text, maxsplit=1)[0].strip()


def _without_marks(data: bytes) -> bytes:
    """A conversion can double the mark, and joining files leaves it at the start of lines."""
    data = data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
    return data if data.isascii() else data.replace(b"\n" + codecs.BOM_UTF8, b"\n")


def _without_padding(data: bytes) -> bytes:
    """Drops zeros, and the end-of-file mark of DOS, from the end."""
    tail = data[-MOST_PADDING:]
    blank = tail[len(tail.rstrip(b"\0\x1a \t\r\n")) :]
    return data[: len(data) - len(blank.lstrip(b" \t\r\n"))]


def _with_line_feeds(data: bytes) -> bytes:
    if b"\n" not in data and b"\r" not in data and not data.isascii():
        return re.sub(rb"\xc2\x85|\xe2\x80[\xa8\xa9]", b"\n", data)  # Unicode's own line endings
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _from_code_page(data: bytes) -> bytes:
    def western(start: int, stop: int) -> bytes:
        return codecs.charmap_decode(data[start:stop], "strict", _WESTERN)[0].encode()

    pieces, done = [], 0
    for half in _SECOND_HALF.finditer(data):
        pieces += [western(done, half.start()), _STAND_INS[half[0][0]].encode()]
        done = half.end()
    return b"".join([*pieces, western(done, len(data))])


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # These formats are largely ASCII, so the zero bytes give a wide encoding away.
    head = data[:4096].rstrip(b"\0")
    zeros = [head[lane::4].count(0) for lane in range(4)]
    match [count * 8 > len(head) for count in zeros]:
        case [False, True, True, True]:
            return "utf-32-le"
        case [True, True, True, False]:
            return "utf-32-be"
    even, odd = sum(zeros[::2]), sum(zeros[1::2])
    if max(even, odd) > max(8 * min(even, odd), len(head) / 32, 1):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
