"""The orders in which a rasterizer can look for one triangle's samples. All find the same ones."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

Pixel = tuple[int, int]


@dataclass
class Walk:
    """One triangle, and the record of a search for its samples."""

    edges: Sequence[Sequence[int]]  # a, b, c three times; see scan.edge_functions
    first: Sequence[int]  # the bounding box's first and last pixel
    last: Sequence[int]
    visited: list[Pixel] = field(default_factory=list)
    covered: list[Pixel] = field(default_factory=list)
    samples_tested: int = 0
    blocks_tested: int = 0
    blocks: list[tuple[int, int, int, bool]] = field(default_factory=list)  # x, y, side, accepted

    @property
    def columns(self) -> range:
        return range(self.first[0], self.last[0] + 1)

    @property
    def rows(self) -> range:
        return range(self.first[1], self.last[1] + 1)

    def failing(self, x: int, y: int) -> list[int]:
        """Test one sample. Returns `a` of each edge that it is outside of: positive if the inside lies right."""
        self.samples_tested += 1
        self.visited.append((x, y))
        return [a for a, b, c in self.edges if a * x + b * y + c < 0]

    def test(self, x: int, y: int) -> None:
        if not self.failing(x, y):
            self.covered.append((x, y))

    def accept(self, x: int, y: int) -> None:
        self.visited.append((x, y))
        self.covered.append((x, y))

    def run(self, x: int, y: int, step: int, *, draw: bool) -> int:
        """Go along a row from x until the triangle or its box is left behind. Returns the last x in the box."""
        while x in self.columns:
            failing = self.failing(x, y)
            if draw and not failing:
                self.covered.append((x, y))
            if any(a * step < 0 for a in failing):
                return x
            x += step
        return x - step


def bounding_box(walk: Walk) -> None:
    for y in walk.rows:
        for x in walk.columns:
            walk.test(x, y)


def scanline(walk: Walk) -> None:
    """Solve for both ends of each row's span, at the price of divisions, and fill it untested."""
    for y in walk.rows:
        if all(b * y + c >= 0 for a, b, c in walk.edges if a == 0):
            left = max([walk.first[0], *(-((b * y + c) // a) for a, b, c in walk.edges if a > 0)])
            right = min([walk.last[0], *((b * y + c) // -a for a, b, c in walk.edges if a < 0)])
            for x in range(left, right + 1):
                walk.accept(x, y)


def backtrack(walk: Walk) -> None:
    """Step down, go back to the left edge, then draw rightwards."""
    x = walk.first[0]
    for y in walk.rows:
        x = walk.run(walk.run(x, y, -1, draw=False), y, 1, draw=True)


def zig_zag(walk: Walk) -> None:
    """Step down, finish what lies further in the same direction, then turn and draw the rest of the row."""
    x, step = walk.first[0], -1
    for y in walk.rows:
        walk.run(x, y, step, draw=True)
        step = -step
        x = walk.run(x + step, y, step, draw=True)


@functools.lru_cache(2**17)
def morton_index(*coordinates: int) -> int:
    """The bits of the coordinates, interleaved."""
    # Binary digits read in base 4, or 8, move apart to make room for the other coordinates' digits.
    return sum(int(f"{value:b}", 2 ** len(coordinates)) << axis for axis, value in enumerate(coordinates))


@functools.lru_cache(2**17)
def hilbert_index(x: int, y: int) -> int:
    """How far along a Hilbert curve over the whole screen a pixel lies."""
    index = 0
    for bit in reversed(range(14)):
        right, down = x >> bit & 1, y >> bit & 1
        index = 4 * index + (3 * right ^ down)
        if not down:  # the curve is transposed in the two upper quadrants, and mirrored too in the right one
            x, y = (~y, ~x) if right else (y, x)
    return index


def _along(index: Callable[[int, int], int], walk: Walk) -> None:
    for x, y in sorted(((x, y) for y in walk.rows for x in walk.columns), key=lambda pixel: index(*pixel)):
        walk.test(x, y)


def hierarchy(walk: Walk) -> None:
    """Test a block's extreme corners against each edge; quarter it only if an edge passes through it."""

    def descend(x: int, y: int, side: int) -> None:
        if x > walk.last[0] or y > walk.last[1] or x + side <= walk.first[0] or y + side <= walk.first[1]:
            return
        if side == 1:
            walk.test(x, y)
            return
        walk.blocks_tested += 1
        at_corner = [(a * x + b * y + c, a * (side - 1), b * (side - 1)) for a, b, c in walk.edges]
        if any(value + max(across, 0) + max(down, 0) < 0 for value, across, down in at_corner):
            walk.blocks.append((x, y, side, False))
        elif all(value + min(across, 0) + min(down, 0) >= 0 for value, across, down in at_corner):
            walk.blocks.append((x, y, side, True))
            for row in range(y, min(y + side, walk.last[1] + 1)):
                for column in range(x, min(x + side, walk.last[0] + 1)):
                    walk.accept(column, row)
        else:
            half = side // 2
            for across, down in ((0, 0), (half, 0), (0, half), (half, half)):
                descend(x + across, y + down, half)

    side = 1 << (max(len(walk.columns), len(walk.rows)) - 1).bit_length()
    for y in range(walk.first[1] // side * side, walk.last[1] + 1, side):
        for x in range(walk.first[0] // side * side, walk.last[0] + 1, side):
            descend(x, y, side)


ORDERS: dict[str, Callable[[Walk], None]] = {
    "bounding box": bounding_box,
    "scanline": scanline,
    "backtrack": backtrack,
    "zig-zag": zig_zag,
    "Morton": functools.partial(_along, morton_index),
    "Hilbert": functools.partial(_along, hilbert_index),
    "hierarchy": hierarchy,
}
