"""Every launch is checked against the kernel's signature and the device's limits."""

import dataclasses

import numpy as np
import pytest
from support.simulated import needs_compiler
from support.small_kernels import AFFINE, SMALL_KERNELS, small_device

from cuvis import CuvisError
from cuvis.backends.cuda.device import LaunchError
from cuvis.backends.cuda.sim_device import SimDevice

pytestmark = needs_compiler
DOUBLE_PLUS_ONE = np.array((2, 1), AFFINE)


def test_structs_and_scalars_go_by_value():
    device = small_device()
    values = device.put(np.arange(100, dtype=np.float32))
    device.launch("apply", 2, DOUBLE_PLUS_ONE, 99, values)
    assert device.download([values])[0].tolist() == [*range(1, 199, 2), 99]
    assert (device.launches, device.waits, device.allocations) == (1, 1, 1)


@pytest.mark.parametrize(
    ("position", "wrong"),
    [
        (0, np.zeros(1, [("scale", "f8"), ("offset", "i4")])),
        (0, np.zeros(2, AFFINE)),
        (1, 2**31),
        (1, 1.0),
        (1, np.array([1], np.int64)),
        (2, np.zeros(1, np.float32)),
        (2, 0),
    ],
)
def test_a_wrong_argument_is_refused(position, wrong):
    device = small_device()
    arguments = [DOUBLE_PLUS_ONE, 1, device.put(np.zeros(1, np.float32))]
    arguments[position] = wrong
    with pytest.raises(LaunchError, match=["Affine map", "int count", r"float\* values"][position]):
        device.launch("apply", 1, *arguments)


def test_a_buffer_of_another_type_and_a_missing_argument_are_refused():
    device = small_device()
    with pytest.raises(LaunchError, match="cannot take Buffer of float64"):
        device.launch("apply", 1, DOUBLE_PLUS_ONE, 1, device.allocate(1, np.float64))
    with pytest.raises(LaunchError, match="takes 3 arguments, not 2"):
        device.launch("apply", 1, DOUBLE_PLUS_ONE, 1)


def test_a_struct_that_python_lays_out_differently_is_refused():
    longer = np.dtype([*AFFINE.descr, ("extra", "i4")])
    device = SimDevice([SMALL_KERNELS], {"Affine": longer}, build="fast")
    with pytest.raises(LaunchError, match=r"sizes \[8, 4, 8\], but Python packed \[12, 4, 8\]"):
        device.launch("apply", 1, np.zeros(1, longer), 0, None)


@pytest.mark.parametrize(
    ("grid", "limits", "message"),
    [
        (2**31, {}, "grid"),
        ((1, 65536), {}, "grid"),
        (-1, {}, "grid"),
        (1, {"threads_per_block": 32}, "64 threads"),
        (1, {"argument_bytes": 16}, "more than 16 bytes"),
    ],
)
def test_the_limits_of_the_device_are_enforced(grid, limits, message):
    device = small_device()
    device.limits = dataclasses.replace(device.limits, **limits)
    with pytest.raises(LaunchError, match=message):
        device.launch("apply", grid, DOUBLE_PLUS_ONE, 0, None)


def test_an_empty_grid_runs_nothing():
    device = small_device()
    values = device.put(np.zeros(1, np.float32))
    device.launch("apply", 0, DOUBLE_PLUS_ONE, 1, values)
    assert device.download([values])[0] == 0


def test_memory_runs_out_and_comes_back():
    device = small_device(memory_bytes=1000)
    held = device.allocate(600, np.uint8)
    with pytest.raises(CuvisError, match="out of memory"):
        device.allocate(600, np.uint8)
    del held
    assert device.allocate(1000, np.uint8).nbytes == 1000
