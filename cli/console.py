"""Everything that the commands say on standard error: notes, warnings and failures."""

import contextlib
import errno
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import NoReturn

import click

from cuvis.errors import CuvisError, CuvisWarning

_SIGNALLED = 128  # plus the signal's number, as shells report it

_quiet = False


class _Terminated(BaseException):
    """SIGTERM, raised as Ctrl-C is, so that half-written files and workers are cleared away."""


def silence() -> None:
    global _quiet
    _quiet = True


def is_quiet() -> bool:
    return _quiet


def printable(text: object) -> str:
    """`text` with its control characters spelled out, so that a name from a file cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def note(text: str) -> None:
    """Say one line on standard error, unless --quiet was given."""
    if not _quiet:
        _say(text)


def note_backend(asked: str, taken: str) -> None:
    if asked == "auto":
        note(f"Using the {taken} backend.")


def print_table(rows: Iterable[Sequence[object]], *, align: str = "") -> None:
    """Print plain columns on standard output. `align` has a `<` or `>` for each; the default is left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = align.ljust(len(widths), "<")
    for row in cells:
        padded = (f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))
        click.echo("  ".join(padded).rstrip())


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Print each warning as one line, and turn a failure into a line or two and an exit status."""
    global _quiet
    _quiet = False
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a model's names may not fit the terminal's encoding
    said: set[str] = set()

    def show_warning(message: Warning | str, *where: object, **more: object) -> None:
        text = " ".join(str(message).splitlines())
        if text not in said:
            said.add(text)
            _say(f"Warning: {text}")

    try:
        with warnings.catch_warnings(), _raising_on_sigterm():
            warnings.simplefilter("always", CuvisWarning)
            warnings.showwarning = show_warning
            yield
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f"\nTry '{context.command_path} --help'." if context else ""
        _fail(error.format_message() + hint, error.exit_code)
    except (KeyboardInterrupt, click.Abort):
        _say("Interrupted.")
        sys.exit(_SIGNALLED + signal.SIGINT)
    except _Terminated:
        _say("Terminated.")
        sys.exit(_SIGNALLED + signal.SIGTERM)
    except Exception as error:
        if os.environ.get("CUVIS_TRACEBACK"):
            raise
        _fail(_explain(error), 1)


@contextlib.contextmanager
def _raising_on_sigterm() -> Iterator[None]:
    def stop(*arguments: object) -> NoReturn:
        signal.signal(
            signal.SIGTERM, signal.SIG_IGN
        )  # `timeout` sends two, and the second would cut the clearing short
        raise _Terminated

    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _explain(error: Exception) -> str:
    if isinstance(error, CuvisError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller --size, fewer --outputs or a smaller model"
    if isinstance(error, OSError) and error.errno == errno.ENOSPC and not error.filename:
        return "cannot write to standard output: the disk is full"  # files are written where their names are known
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    return f"{type(error).__name__}: {error}\nThis is a bug in cuvis. Set CUVIS_TRACEBACK=1 to see where, for a report."


def _fail(message: str, status: int) -> NoReturn:
    for line in f"Error: {message}".split("\n"):
        _say(line)
    sys.exit(status)


def _say(line: str) -> None:
    # Not click.echo, which would pass by a live progress bar's hook on sys.stderr.
    if sys.stderr is not None:
        try:
            print(printable(line), file=sys.stderr, flush=True)
        except OSError:  # a log that is full or that nobody reads is no reason to stop drawing
            sys.stderr = None
