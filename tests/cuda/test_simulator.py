"""The simulator gives CUDA's answers, and refuses the kernels that only work by luck on a GPU."""

import os
import shlex
import subprocess
import sys
import threading

import numpy as np
import pytest
from support.simulated import needs_compiler
from support.small_kernels import small_device

from cuvis.backends.cuda.device import LaunchError
from cuvis.backends.cuda.host_compiler import compiler

pytestmark = needs_compiler
both_builds = pytest.mark.parametrize("build", ["fast", "checked"])


def block_sums_are_right(device, blocks=7):
    values = np.random.default_rng(blocks).integers(-99, 99, (blocks, 128), dtype=np.int32)
    sums = device.allocate(blocks, np.int32)
    device.launch("block_sums", blocks, device.put(values), sums)
    return np.array_equal(device.download([sums])[0], values.sum(axis=1))


@both_builds
@pytest.mark.parametrize("seed", range(3))
def test_barriers_shuffles_and_shared_memory(build, seed):
    assert block_sums_are_right(small_device(build, seed=seed))


@both_builds
def test_warp_and_block_collectives(build):
    device = small_device(build)
    table = device.allocate((64, 5), np.uint32)
    device.launch("collectives", 1, table)
    for i, row in enumerate(device.download([table])[0].tolist()):
        warp = range(i - i % 32, i - i % 32 + 32)
        assert row == [
            sum(1 << j % 32 for j in warp if j % 3 == 0),
            max(i - 1, warp[0]),
            0x11111111 << i % 4,
            0xFFFF << (i & 16),
            40,
        ]


def test_the_seed_decides_the_order_of_blocks_and_threads():
    def order(seed):
        device = small_device(seed=seed)
        arrivals = device.allocate(9 * 96, np.int32)
        device.launch("arrival_order", 9, device.put(np.zeros(1, np.int32)), arrivals)
        return device.download([arrivals])[0]

    orders = [order(seed) for seed in range(6)]
    assert np.array_equal(orders[0], order(0))
    assert all(sorted(arrivals) == list(range(9 * 96)) for arrivals in orders)
    assert len({tuple(arrivals[::96] // 96) for arrivals in orders}) > 3
    assert len({tuple(arrivals[:96] % 96) for arrivals in orders}) == 6


@pytest.mark.parametrize(
    ("kernel", "message", "builds"),
    [
        ("missing_barrier", "missing barrier", ["checked"]),
        ("missing_warp_barrier", "missing barrier", ["checked"]),
        ("barrier_after_exit", r"divergent barrier at small_kernels.cu:\d+: only 48 of 64", ["fast", "checked"]),
        ("barrier_in_each_branch", "divergent barrier .* other threads wait at", ["fast", "checked"]),
        ("mask_names_absent_lanes", "wrong warp mask .* lanes fff00000 never arrive", ["fast", "checked"]),
        ("mask_lacks_caller", "wrong warp mask .* lacks lane 31", ["fast", "checked"]),
        ("mask_lacks_source", "wrong warp mask .* lacks lane 20", ["fast", "checked"]),
        ("write_past_end", "thread 63: write out of bounds", ["checked"]),
        ("read_unset_shared", "thread 63: read of unset memory", ["checked"]),
    ],
)
def test_a_fault_is_caught_under_every_seed_and_harms_nothing(kernel, message, builds):
    for build in builds:
        for seed in range(5):
            device = small_device(build, seed=seed)
            with pytest.raises(LaunchError, match=f"{kernel}, .*{message}"):
                device.launch(kernel, 1, device.put(np.zeros(64, np.int32)))
            assert block_sums_are_right(device)


def test_a_read_of_unset_global_memory_is_caught():
    device = small_device("checked")
    source = device.allocate(64, np.int32)
    device.upload(source, np.zeros(63, np.int32))
    with pytest.raises(LaunchError, match="thread 63: read of unset memory, 252 bytes into"):
        device.launch("copy", 1, source, device.allocate(64, np.int32))


def test_a_read_out_of_bounds_is_caught():
    device = small_device("checked")
    with pytest.raises(LaunchError, match="thread 63: read out of bounds"):
        device.launch("copy", 1, device.put(np.zeros(63, np.int32)), device.allocate(64, np.int32))


def test_fresh_global_and_shared_memory_are_poisoned():
    device = small_device()
    copied, shared = device.allocate(64, np.int32), device.allocate(64, np.int32)
    device.launch("copy", 1, device.allocate(64, np.int32), copied)
    device.launch("read_unset_shared", 1, shared)
    copied, shared = (array.view(np.uint32) for array in device.download([copied, shared]))
    assert (copied == 0xFBFBFBFB).all()
    assert shared.tolist() == [1] * 63 + [0xFBFBFBFB]


def test_counts_of_launches_bytes_and_atomics():
    device = small_device("checked")
    block_sums_are_right(device, blocks=5)
    device.launch("arrival_order", 2, device.put(np.zeros(1, np.int32)), device.allocate(192, np.int32))
    sums, arrivals = device.counts["block_sums"], device.counts["arrival_order"]
    assert (sums["launches"], sums["bytes_read"], sums["bytes_written"]) == (1, 5 * 128 * 4, 5 * 4)
    assert (sums["global_atomics"], arrivals["global_atomics"]) == (0, 192)
    assert arrivals["lane_steps"] == 32 * arrivals["warp_steps"]


def test_counts_show_one_lane_doing_all_the_work():
    device = small_device("checked")
    device.launch("one_busy_lane", 1, 10_000, device.allocate(32, np.int32))
    counts = device.counts["one_busy_lane"]
    assert counts["lane_steps"] / counts["warp_steps"] == pytest.approx(1, abs=0.05)
    assert counts["longest_thread"] >= 10_000


def test_two_threads_and_a_fork_in_mid_launch():
    results, stop = [], threading.Event()

    def work():
        device = small_device()
        while not stop.is_set():
            results.append(block_sums_are_right(device, blocks=200))

    assert block_sums_are_right(small_device())
    workers = [threading.Thread(target=work) for _ in range(2)]
    for worker in workers:
        worker.start()
    try:
        for _ in range(5):
            if (child := os.fork()) == 0:
                os._exit(0 if block_sums_are_right(small_device()) else 1)
            assert os.waitpid(child, 0)[1] == 0
    finally:
        stop.set()
        for worker in workers:
            worker.join()
    assert results and all(results)


def test_the_portable_context_switch():
    """What every processor but x86-64 uses."""
    test = f"{__file__}::test_barriers_shuffles_and_shared_memory[0-fast]"
    environment = {**os.environ, "CXX": f"{shlex.join(compiler())} -DSIM_UCONTEXT"}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout
