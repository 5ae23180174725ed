"""Builds the images of glTF's material model from the separate maps of MTL. Like their sources, they decode late."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from cuvis.scene.material import LazyImage

_BUMP_DEPTH = 2  # texels from black to white


def with_opacity(color: LazyImage | None, opacity: LazyImage) -> LazyImage:
    """The colour image with alpha from `opacity`: from its own alpha if that varies, else from its brightness."""
    return LazyImage(partial(_with_opacity, color, opacity), True)


def with_roughness_and_metallic(roughness: LazyImage | None, metallic: LazyImage | None) -> LazyImage:
    return LazyImage(partial(_with_roughness_and_metallic, roughness, metallic), False)


def normal_map(bump: LazyImage) -> LazyImage:
    """A bump map holds heights if it is grey, and normals otherwise."""
    return LazyImage(partial(_normal_map, bump), False)


def _with_opacity(color: LazyImage | None, opacity: LazyImage) -> NDArray[np.uint8]:
    colors, alphas = _same_size(color, opacity)
    from_alpha = color is opacity or (alphas[..., 3] < 255).any()
    return np.dstack([colors[..., :3], alphas[..., 3 if from_alpha else 0]])


def _with_roughness_and_metallic(roughness: LazyImage | None, metallic: LazyImage | None) -> NDArray[np.uint8]:
    rough, metal = _same_size(roughness, metallic)
    full = np.full(rough.shape[:2], 255, np.uint8)
    return np.dstack([full, rough[..., 1], metal[..., 2], full])


def _normal_map(bump: LazyImage) -> NDArray[np.uint8]:
    pixels = bump.image
    red, _, blue = pixels[..., :3].mean(axis=(0, 1))
    if blue > red + 32 and blue > 160:
        return pixels
    heights = pixels[..., 1] * np.float32(_BUMP_DEPTH / 255)
    rightward = (np.roll(heights, -1, 1) - np.roll(heights, 1, 1)) / 2
    upward = (np.roll(heights, 1, 0) - np.roll(heights, -1, 0)) / 2
    normals = np.dstack([-rightward, -upward, np.ones_like(heights)])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    return np.dstack([(normals * 127.5 + 128).astype(np.uint8), np.full(heights.shape, 255, np.uint8)])


def _same_size(*images: LazyImage | None) -> list[NDArray[np.uint8]]:
    """The pixels of each at the size of the largest; white for None."""
    from PIL import Image

    decoded = [image.image if image else np.full((1, 1, 4), 255, np.uint8) for image in images]
    height, width = max((pixels.shape[:2] for pixels in decoded), key=lambda shape: shape[0] * shape[1])
    return [
        np.asarray(Image.fromarray(pixels).resize((width, height), Image.Resampling.BILINEAR)) for pixels in decoded
    ]
