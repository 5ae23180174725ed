"""The rasterizer alone: triangles in clip space to hits, and attributes at those hits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cuvis import limits, options
from cuvis.backends.choice import open_backend
from cuvis.backends.host import gpu_of, is_on_gpu
from cuvis.backends.interface import Backend, DeviceBackend
from cuvis.backends.job import ClipJob, Resident
from cuvis.backends.records import CONSTANTS
from cuvis.errors import CuvisError
from cuvis.pipeline.guard import Guard
from cuvis.pipeline.sampling import STANDARD_OFFSETS, standard_patterns
from cuvis.pipeline.views import view_record
from cuvis.scene import checks
from cuvis.scene.optics import image_size

_Result = TypeVar("_Result")
_CULLS = {"none": "kCullNone", "back": "kCullClockwise", "front": "kCullCounterClockwise"}
_CHUNK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Hits:
    """What each sample sees. From `peel`, a further axis after S holds the layers, nearest first."""

    triangle_id: NDArray[np.int32]
    """(H, W, S): the row of `triangles`; -1 where nothing is hit."""
    depth: NDArray[np.float32]
    """(H, W, S): z / w; +inf where nothing is hit."""
    barycentrics: NDArray[np.float32]
    """(H, W, S, 3): perspective-correct weights of the triangle's corners; 0 where nothing is hit."""

    def __repr__(self) -> str:
        return f"<cuvis.Hits of shape {tuple(self.triangle_id.shape)}>"


def rasterize(
    clip: ArrayLike,
    triangles: ArrayLike,
    *,
    size: Sequence[int],
    samples: int = 1,
    cull: str = "none",
    backend: str = "auto",
) -> Hits:
    """The nearest of (T, 3) `triangles` at each sample, for (V, 4) vertices in OpenGL's clip space.

    `size` is (width, height). `samples` is 1, 2, 4, 8 or 16, in Direct3D's standard pattern. `cull` is "none", "back"
    or "front". If `clip` is on the GPU, so are the hits.
    """
    ids, depth, barycentrics = _hits(clip, triangles, size, samples, cull, backend, 1)
    return Hits(ids[..., 0], depth[..., 0], barycentrics[..., 0, :])


def peel(
    clip: ArrayLike,
    triangles: ArrayLike,
    *,
    size: Sequence[int],
    layers: int,
    samples: int = 1,
    cull: str = "none",
    backend: str = "auto",
) -> Hits:
    """Like `rasterize`, but the `layers` nearest hits at each sample, with ids of shape (H, W, S, layers)."""
    layers = checks.integer("layers", layers, 1, limits.PEEL_LAYERS)
    return Hits(*_hits(clip, triangles, size, samples, cull, backend, layers))


def interpolate(attributes: ArrayLike, triangles: ArrayLike, hits: Hits) -> NDArray[Any]:
    """(V, C) `attributes` at each hit, as (H, W, S, C), or (H, W, S, layers, C) from `peel`; 0 where nothing is hit.

    The result is float32, or float64 for attributes of that type on the host.
    """
    if not isinstance(hits, Hits):
        raise CuvisError(f"hits must come from rasterize or peel, not {checks.shown(hits)}")
    gpu = _first_gpu(attributes, triangles, hits.triangle_id)
    if gpu is not None:
        return _with_backend(
            "cuda", gpu, lambda opened: _interpolate_on_device(cast(DeviceBackend, opened), attributes, triangles, hits)
        )
    values = checks.numeric("attributes", attributes)
    if values.ndim != 2:
        raise CuvisError(f"attributes must have shape (V, C), a row for each vertex, not {values.shape}")
    values = values.astype(np.float64 if values.dtype.kind == "f" and values.itemsize > 4 else np.float32, copy=False)
    corners = checks.indices("triangles", triangles, 3, len(values))
    ids, weights = checks.numeric("hits.triangle_id", hits.triangle_id), checks.numeric("hits", hits.barycentrics)
    _require_matching(ids, weights)
    if ids.dtype.kind not in "iu" or (ids.size and ids.max() >= len(corners)):
        raise CuvisError(f"hits name triangles beyond the {len(corners)} in triangles; give those that were drawn")

    try:
        result = np.zeros((ids.size, values.shape[1]), values.dtype)
    except MemoryError:
        raise CuvisError(f"out of memory for {values.shape[1]:,} attributes at each of {ids.size:,} hits") from None
    flat_ids, flat_weights = ids.ravel(), weights.reshape(-1, 3)
    covered = np.flatnonzero(flat_ids >= 0)
    step = max(1, _CHUNK_VALUES // max(1, values.shape[1]))
    with np.errstate(all="ignore"):
        for first in range(0, len(covered), step):
            chunk = covered[first : first + step]
            vertices, shares = corners.take(flat_ids[chunk], axis=0), flat_weights.take(chunk, axis=0)
            a, b, c = (values.take(vertices[:, k], axis=0) * shares[:, k, None] for k in range(3))
            result[chunk] = a + b + c
    return result.reshape(*ids.shape, values.shape[1])


def _require_matching(ids: Resident, weights: Resident) -> None:
    if tuple(weights.shape) != (*ids.shape, 3):
        raise CuvisError(f"hits.barycentrics must have shape {(*ids.shape, 3)}, not {tuple(weights.shape)}")


def _interpolate_on_device(backend: DeviceBackend, attributes: Any, triangles: Any, hits: Hits) -> NDArray[Any]:
    values = _floats(backend, "attributes", attributes)
    if len(values.shape) != 2:
        raise CuvisError(f"attributes must have shape (V, C), a row for each vertex, not {tuple(values.shape)}")
    ids = backend.adopt(hits.triangle_id, np.int32, "hits.triangle_id")
    if ids is None:
        ids = np.ascontiguousarray(checks.numeric("hits.triangle_id", hits.triangle_id), np.int32)
    weights = _floats(backend, "hits.barycentrics", hits.barycentrics)
    _require_matching(ids, weights)
    result: NDArray[Any] = backend.interpolate(values, _triangles(backend, triangles, values.shape[0]), ids, weights)
    return result


def _floats(backend: Backend, name: str, value: Any) -> Resident:
    adopted = backend.adopt(value, np.float32, name)
    return np.require(checks.numeric(name, value), np.float32, ["C", "A"]) if adopted is None else adopted


def _triangles(backend: Backend, triangles: Any, vertex_count: int) -> Resident:
    corners = backend.adopt(triangles, np.int32, "triangles")
    if corners is None:
        corners = checks.indices("triangles", triangles, 3, vertex_count)
    elif len(corners.shape) != 2 or corners.shape[1] != 3:
        raise CuvisError(f"triangles must have shape (N, 3), not {tuple(corners.shape)}")
    if corners.shape[0] > limits.MESH_TRIANGLES:
        raise CuvisError(f"triangles has {corners.shape[0]} rows, and the limit is {limits.MESH_TRIANGLES}")
    return corners


def _hits(
    clip: Any, triangles: Any, size: Sequence[int], samples: int, cull: str, name: str, layers: int
) -> tuple[Resident, ...]:
    width, height = image_size(size)
    samples = checks.integer("samples", samples, 1, limits.SAMPLES)
    if samples not in STANDARD_OFFSETS:
        raise CuvisError(f"samples must be 1, 2, 4, 8 or 16, the counts that have a standard pattern, not {samples}")
    winding = CONSTANTS[_CULLS[checks.choice("cull", cull, options.CULLS)]]
    on_gpu = is_on_gpu(clip)

    def work(backend: Backend) -> tuple[Resident, ...]:
        vertices = _floats(backend, "clip", clip if on_gpu else checks.rows("clip", clip, (4,)))
        if len(vertices.shape) != 2 or vertices.shape[1] != 4:
            raise CuvisError(f"clip must have shape (N, 4), not {tuple(vertices.shape)}")
        if vertices.shape[0] > limits.MESH_VERTICES:
            raise CuvisError(f"clip has {vertices.shape[0]} rows, and the limit is {limits.MESH_VERTICES}")
        corners = _triangles(backend, triangles, vertices.shape[0])
        patterns = standard_patterns(samples)
        fields = {"width": width, "height": height, "projection": CONSTANTS["kClipSpace"], "pixel_size": 1}
        fields.update(near_key=-1, far_key=1, item_count=1, draw_count=1, triangle_count=corners.shape[0])
        job = ClipJob(
            view_record(patterns, fields), patterns.layers, patterns.table, vertices, corners, winding, layers
        )
        return backend.rasterize(job, resident=on_gpu)

    return _with_backend(checks.choice("backend", name, options.BACKENDS), _first_gpu(clip, triangles), work)


def _first_gpu(*arrays: object) -> int | None:
    return next((gpu for gpu in map(gpu_of, arrays) if gpu is not None), None)


def _with_backend(name: str, gpu: int | None, work: Callable[[Backend], _Result]) -> _Result:
    backend, guard = _shared_backend("cuda" if name == "auto" and gpu is not None else name, gpu)
    return guard.run(lambda: work(backend))


@cache
def _shared_backend(name: str, gpu: int | None) -> tuple[Backend, Guard]:
    """Kept between calls, with its loaded kernels and its working memory."""
    return open_backend(name, gpu=gpu), Guard()
