"""The transform stage: batches of a job's triangles, and their corners in view space."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cuvis.backends.job import Job
from cuvis.backends.reference.arrays import Array, K, Record, each_step, lerp, lookup, pick, transform_points
from cuvis.backends.reference.geometry import Geometry
from cuvis.backends.reference.samples import Sampler
from cuvis.backends.reference.texture import MipChain


class Drawing:
    """A job, with all that it refers to."""

    def __init__(self, job: Job, geometry: Geometry, textures: Sequence[MipChain]) -> None:
        self.job, self.geometry, self.textures = job, geometry, textures
        self.sampler = Sampler(job)
        self.view = self.sampler.view
        self._first_ids = job.items["first_triangle"].astype(np.int64)
        self._draw_order = _item_then_time(job.draws["item"], job.draws["time_begin"])

    def batches(self) -> Iterator[tuple["Triangles", float, float]]:
        """Every triangle of every draw, with the share of them all that is done before and after the batch."""
        counts = np.diff(self._first_ids, append=self.view.triangle_count)[self.job.draws["item"]]
        done, total = 0, int(counts.sum())
        for draw, row in each_step(counts):
            yield Triangles(self, draw, row), done / total, (done + len(row)) / total
            done += len(row)

    def find(self, ids: Array, time: Array) -> "Triangles":
        """The triangles with these ids, each in the draw that holds its time."""
        item = np.searchsorted(self._first_ids, ids, side="right") - 1
        draw = np.searchsorted(self._draw_order, _item_then_time(item, time), side="right") - 1
        return Triangles(self, draw, ids - self._first_ids[item])


def _item_then_time(item: Array, time: Array) -> Array:
    # Floats that are not negative order as their bits do.
    order: Array = item.astype(np.int64) << 32 | np.abs(time).view(np.int32)
    return order


class Triangles:
    """Triangles of any draws. Where all are of one draw, what is looked up from it is a single value."""

    def __init__(self, drawing: Drawing, draw: Array, row: Array) -> None:
        self.drawing, self.view, self.row = drawing, drawing.view, row
        self._job = drawing.job
        self._draw = draw[:1] if (draw == draw[:1]).all() else draw

    def __len__(self) -> int:
        return len(self.row)

    def take(self, index: Array) -> "Triangles":
        return Triangles(self.drawing, pick(self._draw, index), self.row[index])

    def draw(self, field: str) -> Array:
        return lookup(self._job.draws, field, self._draw)

    def item(self, field: str) -> Array:
        return lookup(self._job.items, field, self.draw("item"))

    def material(self, field: str) -> Array:
        return lookup(self._job.materials, field, self.item("material"))

    def pose(self, when: str, field: str) -> Array:
        """`when` is "begin" or "end" of the draw, or "still" for the frame's own time."""
        return lookup(self._job.poses, field, self.item("still_pose") if when == "still" else self.draw(f"pose_{when}"))

    @cached_property
    def ids(self) -> Array:
        ids: Array = self.item("first_triangle") + self.row
        return ids

    @cached_property
    def moves(self) -> Array:
        moves: Array = self.draw("pose_begin") != self.draw("pose_end")
        return moves

    def has(self, attribute: str) -> Array:
        return self.drawing.geometry.has(attribute, self.pose("begin", "form"))

    def attribute(self, name: str, when: str = "begin") -> Array:
        """(width, 3, n) float32."""
        return self.drawing.geometry.at_corners(name, self.pose(when, "form"), self.row)

    def progress(self, time: Array) -> Array:
        """How far each draw has come, up to 1."""
        progress: Array = np.minimum((time - self.draw("time_begin")) * self.draw("time_scale"), 1)
        return progress

    def corners(self, when: str, precise: bool = False) -> Array:
        """In view space, (3, 3, n); float64 if precise."""
        matrix = self.pose(when, "precise_view_from_local" if precise else "view_from_local")
        corners = transform_points(matrix, self.attribute("positions", when))
        thin = self.item("primitive") != K.kTriangles
        return np.where(thin, self._widened(corners), corners) if thin.any() else corners

    def corners_at(self, time: Array, precise: bool = False) -> Array:
        begin = self.corners("begin", precise)
        return lerp(begin, self.corners("end", precise), self.progress(time)) if self.moves.any() else begin

    def _widened(self, thin: Array) -> Array:
        """Each line's or point's half of its quad. Offsets are times w, which makes them constant in pixels."""
        a, b = thin[:, 0], thin[:, 2]
        wa, wb = divisor(self.view, a[2]), divisor(self.view, b[2])
        half_width, is_point = self.item("half_width"), self.item("primitive") == K.kPoints
        across = _step_across((b[:2] * wa - a[:2] * wb).astype(np.float32), half_width)
        x, y = (np.where(is_point, np.array([[0], [1]], np.float32), across) * half_width).astype(thin.dtype)
        along = np.where(is_point, half_width, 0)

        def corner(end: Array, w: Array, side: int, forward: int) -> Array:
            return np.stack([end[0] + (side * x + forward * along) * w, end[1] + side * y * w, end[2]])

        quad = [corner(a, wa, -1, -1), corner(a, wa, 1, -1), corner(b, wb, 1, 1), corner(b, wb, -1, 1)]
        odd = self.row % 2 == 1
        return np.stack([quad[0], np.where(odd, quad[2], quad[1]), np.where(odd, quad[3], quad[2])], axis=1)


def _step_across(along: Array, half_width: Array) -> Array:
    """A unit step across lines: at right angles, or along the minor axis for those up to a pixel wide."""
    unit = along / np.abs(along).max(axis=0)
    square = np.stack([-unit[1], unit[0]]) / np.sqrt(unit[0] * unit[0] + unit[1] * unit[1])
    x_major = np.abs(along[0]) >= np.abs(along[1])
    sign = np.where(along >= 0, 1, -1)
    minor = np.stack([-sign[1] * ~x_major, sign[0] * x_major]).astype(np.float32)
    return np.where(half_width <= 0.5, minor, square)


def divisor(view: Record, depth: Array) -> Array:
    """The homogeneous w of points at this depth."""
    return depth if view.projection == K.kPerspective else np.ones_like(depth)


def homogeneous(view: Record, corners: Array) -> Array:
    """(x, y, z, w) with x / w and y / w in pixels from the image's centre, and z / w the depth of a sharp key."""
    if view.projection == K.kClipSpace:
        return np.stack([corners[0] * (view.width / 2), corners[1] * (-view.height / 2), corners[2], corners[3]])
    x, y, depth = corners
    one = np.ones_like(depth)
    return np.stack([x, y, -one, depth] if view.projection == K.kPerspective else [x, y, depth, one])
