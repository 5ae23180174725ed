"""What a study's page is made of. This is plain data, so a study runs without matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Row = dict[str, Any]


@dataclass
class Curves:
    """A line through the (x, y) columns of `rows` for each value of the column `by`."""

    title: str
    rows: Sequence[Row]
    x: tuple[str, str]  # the column, and the axis's label with its unit
    y: tuple[str, str]
    by: str
    log: str = ""  # the axes that are logarithmic: "x", "y" or "xy"
    ticks_at_data: bool = True


@dataclass
class Bars:
    """A bar for each row, named by the column `names`. Rows that differ only in the column `by` form a group."""

    title: str
    rows: Sequence[Row]
    names: str
    value: tuple[str, str]
    by: str | None = None


@dataclass
class Picture:
    title: str
    color: Array  # (H, W, 4) linear and premultiplied
    marked: Array | None = None  # (H, W) bool, painted red


@dataclass
class HeatMap:
    title: str
    values: Array  # (H, W)
    label: str
    top: float


@dataclass
class PixelGrid:
    """A close-up of a few pixels. Pixels are (n, 2) as x and y, and a pixel's centre lies at x + 0.5."""

    title: str
    size: tuple[int, int]
    outline: Array  # (n, 2), a polyline
    filled: Array
    wasted: Array | None = None
    path: Array | None = None
    boxes: Sequence[tuple[int, int, int, bool]] = ()  # x, y, side, and whether it was accepted


Panel = Curves | Bars | Picture | HeatMap | PixelGrid


@dataclass
class Figure:
    name: str  # of its file, without the suffix
    caption: str
    panels: Sequence[Panel]
    columns: int = 3


@dataclass
class Table:
    name: str  # of its file, without the suffix
    rows: list[Row]
    legend: dict[str, str] = field(default_factory=dict)  # what the columns mean


Parts = Sequence[str | Figure | Table]  # a string is a paragraph


@dataclass
class Section:
    title: str
    parts: Parts


def where(rows: Sequence[Row], **wanted: object) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if all(row[column] == value for column, value in wanted.items())]
