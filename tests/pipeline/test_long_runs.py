"""Renderers that live long, are shared, or are interrupted."""

import gc
import multiprocessing
import os
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import studio

import cuvis

POSITIONS, TRIANGLES = studio.ball(3, 4)
SCENE = cuvis.Scene([cuvis.Instance(cuvis.Mesh(POSITIONS, TRIANGLES), studio.sliding(30))])
CAMERA = cuvis.Camera.look_at((1, 2, 4), (0, 0, 0), size=(16, 12))
on_linux = pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="reads /proc")


def resident_bytes():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def thread_count():
    return len(os.listdir("/proc/self/task"))


@on_linux
def test_memory_is_flat_over_many_frames(backend):
    """Set CUVIS_LONG_RUN to a count, such as 200000, for a longer run."""
    count = int(os.environ.get("CUVIS_LONG_RUN", 300 if backend in ("cpu", "cuda") else 20))
    renderer = cuvis.Renderer(SCENE, backend=backend)

    def run(frames):
        for index in frames:
            renderer.update(0, positions=POSITIONS * (1 + index % 3))
            renderer.render(CAMERA.replace(fov=30 + index / count), time=index / count, samples=1)
        gc.collect()

    run(range(20))
    before = resident_bytes()
    run(range(count))
    assert resident_bytes() - before < 3e6
    tracemalloc.start()
    try:
        run(range(20))
        held = tracemalloc.get_traced_memory()[0]
        run(range(20, 50))
        assert tracemalloc.get_traced_memory()[0] - held < 15_000
    finally:
        tracemalloc.stop()


@on_linux
def test_dropped_renderers_leave_nothing_behind(backend):
    def run(count):
        for _ in range(count):
            cuvis.render(SCENE, CAMERA, backend=backend, threads=3, samples=1)

    run(5)
    memory, threads = resident_bytes(), thread_count()
    gc.disable()  # so that only a renderer with no cycles passes
    try:
        run(200 if backend == "cpu" else 15)
        assert thread_count() <= threads
    finally:
        gc.enable()
    assert resident_bytes() - memory < 5e6


def test_memory_does_not_grow_with_samples(backend):
    renderer, peaks = cuvis.Renderer(cuvis.Scene([]), backend=backend), []
    camera = CAMERA.replace(size=(64, 48), shutter=1)
    for samples in (32, 256):
        renderer.render(camera.replace(size=(1, 1)), samples=samples)
        tracemalloc.start()
        renderer.render(camera, samples=samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0] + 2e6


@pytest.mark.parametrize("shared", [True, False])
def test_threads_render_at_once(backend, shared):
    renderers = [cuvis.Renderer(SCENE, backend=backend) for _ in range(2)]

    def draw(index):
        renderer = renderers[0 if shared else index % 2]
        return renderer.render(CAMERA.replace(size=(10 + index, 12)), time=index / 9, outputs="image,depth")

    expected = [draw(index) for index in range(8)]
    with ThreadPoolExecutor(3) as pool:
        for frame, alone in zip(pool.map(draw, range(8)), expected, strict=True):
            studio.assert_same_frames(frame, alone)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_renderer_works_after_a_fork_in_the_middle_of_a_frame(backend):
    if backend == "cuda":
        pytest.skip("CUDA itself does not survive a fork")
    renderer = cuvis.Renderer(SCENE, backend=backend, threads=2)
    expected = renderer.render(CAMERA).image
    inside, forked = threading.Event(), threading.Event()
    busy = threading.Thread(target=lambda: renderer.render(CAMERA, progress=lambda _: (inside.set(), forked.wait(60))))
    busy.start()
    inside.wait(60)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: np.testing.assert_array_equal(renderer.render(CAMERA).image, expected))
    child.start()
    forked.set()
    busy.join()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("cause", ["ctrl-c", "error"])
def test_an_interrupted_frame_stops_early_and_leaves_the_renderer_whole(backend, cause):
    renderer = cuvis.Renderer(SCENE, backend=backend)
    expected, shares = renderer.render(CAMERA), []

    def interrupt(share):
        shares.append(share)
        if cause == "error":
            raise ZeroDivisionError
        signal.raise_signal(signal.SIGINT)

    side = 1024 if backend in ("cpu", "cuda") else 64
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(ZeroDivisionError if cause == "error" else KeyboardInterrupt):
            renderer.render(CAMERA.replace(size=(side, side), shutter=1), samples=1024, progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(shares) == 1
    assert shares[0] < 0.5
    studio.assert_same_frames(renderer.render(CAMERA), expected)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs processor affinity")
@on_linux
def test_threads_follow_the_cores_that_the_process_may_use(backend):
    cores = os.sched_getaffinity(0)
    cuvis.render(SCENE, CAMERA, backend=backend)
    before = thread_count()
    os.sched_setaffinity(0, {min(cores)})
    try:
        renderer = cuvis.Renderer(SCENE, backend=backend)
        renderer.render(CAMERA)
        assert thread_count() <= before
    finally:
        os.sched_setaffinity(0, cores)
