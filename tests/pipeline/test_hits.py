"""`rasterize`, `peel` and `interpolate` as functions: shapes, types and arguments."""

import numpy as np
import pytest

import cuvis

CLIP = np.array([(-1, -1, 0, 1), (6, -2, 0, 2), (-3, 9, 0, 3)], float)  # covers the view, counter-clockwise


def test_interpolation_is_perspective_correct(backend):
    hits = cuvis.rasterize(CLIP, [(0, 1, 2)], size=(6, 4), samples=2, backend=backend)
    clip = cuvis.interpolate(CLIP, [(0, 1, 2)], hits)
    assert (clip.shape, clip.dtype) == ((4, 6, 2, 4), np.float64)
    rows, columns, samples = np.indices((4, 6, 2))
    offsets = np.array([0.75, 0.25])[samples]
    np.testing.assert_allclose(clip[..., 0] / clip[..., 3], (columns + offsets) / 3 - 1, atol=1e-5)
    np.testing.assert_allclose(clip[..., 1] / clip[..., 3], 1 - (rows + offsets) / 2, atol=1e-5)


def test_peeled_layers_have_depth_and_attributes(backend):
    clip = np.concatenate([CLIP + z * CLIP[:, 3:] * (0, 0, 1, 0) for z in (0.5, -0.25)])
    triangles = np.arange(6).reshape(2, 3)
    hits = cuvis.peel(clip, triangles, size=(3, 2), layers=3, backend=backend)
    assert (hits.triangle_id == [1, 0, -1]).all()
    assert (hits.depth == [-0.25, 0.5, np.inf]).all()
    values = cuvis.interpolate(np.repeat([[7], [9]], 3, axis=0), triangles, hits)
    assert (values.shape, values.dtype) == ((2, 3, 1, 3, 1), np.float32)
    np.testing.assert_allclose(values[1, 2, 0, :, 0], [9, 7, 0], rtol=1e-6)


@pytest.mark.parametrize(("cull", "seen"), [("none", 0), ("back", 1), ("front", 0)])
def test_culling(backend, cull, seen):
    assert (
        cuvis.rasterize(CLIP, [(0, 2, 1), (0, 1, 2)], size=(3, 2), cull=cull, backend=backend).triangle_id == seen
    ).all()


def test_arrays_in_any_layout_and_none_at_all(backend):
    plain = cuvis.rasterize(CLIP, [(0, 1, 2)], size=(3, 2), backend=backend)
    unaligned = np.frombuffer(b"x" + CLIP.astype(np.float32).tobytes(), np.float32, offset=1).reshape(3, 4)
    for clip in (CLIP.astype(">f2"), np.asfortranarray(CLIP), CLIP.astype(int).tolist(), unaligned):
        hits = cuvis.rasterize(clip, np.array([(2, 1, 0)], ">u2")[:, ::-1], size=(3, 2), backend=backend)
        np.testing.assert_array_equal(hits.barycentrics, plain.barycentrics)
    nothing = cuvis.rasterize([], [], size=(3, 2), backend=backend)
    assert (nothing.triangle_id == -1).all()
    assert not cuvis.interpolate(np.zeros((0, 2)), [], nothing).any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"clip": CLIP[:, :3]}, "clip must have shape"),
        ({"clip": "vertices"}, "clip"),
        ({"triangles": [(0, 1, 3)]}, "out of range"),
        ({"triangles": [(0, 1, -1)]}, "out of range"),
        ({"triangles": [(0, 1, 2**32)]}, "out of range"),
        ({"size": (0, 4)}, "size"),
        ({"samples": 3}, "1, 2, 4, 8 or 16"),
        ({"cull": "bak"}, "did you mean 'back'"),
        ({"backend": ["cpu"]}, "backend"),
        ({"layers": 0}, "layers"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(cuvis.CuvisError, match=message):
        cuvis.peel(
            **{"clip": CLIP, "triangles": [(0, 1, 2)], "size": (2, 2), "layers": 1, "backend": "numpy", **changes}
        )


def test_interpolate_refuses_what_does_not_match_the_hits():
    hits = cuvis.rasterize(CLIP, [(0, 0, 0), (0, 1, 2)], size=(2, 2), backend="numpy")
    for arguments, message in (
        ((CLIP, [(0, 1, 2)], hits), "beyond the 1"),
        ((CLIP[:2], [(0, 1, 2)] * 2, hits), "out of range"),
        ((CLIP[:, 0], [(0, 1, 2)] * 2, hits), "attributes must have shape"),
        ((CLIP, [(0, 1, 2)] * 2, hits.triangle_id), "hits must come from"),
    ):
        with pytest.raises(cuvis.CuvisError, match=message):
            cuvis.interpolate(*arguments)
