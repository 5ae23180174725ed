"""Ways to blend translucent surfaces, against the exact result."""

from collections.abc import Sequence

import numpy as np

import cuvis
from cuvis import limits
from cuvis.lab import scenes
from cuvis.lab.content import Array, Bars, Curves, Figure, HeatMap, Parts, Picture, Row, Section, Table, where
from cuvis.lab.experiment import Experiment, Progress, whole_numbers
from cuvis.lab.pictures import ERROR_AXIS, difference, rms
from cuvis.lab.report import Report
from cuvis.lab.techniques import blending
from cuvis.lab.techniques.scan import scan
from cuvis.lab.zbuffer import clip_triangles, flat_camera, flat_scene
from cuvis.scene import checks

_VISIBLE = 1 / 255
_INSIDE_TINT = (1, 0.35, 0.1)
_SINGLE_PASS = {
    "unsorted": blending.unsorted,
    "frozen Z": blending.frozen_z,
    "sorted by triangle": blending.sorted_by_triangle,
}


def transparency(
    scene: cuvis.Scene | None = None,
    *,
    layers: Sequence[int] = (1, 2, 3, 4, 6, 8, 12),
    alpha: float | None = None,
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """The error and passes of each way to blend, with depth peeling at each count in `layers`.

    `alpha` is given to every surface. By default the scene's own alphas are used, or 0.5 if nothing in view has one.
    """
    counts = whole_numbers("layers", layers, 1, limits.PEEL_LAYERS)
    alpha = None if alpha is None else checks.number("alpha", alpha, low=0, high=1)
    lab = Experiment(scene, camera, size, name, backend, progress, default=("glass", scenes.glass))
    screen, shape = lab.screen.snapped(), (*lab.zbuffer.triangle.shape, 4)
    fragments = scan(screen)
    depth_complexity = np.bincount(fragments.pixel, minlength=screen.pixels).reshape(shape[:2])
    colors = lab.flat_colors()[screen.source]
    if alpha is not None or (colors[fragments.triangle, 3] == 1).all():
        colors[:, 3] = 0.5 if alpha is None else alpha
        colors[screen.areas() < 0, :3] *= _INSIDE_TINT
        lab.notes.append(f"Every surface was given alpha {colors[0, 3]:g}, and back faces a tint, so that order shows.")

    exact = blending.sorted_by_fragment(screen, fragments, colors).reshape(shape)
    rows: list[Row] = []
    pictures = {}

    def record(method: str, picture: Array, passes: int, layers: int | None = None) -> None:
        error = difference(picture.reshape(shape), exact).round(12)
        label = method if layers is None else f"{method}, {layers} layer{'s' * (layers > 1)}"
        pictures[label] = picture.reshape(shape)
        rows.append(
            {
                "method": method,
                "layers": layers,
                "passes": passes,
                "rms_error": rms(error),
                "wrong_pixels": (error > _VISIBLE).sum(),
            }
        )

    for method, blend in lab.each(_SINGLE_PASS.items(), 0.1, 0.5):
        record(method, blend(screen, fragments, colors), 1)
    peeled = cuvis.peel(
        *clip_triangles(screen),
        size=lab.size,
        layers=min(counts[-1], max(depth_complexity.max(), 1)),
        backend=lab.backend,
    )
    for count in lab.each(counts, 0.7, 0.9):
        record(
            "depth peeling",
            blending.blend_layers(peeled.triangle_id.reshape(screen.pixels, -1)[:, :count], colors),
            count,
            count,
        )
    record("sorted by fragment", exact, 1)
    own = cuvis.render(
        flat_scene(screen, colors), flat_camera(lab.size), samples=1, outputs=("color",), backend=lab.backend
    )
    record("cuvis", own.color, 1)
    rows[-1]["passes"] = None

    labels = list(pictures)
    peel_label = labels[len(_SINGLE_PASS) + min(1, len(counts) - 1)]
    shown = [*_SINGLE_PASS, peel_label]
    errors = [difference(pictures[label], exact) for label in shown]
    idea: Parts = [
        "Blending depends on order: red glass before blue does not look like blue before red. A Z-buffer remembers one "
        "surface a pixel, so it cannot put several in order. The exact picture keeps every fragment and sorts each "
        "pixel's, which takes memory without bound.",
        Figure(
            "transparency-exact",
            "Each triangle has one flat colour and alpha, so only the order of blending differs between methods.",
            [
                Picture("Exact: sorted by fragment", exact),
                HeatMap("Surfaces at each pixel", depth_complexity, "layers", depth_complexity.max()),
            ],
        ),
    ]
    shortcuts: Parts = [
        "Unsorted drawing writes depth as usual, so glass drawn early hides what is drawn later behind it. Frozen Z "
        "draws the opaque surfaces first and then stops writing depth: nothing goes missing, but the order is still "
        "the file's. Sorting by triangle mends most of that, except where triangles cross or their centres mislead. "
        "Depth peeling draws the scene once for each layer, nearest first; it is exact but for the layers that it "
        "leaves out.",
        Figure(
            "transparency-pictures",
            "Compare each with the exact picture above.",
            [Picture(label, pictures[label]) for label in shown],
            4,
        ),
        Figure(
            "transparency-where",
            "The brighter, the further from the exact picture.",
            [
                HeatMap(label, error, "error (white = 1)", float(np.max(errors)))
                for label, error in zip(shown, errors, strict=True)
            ],
            4,
        ),
    ]
    labelled = [{**row, "label": label} for row, label in zip(rows, labels, strict=True)]
    results: Parts = [
        Figure(
            "transparency-error",
            "Each further layer is seen through all those before it, so it matters less. Peeling is exact once it has "
            f"as many passes as any pixel has layers, here {depth_complexity.max()}.",
            [
                Bars("Error by method", labelled, "label", ERROR_AXIS),
                Curves(
                    "Depth peeling",
                    where(rows, method="depth peeling"),
                    ("passes", "passes over the geometry"),
                    ERROR_AXIS,
                    "method",
                ),
            ],
        ),
        Table(
            "transparency",
            rows,
            {
                "method": "depth peeling is cuvis.peel, cuvis is the renderer's own blending, and the rest is NumPy.",
                "passes": "how often every triangle is drawn. The renderer's number depends on its backend.",
                "wrong_pixels": "off by more than 1/255. Surfaces at one depth have no true order, and may count.",
            },
        ),
    ]
    sections = [
        Section("Why order matters", idea),
        Section("Four shortcuts", shortcuts),
        Section("Error and passes", results),
    ]
    return lab.report("transparency", "What does it take to blend surfaces in the right order?", sections)
