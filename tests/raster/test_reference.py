"""What the NumPy backend promises as a fallback: bounded memory, and progress."""

import tracemalloc

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from support import scenes

import cuvis
from cuvis.backends.reference import samples


def test_drawing_in_bands_of_rows_changes_nothing(monkeypatch):
    camera = scenes.showroom_camera((24, 18), lens_radius=0.1, shutter=0.5, readout=0.3)
    options = {"backend": "numpy", "samples": 4, "filter": "gaussian", "outputs": ("color", "sharp", "depth")}
    whole = cuvis.render(scenes.showroom(), camera, **options)
    monkeypatch.setattr(samples, "_WINDOW_SAMPLES", 24 * 17)
    banded = cuvis.render(scenes.showroom(), camera, **options)
    assert_allclose(banded.color, whole.color, atol=1e-6)
    assert_array_equal(banded.depth, whole.depth)


def test_memory_does_not_grow_with_samples():
    renderer = cuvis.Renderer(cuvis.Scene([scenes.sphere(4)]), backend="numpy")
    camera = cuvis.Camera.look_at((0, 0, 6), (0, 0, 0), size=(64, 48), lens_radius=0.1)
    peaks = []
    for count in (32, 160):
        renderer.render(camera.replace(size=(1, 1)), samples=count)  # makes the table of patterns
        tracemalloc.start()
        renderer.render(camera, samples=count, shading="unlit")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_progress_rises_in_small_steps_even_within_one_pass():
    shares = []
    scene, camera = cuvis.Scene([scenes.sphere(8)]), cuvis.Camera.look_at((0, 0, 2), (0, 0, 0), size=(128, 96))
    cuvis.render(scene, camera, backend="numpy", samples=16, shading="unlit", progress=shares.append)
    steps = np.diff([0, *shares])
    assert shares[-1] == 1
    assert steps.min() >= 0 and steps.max() < 0.4
