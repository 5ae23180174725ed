"""Two rules for which pixels a line lights. Both take end points in pixels and return pixels as (n, 2)."""

import math

import numpy as np

from cuvis.lab.content import Array


def bresenham(start: Array, end: Array) -> Array:
    """Move both ends to pixel centres, then step with an integer error term. Both ends are drawn."""
    x, y, last_x, last_y = (math.floor(value) for value in (*start, *end))
    across, down = abs(last_x - x), abs(last_y - y)
    error = across - down
    pixels = [(x, y)]
    while (x, y) != (last_x, last_y):
        doubled = 2 * error
        if doubled >= -down:
            error -= down
            x += 1 if last_x > x else -1
        if doubled <= across:
            error += across
            y += 1 if last_y > y else -1
        pixels.append((x, y))
    return np.array(pixels)


def diamond_exit(start: Array, end: Array) -> Array:
    """Light a pixel if the line leaves the diamond |dx| + |dy| < 1/2 around its centre.

    As in OpenGL, ties are broken by moving the line a hair: here up, and by less than that to the left.
    """
    start, step = start - (1e-8, 1e-5), end - start
    if not step.any():
        return np.empty((0, 2), np.int64)
    major = int(abs(step[1]) > abs(step[0]))
    # A line meets one diamond in each column, or row if it is steep: the one at which it crosses the centre.
    low, high = sorted((start[major], start[major] + step[major]))
    crossing = (np.arange(math.floor(low), math.floor(high) + 1) + 0.5 - start[major]) / step[major]
    pixels = np.floor(start + crossing[:, None] * step).astype(np.int64)

    def holds(point: Array) -> Array:
        inside: Array = np.abs(pixels + 0.5 - point).sum(axis=1) < 0.5
        return inside

    met = ((crossing >= 0) & (crossing <= 1)) | holds(start)
    lit: Array = pixels[met & ~holds(start + step)]
    return lit


RULES = {"Bresenham": bresenham, "diamond exit": diamond_exit}
