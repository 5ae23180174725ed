"""Which samples a triangle covers: how many to take, and how finely to place the corners."""

from collections.abc import Sequence
from itertools import product

import numpy as np

import cuvis
from cuvis import limits
from cuvis.lab import scenes
from cuvis.lab.content import Array, Curves, Figure, HeatMap, Panel, Parts, Picture, Row, Section, Table
from cuvis.lab.experiment import Experiment, Progress, counters, reference_count, whole_numbers
from cuvis.lab.pictures import ERROR_AXIS, difference, paint, rms, worst_window
from cuvis.lab.report import Report
from cuvis.lab.studies.coverage_walks import line_rules, traversal_orders
from cuvis.lab.techniques import area
from cuvis.lab.techniques.scan import SUBPIXEL_BITS, Fragments, Screen, edge_functions
from cuvis.lab.zbuffer import ZBuffer, flat_camera, flat_scene
from cuvis.pipeline.sampling import STANDARD_OFFSETS
from cuvis.scene import checks

_FILTERS = ("box", "triangle")


def coverage(
    scene: cuvis.Scene | None = None,
    *,
    samples: Sequence[int] = (1, 2, 4, 8, 16),
    reference_samples: int = 512,
    subpixel_bits: Sequence[int] = (0, 1, 2, 3, 4, 6, 8),
    cache_blocks: int = 8,
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """The error of point sampling and of area coverage, and the cost of each traversal order and line rule.

    `samples` are counts a pixel, judged against `reference_samples`. `subpixel_bits` go up to the renderer's 8.
    `cache_blocks` is how many blocks of 4 x 4 pixels the framebuffer's cache holds.
    """
    counts = whole_numbers("samples", samples, 1, limits.SAMPLES)
    reference_samples = reference_count(reference_samples, counts)
    bits = whole_numbers("subpixel_bits", subpixel_bits, 0, SUBPIXEL_BITS)
    cache_blocks = checks.integer("cache_blocks", cache_blocks, 1, 2**20)
    lab = Experiment(
        scene, camera, size, name, backend, progress, default=("spokes and overlaps", scenes.spokes_and_overlaps)
    )
    screen, colors = lab.screen.snapped(), lab.flat_colors()[lab.screen.source, :3]
    renderer = cuvis.Renderer(flat_scene(screen, colors), backend=lab.backend)
    fragments, areas = area.touched(screen)

    sampling, converged = _point_sampling(lab, renderer, counts, reference_samples)
    sections = [
        sampling,
        _against_exact_area(screen, fragments, areas),
        _area_under_occlusion(lab, screen, fragments, areas, colors, converged),
        _subpixel_bits(lab, bits, colors),
        traversal_orders(lab, cache_blocks),
        line_rules(lab),
    ]
    return lab.report("coverage", "Which pixels does a triangle cover, and how much of each?", sections)


def _point_sampling(lab: Experiment, renderer: cuvis.Renderer, counts: list[int], most: int) -> tuple[Section, Array]:
    view = flat_camera(lab.size)
    converged = {
        name: renderer.render(view, samples=most, filter=name, outputs=("color",)).color
        for name in lab.each(_FILTERS, 0.05, 0.5)
    }
    rows, pictures = [], {}
    for name, count in lab.each(product(_FILTERS, counts), 0.5, 0.6):
        frame = renderer.render(view, samples=count, filter=name, outputs=("color",), stats=True)
        error = rms(difference(frame.color, converged[name]))
        rows.append(
            {"filter": name, "samples": count, "rms_error": error, "samples_tested": counters(frame)["samples_tested"]}
        )
        pictures[name, count] = frame.color
    window = worst_window(difference(pictures["box", counts[0]], converged["box"]))
    shown = list(dict.fromkeys([counts[0], counts[len(counts) // 2], counts[-1]]))
    crops = []
    for name in _FILTERS:
        crops += [Picture(f"{name}, {count} a pixel", pictures[name, count][window]) for count in shown]
        crops.append(Picture(f"{name}, converged", converged[name][window]))
    curves = [{**row, "line": f"{row['filter']} filter"} for row in rows]
    parts: Parts = [
        "A rasterizer asks of a few points in each pixel whether they lie inside the triangle. One point gives "
        "stairs and loses thin shapes; more points give more shades. A filter then weighs the samples. The box "
        "filter averages the pixel's own. The triangle filter also takes in the neighbours', which is smoother and a "
        "little softer.",
        Figure(
            "coverage-samples",
            f"The renderer drew these with one flat colour a triangle. Converged means {most} samples.",
            [
                Picture("The scene, converged", converged["box"]),
                Curves(
                    "Error against the same filter, converged",
                    curves,
                    ("samples", "samples per pixel"),
                    ERROR_AXIS,
                    "line",
                    "xy",
                ),
            ],
        ),
        Figure("coverage-crops", "The part of the picture that suffers most from few samples.", crops, len(shown) + 1),
        Table("coverage", rows, {"samples_tested": "the renderer's own count, which depends on its backend."}),
    ]
    return Section("Point sampling and filters", parts), converged["box"]


def _against_exact_area(screen: Screen, fragments: Fragments, areas: Array) -> Section:
    partial = areas < 1 - 1e-9
    fragments, areas = fragments[partial], areas[partial]
    y, x = np.divmod(fragments.pixel[:, None], screen.size[0])
    rows: list[Row] = []
    for count, offsets in STANDARD_OFFSETS.items():
        hits = np.zeros(len(areas))
        for across, down in offsets:
            a, b, c = edge_functions(screen, offset=(across / 16, down / 16))[fragments.triangle].transpose(2, 0, 1)
            hits += (a * x + b * y + c >= 0).all(axis=1)
        error = hits / count - areas
        rows.append(
            {
                "samples": count,
                "rms_error": rms(error),
                "worst_error": np.abs(error).max(initial=0),
                "missed_percent": 100 * (hits == 0).sum() / max(len(hits), 1),
            }
        )
    x_axis = ("samples", "samples per pixel")
    lines = [{**row, "line": "standard pattern"} for row in rows]
    parts: Parts = [
        "The true answer for one triangle is the area that it covers of the pixel's square, which can be computed "
        f"exactly. These are the {len(areas):,} cases in the scene of a triangle covering part of a pixel, hidden or "
        "not.",
        Figure(
            "coverage-area",
            "The share of the renderer's standard sample points that hit, against the exact area.",
            [
                Curves("Error in coverage", lines, x_axis, ("rms_error", "RMS error (share of a pixel)"), "line", "xy"),
                Curves(
                    "Touched, but missed by every sample", lines, x_axis, ("missed_percent", "cases (%)"), "line", "x"
                ),
            ],
        ),
        Table("coverage-area", rows),
    ]
    return Section("Point sampling against exact area", parts)


def _area_under_occlusion(
    lab: Experiment, screen: Screen, fragments: Fragments, areas: Array, colors: Array, converged: Array
) -> Section:
    lab.reached(0.65)
    touching = np.bincount(fragments.pixel, minlength=screen.pixels).reshape(converged.shape[:2])
    rows = []
    panels: list[Panel] = []
    for guess, abutting, flaw in (("areas abut", True, "leak"), ("areas overlap at random", False, "seam")):
        picture = area.composite(fragments, areas, colors, screen.pixels, abutting=abutting).reshape(converged.shape)
        error = difference(picture, converged)
        rows.append(
            {
                "guess": guess,
                "rms_error_alone": rms(error[touching == 1]) if (touching == 1).any() else None,
                "rms_error_shared": rms(error[touching > 1]) if (touching > 1).any() else None,
                "worst_error": error.max(),
                "wrong_pixels": (error > 0.05).sum(),
            }
        )
        too_opaque = picture[..., 3] > converged[..., 3]
        window = worst_window(error * (too_opaque == abutting), (32, 20))
        panels += [
            HeatMap(f"Error if {guess}", error, "error (white = 1)", 0.25),
            Picture(f"The worst {flaw}", picture[window]),
            Picture("The same part, converged", converged[window]),
        ]
    parts: Parts = [
        "Why not always use the exact area? Because it does not say where in the pixel it lies. Two triangles that "
        "each cover half of a pixel may cover all of it, or one may hide the other. If we guess that they abut, hidden "
        "surfaces leak out along silhouettes. If we guess that they overlap at random, as alpha blending does, a seam "
        "opens along every shared edge. Samples have a place, so a Z-buffer gets both right.",
        Figure("coverage-occlusion", "Exact areas, blended from the front, against the converged Z-buffer.", panels),
        Table(
            "coverage-occlusion",
            rows,
            {
                "rms_error_alone": "where one triangle touches the pixel. It is only the reference's noise.",
                "rms_error_shared": "over pixels that several triangles touch.",
                "wrong_pixels": "pixels whose error is above 0.05.",
            },
        ),
    ]
    return Section("Where area coverage goes wrong", parts)


def _subpixel_bits(lab: Experiment, bits: list[int], colors: Array) -> Section:
    exact, covered = np.abs(lab.screen.areas()), lab.zbuffer.triangle >= 0
    rows, pictures = [], []
    for count in lab.each(bits, 0.7, 0.8):
        snapped = lab.screen.snapped(count)
        triangle = ZBuffer(snapped, lab.backend).triangle
        rows.append(
            {
                "bits": count,
                "corner_error": rms(np.linalg.norm(snapped.xy - lab.screen.xy, axis=2)),
                "area_error_percent": 100 * np.abs(np.abs(snapped.areas()) - exact).sum() / exact.sum(),
                "changed_percent": 100 * (triangle != lab.zbuffer.triangle).sum() / covered.sum(),
                "triangles_collapsed": ((snapped.areas() == 0) & (exact > 0)).sum(),
            }
        )
        pictures.append(
            Picture(f"{count} bits: changed pixels in red", paint(triangle, colors), triangle != lab.zbuffer.triangle)
        )
    lines, x_axis = [{**row, "line": "snapped"} for row in rows], ("bits", "bits after the binary point")
    parts: Parts = [
        "Corners snap to a grid, so that coverage can be decided in exact integers and no crack opens between "
        "neighbours. Each further bit halves the damage. With too few, shapes wobble as they move and small triangles "
        f"collapse. The renderer keeps {SUBPIXEL_BITS}, as Direct3D does.",
        Figure(
            "coverage-bits",
            f"The corners were snapped and then drawn by the renderer. Changes are against {SUBPIXEL_BITS} bits.",
            [
                pictures[0],
                Curves("Pixels that change triangle", lines, x_axis, ("changed_percent", "covered pixels (%)"), "line"),
                Curves(
                    "Error in the triangles' areas",
                    lines,
                    x_axis,
                    ("area_error_percent", "error (% of exact)"),
                    "line",
                    "y",
                ),
            ],
        ),
        Table("coverage-bits", rows, {"corner_error": "RMS distance that a corner moved, in pixels."}),
    ]
    return Section("Subpixel bits", parts)
