"""Two ways to blur without stochastic rasterization. A sample is a row of (t, u, v, x, y), each from 0 to 1."""

import numpy as np

import cuvis
from cuvis.lab import cameras
from cuvis.lab.content import Array

_PRIMES = (2, 3, 5, 7)


def stratified_samples(count: int, rng: np.random.Generator) -> Array:
    """(count, 5) points that fill each dimension evenly: Hammersley's, ranked, then shifted within their strata."""
    index = np.arange(count)
    columns = [index]
    for base in _PRIMES:
        mirrored_digits = sum(index // base**place % base / base**place for place in range(count.bit_length()))
        columns.append((np.argsort(np.argsort(mirrored_digits)) + rng.integers(count)) % count)
    return (np.stack(columns, axis=1) + rng.random(5)) / count


def accumulate(renderer: cuvis.Renderer, camera: cuvis.Camera, samples: Array) -> Array:
    """The accumulation buffer: the mean of whole sharp frames, each at one time and one point of the lens."""
    total = np.zeros((*camera.size[::-1], 4))
    for t, u, v, x, y in samples:
        time = (t - 0.5) * camera.shutter
        view = cameras.pinhole(camera, time, lens=_on_disc(u, v), jitter=(x - 0.5, y - 0.5))
        total += renderer.render(view, time=time, samples=1, shading="diffuse", outputs=("color",)).color
    return total / len(samples)


def blur_in_2d(renderer: cuvis.Renderer, camera: cuvis.Camera, samples: Array) -> Array:
    """Blur one sharp frame, knowing only its depth and flow.

    For each sample, every pixel moves along its flow and across its blur circle, and the nearest to land on a pixel
    wins. What a pixel uncovers was never drawn, so the neighbour that it moves away from stands in, unless that is
    nearer.
    """
    frame = renderer.render(
        camera.replace(shutter=0, lens_radius=0),
        samples=4,
        shading="diffuse",
        outputs=("color", "depth", "flow"),
        flow_to=camera.shutter / 2,
    )
    width, height = camera.size
    color, depth = frame.color.reshape(-1, 4), frame.depth.ravel()
    nearness = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
    radius = camera.K[1, 1] * camera.lens_radius * (1 / camera.focus_distance_at(0) - nearness)
    far_to_near = np.argsort(nearness, kind="stable")
    rank = np.argsort(far_to_near)
    y, x = np.divmod(np.arange(width * height), width)
    total = np.zeros(color.shape)
    for t, u, v, _, _ in samples:
        shift = frame.flow.reshape(-1, 2) * (2 * t - 1) + radius[:, None] * _on_disc(u, v)
        right, down = np.rint(np.nan_to_num(shift).clip(-1e6, 1e6)).astype(np.int64).T
        lands = (x + right >= 0) & (x + right < width) & (y + down >= 0) & (y + down < height)
        winner = np.full(len(color), -1)
        np.maximum.at(winner, ((y + down) * width + x + right)[lands], rank[lands])
        stand_in = (y - down).clip(0, height - 1) * width + (x - right).clip(0, width - 1)
        stand_in = np.where(nearness[stand_in] <= nearness, stand_in, y * width + x)
        total += color[np.where(winner >= 0, far_to_near[winner], stand_in)]
    return total.reshape(height, width, 4) / len(samples)


def _on_disc(u: float, v: float) -> Array:
    point: Array = np.sqrt(u) * np.array([np.cos(2 * np.pi * v), np.sin(2 * np.pi * v)])
    return point
