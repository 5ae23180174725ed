"""Lossless tile codecs for depth and colour."""

from collections.abc import Sequence

import numpy as np

import cuvis
from cuvis.errors import CuvisError
from cuvis.lab import scenes
from cuvis.lab.content import Array, Curves, Figure, HeatMap, Parts, Picture, Row, Section, Table, where
from cuvis.lab.experiment import ZOOM_LEGEND, Experiment, Progress, numbers, whole_numbers
from cuvis.lab.pictures import paint
from cuvis.lab.report import Report
from cuvis.lab.techniques import codecs
from cuvis.lab.techniques.scan import scan
from cuvis.lab.zbuffer import ZBuffer, id_image
from cuvis.scene import checks

_FRAMES_A_SECOND = 60
_BEST = "best of all"


def depth_compression(
    scene: cuvis.Scene | None = None,
    *,
    triangle_areas: Sequence[float] = (2, 8, 32, 128, 512, 2048),
    tile_sizes: Sequence[int] = (4, 8, 16),
    offset_bits: Sequence[int] = (8, 9, 10, 11, 12),
    planes: Sequence[int] = (1, 2, 4, 8),
    near: float | None = None,
    camera: cuvis.Camera | None = None,
    size: Sequence[int] | None = None,
    name: str | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Report:
    """Ratio, raw tiles and bandwidth of each codec, for each triangle area and tile side, both in pixels.

    `offset_bits` and `planes` list the variants of those two codecs. `near` is the near plane, by default a hundredth
    of the median distance; the closer it is, the less depth varies and the better it packs.
    """
    areas = numbers("triangle_areas", triangle_areas, 0.01, 1e6)
    sides = whole_numbers("tile_sizes", tile_sizes, 2, 64)
    offsets = {
        f"offsets, {bits} bits": codecs.Offsets(bits) for bits in whole_numbers("offset_bits", offset_bits, 1, 23)
    }
    by_planes = {f"planes, up to {count}": codecs.Planes(count) for count in whole_numbers("planes", planes, 1, 64)}
    each: dict[str, codecs.Codec] = {"anchor": codecs.Anchor(), **offsets, **by_planes}
    depth_codecs = {label: [codec] for label, codec in each.items()} | {_BEST: list(each.values())}
    color_codecs = [codecs.Color(0, 0), codecs.Color(3, 2), codecs.Color(5, 4), codecs.Color(7, 6)]
    near = None if near is None else checks.positive("near", near)
    lab = Experiment(scene, camera, size, name, backend, progress, default=("hills", scenes.hills))
    near = near or min(float(np.median(lab.distances)) / 100, lab.clip_range[0])
    lab.check_near(near)
    renderer = cuvis.Renderer(lab.scene, backend=lab.backend)
    middle_side = sides[len(sides) // 2]

    rows: list[Row] = []
    checked: list[Row] = []
    pictures, maps = [], []
    pictured = (areas[0], areas[len(areas) // 2], areas[-1])
    for area in lab.each(areas, 0, 1):
        view, area_in_view = lab.zoomed_to(area)
        screen = lab.project(lab.model.corners, view, (near, 100 * lab.clip_range[1])).snapped()
        shown = scan(screen).nearest()
        if not len(shown):
            raise CuvisError(f"triangle_areas must be large enough for the scene to cover a pixel, not {area:g}")
        triangle, plane_buffer = id_image(screen, shown), codecs.plane_buffer(screen, shown)
        checked.append({"triangle_area": area, **_check(ZBuffer(screen, lab.backend), triangle, plane_buffer)})
        image = renderer.render(view, samples=1).image
        packed_colors = np.ascontiguousarray(image).view("<u4")[..., 0].astype(np.int64)
        for side in sides:
            used = codecs.to_tiles(triangle, side).max(axis=(1, 2)) >= 0
            depths, tile_planes = (tiles[used] for tiles in codecs.depth_tiles(plane_buffer, side))
            setting = {"triangle_area": area, "area_in_view": area_in_view, "tile_size": side}
            for label, chosen in depth_codecs.items():
                measured, bits = _measure(
                    [codecs.Raw(codecs.DEPTH_BITS), *chosen], depths, tile_planes, codecs.DEPTH_BITS
                )
                rows.append({"codec": label, **setting, **measured})
                if label == _BEST and side == middle_side and area in pictured:
                    tints = np.random.default_rng(0).uniform(0.25, 1, (len(lab.model), 1))[screen.source]
                    colors = lab.flat_colors()[screen.source] * tints
                    pictures.append(Picture(f"{area:g}-pixel triangles", paint(triangle, colors)))
                    maps.append(_tile_map(used, bits, side, triangle.shape))
            measured, _ = _measure(
                [codecs.Raw(32), *color_codecs], codecs.to_tiles(packed_colors, side)[used], tile_planes, 32
            )
            rows.append({"codec": "colour", **setting, **measured})

    plotted = {"anchor", _BEST, "colour", *(list(family)[end] for family in (offsets, by_planes) for end in (0, -1))}

    def by_tile_size(y: tuple[str, str], log: str) -> list[Curves]:
        chosen = [row for row in rows if row["codec"] in plotted]
        x = ("triangle_area", "triangle area (pixels)")
        return [Curves(f"{side} x {side} tiles", where(chosen, tile_size=side), x, y, "codec", log) for side in sides]

    idea: Parts = [
        "Depth is read and written more than anything else in a frame, so GPUs pack it, a tile at a time and without "
        "loss. A packed tile has a fixed size. One that does not fit, or would not shrink, stays raw, at 24 bits a "
        "sample.",
        "Anchor stores one 24-bit depth, two 15-bit slopes and a 5-bit residual for every other sample, so it needs "
        "a nearly flat tile. Offsets stores the tile's zmin and zmax, and each sample as a short distance from one "
        "of them, so it copes with many small triangles and with two layers. Planes stores the plane equations of "
        "the triangles themselves, 96 bits each, and an index for each sample, so it needs few triangles in a tile. "
        "Best of all lets each tile take the smallest that fits. The colour codec packs the 32-bit image as YCoCg "
        "and alpha, with each channel's least value and offsets of one of four widths.",
        f"The camera zooms to set the size of the triangles, with the near plane at {near:.3g}. Tiles that no triangle "
        "touches are left out, since a fast clear makes them free. Every stream was decoded again and compared.",
        Figure(
            "depth-compression-tiles",
            "Above, the triangles. Below, what each tile's depth took; 24 bits means that it stayed raw.",
            [*pictures, *maps],
            len(pictures),
        ),
    ]
    results: Parts = [
        Figure(
            "depth-compression-ratio",
            "Higher is better. Large tiles spread a header over more samples, but hold more triangles, so they pay "
            "only when triangles are large. The table has the variants between those shown.",
            by_tile_size(("ratio", "raw size / packed size"), "xy"),
        ),
        Figure("depth-compression-raw", "Lower is better.", by_tile_size(("raw_percent", "tiles left raw (%)"), "x")),
        Figure(
            "depth-compression-bandwidth",
            f"Each tile is written once and read once a frame, {_FRAMES_A_SECOND} times a second, at this picture's "
            "size.",
            by_tile_size(("megabytes_per_second", "bandwidth (MB/s)"), "x"),
        ),
        Table(
            "depth-compression",
            rows,
            {
                **ZOOM_LEGEND,
                "packed_bytes": "the length of the encoder's output, with each tile's choice of codec.",
                "samples_changed": "by encoding and decoding; 0 means lossless.",
            },
        ),
    ]
    check: Parts = [
        "The planes codec needs a buffer made by fixed-point plane equations, so the study draws its own in NumPy. "
        "This is how far that lies from the renderer's Z-buffer, whose float32 has about one step of rounding itself.",
        Table("depth-compression-check", checked, {"median_steps": "difference in depth, in steps of 24 bits."}),
    ]
    sections = [
        Section("The codecs", idea),
        Section("Ratio, raw tiles and bandwidth", results),
        Section("The buffer that was packed", check),
    ]
    return lab.report("depth-compression", "How small does a depth buffer pack without loss?", sections)


def _measure(chosen: Sequence[codecs.Codec], tiles: Array, planes: Array, raw_bits: int) -> tuple[Row, Array]:
    packed, choice = codecs.compress(chosen, tiles, planes)
    raw_bytes = tiles.size * raw_bits // 8
    row = {
        "raw_bytes": raw_bytes,
        "packed_bytes": len(packed),
        "ratio": raw_bytes / len(packed),
        "raw_percent": 100 * (choice == 0).mean(),
        "megabytes_per_second": 2 * len(packed) * _FRAMES_A_SECOND / 1e6,
        "samples_changed": (codecs.decompress(chosen, packed, *tiles.shape[:2]) != tiles).sum(),
    }
    return row, codecs.tile_bits(chosen, tiles.shape[1])[choice]


def _check(zbuffer: ZBuffer, triangle: Array, planes: Array) -> Row:
    y, x = np.mgrid[: len(triangle), : triangle.shape[1]]
    both = (triangle >= 0) & (zbuffer.triangle >= 0)
    steps = np.abs(codecs.evaluate_planes(planes, x, y) - zbuffer.depth * codecs.FARTHEST)[both]
    return {
        "pixels_covered_differently": ((triangle >= 0) != (zbuffer.triangle >= 0)).sum(),
        "median_steps": np.median(steps) if steps.size else None,
        "most_steps": steps.max() if steps.size else None,
    }


def _tile_map(used: Array, bits: Array, side: int, shape: tuple[int, ...]) -> HeatMap:
    """`bits` is for the tiles that are `used`."""
    per_sample = np.zeros(len(used))
    per_sample[used] = bits / side**2
    y, x = np.indices(shape)
    image = per_sample[y // side * -(-shape[1] // side) + x // side]
    return HeatMap(f"{side} x {side} tiles, {_BEST}", image, "bits a sample", codecs.DEPTH_BITS)
