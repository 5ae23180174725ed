"""From linear light to pixels: exact colours, filters, alpha, exposure and tone mapping."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from support import scenes
from support.scenes import UNLIT, forward_camera, pixel_camera, pixel_centres, placement, rectangle

import cuvis

GREEN = np.array([0, 200, 0], np.uint8)


def srgb_bytes(linear):
    linear = np.clip(linear, 0, 1)
    return 255 * np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


@pytest.mark.parametrize(
    "options", [{}, {"samples": 7, "filter": "gaussian"}, {"samples": 40, "filter": "triangle"}], ids=str
)
@pytest.mark.parametrize(
    "paint",
    [
        {"colors": GREEN},
        {"material": cuvis.Material(base_color_texture=np.tile(GREEN, (3, 5, 1)))},
        {"material": cuvis.Material(base_color=GREEN)},
    ],
    ids=["vertices", "texels", "factor"],
)
def test_an_unlit_colour_comes_out_as_it_went_in(backend, paint, options):
    scene = cuvis.Scene([scenes.quad([(-9, -9, 1), (-9, 9, 2), (9, 9, 3), (9, -9, 2)], **paint)])
    image = cuvis.render(scene, forward_camera((7, 5), 6), backend=backend, shading="unlit", **options).image
    assert (image == (0, 200, 0, 255)).all()


def test_every_byte_survives_as_a_vertex_colour(backend):
    colors = np.column_stack([np.arange(256), np.arange(256)[::-1], np.roll(np.arange(256), 99)]).astype(np.uint8)
    positions = np.column_stack([np.arange(256) % 16 + 0.5, np.arange(256) // 16 + 0.5, np.ones(256)])
    frame = cuvis.render(cuvis.Scene([cuvis.Points(positions, colors=colors)]), pixel_camera((16, 16)), backend=backend)
    assert_array_equal(frame.image[..., :3].reshape(-1, 3), colors)


def test_vertex_colours_are_perspective_correct(backend):
    floor = scenes.floor(8, 1, colors=[(0, 0, 0), (0, 1, 0), (1, 1, 0), (1, 0, 0)], material=UNLIT)
    color = cuvis.render(
        cuvis.Scene([floor]), forward_camera((12, 24), 16), backend=backend, samples=1, outputs=("color",)
    ).color
    x, y = (values[14:] for values in pixel_centres((12, 24)))
    assert_allclose(color[14:, :, :2], np.dstack([x / y + 8, 16 / y + 8]) / 16, atol=1e-5)


def test_a_blurred_edge_has_no_dark_fringe_in_the_png(backend, tmp_path):
    orange = np.array([255, 140, 20], np.uint8)
    item = scenes.moving(rectangle(-20, 0, 2, 4, colors=orange, material=UNLIT), placement(), placement((12, 0, 0)))
    cuvis.render(cuvis.Scene([item]), pixel_camera((16, 4), shutter=1), backend=backend).save(tmp_path / "edge.png")
    pixels = np.asarray(Image.open(tmp_path / "edge.png"))
    assert len(np.unique(pixels[..., 3])) > 10
    assert (pixels[pixels[..., 3] > 0][:, :3] == orange).all()


def test_samples_are_averaged_in_linear_light_over_the_background(backend):
    scene = cuvis.Scene([rectangle(0, 0, 1.5, 1, material=scenes.WHITE)], background=(0, 0, 1, 0.5))
    frame = cuvis.render(scene, pixel_camera((3, 1)), backend=backend, outputs=("color", "image"))
    assert_allclose(frame.color[0], [(1, 1, 1, 1), (0.5, 0.5, 0.75, 0.75), (0, 0, 0.5, 0.5)], atol=1e-6)
    assert_allclose(frame.image[0, 1], (*srgb_bytes(np.array([2 / 3, 2 / 3, 1])), 191), atol=0.6)


@pytest.mark.parametrize("filter", ["box", "triangle", "gaussian"])
@pytest.mark.parametrize("axis", [0, 1])
def test_an_edge_shows_the_filters_integral_even_on_a_tiles_border(backend, filter, axis):
    size, extent = ((68, 12), (64.25, 99)) if axis == 0 else ((12, 68), (99, 64.25))
    scene = cuvis.Scene(
        [
            rectangle(58, -9, *extent, material=scenes.WHITE)
            if axis == 0
            else rectangle(-9, 58, *extent, material=scenes.WHITE)
        ]
    )
    color = cuvis.render(
        scene, pixel_camera(size), backend=backend, samples=48, filter=filter, outputs=("color",)
    ).color
    x = (np.arange(3000) + 0.5) / 1000 - 1.5
    weight = {"box": abs(x) < 0.5, "triangle": np.maximum(1 - abs(x), 0), "gaussian": np.exp(-2 * x**2) - np.exp(-4.5)}[
        filter
    ]
    expected = [weight[pixel + 0.5 + x < 64.25].sum() / weight.sum() for pixel in range(61, 67)]
    assert_allclose(color[..., 3].mean(axis=axis)[61:67], expected, atol=0.01)


def test_shading_per_pixel_is_at_the_centroid_and_per_sample_at_each(backend):
    """Of the four standard samples, those at x = 1/8 and 3/8 are covered, and the texture is white at 1/4 only."""
    texture = cuvis.Texture(np.array([[0, 0, 1.0, 0, 0]]), filter="nearest", mipmap=None)
    material = cuvis.Material(base_color_texture=texture, unlit=True)
    half = scenes.soup([[(0.5, -9, 1), (-9.5, 0, 1), (0.5, 9, 1)]], uvs=[(1, 0), (-19, 0), (1, 0)], material=material)
    renderer = cuvis.Renderer(cuvis.Scene([half]), backend=backend)
    for shade_per, expected in [("pixel", 0.5), ("sample", 0)]:
        color = renderer.render(pixel_camera((1, 1)), samples=4, shade_per=shade_per, outputs=("color",)).color
        assert_allclose(color[0, 0], (expected, expected, expected, 0.5), atol=1e-6)


def neutral(color):
    """Khronos PBR Neutral, from its specification's equations."""
    x = min(color)
    color = color - (x - x * x / 0.16 if x <= 0.08 else 0.04)
    peak = max(color)
    if peak <= 0.76:
        return color
    new_peak = 1 - 0.24**2 / (peak + 1 - 2 * 0.76)
    g = 1 / (0.15 * (peak - new_peak) + 1)
    return color * new_peak / peak * g + new_peak * (1 - g)


@pytest.mark.parametrize("tone_map", [None, "neutral"])
@pytest.mark.parametrize("exposure", [-2, 0, 3.5])
def test_exposure_and_tone_mapping_change_the_image_but_not_the_colour(backend, exposure, tone_map):
    colors = np.random.default_rng(0).random((64, 3)) ** 3
    points = cuvis.Points(np.column_stack([np.arange(64) + 0.5, np.full(64, 0.5), np.ones(64)]), colors=colors)
    options = {"exposure": exposure, "tone_map": tone_map, "outputs": ("image", "color")}
    frame = cuvis.render(cuvis.Scene([points]), pixel_camera((64, 1)), backend=backend, **options)
    exposed = colors * 2.0**exposure
    assert_allclose(frame.color[0, :, :3], colors, atol=1e-6)
    assert_allclose(
        frame.image[0, :, :3], srgb_bytes([neutral(c) for c in exposed] if tone_map else exposed), atol=0.57
    )
