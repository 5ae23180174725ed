"""Ways to avoid work: back faces, early and hierarchical depth tests, drawing order, and a vertex cache."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

import cuvis
from cuvis.lab import scenes
from cuvis.lab.content import Array, Bars, Curves, Figure, HeatMap, Parts, Picture, Row, Section, Table, where
from cuvis.lab.experiment import Experiment, Progress, counters, generator, whole_numbers
from cuvis.lab.pictures import paint
from cuvis.lab.report import Report
from cuvis.lab.techniques.blending import painters_order
from cuvis.lab.techniques.cache import run_cache
from cuvis.lab.techniques.depth_pipeline import BYTES_PER_DEPTH, PIPELINES, DepthUnit, Tally
from cuvis.lab.techniques.scan import Fragments, Screen, scan
from cuvis.lab.techniques.traversal import morton_index
from cuvis.lab.zbuffer import clip_triangles, id_image
from cuvis.scene import checks

_FRAMES_A_SECOND = 60
_PIXELS_A_FRAME = 2_000_000
_MOST_CACHED_TRIANGLES = 20_000
_WRONG = "pixels that show another surface than the renderer's Z-buffer does."


def culling(
    scene: cuvis.Scene | None = None,
    *,
    tile_size: int = 8,
    cache_sizes: Sequence[int] = (4, 8, 16, 32, 64),
    layers: Sequence[int] = (1, 2, 4, 8, 16, 32),
    seed: int = 0,
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """Triangles, depth tests, shaded fragments and depth bytes for each depth pipeline and drawing order.

    `tile_size` is the side of a hi-Z tile, `cache_sizes` are the vertex cache's entries, and `layers` are the counts
    of stacked layers whose overdraw in random order is measured.
    """
    tile_size = checks.integer("tile_size", tile_size, 2, 64)
    cache_sizes = whole_numbers("cache_sizes", cache_sizes, 0, 2**20)
    layers = whole_numbers("layers", layers, 1, 1024)
    rng = generator(seed)
    lab = Experiment(scene, camera, size, name, backend, progress, default=("a crowd of balls", scenes.crowd))
    sections = [
        *_depth_tests(lab, tile_size, rng),
        _stacked_layers(layers, rng),
        _back_faces(lab),
        _vertex_cache(lab, cache_sizes, rng),
    ]
    return lab.report("culling", "How much work can be skipped without changing the picture?", sections)


def _traffic(tally: Tally) -> Row:
    moved = BYTES_PER_DEPTH * (tally.reads + tally.writes)
    return {
        "depth_tests": tally.reads,
        "depth_writes": tally.writes,
        "fragments_shaded": tally.shaded.sum(),
        "depth_bytes": moved + BYTES_PER_DEPTH * tally.cleared,
        "clear_bytes": BYTES_PER_DEPTH * tally.cleared,
        "gigabytes_per_second": moved / len(tally.shaded) * _PIXELS_A_FRAME * _FRAMES_A_SECOND / 1e9,
    }


def _depth_tests(lab: Experiment, tile_size: int, rng: np.random.Generator) -> list[Section]:
    screen, shape = lab.screen.snapped(), lab.zbuffer.triangle.shape
    fragments = scan(screen)
    orders = {
        "as given": np.arange(len(screen)),
        "front to back": painters_order(screen)[::-1],
        "random": rng.permutation(len(screen)),
        "back to front": painters_order(screen),
    }
    rows, own_rows, overdraw = [], [], {}
    for order_name, order in lab.each(orders.items(), 0.05, 0.7):
        unit = DepthUnit(screen, fragments.in_order(order), tile_size)
        for pipeline, features in PIPELINES.items():
            tally = unit.draw(features)
            rows.append(
                {
                    "order": order_name,
                    "pipeline": pipeline,
                    "triangles": tally.passes * len(screen),
                    **_traffic(tally),
                    "tiles_rejected": tally.tiles_rejected,
                    "tiles_accepted": tally.tiles_accepted,
                    "wrong_pixels": lab.zbuffer.wrong(screen, tally.shown).sum(),
                }
            )
            overdraw[pipeline, order_name] = tally.shaded.reshape(shape)
        drawn = replace(lab.model, triangles=lab.model.triangles[list(dict.fromkeys(screen.source[order].tolist()))])
        frame = cuvis.render(cuvis.Scene(drawn.mesh()), lab.pinhole, samples=1, stats=True, backend=lab.backend)
        own_rows.append({"order": order_name, "triangles": len(drawn), **counters(frame)})

    top = overdraw["late Z", "as given"].max()
    heat = [("late Z", "as given"), *(("early Z", order) for order in list(orders)[1:]), ("Z-prepass", "as given")]
    maps = [
        HeatMap(f"{pipeline}, {order}", overdraw[pipeline, order], "shader runs a pixel", top)
        for pipeline, order in heat
    ]
    picture = Picture("The scene", paint(lab.zbuffer.triangle, lab.flat_colors()[screen.source]))
    idea: Parts = [
        "A fragment is one triangle at one pixel. Late Z shades every fragment and then tests its depth. Early Z tests "
        "first, which saves the more, the nearer to front-to-back the triangles come. A Z-prepass draws the scene "
        "twice, first for depth alone, and so shades each pixel once in any order.",
        Figure("culling-overdraw", "Overdraw: how often each pixel was shaded. Once is enough.", [picture, *maps]),
        f"Hi-Z saves memory traffic instead. For each {tile_size} x {tile_size} tile the chip keeps the farthest "
        "depth, zmax, and the nearest, zmin. A triangle behind zmax is rejected without a read; one before zmin is "
        "written without a read. Fast clear marks tiles as empty instead of filling them.",
        Figure(
            "culling-work",
            "Shorter is better. A model of a GPU's depth unit drew every fragment, back faces included.",
            [
                Bars("Shading", rows, "pipeline", ("fragments_shaded", "fragments shaded"), "order"),
                Bars("Depth tests", rows, "pipeline", ("depth_tests", "tests that read the buffer"), "order"),
                Bars("Depth traffic", rows, "pipeline", ("depth_bytes", "bytes a frame, with the clear"), "order"),
            ],
        ),
        Table(
            "culling",
            rows,
            {
                "depth_bytes": "4 for each test, write and cleared pixel. Updating zmin and zmax counts as free.",
                "gigabytes_per_second": "tests and writes, scaled to 2,000,000 pixels at 60 Hz.",
                "tiles_rejected": "like tiles accepted, counts pairs of a triangle and a tile.",
                "wrong_pixels": _WRONG,
            },
        ),
    ]
    own: Parts = [
        "These are the renderer's own counters for the triangles in view. It finds what is visible first and shades "
        "only that, so the order does not change how much it shades.",
        Table("culling-renderer", own_rows, {"triangles_culled": "triangles that no sample was tested against."}),
    ]
    return [Section("Depth tests and drawing order", idea), Section("What cuvis itself does", own)]


def full_screen_layers(depths: Sequence[float], size: tuple[int, int]) -> Screen:
    """One triangle at each depth that covers the whole screen."""
    count = len(depths)
    xy = np.tile(np.array([(0, 0), (0, 2), (2, 0)], float) * size, (count, 1, 1))
    z = np.repeat(np.array(depths, float)[:, None], 3, axis=1)
    return Screen(size, xy, z, 1 + z, np.arange(count), np.tile(np.eye(3), (count, 1, 1)))


def _stacked_layers(layers: Sequence[int], rng: np.random.Generator) -> Section:
    pixels = 4096
    rows = []
    for count in layers:
        layer, pixel = np.divmod(np.arange(count * pixels), pixels)
        writes = Fragments(layer, pixel, rng.random(count * pixels)).passing().sum() / pixels
        rows.append({"layers": count, "writes_per_pixel": writes, "expected": sum(1 / k for k in range(1, count + 1))})
    curves = [{"layers": row["layers"], "writes": row["writes_per_pixel"], "line": "measured"} for row in rows]
    curves += [{"layers": row["layers"], "writes": row["expected"], "line": "1 + 1/2 + ... + 1/n"} for row in rows]

    screen = full_screen_layers((0.6, 0.8, 0.2, 0.4), (64, 64))
    traffic = _traffic(DepthUnit(screen, scan(screen), 8).draw(PIPELINES["late Z"]))
    return Section(
        "Two rules of thumb",
        [
            "In random order, the k-th layer at a pixel is the nearest so far one time in k. So n layers are written "
            "1 + 1/2 + ... + 1/n times, which grows very slowly.",
            Figure(
                "culling-layers",
                f"Measured on {pixels} pixels, each with its own random order.",
                [
                    Curves(
                        "Overdraw in random order",
                        curves,
                        ("layers", "layers at a pixel"),
                        ("writes", "writes a pixel"),
                        "line",
                        "x",
                    )
                ],
            ),
            Table("culling-layers", rows),
            "Four layers over the whole screen, drawn so that half of the tests pass, made "
            f"{traffic['depth_tests'] / screen.pixels:g} reads and {traffic['depth_writes'] / screen.pixels:g} writes "
            f"a pixel. With 32-bit depth and 2,000,000 pixels at 60 Hz, that is {traffic['gigabytes_per_second']:.2f} "
            "GB/s before any clear.",
        ],
    )


def _back_faces(lab: Experiment) -> Section:
    lab.reached(0.75)
    model, screen = lab.model, lab.screen.snapped()
    facing = ((lab.eye - model.corners[:, 0]) * model.face_normals()).sum(axis=1) > 0
    methods = {
        "none": (screen, model.triangles),
        "world space": (lab.project(model.corners[facing]).snapped(), model.triangles[facing]),
        "screen space": (screen[screen.areas() > 0], model.triangles),
    }
    rows: list[Row] = []
    for method, (kept, transformed) in methods.items():
        if method == "world space":
            kept = replace(kept, source=np.flatnonzero(facing)[kept.source])
        fragments = scan(kept)
        rows.append(
            {
                "culling": method,
                "vertices_projected": len(np.unique(transformed)),
                "triangles_drawn": len(kept),
                "fragments": len(fragments),
                "wrong_pixels": lab.zbuffer.wrong(kept, id_image(kept, fragments.nearest())).sum(),
            }
        )
    hits = cuvis.rasterize(*clip_triangles(screen), size=lab.size, cull="back", backend=lab.backend)
    own = dict.fromkeys(rows[0]) | {
        "culling": "cuvis.rasterize",
        "wrong_pixels": lab.zbuffer.wrong(screen, hits.triangle_id).sum(),
    }
    return Section(
        "Back faces",
        [
            "On a closed shape, a triangle that faces away is always hidden, and about half do. In world space the "
            "test is a dot product of the normal with the way to the eye, which spares projecting the triangle. In "
            "screen space it is the sign of the area, which needs no normal and also drops what snapped to nothing. "
            "Wrong pixels appear where the model is open and shows its inside, or where snapping turns a sliver over.",
            Figure(
                "culling-back-faces",
                "What is left after each kind of back-face culling.",
                [
                    Bars("Vertices", rows, "culling", ("vertices_projected", "vertices projected")),
                    Bars("Triangles", rows, "culling", ("triangles_drawn", "triangles drawn")),
                    Bars("Fragments", rows, "culling", ("fragments", "fragments made")),
                ],
            ),
            Table("culling-back-faces", [*rows, own], {"wrong_pixels": _WRONG}),
        ],
    )


def _vertex_cache(lab: Experiment, cache_sizes: Sequence[int], rng: np.random.Generator) -> Section:
    triangles = lab.model.triangles[:_MOST_CACHED_TRIANGLES]
    if len(triangles) < len(lab.model):
        lab.notes.append(
            f"The vertex cache runs one vertex at a time, so it got the first {len(triangles):,} triangles."
        )
    orders = {
        "as given": triangles,
        "along a Morton curve": triangles[_spatial_order(lab.model.positions[triangles].mean(axis=1))],
        "random": rng.permutation(triangles),
    }
    rows = []
    for (order, drawn), policy, entries in lab.each(product(orders.items(), ("FIFO", "LRU"), cache_sizes), 0.85, 1):
        loads, served = run_cache(drawn.ravel().tolist(), entries, lru=policy == "LRU")
        rows.append(
            {
                "order": order,
                "policy": policy,
                "entries": entries,
                "vertices_transformed": len(loads),
                "per_triangle": len(loads) / len(drawn),
                "wrong_corners": (np.array(loads)[served] != drawn.ravel()).sum(),
            }
        )
    x, y = ("entries", "cache size (vertices)"), ("per_triangle", "vertices transformed a triangle")
    log = "x" if cache_sizes[0] else ""
    return Section(
        "A vertex cache",
        [
            "Neighbouring triangles share vertices, so a small cache of transformed ones saves work, if neighbours are "
            "drawn close together. Without it each triangle costs 3 vertices; if each vertex were transformed only "
            f"once, these triangles would cost {len(np.unique(triangles)) / len(triangles):.2f}.",
            Figure(
                "culling-vertex-cache",
                "Lower is better. FIFO drops the vertex loaded longest ago, LRU the one used longest ago.",
                [Curves(policy, where(rows, policy=policy), x, y, "order", log) for policy in ("FIFO", "LRU")],
            ),
            Table(
                "culling-vertex-cache", rows, {"wrong_corners": "corners that got another vertex than they asked for."}
            ),
        ],
    )


def _spatial_order(centres: Array) -> Array:
    """The order of points (n, 3) along a Morton curve through space."""
    cells = (centres - centres.min(axis=0)) * (1023 / (np.ptp(centres, axis=0).max() or 1))
    return np.argsort([morton_index(*cell) for cell in cells.astype(int).tolist()], kind="stable")
