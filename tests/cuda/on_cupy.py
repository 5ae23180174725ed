"""The cuda backend under the real CuPy. test_cupy.py runs this file: on a GPU, or else over the stand-in driver."""

import ctypes
import gc
import os
import sys

import numpy as np
import pytest
from support.backends import has_gpu

if has_gpu():
    DRIVER = None
else:
    from support import standin_driver

    DRIVER = standin_driver.install()

import cupy
from support.simulated import CASES, KERNEL_CASES, facing, sheet

import cuvis
from cuvis.backends.cuda import cupy_device
from cuvis.diagnostics.validate import differences

watches_the_driver = pytest.mark.skipif(DRIVER is None, reason="counts calls to the stand-in driver")
SCENE = cuvis.Scene([sheet(40), sheet(2, z=-0.5, half=2)])


class Foreign:
    """Like another library's tensor: it offers DLPack and nothing else."""

    def __init__(self, array):
        self._array = array

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()


def soup():
    random = np.random.default_rng(2)
    clip = np.hstack([random.uniform(-1, 1, (90, 3)), np.ones((90, 1))]).astype(np.float32)
    return clip, np.arange(90, dtype=np.int32).reshape(-1, 3)


@pytest.mark.parametrize("name", KERNEL_CASES)
def test_it_draws_what_the_simulator_draws(name):
    assert not differences(CASES[name].draw("cuda-sim"), CASES[name].draw("cuda"))


def test_shadow_maps_stay_on_the_device():
    lights = [cuvis.SpotLight((1, 1, 3), (-1, -1, -3), intensity=20, shadows=True)]
    scene = cuvis.Scene([sheet(1, half=0.1), sheet(1, z=-0.5, half=0.5)], lights=lights)
    found, expected = (cuvis.render(scene, facing(), backend=name, outputs=("color",)) for name in ("cuda", "cpu"))
    assert not differences({"color": expected.color}, {"color": found.color}, highlights=True)


def test_on_device_gives_cupy_arrays_that_outlive_later_frames():
    renderer, outputs = cuvis.Renderer(SCENE, backend="cuda"), ("image", "sharp", "depth", "flow_visible")
    frame = renderer.render(facing(), outputs=outputs, flow_to=1, on_device=True)
    frames = renderer.render_many([facing(distance=4), facing()], outputs=outputs, flow_to=1, on_device=True)
    expected = renderer.render(facing(), outputs=outputs, flow_to=1)
    for name in outputs:
        assert isinstance(getattr(frame, name), cupy.ndarray)
        np.testing.assert_array_equal(getattr(frame, name).get(), getattr(expected, name), strict=True)
        np.testing.assert_array_equal(getattr(frames, name).get()[1], getattr(expected, name))


@pytest.mark.parametrize("backend_name", ["cuda", "auto"])
def test_rasterize_and_interpolate_through_dlpack(backend_name):
    clip, triangles = soup()
    expected = cuvis.rasterize(clip, triangles, size=(33, 21), samples=4, backend="numpy")
    wide = cupy.asarray(np.hstack([clip, clip]).astype(np.float64))
    given = [(cupy.asarray(clip), cupy.asarray(triangles)), (wide[:, 4:], cupy.asarray(triangles.astype(np.int64)))]
    for vertices, corners in [*((Foreign(a), Foreign(b)) for a, b in given), (given[0][0], triangles)]:
        hits = cuvis.rasterize(vertices, corners, size=(33, 21), samples=4, backend=backend_name)
        np.testing.assert_array_equal(hits.triangle_id.get(), expected.triangle_id, strict=True)
        np.testing.assert_array_equal(hits.depth.get(), expected.depth, strict=True)
        values = cuvis.interpolate(vertices, corners, hits)
        np.testing.assert_allclose(values.get(), cuvis.interpolate(clip, triangles, expected), atol=1e-5)


@pytest.mark.parametrize("index", [90, -1, 2**32])
def test_a_bad_index_on_the_device_is_an_error(index):
    clip, triangles = soup()
    triangles = triangles.astype(np.int64)
    triangles[7, 1] = index
    with pytest.raises(cuvis.CuvisError, match="triangles has an index"):
        cuvis.rasterize(cupy.asarray(clip), cupy.asarray(triangles), size=(8, 8), backend="cuda")


def test_update_takes_device_arrays():
    positions = SCENE.items[0]._rest_positions.astype(np.float32) * np.float32(0.5)
    normals = np.tile(np.array([0.6, 0, 0.8], np.float32), (len(positions), 1))
    on_host, on_device = (cuvis.Renderer(SCENE, backend="cuda") for _ in range(2))
    on_host.update(0, positions=positions, normals=normals)
    on_device.update(0, positions=Foreign(cupy.asarray(positions)), normals=Foreign(cupy.asarray(normals)))
    np.testing.assert_array_equal(on_device.render(facing()).image, on_host.render(facing()).image)
    with pytest.raises(cuvis.CuvisError, match="positions must have shape"):
        on_device.update(0, positions=cupy.asarray(positions[1:]))


def test_update_does_not_read_a_device_array_again_later():
    positions = cupy.asarray(SCENE.items[0]._rest_positions.astype(np.float32))
    renderer = cuvis.Renderer(SCENE, backend="cuda")
    renderer.update(0, positions=positions)
    before = renderer.render(facing(), outputs=("depth",)).depth
    positions.set(np.zeros(positions.shape, np.float32))
    renderer.update(0, normals=np.ones(positions.shape))
    np.testing.assert_array_equal(renderer.render(facing(), outputs=("depth",)).depth, before)


@pytest.mark.parametrize("name", ["positions", "normals"])
def test_update_has_taken_its_copy_when_it_returns(name):
    values = SCENE.items[0]._rest_positions.astype(np.float32) * np.float32(0.5)
    on_host, on_device = (cuvis.Renderer(SCENE, backend="cuda") for _ in range(2))
    on_host.update(0, **{name: values})
    array = cupy.asarray(values, blocking=True)
    on_device.update(0, **{name: array})
    if DRIVER is None:
        with cupy.cuda.Stream(non_blocking=True):
            array.set(np.ones_like(values))
    else:
        ctypes.memset(array.data.ptr, 0, array.nbytes)  # as another stream would, ahead of all that is queued
    np.testing.assert_array_equal(on_device.render(facing()).image, on_host.render(facing()).image)


@pytest.mark.skipif(cupy.cuda.runtime.getDeviceCount() < 2, reason="needs two GPUs")
def test_work_goes_to_the_right_gpu():
    clip, triangles = soup()
    for number in (0, 1):
        with cupy.cuda.Device(number):
            vertices, renderer = cupy.asarray(clip), cuvis.Renderer(SCENE, backend="cuda")
        hits = cuvis.rasterize(vertices, triangles, size=(8, 8))
        results = (
            hits.depth,
            cuvis.interpolate(vertices, triangles, hits),
            renderer.render(facing(), on_device=True).image,
        )
        assert [array.device.id for array in results] == [number] * 3
        assert cupy.cuda.runtime.getDevice() == 0
    with pytest.raises(cuvis.CuvisError, match="positions is on GPU 0, but the work is on GPU 1"):
        renderer.update(0, positions=cupy.asarray(SCENE.items[0]._rest_positions))


@pytest.mark.parametrize("name", ["cpu", "cuda-sim"])
def test_other_backends_refuse_device_arrays(name):
    clip, triangles = soup()
    with pytest.raises(cuvis.CuvisError, match="clip is on a GPU"):
        cuvis.rasterize(cupy.asarray(clip), triangles, size=(8, 8), backend=name)


@watches_the_driver
def test_device_arrays_are_neither_copied_nor_downloaded():
    clip, triangles = map(cupy.asarray, soup())
    positions = cupy.asarray(SCENE.items[0]._rest_positions.astype(np.float32))
    renderer = cuvis.Renderer(SCENE, backend="cuda")
    for _ in range(2):
        DRIVER.bytes_copied.clear()
        DRIVER.device.counts.clear()
        cuvis.interpolate(
            Foreign(clip), triangles, cuvis.rasterize(Foreign(clip), triangles, size=(64, 64), backend="cuda")
        )
        assert "convert" not in DRIVER.device.counts
        renderer.update(0, positions=Foreign(positions))
        renderer.render(facing(), on_device=True)
    assert sum(DRIVER.bytes_copied.values()) < positions.nbytes / 4  # only records and counters


@watches_the_driver
@pytest.mark.parametrize("on_device", [False, True])
def test_a_steady_frame_on_the_current_stream(on_device):
    renderer = cuvis.Renderer(SCENE, backend="cuda")
    with cupy.cuda.Stream(non_blocking=True) as stream:
        for distance in (2, 3, 4):
            DRIVER.calls.clear()
            DRIVER.streams_used.clear()
            renderer.render(facing(distance=distance), on_device=on_device)
    assert DRIVER.streams_used == {stream.ptr}
    assert DRIVER.calls["waits"] == 1
    assert not {"cudaEventRecord", "cudaStreamWaitEvent"} & DRIVER.calls.keys()
    assert not {"cudaMalloc", "cudaHostAlloc", "cudaFree", "cudaMemGetInfo", "cuModuleLoadData"} & DRIVER.calls.keys()


@watches_the_driver
def test_a_frame_waits_for_an_update_on_another_stream():
    renderer = cuvis.Renderer(SCENE, backend="cuda")
    renderer.render(facing())
    with cupy.cuda.Stream(non_blocking=True):
        renderer.update(0, positions=SCENE.items[0]._rest_positions * 0.5)
    DRIVER.calls.clear()
    renderer.render(facing())
    assert DRIVER.calls["cudaStreamWaitEvent"] == 1


@watches_the_driver
def test_a_dropped_renderer_leaves_no_work_on_memory_that_others_get():
    renderer = cuvis.Renderer(SCENE, backend="cuda")
    assert DRIVER.queue
    del renderer
    gc.collect()
    assert not DRIVER.queue


def test_stages_are_timed_by_events():
    seconds = cuvis.render(SCENE, facing(), backend="cuda", stats=True).stats["seconds"]
    assert seconds.keys() >= {"transform", "setup", "bin", "raster", "shade", "resolve"}
    assert min(seconds.values()) > 0
    assert DRIVER is None or DRIVER.calls["cudaEventElapsedTime"] >= 6


def test_a_limit_on_cupys_pool_means_bands_and_then_a_clear_error():
    renderer, camera = cuvis.Renderer(SCENE, backend="cuda"), facing((300, 200))
    expected = cuvis.render(SCENE, camera, backend="cuda", outputs=("color",)).color
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + 800_000)
    try:
        with pytest.raises(cuvis.CuvisError, match="out of memory"):
            renderer.render(facing((4000, 4000)), outputs=("color",), on_device=True)
        np.testing.assert_array_equal(renderer.render(camera, outputs=("color",)).color, expected)
    finally:
        pool.set_limit(0)


@watches_the_driver
@pytest.mark.parametrize("step", ["load", "launch"])
def test_the_driver_gets_the_memory_that_the_pool_holds_idle(step, monkeypatch):
    renderer = cuvis.Renderer(SCENE, backend="cuda")
    expected = renderer.render(facing()).image

    def draw():
        if step == "launch":
            return renderer.render(facing()).image
        monkeypatch.setattr(cupy_device, "_loaded", {})
        return cuvis.render(SCENE, facing(), backend="cuda").image

    cupy.cuda.alloc(1 << 28)  # dropped at once, and kept by the pool
    monkeypatch.setattr(DRIVER, "bytes_for_itself", DRIVER.device.free_bytes() + 1)
    np.testing.assert_array_equal(draw(), expected)
    DRIVER.bytes_for_itself = DRIVER.device.memory_bytes + 1
    with pytest.raises(cuvis.CuvisError, match="out of memory"):
        draw()
    DRIVER.bytes_for_itself = 0
    np.testing.assert_array_equal(draw(), expected)


def test_a_forked_child_gets_an_error_and_does_not_hang():
    renderer = cuvis.Renderer(SCENE, backend="cuda")
    if (child := os.fork()) == 0:
        try:
            renderer.render(facing())
        finally:
            os._exit(0 if "'spawn'" in str(sys.exc_info()[1]) else 1)
    assert os.waitpid(child, 0)[1] == 0
