"""Lays out forms and jobs as the compiled kernels read them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.job import ClipJob, Floats, Form, Records
from cuvis.backends.records import CONSTANTS, DRAW, ITEM
from cuvis.scene.color import srgb_to_linear

CLUSTER_SIZE = CONSTANTS["kClusterSize"]
SRGB_TO_LINEAR = srgb_to_linear(np.arange(256, dtype=np.uint8))


def _rows_of_eight(count: int, columns: Sequence[tuple[int, NDArray[np.float32] | None]]) -> Floats:
    rows = np.zeros((count, 8), np.float32)
    for first, values in columns:
        if values is not None:
            # As one opaque element a row, which NumPy copies several times faster than three floats.
            element = np.dtype((np.void, 4 * values.shape[1]))
            np.ndarray(count, element, rows, 4 * first, (32,))[:] = values.view(element)[:, 0]
    return rows


def vertex_rows(form: Form) -> Floats:
    """`Form.vertices` of the records, from arrays on the host."""
    return _rows_of_eight(len(form.positions), [(0, form.positions), (3, form.normals), (6, form.uvs)])


def extra_rows(form: Form) -> Floats | None:
    """`Form.extras` of the records."""
    if form.tangents is None and form.uvs2 is None:
        return None
    return _rows_of_eight(len(form.positions), [(0, form.tangents), (4, form.uvs2)])


def cluster_counts(triangle_count: int) -> tuple[int, int]:
    """`Form.cluster_count` and `Form.box_stride`."""
    clusters = -(-triangle_count // CLUSTER_SIZE)
    return clusters, -(-clusters // 16) * 16


def clip_tables(job: ClipJob) -> tuple[Records, Records]:
    """The one item and the one draw of a job in clip space."""
    items, draws = np.zeros(1, ITEM), np.zeros(1, DRAW)
    items["draw_count"] = 1
    draws["time_end"], draws["time_scale"], draws["cull"] = 2, 1, job.cull
    return items, draws
