"""The kernels that take callers' device arrays, in the checked simulator. test_cupy.py has the way through DLPack."""

import numpy as np
import pytest
from support.simulated import needs_compiler, simulated

import cuvis
from cuvis.backends.cuda import arrays
from cuvis.backends.cuda.backend import CudaBackend

pytestmark = needs_compiler


@pytest.fixture
def opened():
    return CudaBackend("cuda-sim", simulated(build="checked"))


def adopted(opened, array, dtype):
    return opened.device.download([arrays.adopt(opened.device, opened.device.put(array), dtype, "array")])[0]


def test_every_half_float_converts_exactly(opened):
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    np.testing.assert_array_equal(adopted(opened, halves, np.float32), halves.astype(np.float32), strict=True)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i8", "u1", "u2", "u4", "u8"])
def test_an_index_that_does_not_fit_becomes_invalid_and_never_wraps(opened, dtype):
    values = [0, 5, np.iinfo(dtype).max, np.iinfo(dtype).min]
    expected = [value if -1 <= value < 2**31 else -2 for value in values]
    assert adopted(opened, np.array(values, dtype), np.int32).tolist() == expected


def test_any_strides(opened):
    device, base = opened.device, np.arange(4 * 5 * 6, dtype=np.float64).reshape(4, 5, 6)
    view = base.transpose(2, 0, 1)[::2, ::-1, 1:]
    source = device.put(base).part(view.ctypes.data - base.ctypes.data, (1,), np.float64)
    packed = device.allocate(view.shape, np.float32)
    arrays.copy_rows(device, type(source)(source.address, view.shape, view.dtype, source), view.strides, packed, 4)
    np.testing.assert_array_equal(device.download([packed])[0], view)


def test_a_misaligned_array_is_refused_before_it_can_fault(opened):
    crooked = opened.device.put(np.zeros(4, np.float32)).part(2, (1, 3), np.float32)
    with pytest.raises(cuvis.CuvisError, match="array is misaligned"):
        arrays.adopt(opened.device, crooked, np.float32, "array")


def test_floats_are_not_indices(opened):
    with pytest.raises(cuvis.CuvisError, match="array must hold integers, not float32"):
        adopted(opened, np.zeros(3, np.float32), np.int32)


def test_the_box_leaves_out_rows_that_are_not_finite(opened):
    points = np.random.default_rng(0).normal(size=(5000, 3)).astype(np.float32)
    expected = [points.min(axis=0), points.max(axis=0)]
    bad = np.array([(np.nan, 99, 0), (0, -99, np.inf)], np.float32)
    np.testing.assert_array_equal(opened.box(opened.device.put(np.vstack([bad, points]))), expected)
    np.testing.assert_array_equal(opened.box(opened.device.put(bad)), np.zeros((2, 3)))


def test_interpolation_equals_the_hosts_and_reads_no_bad_index(opened):
    random = np.random.default_rng(1)
    clip = np.hstack([random.uniform(-1, 1, (30, 3)), np.ones((30, 1))])
    triangles, attributes = np.arange(30, dtype=np.int32).reshape(-1, 3), random.random((30, 5), np.float32)
    hits = cuvis.rasterize(clip, triangles, size=(21, 13), samples=2, backend="numpy")
    ids, weights = np.ascontiguousarray(hits.triangle_id), np.ascontiguousarray(hits.barycentrics)
    (values,) = opened.device.download([opened.interpolate(attributes, triangles, ids, weights)])
    np.testing.assert_array_equal(values, cuvis.interpolate(attributes, triangles, hits))
    for wrong in ((attributes[:29], triangles), (attributes, triangles[:2])):
        with pytest.raises(cuvis.CuvisError, match="triangles has an index outside"):
            opened.interpolate(*wrong, ids, weights)
