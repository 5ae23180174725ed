"""Cuts an exposure into segments in which motion is straight enough, for each group of items that move together."""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cuvis.errors import CuvisWarning
from cuvis.pipeline import boxes, chords
from cuvis.pipeline.layout import Indices, Layout
from cuvis.pipeline.shapes import Shape
from cuvis.pipeline.views import Sight, sight_from
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles
from cuvis.scene.tracks import matrices_at, turn_rate_of

_TICKS = 2**24  # boundaries are whole ticks of the exposure, which float32 holds exactly
_MOST_SEGMENTS = 4096  # of one item
_MOST_DRAWS = 2**18  # of a group of items, unless that leaves each fewer than _FEWEST_SEGMENTS
_MOST_DEFORMED_VERTICES = 2**23  # likewise, over all the forms of a group
_FEWEST_SEGMENTS = 8
_LARGEST_TURN = 90  # degrees in a segment, before its error is even measured
_MOST_ALIGNED = 16
_GENTLE_PIECES = 8
_MARGIN = 1.1  # on an estimated count, so that one round is usually enough
_ROUNDS = 3
_MOST_PIECES = 64  # in one round, since an error is seldom spread evenly over a segment that needs more
_MOST_KINDS = 16  # of ways in which a group's items are cut, since each is worked on by itself
_CHUNK_POINTS = 2**16
_CROWD = 256  # more still items than this are measured by the boxes around neighbours
_WATCHED_VERTICES = 32  # of each kind in `_watched_vertices`


class Segments(NamedTuple):
    ticks: Indices  # (s + 1,) boundaries
    opens: Doubles  # (s,) seconds at which each begins
    closes: Doubles  # (s,) and ends; at a knot that is just before the next one opens

    @property
    def shares(self) -> Doubles:
        return self.ticks / _TICKS

    @property
    def lengths(self) -> Indices:
        return self.ticks[1:] - self.ticks[:-1]

    @property
    def ends(self) -> Doubles:
        """The times at which any opens or closes, sorted."""
        return np.array(sorted({*self.opens.tolist(), *self.closes.tolist()}))


class Group(NamedTuple):
    """Rows that share their segments, at the times when those open and close."""

    rows: Indices
    segments: Segments
    times: Doubles  # (k,) sorted
    world_from_local: Doubles  # (rows, k or 1, 4, 4)
    sight: Sight  # (k or 1, ...)


class _Kind(NamedTuple):
    """What the rows that are measured together have in common."""

    knots: tuple[float, ...]  # within the exposure
    deforms: bool = False
    crowd: bool = False  # of items that stand still


class Cutter:
    """One exposure of one layout through one camera."""

    def __init__(
        self, layout: Layout, camera: Camera, start: float, duration: float, screen: chords.Screen, goal: chords.Goal
    ) -> None:
        self._layout, self._camera, self._screen, self._goal = layout, camera, screen, goal
        self._start, self._duration = start, duration
        self._watched: dict[Shape, Indices] = {}
        rates = [turn_rate_of(track) + turn_rate_of(camera._track) for track in (*layout.movers.tracks, None)]
        turns_far = max(rates) * duration > _LARGEST_TURN
        self._turn_rates = np.array(rates)[layout.movers.track_of] if turns_far else None

    def groups(self) -> Iterator[Group]:
        camera_knots = () if self._camera._track is None else self._within(self._camera._track.knots)
        for (knots, deforms, _), rows in self._by_kind().items():
            most = max(_FEWEST_SEGMENTS, min(_MOST_SEGMENTS, _MOST_DRAWS // len(rows)))
            curves = self._camera._track is not None or self._layout.movers.track_of[rows].max() >= 0
            if deforms:
                shapes = {self._layout.rows[row].shape for row in rows}
                curves |= not all(shape.deformation and shape.deformation.linear for shape in shapes)
                vertices = sum(len(shape.form.positions) for shape in shapes)
                most = max(_FEWEST_SEGMENTS, min(most, _MOST_DEFORMED_VERTICES // vertices))
            segments = self._between(sorted({*knots, *camera_knots}), most)
            if curves:
                yield from self._refined(rows, segments, None, most, deforms, _ROUNDS)
            else:
                yield self._evaluated(rows, segments, segments.ends)

    def _within(self, knots: Doubles) -> tuple[float, ...]:
        first, last = knots.searchsorted((self._start, self._start + self._duration), side="right")
        return tuple(knots[first:last].tolist())

    def _by_kind(self) -> dict[_Kind, Indices]:
        tracks, track_of, deforming = self._layout.movers
        if not tracks and not deforming:
            return {_Kind(()): np.arange(len(track_of))}
        track_kinds = [_Kind(self._within(track.knots)) for track in tracks]
        track_kinds.append(_Kind((), crowd=int((track_of < 0).sum()) > _CROWD))
        numbers: dict[_Kind, int] = {}
        labels = np.array([numbers.setdefault(kind, len(numbers)) for kind in track_kinds])[track_of]
        for shape, rows in deforming.items():
            assert shape.deformation is not None
            own = self._within(shape.deformation.knots)
            for row in rows:
                knots = tuple(sorted({*own, *track_kinds[track_of[row]].knots}))
                labels[row] = numbers.setdefault(_Kind(knots, deforms=True), len(numbers))
        kinds = list(numbers)
        return {kinds[labels[rows[0]]]: rows for rows in _members(labels)}

    def _between(self, knots: list[float], most: int) -> Segments:
        if len(knots) >= most:
            knots = knots[:: -(-len(knots) // (most - 1))]
        opens = [self._start, *knots]
        closes = [*(math.nextafter(knot, -math.inf) for knot in knots), self._start + self._duration]
        ticks = [*(min(round((time - self._start) / self._duration * _TICKS), _TICKS) for time in opens), _TICKS]
        lasting = [
            span for span, end in zip(zip(ticks, opens, closes, strict=False), ticks[1:], strict=True) if end > span[0]
        ]
        first_ticks, kept_opens, kept_closes = zip(*lasting, strict=True)
        return Segments(np.array([*first_ticks, _TICKS]), np.array(kept_opens), np.array(kept_closes))

    def _evaluated(self, rows: Indices, segments: Segments, times: Doubles) -> Group:
        camera = self._camera
        poses = matrices_at(camera._motion, times[:1] if camera._track is None else times)
        sight = sight_from(poses, camera._projection, self._layout.origin)
        return Group(rows, segments, times, self._layout.world_at(rows, times), sight)

    def _refined(
        self, rows: Indices, segments: Segments, together: Indices | None, most: int, deforms: bool, rounds: int
    ) -> Iterator[Group]:
        opens, closes = segments.opens, segments.closes
        ends = segments.ends
        if not rounds or len(opens) >= most:
            yield self._evaluated(rows, segments, ends)
            return
        probe_times = opens[:, None] + (closes - opens)[:, None] * chords.PROBES
        probe_times[:, -1] = closes
        times = np.array(sorted(set(probe_times.ravel().tolist())))
        probed = self._evaluated(rows, segments, times)
        needed, turning = self._needed_pieces(probed, times.searchsorted(probe_times), deforms)
        if needed.max() <= 1:
            yield _part(probed, slice(None), ends)
            return

        pieces = self._whole_pieces(needed, segments, deforms)
        if together is None:
            together = self._moving_together(probed)
        if len(rows) > 1:
            shared = np.ones((together.max() + 1, len(opens)), np.intp)
            np.maximum.at(shared, together, pieces)
            pieces = shared[together]
        if not turning:
            # An estimate is trusted on a gentle curve with room to spare, and for deformations, which are dear.
            gentle = needed.max() <= _GENTLE_PIECES and ((needed <= 1) | (_MARGIN * needed <= pieces)).all()
            rounds = 0 if gentle or (deforms and pieces.max() < _MOST_PIECES) else rounds - 1
        for members in _alike(pieces):
            finer = self._split(segments, pieces[members].max(axis=0), most)
            if len(finer.opens) == len(opens):
                yield _part(probed, members, ends)
            else:
                yield from self._refined(rows[members], finer, together[members], most, deforms, rounds)

    def _whole_pieces(self, needed: Doubles, segments: Segments, deforms: bool) -> Indices:
        pieces = np.ceil(np.where(needed > 1, _MARGIN * needed, 1))
        if self._goal.aligned:
            # A count that is rounded up to a power of two, and then checked, needs no margin.
            lengths = segments.lengths
            rounded = np.exp2(np.ceil(np.log2(pieces if deforms else np.maximum(needed, 1))))
            pieces = np.where((rounded <= _MOST_ALIGNED) & (lengths & lengths - 1 == 0), rounded, pieces)
        return pieces.astype(np.intp)

    def _needed_pieces(self, probed: Group, probes: Indices, deforms: bool) -> tuple[Doubles, bool]:
        """(rows, segments): how many pieces each needs; and whether a turn was too large to measure."""
        all_rows, all_world, local_boxes = probed.rows, probed.world_from_local, self._layout.boxes[probed.rows]
        least_depths = chords.least_depths(local_boxes, all_world[:, 0])
        crowd = len(all_rows) > _CROWD and all_world.shape[1] == 1 and not deforms
        if crowd:
            eyes = matrices_at(self._camera._motion, probed.times)[:, :3, 3] - self._layout.origin
            world_boxes = boxes.transformed_boxes(all_world[:, 0], local_boxes)
            local_boxes, least_depths = chords.merged_with_neighbours(world_boxes, least_depths, eyes, self._screen)
            all_rows, all_world = all_rows[: len(local_boxes)], np.tile(np.eye(4), (len(local_boxes), 1, 1, 1))
        pieces = np.ones((len(all_rows), len(probes)))
        turning = False
        vertices = self._deformed_points(probed) if deforms else {}
        step = max(1, _CHUNK_POINTS // (probes.size * (4 * _WATCHED_VERTICES if deforms else 9)))
        for first in range(0, len(pieces), step):
            chunk = slice(first, first + step)
            rows, world = all_rows[chunk], all_world[chunk]
            matrices = _at(probed.sight.view_from_world @ world, probes, axis=1)
            if deforms:
                points = np.array([vertices[self._layout.rows[row].shape] for row in rows])[:, probes]
            elif chords.is_straight(matrices):
                continue
            else:
                points = chords.box_probes(local_boxes[chunk], matrices)
            points = boxes.transformed(matrices, points)
            errors = chords.chord_errors(points, least_depths[chunk], self._screen, self._goal)
            pieces[chunk] = np.minimum(np.sqrt(errors / self._goal.tolerance), _MOST_PIECES)
            if self._turn_rates is None:
                continue
            turns = self._turn_rates[rows, None] * (probed.segments.closes - probed.segments.opens) / _LARGEST_TURN
            turns *= (matrices[..., :3] != matrices[:, :, :1, :, :3]).any(axis=(2, 3, 4))
            turning |= bool(turns.max() > 1)
            if turns.sum(axis=1).max() > _MOST_SEGMENTS:
                warnings.warn("something turns too often in one exposure to follow its arc", CuvisWarning, stacklevel=2)
            pieces[chunk] = np.where(turns > 1, np.minimum(turns, _MOST_SEGMENTS), pieces[chunk])
        if crowd:
            pieces = np.tile(pieces.max(axis=0), (len(probed.rows), 1))
        return pieces, turning

    def _deformed_points(self, probed: Group) -> dict[Shape, Doubles]:
        """(times, P, 3) for each shape."""
        points = {}
        for shape in {self._layout.rows[row].shape for row in probed.rows}:
            if shape not in self._watched:
                self._watched[shape] = _watched_vertices(shape, probed.times)
            watched = self._watched[shape]
            points[shape] = np.array([shape.state_at(t).positions[watched] for t in probed.times.tolist()], np.float64)
        return points

    def _moving_together(self, probed: Group) -> Indices:
        """A number for each row, the same for those whose motion is the same even if their tracks are not."""
        world = probed.world_from_local
        if world.shape[1] == 1 or len(world) == 1:
            return np.zeros(len(world), np.intp)
        first, later = world[:, :1, :3], world[:, [world.shape[1] // 2, -1], :3]
        turn = later[..., :3] @ boxes.inverses(first[..., :3])
        move = (later[..., 3:] - turn @ first[..., 3:]) / (self._layout.size or 1)
        # The offset keeps round numbers away from the borders between bins.
        motion = np.floor(np.nan_to_num(np.concatenate([turn, move], axis=-1)) * 1e4 + 0.382)
        together = np.unique(motion.reshape(len(world), -1), axis=0, return_inverse=True)[1].ravel()
        return np.asarray(together, np.intp)

    def _split(self, segments: Segments, pieces: Indices, most: int) -> Segments:
        lengths = segments.lengths
        pieces = np.minimum(pieces, lengths)
        if pieces.sum() > most:
            pieces = 1 + (pieces - 1) * (most - len(pieces)) // (pieces.sum() - len(pieces))
        parent = np.arange(len(pieces)).repeat(pieces)
        piece = np.arange(len(parent)) - (pieces.cumsum() - pieces)[parent]
        ticks = segments.ticks[parent] + lengths[parent] * piece // pieces[parent]
        earliest, closes = segments.opens[parent], segments.closes[parent]
        inner = np.minimum(np.maximum(self._start + ticks / _TICKS * self._duration, earliest), closes)
        opens = np.where(piece, inner, earliest)
        closes[:-1] = np.where(piece[1:], opens[1:], closes[:-1])
        return Segments(np.concatenate([ticks, segments.ticks[-1:]]), opens, closes)


def _watched_vertices(shape: Shape, times: Doubles) -> Indices:
    """Those that curve most, move most and lie farthest out, and an even spread of the rest."""
    count = len(shape.form.positions)
    if count <= 4 * _WATCHED_VERTICES:
        return np.arange(4 * _WATCHED_VERTICES) % count
    begin, between, end = times[[0, len(times) // 3, -1]].tolist()
    first, middle, last = (shape.state_at(time).positions for time in (begin, between, end))
    spread = np.arange(_WATCHED_VERTICES) * count // _WATCHED_VERTICES
    curves = middle - (first + (last - first) * ((between - begin) / (end - begin or 1)))
    chosen = [spread]
    for offsets in (curves, last - first, middle - np.median(middle[spread], axis=0)):
        lengths = np.nan_to_num(np.einsum("ij,ij->i", offsets, offsets), posinf=0)
        chosen.append(np.argpartition(lengths, -_WATCHED_VERTICES)[-_WATCHED_VERTICES:])
    return np.concatenate(chosen)


def _members(labels: Indices) -> list[Indices]:
    """The indices that have each label."""
    if labels.min() == labels.max():
        return [np.arange(len(labels))]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _alike(pieces: Indices) -> list[Indices]:
    """Sets of rows to cut in the same way: those that ask for the same or, if that makes too many, nearly the same."""
    if (pieces == pieces[0]).all():
        return [np.arange(len(pieces))]
    kinds = np.unique(pieces, axis=0, return_inverse=True)[1].ravel()
    return _members(kinds if kinds.max() < _MOST_KINDS else np.ceil(2 * np.log2(pieces.max(axis=1))).astype(np.intp))


def _at(values: Doubles, times: Indices, axis: int) -> Doubles:
    """Picks along an axis of times, which has one entry if the values stand still."""
    return values.take(times, axis=axis, mode="clip")


def _part(group: Group, members: Indices | slice, times: Doubles) -> Group:
    kept = group.times.searchsorted(times)
    world = group.world_from_local[members]
    sight = Sight(*(_at(values, kept, axis=0) for values in group.sight))
    return Group(
        group.rows[members], group.segments, times, _at(world, kept, 1) if world.shape[1] > 1 else world, sight
    )
