"""Overflow, bands, running out of memory, and what a steady frame costs."""

import dataclasses
import signal

import numpy as np
import pytest
from support.simulated import CASES, assert_identical, draw_on, facing, needs_compiler, renderer_on, sheet, simulated

import cuvis
from cuvis.backends.cuda import plan, visibility

pytestmark = needs_compiler


def crowd_for(queue):
    """Five clusters of triangles, all of the kind that goes to one queue."""
    shapes = {"middling": (0.25, 0.25, 0), "large": (1.2, 1.2, 0), "pairs": (1.2, 1.2, 0), "clipped": (0.01, 0.01, 9)}
    shape = np.array([(-1, -1, -1), (1, -1, -1), (0.9, -0.8, 1)]) * shapes.get(queue, (0.1, 0.1, 0))
    if queue != "clipped":
        shape[2, 1] *= -1
    corners = np.random.default_rng(3).uniform(-0.3, 0.3, (160, 1, 3)) + shape
    material = cuvis.Material(base_color=(1, 1, 1, 0.8), alpha_mode="mask" if queue == "delicate" else "opaque")
    colors = np.random.default_rng(4).random((480, 3))
    return cuvis.Scene(
        [cuvis.Mesh(corners.reshape(-1, 3), np.arange(480).reshape(-1, 3), colors=colors, material=material)]
    )


def arrays_of(renderer, camera, outputs=("color", "triangle_id"), **options):
    frame = renderer.render(camera, outputs=outputs, **{"shading": "unlit", **options})
    return {name: getattr(frame, name) for name in outputs}


@pytest.mark.parametrize(
    ("queue", "room", "lens_radius"),
    [
        ("clusters", 2, 0),
        ("clipped", 40, 0),
        ("pairs", 200, 0),
        *((queue, 40, lens_radius) for queue in ("middling", "delicate", "large") for lens_radius in (0, 0.02)),
    ],
)
def test_a_queue_that_overflows_loses_nothing(monkeypatch, queue, room, lens_radius):
    scene, camera = crowd_for(queue), facing((64, 56), lens_radius=lens_radius)
    options = {"outputs": ("color",), "samples": 1}
    expected = arrays_of(renderer_on(simulated(), scene), camera, **options)

    usual, wait, wanted = plan.queue_capacity, visibility.Visibility.wait, []

    def watched_wait(self, copies):
        wanted.append(self._device.download([self._counter("fills")])[0][queue].max())
        return wait(self, copies)

    monkeypatch.setattr(plan, "queue_capacity", lambda *sizes: usual(*sizes)._replace(**{queue: room}))
    monkeypatch.setattr(visibility.Visibility, "wait", watched_wait)
    renderer = renderer_on(simulated(build="checked"), scene)
    assert_identical(expected, arrays_of(renderer, camera, **options))
    assert expected["color"].any()
    assert wanted[0] > room >= wanted[-1]
    tries = len(wanted)
    renderer.render(camera, **options)
    assert len(wanted) == tries + 1, "the next frame starts with enough slices"


def test_a_crowded_frame_does_not_slow_those_after_it(monkeypatch):
    usual, device = plan.queue_capacity, simulated()
    monkeypatch.setattr(plan, "queue_capacity", lambda *sizes: usual(*sizes)._replace(large=40))
    renderer = renderer_on(device, crowd_for("large"))

    def launches(distance):
        return costs_of(device, lambda: renderer.render(facing((64, 56), distance), samples=1))[2]

    at_first = launches(60)
    assert launches(3) > at_first
    assert launches(60) > launches(60) == at_first


def test_slices_halve_while_the_queues_are_mostly_empty(monkeypatch):
    usual, device = plan.queue_capacity, simulated()
    monkeypatch.setattr(plan, "queue_capacity", lambda *sizes: usual(*sizes)._replace(middling=100))
    renderer = renderer_on(device, cuvis.Scene([*crowd_for("middling").items] * 8))
    aside = np.eye(4) + 100 * np.eye(4, k=3)

    def launches():
        return costs_of(device, lambda: renderer.render(facing((64, 56)), samples=1))[2]

    launches()
    crowded = launches()
    for index in range(1, 8):  # what is left still overflows a single slice
        renderer.update(index, transform=aside)
    later = [launches() for _ in range(5)]
    assert crowded == later[0] > later[1] > later[-1] == later[-2]


def test_a_crowded_sharp_frame_does_not_slice_blurred_ones(monkeypatch):
    usual, device = plan.queue_capacity, simulated()
    monkeypatch.setattr(plan, "queue_capacity", lambda *sizes: usual(*sizes)._replace(large=40))
    renderer = renderer_on(device, crowd_for("large"))

    def blurred():
        return costs_of(device, lambda: renderer.render(facing((64, 56), 60, lens_radius=0.02), samples=1))[2]

    at_first = blurred()
    renderer.render(facing((64, 56)), samples=1)
    assert blurred() == at_first


def test_blurred_queues_follow_the_multiprocessors_and_the_samples():
    room = plan.Capacity(*[1 << 40] * 6)
    small, wider, thinner = (plan.bounded_in_time(room, *sizes, tiles=1) for sizes in [(8, 16), (32, 16), (8, 4)])
    for queue in ("middling", "delicate", "pairs"):
        assert getattr(wider, queue) == getattr(thinner, queue) == pytest.approx(4 * getattr(small, queue), abs=4)


@pytest.mark.parametrize("queue", ["middling", "large"])
def test_blur_on_a_small_gpu_is_drawn_in_several_launches(monkeypatch, queue):
    scene = cuvis.Scene([*crowd_for(queue).items] * 3)
    camera, roomy, small = facing((64, 56), lens_radius=0.02), simulated(), simulated()
    expected = arrays_of(renderer_on(roomy, scene), camera, outputs=("color",), samples=2)
    monkeypatch.setattr(plan, "_SAMPLES_IN_LAUNCH", 1)
    assert_identical(expected, arrays_of(renderer_on(small, scene), camera, outputs=("color",), samples=2))
    assert small.launches > 2 * roomy.launches


@pytest.mark.parametrize(
    "name",
    ["peel", "Gaussian filter, blurred", "several passes", "blending", "labels", "many views, after an update"],
)
def test_bands_and_slices_give_the_same_result(name):
    roomy, cramped = simulated(), simulated()
    cramped.limits = dataclasses.replace(cramped.limits, scratch_bytes=100_000)
    assert_identical(draw_on(roomy, CASES[name].draw), draw_on(cramped, CASES[name].draw))
    assert cramped.waits > roomy.waits


@pytest.mark.parametrize(("samples", "scratch_bytes"), [(1, 1 << 24), (4, 1 << 24), (8, 150_000)])
def test_labels_drawn_with_the_picture_are_those_drawn_alone(samples, scratch_bytes):
    device = simulated(build="checked")
    device.limits = dataclasses.replace(device.limits, scratch_bytes=scratch_bytes)
    renderer = renderer_on(device, cuvis.Scene([sheet(5, half=0.5), sheet(1, z=-0.5)]))
    cameras, labels = [facing((33, 21)), facing((33, 21), distance=4)], ("depth", "normal", "flow", "flow_visible")

    def draw(*outputs):
        options = {"samples": samples, "filter": "triangle", "flow_to": 0, "flow_camera": cameras[::-1]}
        frames = renderer.render_many(cameras, outputs=outputs, **options)
        return {name: getattr(frames, name) for name in outputs}

    assert_identical(draw("color") | draw(*labels), draw("color", *labels))


def test_a_frame_whose_output_alone_is_larger_than_the_devices_memory():
    scene, camera = cuvis.Scene([sheet(9)]), facing((400, 300))
    found = arrays_of(renderer_on(simulated(memory_bytes=700_000), scene), camera)
    assert found["color"].nbytes > 2 * 700_000
    assert_identical(arrays_of(renderer_on(simulated(), scene), camera), found)


def test_a_renderer_survives_running_out_of_memory():
    scene, camera, device = cuvis.Scene([sheet(9)]), facing(), simulated(memory_bytes=4 << 20)
    renderer = renderer_on(device, scene)
    before = arrays_of(renderer, camera)
    with pytest.raises(cuvis.CuvisError, match=r"GPU is out of memory.*smaller size"):
        renderer.render(facing((16384, 8)), samples=16, filter="gaussian")
    assert_identical(before, arrays_of(renderer, camera))

    hog = device.allocate(device.free_bytes(), np.uint8)  # another library takes all that is left
    assert_identical(before, arrays_of(renderer, camera))
    larger = facing((300, 200))
    assert_identical(arrays_of(renderer_on(simulated(), scene), larger), arrays_of(renderer, larger))
    del hog


def test_a_scene_too_large_for_the_device():
    with pytest.raises(cuvis.CuvisError, match="out of memory"):
        renderer_on(simulated(memory_bytes=100_000), cuvis.Scene([sheet(60)]))


def costs_of(device, work):
    before = np.array([device.allocations, device.waits, device.launches])
    work()
    return (np.array([device.allocations, device.waits, device.launches]) - before).tolist()


@pytest.mark.parametrize(
    ("options", "lens_radius", "passes"),
    [
        ({}, 0, 1),
        ({"samples": 40}, 0.02, 3),
        ({"outputs": ("image", "depth", "normal")}, 0, 1),
        ({"outputs": ("image", "depth", "normal"), "stats": True}, 0, 2),
    ],
)
def test_a_steady_frame_allocates_nothing_and_waits_once_a_pass(options, lens_radius, passes):
    device = simulated()
    renderer = renderer_on(device, cuvis.Scene([sheet(40), sheet(2, z=-0.5, half=2)]))
    renderer.render(facing((40, 30), lens_radius=lens_radius), **options)
    for distance in (2, 3):
        camera = facing((40, 30), distance, lens_radius=lens_radius)
        assert costs_of(device, lambda camera=camera: renderer.render(camera, **options))[:2] == [0, passes]


def test_a_deforming_mesh_reuses_its_memory():
    device, mesh = simulated(), sheet(20)
    renderer = renderer_on(device, cuvis.Scene([mesh]))

    def step():
        renderer.update(0, positions=mesh._rest_positions * 0.9)
        renderer.render(facing())

    step()
    assert costs_of(device, step)[:2] == [0, 1]


def test_many_views_take_the_launches_of_one():
    device = simulated()
    renderer = renderer_on(device, cuvis.Scene([sheet(40)]))
    cameras = [facing((32, 32), distance) for distance in np.linspace(2, 5, 50)]
    one = costs_of(device, lambda: renderer.render(cameras[0], outputs=("image", "depth")))
    many = costs_of(device, lambda: renderer.render_many(cameras, outputs=("image", "depth")))
    assert many[1:] == one[1:]


def test_memory_does_not_grow_with_the_samples():
    def used(samples):
        device = simulated()
        renderer = renderer_on(device, cuvis.Scene([sheet(1, half=0.05)]))
        renderer.render(facing((128, 128), lens_radius=0.01), samples=samples)
        patterns = sum(buffer.nbytes for _, buffer in renderer._scene.backend._tables._patterns.values())
        return device.memory_bytes - device.free_bytes() - patterns

    assert used(320) < 1.02 * used(32)


def test_ctrl_c_ends_a_long_launch_and_harms_nothing():
    def interrupt(*_):
        raise KeyboardInterrupt

    device = simulated()
    renderer = renderer_on(device, cuvis.Scene([sheet(1, z=-0.01 * k, half=3) for k in range(300)]))
    before = arrays_of(renderer, facing((20, 20)))
    launched = device.counts["tiles_stochastic"]["launches"]
    previous = signal.signal(signal.SIGVTALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.5)
        with pytest.raises(KeyboardInterrupt):
            renderer.render(facing((700, 700), lens_radius=0.01), samples=16, bounding="box")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert device.counts["tiles_stochastic"]["launches"] == launched, "the launch ran to its end"
    assert_identical(before, arrays_of(renderer, facing((20, 20))))
