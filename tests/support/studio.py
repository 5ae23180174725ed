"""Scenes laid out in pixels, for tests whose answers are closed forms.

The camera is at the origin with OpenCV's axes, and pixel coordinates count from the centre of the image.
"""

import numpy as np

import cuvis

FOCAL = 100.0
WHITE = cuvis.Material(base_color=(1, 1, 1), unlit=True)
QUAD = np.array([(0, 1, 2), (0, 2, 3)])


def camera(width, height, pose=None, **options):
    K = [[FOCAL, 0, (width - 1) / 2], [0, FOCAL, (height - 1) / 2], [0, 0, 1]]
    return cuvis.Camera.from_opencv(K, np.eye(4) if pose is None else pose, size=(width, height), **options)


def card_corners(left, top, right, bottom, depth=1.0):
    """Counter-clockwise as the camera sees them."""
    pixels = [(left, top), (left, bottom), (right, bottom), (right, top)]
    return np.array([(x / FOCAL, y / FOCAL, 1) for x, y in pixels]) * depth


def card(left, top, right, bottom, depth=1.0, material=WHITE, **attributes):
    return cuvis.Mesh(card_corners(left, top, right, bottom, depth), QUAD, material=material, **attributes)


def paint(*color, **options):
    return cuvis.Material(base_color=color, unlit=True, **options)


def moved(x=0, y=0, z=0):
    matrix = np.eye(4)
    matrix[:3, 3] = x, y, z
    return matrix


def turned(degrees, axis=2):
    """About one of the coordinate axes."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.eye(4)
    matrix[np.ix_([first, second], [first, second])] = [[cosine, -sine], [sine, cosine]]
    return matrix


def sliding(pixels, depth=1.0):
    """Keyframes that move so many pixels a second to the right, through the identity at time 0."""
    step = pixels * depth / FOCAL
    return cuvis.Keyframes([-1, 1], [moved(-step), moved(step)])


def pixel_centres(count):
    return np.arange(count) + 0.5 - count / 2


def pixel_grid(width, height):
    return np.meshgrid(pixel_centres(width), pixel_centres(height))


def pixel_means(profile, count):
    """The mean of a function of x over each pixel."""
    return profile(pixel_centres(count)[:, None] + pixel_centres(64) / 64).mean(axis=1)


def coverage(items, view, backend, **options):
    return cuvis.render(cuvis.Scene(items), view, backend=backend, outputs="color", **options).color[..., 3]


def ball(rings=6, sides=10):
    """Positions and triangles of a closed unit sphere, facing outward."""
    polar, around = np.meshgrid(
        np.arange(1, rings) * np.pi / rings, np.arange(sides) * 2 * np.pi / sides, indexing="ij"
    )
    belt = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], axis=-1)
    positions = np.concatenate([belt.reshape(-1, 3), [(0, 0, 1), (0, 0, -1)]])
    index = np.arange((rings - 1) * sides).reshape(-1, sides)
    index = np.concatenate([np.full((1, sides), index.size), index, np.full((1, sides), index.size + 1)])
    following = np.roll(index, -1, axis=1)
    lower = np.stack([index[:-2], index[1:-1], following[1:-1]], axis=-1)
    upper = np.stack([index[1:-1], following[2:], following[1:-1]], axis=-1)
    return positions, np.concatenate([lower.reshape(-1, 3), upper.reshape(-1, 3)])


def record_calls(renderer, method):
    """A list that gains the arguments of each later call of one of the backend's methods."""
    backend, calls = renderer._scene.backend, []
    original = getattr(backend, method)

    def recording(*arguments, **options):
        calls.append(arguments)
        return original(*arguments, **options)

    setattr(backend, method, recording)
    return calls


def assert_same_frames(one, other):
    assert one.outputs == other.outputs
    for name in one.outputs:
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)
