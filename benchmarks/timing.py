"""Clocks and memory gauges."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

FEWEST_FRAMES, MOST_FRAMES = 3, 41


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def elapsed_ms(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return 1e3 * (time.perf_counter() - began)


def take_turns(*sides: Callable[[int], object], seconds: float, warm: bool = False) -> list[float]:
    """Each side's median ms. Sides get the frame's number and alternate, so that a busy spell slows them all."""
    if not warm:
        for side in sides:
            side(0)
    laps: list[list[float]] = [[] for _ in sides]
    deadline = time.perf_counter() + seconds
    for frame in range(1, MOST_FRAMES + 1):
        for side, times in zip(sides, laps, strict=True):
            began = time.perf_counter()
            side(frame)
            times.append(1e3 * (time.perf_counter() - began))
        if frame >= FEWEST_FRAMES and time.perf_counter() > deadline:
            break
    return [statistics.median(times) for times in laps]


def bandwidth(scale: float) -> float:
    """Bytes read plus bytes written in a second, with every core copying arrays too large for the caches."""
    source = np.ones((cores(), max(1 << 16, int(scale**2 * 2**28) // cores())), np.uint8)
    copy = np.ones_like(source)
    with ThreadPoolExecutor(cores()) as pool:
        best = min(elapsed_ms(lambda: list(pool.map(np.copyto, copy, source))) for _ in range(5))
    return 2e3 * source.nbytes / best


def megabytes(field: str) -> float | None:
    """This process's VmRSS (now) or VmHWM (peak), on Linux. getrusage would count the parent's peak too."""
    status = Path("/proc/self/status")
    if not status.exists():
        return None
    return int(status.read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def run_python(*arguments: str, **environment: str) -> str:
    """What a new interpreter prints."""
    command, root = [sys.executable, *arguments], Path(__file__).parents[1]
    done = subprocess.run(command, cwd=root, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def probe(name: str, scale: float, **environment: str) -> dict[str, float]:
    """The figures of one of benchmarks.probes, from a process of its own."""
    figures: dict[str, float] = json.loads(run_python("-m", "benchmarks.probes", name, str(scale), **environment))
    return figures
