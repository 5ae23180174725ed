"""Ways to blend translucent triangles. Each takes straight RGBA (T, 4) and returns premultiplied (pixels, 4)."""

import numpy as np

from cuvis.lab.content import Array
from cuvis.lab.techniques.scan import Fragments, Screen, rounds


def premultiplied(colors: Array) -> Array:
    return np.concatenate([colors[..., :3] * colors[..., 3:], colors[..., 3:]], axis=-1)


def blend_over(fragments: Fragments, colors: Array, pixels: int) -> Array:
    """Lay each fragment over what its pixel holds, in their order, as a GPU's blender does."""
    picture, colors = np.zeros((pixels, 4)), premultiplied(colors)
    for rows in rounds(fragments.pixel):
        pixel, color = fragments.pixel[rows], colors[fragments.triangle[rows]]
        picture[pixel] = color + (1 - color[:, 3:]) * picture[pixel]
    return picture


def unsorted(screen: Screen, fragments: Fragments, colors: Array) -> Array:
    """Draw as if all were opaque: a translucent surface writes depth, and so drops what comes later behind it."""
    return blend_over(fragments[fragments.passing()], colors, screen.pixels)


def frozen_z(screen: Screen, fragments: Fragments, colors: Array) -> Array:
    """Draw the opaque triangles, then blend the others in their order, testing depth but not writing it."""
    opaque = colors[fragments.triangle, 3] >= 1
    solid = fragments[opaque].nearest()
    depth = np.full(screen.pixels, np.inf)
    depth[solid.pixel] = solid.depth
    glass = blend_over(fragments[~opaque & (fragments.depth < depth[fragments.pixel])], colors, screen.pixels)
    picture: Array = glass + (1 - glass[:, 3:]) * blend_over(solid, colors, screen.pixels)
    return picture


def sorted_by_triangle(screen: Screen, fragments: Fragments, colors: Array) -> Array:
    """Frozen Z, with the triangles sorted from back to front by their centres."""
    return frozen_z(screen, fragments.in_order(painters_order(screen)), colors)


def sorted_by_fragment(screen: Screen, fragments: Fragments, colors: Array) -> Array:
    """The exact result, as an A-buffer gets it: keep every fragment, and sort each pixel's."""
    return blend_over(fragments[np.argsort(fragments.depth, kind="stable")[::-1]], colors, screen.pixels)


def painters_order(screen: Screen) -> Array:
    """The triangles from the farthest centre to the nearest."""
    return np.argsort(screen.w.mean(axis=1), kind="stable")[::-1]


def blend_layers(layers: Array, colors: Array) -> Array:
    """Blend peeled layers (pixels, n) of triangle ids, nearest first and -1 for none, each under those before."""
    picture = np.zeros((len(layers), 4))
    colors = np.vstack([premultiplied(colors), np.zeros(4)])
    for layer in layers.T:
        picture += (1 - picture[:, 3:]) * colors[layer]
    return picture
