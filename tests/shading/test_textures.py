"""Texture filtering, wrapping and mip maps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from support import opengl, scenes
from support.scenes import QUAD_UVS, pixel_camera, rectangle

import cuvis

IMAGE = np.random.default_rng(0).random((4, 6, 3))


def textured(backend, texture, size, uvs=QUAD_UVS, output="color", samples=1, **mesh):
    material = cuvis.Material(base_color_texture=texture, unlit=True)
    scene = cuvis.Scene([rectangle(0, 0, *size, uvs=uvs, material=material, **mesh)])
    frame = cuvis.render(scene, pixel_camera(size), backend=backend, samples=samples, outputs=(output,))
    return getattr(frame, output)[..., :3]


@pytest.mark.parametrize("filter", ["nearest", "linear"])
@pytest.mark.parametrize("samples", [1, 4])
def test_texels_on_pixels_come_out_exactly(backend, filter, samples):
    image = (
        np.random.default_rng(1).permuted(np.tile(np.arange(256, dtype=np.uint8), (3, 1)), axis=1).T.reshape(16, 16, 3)
    )
    # With several samples, only pixels that one triangle covers are shaded at their centre.
    whole = ~np.eye(16, dtype=bool) | (samples == 1)
    found = textured(backend, cuvis.Texture(image, filter=filter), (16, 16), output="image", samples=samples)
    assert_array_equal(found[whole], image[whole])


@pytest.mark.parametrize("filter", ["nearest", "linear"])
@pytest.mark.parametrize(("wrap", "mode"), [("repeat", "grid-wrap"), ("clamp", "nearest"), ("mirror", "reflect")])
def test_wrap_modes_equal_scipys_with_no_seam(backend, wrap, mode, filter):
    size = (53, 37)
    found = textured(backend, cuvis.Texture(IMAGE, wrap=wrap, filter=filter), size, QUAD_UVS * 4 - 1.71)
    v, u = (np.mgrid[: size[1], : size[0]] + 0.5) / np.array(size[::-1])[:, None, None] * 4 - 1.71
    place, order = [v * 4 - 0.5, u * 6 - 0.5], int(filter == "linear")
    expected = np.dstack([ndimage.map_coordinates(IMAGE[..., k], place, order=order, mode=mode) for k in range(3)])
    assert_allclose(found, expected, atol=2e-5)


def test_each_axis_has_its_own_wrap_mode(backend):
    found = textured(backend, cuvis.Texture(IMAGE, wrap=("repeat", "clamp")), (12, 8), QUAD_UVS * 2)
    assert_allclose(found, np.pad(np.tile(IMAGE, (1, 2, 1)), ((0, 4), (0, 0), (0, 0)), "edge"), atol=1e-5)


@pytest.mark.parametrize(
    "unlike",
    [
        {},
        {"shape": (8, 6)},
        {"shape": (6, 8)},
        {"wrap": ("mirror", "repeat")},
        {"wrap": ("repeat", "mirror")},
        {"filter": "nearest", "min_filter": "linear"},
        {"min_filter": "nearest"},
        {"mipmap": "nearest"},
        {"mipmap": None},
        {"uv_set": 1},
        {"transform": [(1, 0, 0), (0, 1, 0.3)]},
    ],
    ids=str,
)
def test_each_map_of_a_material_keeps_its_own_sampling(backend, unlike):
    def texture(seed, shape=(8, 8), **options):
        return cuvis.Texture(np.random.default_rng(seed).integers(0, 256, (*shape, 3), np.uint8), **options)

    def color(**maps):
        mesh = {"material": cuvis.Material(**{"base_color": (0, 0, 0), **maps}), "uvs2": QUAD_UVS[::-1]}
        magnified = rectangle(0, 0, 16, 16, uvs=QUAD_UVS * 1.3 - 0.4, **mesh)
        minified = rectangle(16, 0, 32, 16, uvs=QUAD_UVS * 5.3 - 0.4, **mesh)
        scene = cuvis.Scene([magnified, minified], lights=[cuvis.AmbientLight(sky=(1, 1, 1), ground=(1, 1, 1))])
        options = {"backend": backend, "samples": 1, "shading": "diffuse", "outputs": ("color",)}
        return cuvis.render(scene, pixel_camera((32, 16)), **options).color[..., :3]

    base = {"base_color": (1, 1, 1), "base_color_texture": texture(1)}
    glow = {"emissive": (1, 1, 1), "emissive_texture": texture(2, **unlike)}
    alone = color(**base), color(**glow)
    assert min(picture.std() for picture in alone) > 0.05
    assert_allclose(color(**base, **glow), sum(alone), atol=1e-5)


def test_the_transform_and_the_second_uv_set(backend):
    matrix = np.array([[0.8, -0.5, 0.3], [0.4, 1.1, -0.2]])
    expected = textured(backend, IMAGE, (17, 13), QUAD_UVS @ matrix[:, :2].T + matrix[:, 2])
    texture = cuvis.Texture(IMAGE, uv_set=1, transform=matrix)
    assert_allclose(textured(backend, texture, (17, 13), 0 * QUAD_UVS, uvs2=QUAD_UVS), expected, atol=1e-5)


def test_srgb_is_decoded_before_filtering(backend):
    black_and_white = np.array([[0, 255]], np.uint8)
    assert_allclose(textured(backend, cuvis.Texture(black_and_white, mipmap=None), (1, 1)), 0.5, atol=1e-6)
    checker = np.indices((32, 32)).sum(axis=0).astype(np.uint8) % 2 * 255
    assert_allclose(textured(backend, checker, (3, 3)), 0.5, atol=0.004)


@pytest.mark.parametrize("mipmap", ["linear", "nearest", None])
@pytest.mark.parametrize("level", [0.3, 0.7, 1.0])
def test_the_level_is_the_logarithm_of_the_longer_step(backend, mipmap, level):
    """Columns are striped in level 0 and grey in the rest; u stays on a white one, and v sets the level."""
    stripes = np.tile([1.0, 0.0], (16, 8))
    uvs = QUAD_UVS * (0, 2**level * 4 / 16) + (0.5 / 16, 0)
    share = {"linear": level, "nearest": round(level), None: 0}[mipmap]
    assert_allclose(textured(backend, cuvis.Texture(stripes, mipmap=mipmap), (4, 4), uvs), 1 - share / 2, atol=2e-4)


def test_minifying_and_magnifying_have_their_own_filters(backend):
    texture = cuvis.Texture(np.array([[0.0, 1.0]]), filter="nearest", min_filter="linear", mipmap=None)
    assert_array_equal(textured(backend, texture, (8, 1))[0, :, 0], [0, 0, 0, 0, 1, 1, 1, 1])
    assert_allclose(textured(backend, texture, (1, 1)), 0.5, atol=1e-6)


def test_a_receding_floor_looks_as_it_does_in_llvmpipe(backend):
    rng, size, eye, target = np.random.default_rng(2), (128, 96), (0.3, 1, 3), (0, 0.2, 0)
    image = np.kron(rng.random((8, 8, 3)), np.ones((8, 8, 1)))
    floor = scenes.floor(20, uvs=QUAD_UVS * 16, material=cuvis.Material(base_color_texture=image, unlit=True))
    clip = opengl.to_clip(floor._rest_positions, eye, target, size, 50, 0.1, 100)
    ids, expected = opengl.draw(clip, floor.triangles, size, uvs=floor.uvs, image=image)

    def error(mipmap):
        material = cuvis.Material(base_color_texture=cuvis.Texture(image, mipmap=mipmap), unlit=True)
        scene = cuvis.Scene([scenes.floor(20, uvs=floor.uvs, material=material)])
        camera = cuvis.Camera.look_at(eye, target, size=size, fov=50)
        color = cuvis.render(scene, camera, backend=backend, samples=1, outputs=("color",)).color
        assert ((color[..., 3] > 0) == (ids >= 0)).mean() > 0.999
        return np.sqrt(np.mean((color[..., :3] - expected)[ids >= 0] ** 2))

    # OpenGL lets the level be approximate: llvmpipe takes differences over blocks of 2x2 pixels.
    assert error("linear") < 0.01
    assert error(None) > 0.05
