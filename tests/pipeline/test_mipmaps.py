import numpy as np
import pytest

from cuvis.pipeline.mipmaps import mip_chain
from cuvis.scene.color import linear_to_srgb, srgb_to_linear


def levels_of(chain):
    for level, offset in enumerate(chain.offsets):
        height, width = max(1, chain.height >> level), max(1, chain.width >> level)
        yield chain.texels[offset : offset + height * width].reshape(height, width, 4)


def area_means(image, height, width):
    fine = image.repeat(height, axis=0).repeat(width, axis=1)
    return fine.reshape(height, image.shape[0], width, image.shape[1], 4).mean(axis=(1, 3))


@pytest.mark.parametrize("shape", [(1, 1), (16, 16), (1, 9), (13, 1), (21, 10), (4, 32), (7, 7)])
@pytest.mark.parametrize("kind", ["srgb", "bytes", "floats"])
def test_each_level_is_the_area_mean_in_linear_light(shape, kind):
    image = np.random.default_rng(0).integers(0, 256, (*shape, 4), np.uint8)
    exact = image / 255
    if kind == "srgb":
        exact[..., :3] = srgb_to_linear(exact[..., :3])
    chain = mip_chain(exact.astype(np.float32) if kind == "floats" else image, srgb=kind == "srgb", mipmaps=True)
    for level in levels_of(chain):
        exact = area_means(exact, *level.shape[:2])
        encoded = np.dstack([linear_to_srgb(exact[..., :3]), exact[..., 3]]) if kind == "srgb" else exact
        np.testing.assert_allclose(
            level, encoded * (1 if kind == "floats" else 255), atol=1e-6 if kind == "floats" else 0.6
        )
    assert level.shape == (1, 1, 4)


@pytest.mark.parametrize("srgb", [False, True])
def test_a_flat_colour_stays_exact_at_every_level(srgb):
    for value in range(256):
        assert (mip_chain(np.full((12, 10, 4), value, np.uint8), srgb=srgb, mipmaps=True).texels == value).all()


def test_a_large_image_is_halved_in_bands_without_seams():
    image = np.random.default_rng(0).integers(0, 256, (600, 250, 4), np.uint8)
    _, half, *_ = levels_of(mip_chain(image, srgb=False, mipmaps=True))
    np.testing.assert_allclose(half, image.reshape(300, 2, 125, 2, 4).mean(axis=(1, 3)), atol=0.5)
