"""Line drawings: other rows over the same scene, which show the edges of its meshes."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cuvis.backends.job import Form, Records
from cuvis.backends.records import CONSTANTS
from cuvis.pipeline.layout import Layout, Row, copied
from cuvis.pipeline.materials import EDGE, HOLDOUT, Materials
from cuvis.pipeline.shapes import Shape, Shapes, line_triangles

_EDGE_WIDTH = 1.0  # pixels
_HALO_WIDTH = 5.0
# How far what hides edges is pushed back: by its own slope over so many pixels, and by so many pixels' worth of depth.
_SURFACE_SLOPE, _SURFACE_PIXELS = 1.5, 0.5
_HALO_SLOPE, _HALO_PIXELS = 0.0, 12.0
_MID_GREY = 0.18  # shows on both a black and a white page
_LUMINANCE = (0.2126, 0.7152, 0.0722)


class Styles:
    def __init__(self, solid: Layout, shapes: Shapes, materials: Materials) -> None:
        self._solid, self._shapes, self._materials = solid, shapes, materials
        self._layouts: dict[str, Layout] = {}
        self._edges: dict[int, tuple[Shape, Shape]] = {}  # by a surface's slot: that surface, and its edges

    def forget(self) -> None:
        """After the solid layout has changed."""
        self._layouts.clear()

    def layout(self, style: str) -> Layout:
        if style not in self._layouts:
            rows = [styled for row in self._solid.rows for styled in self._rows(row, style)]
            self._layouts[style] = Layout(rows, self._shapes, self._materials, self._solid)
        return self._layouts[style]

    def _rows(self, row: Row, style: str) -> list[Row]:
        if row.primitive != CONSTANTS["kTriangles"]:
            return [row]
        shape = self._edges_of(row.shape)
        edges = replace(row, shape=shape, material=EDGE, primitive=CONSTANTS["kLines"], half_width=_EDGE_WIDTH / 2)
        if style == "hidden-line":
            return [edges, replace(row, material=HOLDOUT, offset_slope=_SURFACE_SLOPE)]
        if style == "haloed":
            return [edges, replace(edges, material=HOLDOUT, half_width=_HALO_WIDTH / 2, offset_slope=_HALO_SLOPE)]
        return [edges]

    def _edges_of(self, surface: Shape) -> Shape:
        source, before = self._edges.get(surface.slot, (None, None))
        if before is not None and source is surface:
            return before
        triangles = line_triangles(_edges(surface.form.triangles)) if before is None else before.form.triangles
        edges = Shape(Form(triangles, surface.form.positions), surface.anchor, surface.box, surface.deformation)
        self._edges[surface.slot] = surface, self._shapes.add(edges, before, in_its_place=True)
        return edges


def _edges(triangles: NDArray[np.int32]) -> NDArray[np.int32]:
    """(E, 2), each edge once."""
    starts, ends = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
    keys = np.sort(np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends))
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1).astype(np.int32)


def styled_items(layout: Layout, relative_pixel: float) -> Records:
    """`relative_pixel` is a pixel's size as a share of the depth at which it is seen."""
    items = copied(layout.picture_items)
    pixels = np.where(items["primitive"] == CONSTANTS["kLines"], _HALO_PIXELS, _SURFACE_PIXELS)
    items["offset_scale"] = np.where(items["material"] == HOLDOUT, np.minimum(pixels * relative_pixel, 0.5), 0)
    return items


def styled_materials(materials: Materials, background: tuple[float, ...]) -> Records:
    """With edges in a colour that shows on a premultiplied background, whatever that is later laid over."""
    darkest = float(np.dot(background[:3], _LUMINANCE))
    lightest = darkest + 1 - background[3]
    table = copied(materials.plain)
    table["base_color"][EDGE, :3] = 0 if darkest >= _MID_GREY else 1 if lightest <= 0.5 else _MID_GREY
    return table
