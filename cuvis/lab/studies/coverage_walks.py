"""The parts of the coverage study that go pixel by pixel: traversal orders and line rules."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

import cuvis
from cuvis.lab.content import Array, Bars, Figure, Parts, PixelGrid, Row, Section, Table
from cuvis.lab.experiment import Experiment
from cuvis.lab.techniques.cache import run_cache
from cuvis.lab.techniques.lines import RULES
from cuvis.lab.techniques.scan import Screen, boxes, cross, edge_functions
from cuvis.lab.techniques.traversal import ORDERS, Walk
from cuvis.lab.zbuffer import ZBuffer, flat_camera, flat_positions

_MOST_SAMPLES, _MOST_TRIANGLES, _MOST_OUTLINES = 200_000, 20_000, 600
_BLOCK = 4  # pixels a side: 64 bytes of RGBA8, a common cache line
_DRAWN_TRIANGLE = np.array([(0.7, 1.2), (15.6, 4.4), (4.3, 15.7)])
_DRAWN_POLYLINE = np.array([(1.1, 8.9), (9.9, 6.1), (13.2, 1.15), (22.85, 3.95)])


def traversal_orders(lab: Experiment, cache_blocks: int) -> Section:
    screen = _bounded(lab)
    width = screen.size[0]
    drawn = ZBuffer(screen, lab.backend).triangle.ravel()
    rows: list[Row] = []
    first_found = None
    for name, order in lab.each(ORDERS.items(), 0.8, 0.97):
        walks = _walk(screen, order)
        found = {(index, y * width + x) for index, walk in enumerate(walks) for x, y in walk.covered}
        first_found = found if first_found is None else first_found
        pixels = {pixel for _, pixel in found}
        blocks = [y // _BLOCK * width + x // _BLOCK for walk in walks for x, y in walk.covered]
        whole = [accepted for walk in walks for *_, accepted in walk.blocks]
        rows.append(
            {
                "order": name,
                "samples_tested": sum(walk.samples_tested for walk in walks),
                "samples_covered": len(blocks),
                "blocks_tested": sum(walk.blocks_tested for walk in walks),
                "blocks_accepted": sum(whole),
                "blocks_rejected": len(whole) - sum(whole),
                "cache_misses": len(run_cache(blocks, cache_blocks, lru=True)[0]),
                "unlike_first": len(found ^ first_found),
                "wrong_pixels": sum(
                    (triangle, pixel) not in found if triangle >= 0 else pixel in pixels
                    for pixel, triangle in enumerate(drawn.tolist())
                ),
            }
        )
    with_blocks = [{**row, "tests": row["samples_tested"] + row["blocks_tested"]} for row in rows]
    parts: Parts = [
        "All these orders find the same samples. They differ in how many they test in vain, and in how well they "
        "stay within the blocks of memory that the cache holds. The bounding box tests everything in it. Scanline "
        "solves for each row's ends, with divisions, and tests nothing. Backtrack and zig-zag feel their way along "
        "the edges. Morton and Hilbert curves test the whole box too, but finish one block before the next. The "
        "hierarchy tests a block's corners, and accepts or rejects it whole unless an edge passes through.",
        Figure(
            "coverage-orders",
            "The line starts at the dot. Blue samples are covered, and orange ones were tested in vain. In the "
            "hierarchy, green blocks were accepted whole and red ones rejected whole.",
            [_drawing(name, order) for name, order in ORDERS.items()],
            4,
        ),
        Figure(
            "coverage-traversal",
            f"For {len(screen):,} of the scene's triangles. The cache holds the {cache_blocks} blocks of {_BLOCK} x "
            f"{_BLOCK} pixels that were written last. With triangles smaller than a block, the order hardly matters.",
            [
                Bars("Tests", with_blocks, "order", ("tests", "samples and blocks tested")),
                Bars("Cache misses", rows, "order", ("cache_misses", "blocks loaded")),
            ],
        ),
        Table(
            "coverage-traversal",
            rows,
            {
                "unlike_first": "samples that only one of this order and the bounding box found.",
                "wrong_pixels": "pixels where the samples found disagree with the renderer's Z-buffer.",
            },
        ),
    ]
    return Section("Traversal orders", parts)


def _bounded(lab: Experiment) -> Screen:
    """A run of triangles, from the first that is seen, that plain Python can walk in a second or so."""
    screen = lab.screen.snapped()
    first, last = boxes(screen)
    samples = (last - first + 1).clip(0).prod(axis=1)
    start = 0
    if len(screen) > _MOST_TRIANGLES or samples.sum() > _MOST_SAMPLES:
        start = lab.zbuffer.triangle[lab.zbuffer.triangle >= 0].min()
    count = np.clip(np.searchsorted(samples[start:].cumsum(), _MOST_SAMPLES, side="right"), 1, _MOST_TRIANGLES)
    if count < len(screen):
        lab.notes.append(f"Traversal goes one sample at a time, so it got {count:,} of the triangles, all in a row.")
    if (shrink := math.ceil(math.sqrt(samples[start] / _MOST_SAMPLES))) > 1:
        lab.notes.append(f"Traversal got a triangle too large to walk, so it drew that at 1/{shrink} of the size.")
        width, height = (math.ceil(side / shrink) for side in screen.size)
        screen = replace(screen, size=(width, height), xy=screen.xy / shrink).snapped()
    return screen[start : start + count]


def _walk(screen: Screen, order: Callable[[Walk], None]) -> list[Walk]:
    first, last = boxes(screen)
    walks = list(map(Walk, edge_functions(screen).tolist(), first.tolist(), last.tolist()))
    for walk in walks:
        if walk.columns and walk.rows:
            order(walk)
    return walks


def _drawing(name: str, order: Callable[[Walk], None]) -> PixelGrid:
    ones = np.ones((1, 3))
    (walk,) = _walk(Screen((16, 16), _DRAWN_TRIANGLE[None], ones, ones, np.zeros(1, int), np.eye(3)[None]), order)
    visited = np.array(walk.visited)
    title = f"{name}: {walk.samples_tested + walk.blocks_tested} tests"
    return PixelGrid(
        title, (16, 16), _DRAWN_TRIANGLE[[0, 1, 2, 0]], np.array(walk.covered), visited, visited, walk.blocks
    )


def line_rules(lab: Experiment) -> Section:
    seen = np.unique(lab.zbuffer.triangle[lab.zbuffer.triangle >= 0])
    seen = seen[:: -(-len(seen) // _MOST_OUTLINES)]
    outlines = lab.screen.snapped().xy[seen][:, [0, 1, 2, 0]]
    own = _renderers_lines(lab, outlines)
    rows, drawings = [], []
    for name, rule in RULES.items():
        offsets, twice, lit = [], 0, np.zeros(own.shape, bool)
        for outline in outlines:
            edges = [rule(start, end) for start, end in pairwise(outline)]
            for pixels, (start, end) in zip(edges, pairwise(outline), strict=True):
                offsets.append(np.abs(cross(pixels + 0.5 - start, end - start)) / (np.linalg.norm(end - start) or 1))
            pixels = np.concatenate(edges)
            twice += len(pixels) - len(np.unique(pixels, axis=0))
            x, y = pixels[((pixels >= 0) & (pixels < lab.size)).all(axis=1)].T
            lit[y, x] = True
        distance = np.concatenate(offsets)
        rows.append(
            {
                "rule": name,
                "pixels_drawn": len(distance),
                "drawn_twice": twice,
                "mean_distance": distance.mean() if distance.size else None,
                "worst_distance": distance.max() if distance.size else None,
                "unlike_cuvis": (lit != own).sum(),
            }
        )
        pixels, times = np.unique(
            np.concatenate([rule(*ends) for ends in pairwise(_DRAWN_POLYLINE)]), axis=0, return_counts=True
        )
        drawings.append(PixelGrid(name, (24, 10), _DRAWN_POLYLINE, pixels[times == 1], pixels[times > 1]))
    parts: Parts = [
        "Bresenham's algorithm first moves a line's ends to pixel centres, so the line strays, and it draws both "
        "ends, so joints are drawn twice, which shows when blending. The diamond-exit rule of OpenGL and Direct3D "
        "lights a pixel if the true line leaves a diamond inside it. It keeps to the line, and a joint is drawn once.",
        Figure("coverage-lines", "Three joined lines. Orange pixels were drawn twice.", drawings),
        f"The table is for the outlines of {len(seen):,} of the triangles in view. cuvis itself draws a line as a "
        "thin parallelogram, which lights the diamond-exit rule's pixels except at the two ends.",
        Table(
            "coverage-lines",
            rows,
            {
                "drawn_twice": "within one outline. The two sides of a sharp corner share pixels under any rule.",
                "mean_distance": "from a pixel's centre to the true line, in pixels.",
                "unlike_cuvis": "pixels lit by only one of this rule and the renderer's lines.",
            },
        ),
    ]
    return Section("Lines", parts)


def _renderers_lines(lab: Experiment, outlines: Array) -> Array:
    """(H, W) bool: the pixels that the renderer lights for the outlines (n, 4, 2)."""
    starts = np.arange(outlines.shape[0] * 4).reshape(-1, 4)[:, :3].reshape(-1, 1)
    lines = cuvis.Lines(flat_positions(outlines, np.full(outlines.shape[:2], 0.5)), starts + np.array([0, 1]))
    frame = cuvis.render(
        cuvis.Scene(lines), flat_camera(lab.size), samples=1, outputs=("triangle_id",), backend=lab.backend
    )
    return np.asarray(frame.triangle_id >= 0)
