"""A progress bar that stays out of the way of short runs and of log files."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from . import console

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BEFORE_BAR = 0.5
_SECONDS_BETWEEN_LINES = 5.0


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share done, from 0 to 1."""
    with contextlib.closing(_Display(label)) as display:
        yield display.show_share


@contextlib.contextmanager
def counting_bar(label: str, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with the number done and the total. The rate counts from the first call."""
    with contextlib.closing(_Display(label)) as display:
        yield lambda done, total: display.show_count(done, total, unit)


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class _Display:
    """A bar on a terminal; elsewhere a plain line every few seconds."""

    def __init__(self, label: str) -> None:
        self._label = console.printable(label)
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._due = 0.0
        self._first: tuple[float, float] | None = None
        self._bar: Progress | None = None

    def show_share(self, share: float) -> None:
        self._show(share, 1, lambda rate: f"{share:.0%}")

    def show_count(self, done: int, total: int, unit: str) -> None:
        self._show(done, total, lambda rate: f"{done}/{total}, {rate:.{1 if rate >= 1 else 3}f} {unit}/s")

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

    def _show(self, done: float, total: float, describe: Callable[[float], str]) -> None:
        now = time.monotonic()
        if self._first is None:
            self._first = now, done
            self._due = now + (_SECONDS_BEFORE_BAR if self._on_terminal else _SECONDS_BETWEEN_LINES)
        if console.is_quiet() or now < self._due or (done >= total and not self._bar):
            return
        since, done_then = self._first
        rate = (done - done_then) / (now - since) if now > since else 0.0
        status = describe(rate) + (f", {clock((total - done) / rate)} left" if rate > 0 else "")
        if self._on_terminal:
            self._bar = self._bar or self._start_bar()
            self._bar.update(self._bar.task_ids[0], completed=done, total=total, status=status)
        else:
            console.note(f"{self._label}: {status}")
            self._due = now + _SECONDS_BETWEEN_LINES

    def _start_bar(self) -> "Progress":
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[status]}", markup=False),
            console=Console(file=sys.stderr, markup=False, emoji=False, highlight=False),
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task(self._label, status="")
        bar.start()
        return bar
