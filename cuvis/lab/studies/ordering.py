"""The painter's algorithm, a BSP tree and the Z-buffer."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

import cuvis
from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.lab import scenes
from cuvis.lab.content import Array, Bars, Figure, Parts, Picture, Row, Section, Table
from cuvis.lab.experiment import Experiment, Progress, generator, timed
from cuvis.lab.model import Model
from cuvis.lab.pictures import paint
from cuvis.lab.report import Report
from cuvis.lab.techniques import bsp
from cuvis.lab.techniques.blending import painters_order
from cuvis.lab.techniques.scan import Screen, scan
from cuvis.lab.zbuffer import ZBuffer, id_image
from cuvis.scene import checks

# A split leaves corners on the edges of other pieces. Snapping those as coarsely as usual would open cracks.
_BITS = 16
_SLACK = 1 / 128  # pixels
_WORK_PER_TRIANGLE = 5000  # a convex model's tree is one long chain, which takes quadratic time to build
_CASES = {"a cycle": scenes.cycle, "intersections": scenes.intersection, "shapes apart": scenes.apart}


def ordering(
    scene: cuvis.Scene | None = None,
    *,
    max_triangles: int = 10_000,
    seed: int = 0,
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """Wrong pixels, splits and time of three ways to hide surfaces, on a cycle, on intersections and on `scene`.

    A scene with more than `max_triangles` is simplified first, since a BSP tree can take quadratic time to build.
    """
    most = checks.integer("max_triangles", max_triangles, 16, limits.LAB_TRIANGLES)
    rng = generator(seed)
    default = ("a cycle", scenes.cycle)
    lab = Experiment(scene, camera, size, name, backend, progress, default=default)
    cases = {} if scene is None else {"your scene": lab}
    for case, make in _CASES.items():
        own_camera = camera if scene is None else None
        cases[case] = Experiment(None, own_camera, lab.size, None, lab.backend, None, default=(case, make))

    rows: list[Row] = []
    pictures: list[Picture] = []
    for case, view in lab.each(cases.items(), 0, 1):
        model, tree, seconds = _partition(view.model, most, rng)
        if len(model) < len(view.model):
            lab.notes.append(
                f"A BSP tree can take quadratic time to build, so all three methods draw {case} simplified to "
                f"{len(model):,} triangles. Raise max_triangles for more."
            )
        for row, picture in _compare(view, model, tree, seconds):
            rows.append({"case": case, **row})
            pictures.append(replace(picture, title=f"{row['method']}, {case}: {row['wrong_pixels']:,} wrong"))

    idea: Parts = [
        "The painter's algorithm sorts triangles by the distance of their centres and draws the far ones first. It "
        "fails where the centres mislead, and no order at all is right if triangles cross or overlap in a cycle.",
        "A BSP tree cures that ahead of time. It picks a triangle's plane, splits every triangle that crosses it, and "
        "repeats on both sides. Walking the tree, far side first, then gives a right order from any eye. The price is "
        "more triangles, and a new tree whenever something moves.",
        "The Z-buffer keeps the nearest depth at each pixel, so it needs no order, only memory.",
        Figure("ordering-pictures", "Red pixels show another surface than the renderer's Z-buffer does.", pictures),
    ]
    results: Parts = [
        Figure(
            "ordering-costs",
            "All three draw with the same NumPy rasterizer, so their times compare with each other, not with cuvis.",
            [
                Bars("Wrong pixels", rows, "case", ("wrong_pixels", "pixels"), "method"),
                Bars("Triangles drawn", rows, "case", ("triangles_drawn", "triangles, after splitting"), "method"),
                Bars("Time", rows, "case", ("seconds", "building, ordering and drawing (s)"), "method"),
            ],
        ),
        Table(
            "ordering",
            rows,
            {
                "wrong_pixels": "against the renderer's Z-buffer. Within 1/128 pixel of an edge, either side is right.",
                "splits": "times that a plane cut a triangle, into two or three.",
                "build_seconds": "paid once for a still scene. The rest of the seconds is paid for every frame.",
            },
        ),
    ]
    sections = [Section("Three ways to hide a surface", idea), Section("What each costs", results)]
    return lab.report("ordering", "Can sorting triangles replace a Z-buffer?", sections)


def _partition(whole: Model, most: int, rng: np.random.Generator) -> tuple[Model, bsp.Tree, float]:
    """The model, as far as it had to be simplified, its tree, and the seconds that the tree took."""
    work = _WORK_PER_TRIANGLE * most
    while True:
        model = whole.simplified(most)
        model = replace(model, triangles=model.triangles[np.linalg.norm(model.face_normals(), axis=1) > 0])
        if not len(model):
            raise CuvisError(
                f"nothing is left of the scene when it is simplified to {most} triangles; raise max_triangles"
            )
        tree, seconds = timed(bsp.build, model.corners, rng, work)
        if tree:
            return model, tree, seconds
        most = len(model) // 3


def _compare(view: Experiment, model: Model, tree: bsp.Tree, build_seconds: float) -> list[tuple[Row, Picture]]:
    def painter() -> tuple[Screen, Array]:
        screen = view.project(model.corners)
        screen = screen[painters_order(screen)]
        return screen, id_image(screen, scan(screen, _BITS).last())

    def walk_tree() -> tuple[Screen, Array]:
        order = tree.back_to_front(view.eye)
        screen = view.project(tree.pieces[order])
        return replace(screen, source=tree.source[order][screen.source]), id_image(screen, scan(screen, _BITS).last())

    def test_depth() -> tuple[Screen, Array]:
        screen = view.project(model.corners)
        return screen, id_image(screen, scan(screen, _BITS).nearest())

    methods: dict[str, Callable[[], tuple[Screen, Array]]] = {
        "painter": painter,
        "BSP tree": walk_tree,
        "Z-buffer": test_depth,
    }
    zbuffer, colors = ZBuffer(view.project(model.corners), view.backend, _SLACK), view.flat_colors(model)
    results = []
    for method, draw in methods.items():
        (screen, shown), seconds = timed(draw)
        wrong = zbuffer.wrong(screen, shown)
        is_tree = draw is walk_tree
        row = {
            "method": method,
            "wrong_pixels": wrong.sum(),
            "triangles_drawn": len(tree.pieces) if is_tree else len(model),
            "splits": tree.splits if is_tree else 0,
            "tree_depth": tree.depth if is_tree else None,
            "build_seconds": build_seconds if is_tree else None,
            "seconds": seconds + (build_seconds if is_tree else 0),
        }
        results.append((row, Picture("", paint(shown, colors[screen.source]), wrong)))
    return results
