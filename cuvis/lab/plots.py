"""Draws a figure with matplotlib, leaving its global state alone."""

import io
import math
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib import colors, patches, ticker
from matplotlib.axes import Axes

from cuvis.lab.content import Array, Bars, Curves, Figure, HeatMap, Picture, PixelGrid, where
from cuvis.lab.pictures import to_display

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999999")
_MARKERS = "osD^vPX*<>"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e3e6ea",
}
_PAGE_INCHES = 11.2


def draw(figure: Figure) -> bytes:
    """The figure as a PNG file."""
    columns = min(figure.columns, len(figure.panels))
    rows = math.ceil(len(figure.panels) / columns)
    width = min(_PAGE_INCHES / columns, 7.5)
    height = max(_height(panel, width) for panel in figure.panels)
    with matplotlib.rc_context(_STYLE):
        sheet = matplotlib.figure.Figure((width * columns, height * rows), layout="constrained")
        legend: dict[str, Any] = {}
        sharing: dict[object, Axes] = {}  # curves of one quantity share their y axis
        for index, panel in enumerate(figure.panels):
            axes = sheet.add_subplot(rows, columns, index + 1)
            axes.set_title(panel.title)
            match panel:
                case Curves():
                    if sharing.setdefault(panel.y, axes) is not axes:
                        axes.sharey(sharing[panel.y])
                    _curves(axes, panel)
                case Bars():
                    _bars(axes, panel)
                case Picture():
                    _picture(axes, panel)
                case HeatMap():
                    _heat_map(axes, panel)
                case PixelGrid():
                    _pixel_grid(axes, panel)
            handles, labels = axes.get_legend_handles_labels()
            legend |= dict(zip(labels, handles, strict=True))
        if len(legend) > 1:
            sheet.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=min(len(legend), 5))
        file = io.BytesIO()
        sheet.savefig(file, format="png", dpi=100, metadata={"Software": None})
    return file.getvalue()


def _height(panel: object, width: float) -> float:
    match panel:
        case Picture(color=array) | HeatMap(values=array):
            return float(np.clip(width * array.shape[0] / array.shape[1], 1, 5)) + 0.45
        case PixelGrid(size=(across, down)):
            return width * down / across + 0.6
        case Bars(rows=rows):
            return 1.3 + max(0.17 * len(rows), 1.6)
    return 3.8


def _short(value: float, position: object = None) -> str:
    for unit, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if 10 * unit <= abs(value) < 1e12 or (unit > 1e3 and unit <= abs(value) < 1e12):
            return f"{value / unit:.3g}{suffix}"
    return f"{value:.0f}" if 100 <= abs(value) < 1e4 else f"{value:.3g}"


def _can_plot(value: float | None, log: bool) -> bool:
    return value is not None and math.isfinite(value) and (value > 0 or not log)


def _curves(axes: Axes, panel: Curves) -> None:
    (x, x_label), (y, y_label) = panel.x, panel.y
    drawn = []
    for index, name in enumerate(dict.fromkeys(row[panel.by] for row in panel.rows)):
        pairs = [(row[x], row[y]) for row in where(panel.rows, **{panel.by: name})]
        points = [pair for pair in pairs if all(map(_can_plot, pair, ("x" in panel.log, "y" in panel.log)))]
        drawn += points
        axes.plot(
            *np.reshape(points, (-1, 2)).T,
            label=str(name),
            color=_COLORS[index % len(_COLORS)],
            marker=_MARKERS[index % len(_MARKERS)] if len(points) < 20 else None,
            # Later lines are thinner and some are dashed, so that one that lies on another leaves it in sight.
            linestyle="--" if index and index % 2 == 0 else "-",
            linewidth=max(2.2 - 0.2 * index, 1.3),
            markersize=max(8 - index, 4.5),
            markerfacecolor="none",
        )
    for letter, axis, set_scale in (("x", axes.xaxis, axes.set_xscale), ("y", axes.yaxis, axes.set_yscale)):
        if letter in panel.log and drawn:
            set_scale("log")
            low, high = axis.get_view_interval()
            if high < 200 * low:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high > 4 * low else range(1, 10)))
            axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_formatter(_short)
    if panel.ticks_at_data and len(ticks := sorted({point[0] for point in drawn})) <= 10:
        axes.set_xticks(ticks)
        axes.set_xticks([], minor=True)
    if "y" not in panel.log:
        axes.update_datalim([(1, 0)], updatex=False)
        axes.autoscale(axis="y")
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid()


def _bars(axes: Axes, panel: Bars) -> None:
    column, label = panel.value
    names = list(dict.fromkeys(row[panel.names] for row in panel.rows))
    groups = list(dict.fromkeys(row[panel.by] for row in panel.rows)) if panel.by else [None]
    thickness = 0.8 / len(groups)
    for index, group in enumerate(groups):
        rows = where(panel.rows, **{panel.by: group}) if panel.by else panel.rows
        places = [names.index(row[panel.names]) - 0.4 + (index + 0.5) * thickness for row in rows]
        values = [row[column] or 0 for row in rows]
        bars = axes.barh(places, values, thickness, color=_COLORS[index % len(_COLORS)], label=group)
        axes.bar_label(bars, [_short(value) for value in values], padding=2, fontsize=7.5)
    axes.set_yticks(range(len(names)), map(str, names))
    axes.invert_yaxis()
    axes.set_xlim(0, 1.18 * max(row[column] or 0 for row in panel.rows) or 1)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
    axes.xaxis.set_major_formatter(_short)
    axes.set_xlabel(label)
    axes.grid(axis="x")


def _picture(axes: Axes, panel: Picture) -> None:
    shown = to_display(panel.color)
    if panel.marked is not None:
        shown[panel.marked] = (255, 0, 0)
    axes.imshow(shown, interpolation="nearest" if shown.shape[1] <= 128 else "antialiased")
    axes.set_axis_off()


def _heat_map(axes: Axes, panel: HeatMap) -> None:
    image = axes.imshow(
        panel.values, cmap="inferno", norm=colors.PowerNorm(0.6, 0, panel.top or 1), interpolation="nearest"
    )
    bar = axes.figure.colorbar(image, label=panel.label, shrink=0.75)
    bar.locator = ticker.MaxNLocator(5, integer=panel.values.dtype.kind in "iu")
    axes.set_axis_off()


def _pixel_grid(axes: Axes, panel: PixelGrid) -> None:
    width, height = panel.size
    cells = np.ones((height, width, 3))
    for pixels, color in ((panel.wasted, (1, 0.85, 0.65)), (panel.filled, (0.62, 0.8, 0.93))):
        if pixels is not None:
            cells[pixels[:, 1], pixels[:, 0]] = color
    axes.imshow(cells, extent=(0, width, height, 0), interpolation="nearest")
    axes.hlines(range(height + 1), 0, width, color="#d5dae1", linewidth=0.4)
    axes.vlines(range(width + 1), 0, height, color="#d5dae1", linewidth=0.4)
    for x, y, side, accepted in panel.boxes:
        axes.add_patch(patches.Rectangle((x, y), side, side, fill=False, color=_COLORS[2 if accepted else 1], lw=1.5))
    axes.plot(*panel.outline.T, color="black", linewidth=1)
    if panel.path is not None:
        centres: Array = panel.path + 0.5
        axes.plot(*centres.T, color="#004a75", linewidth=0.7, marker="o", markersize=4, markevery=[0])
    axes.set(xlim=(0, width), ylim=(height, 0), xlabel="x (pixels)", ylabel="y (pixels)")
    axes.set_xticks(range(0, width + 1, 4))
    axes.set_yticks(range(0, height + 1, 4))
