"""Masks and blending."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import scenes
from support.scenes import UNLIT, forward_camera, pixel_camera, placement, rectangle

import cuvis

BLUR = {"shutter": 1, "lens_radius": 0.05, "focus_distance": 3}


def glass(*rgba):
    return cuvis.Material(base_color=rgba, alpha_mode="blend", unlit=True)


def render(items, camera, backend, background=(0, 0, 0, 0), **options):
    outputs = ("color", "depth", "instance_id")
    return cuvis.render(cuvis.Scene(items, background=background), camera, backend=backend, outputs=outputs, **options)


def over(layers):
    """Premultiplied RGBA of straight layers, nearest first."""
    result = np.zeros(4)
    for *rgb, alpha in reversed(layers):
        result = np.array([*rgb, 1]) * alpha + result * (1 - alpha)
    return result


@pytest.mark.parametrize("optics", [{}, BLUR], ids=["sharp", "blurred"])
def test_forty_panes_match_the_closed_form(backend, optics):
    rng = np.random.default_rng(0)
    layers = np.column_stack([rng.random((40, 3)), np.full(40, 0.05)])
    panes = [rectangle(-9, -9, 9, 9, 1 + k / 10, material=glass(*layers[k])) for k in rng.permutation(40)]
    color = render(panes, forward_camera((5, 4), 5, **optics), backend, samples=2).color
    assert_allclose(color, np.broadcast_to(over(layers), color.shape), atol=1e-5)
    assert_allclose(color[..., 3], 1 - 0.95**40, atol=1e-5)


@pytest.mark.parametrize("samples", [4, 5])
def test_crossing_panes_are_right_on_both_sides(backend, samples):
    red, blue, green = (1, 0, 0, 0.6), (0, 0, 1, 0.3), (0, 1, 0, 1)
    panes = [
        scenes.quad([(0, 0, a), (0, 4, a), (8, 4, b), (8, 0, b)], material=glass(*rgba))
        for a, b, rgba in [(1, 3, red), (3, 1, blue)]
    ]
    color = render(panes, pixel_camera((8, 4)), backend, background=green, samples=samples).color
    assert_allclose(color[:, :4], np.broadcast_to(over([red, blue, green]), (4, 4, 4)), atol=1e-6)
    assert_allclose(color[:, 4:], np.broadcast_to(over([blue, red, green]), (4, 4, 4)), atol=1e-6)


@pytest.mark.parametrize("optics", [{}, BLUR], ids=["sharp", "blurred"])
def test_nested_and_crossing_shapes_look_the_same_in_any_order(backend, optics):
    shapes = [
        scenes.moving(
            scenes.sphere(4, material=glass(*rgba)), placement(at, scale=size), placement(np.add(at, 0.1), scale=size)
        )
        for rgba, at, size in [
            ((1, 0, 0, 0.5), (0, 0, 3), 1),
            ((0, 1, 0, 0.7), (0, 0, 3), 0.5),
            ((0, 0, 1, 0.3), (0.7, 0.1, 3), 0.8),
        ]
    ]
    camera = forward_camera((16, 12), 16, **optics)
    first, *others = (render(order, camera, backend, samples=4).color for order in itertools.permutations(shapes))
    assert first[..., 3].max() > 0.97
    for color in others:
        assert_allclose(color, first, atol=1e-6)


def test_an_opaque_surface_ends_the_blend_and_ignores_its_own_alpha(backend):
    opaque = cuvis.Material(base_color=(0, 1, 0, 0.2), unlit=True)
    items = [
        rectangle(0, 0, 4, 4, z, material=m)
        for z, m in [(3, glass(0, 0, 1, 0.9)), (2, opaque), (1, glass(1, 0, 0, 0.25))]
    ]
    assert_allclose(
        render(items, pixel_camera((4, 4)), backend).color, np.broadcast_to((0.25, 0.75, 0, 1), (4, 4, 4)), atol=1e-6
    )


def test_coincident_panes_both_count_with_the_earlier_in_front(backend):
    layers = [(1, 0, 0, 0.5), (0, 0, 1, 0.5)]
    color = render(
        [rectangle(0, 0, 4, 4, material=glass(*rgba)) for rgba in layers], pixel_camera((4, 4)), backend
    ).color
    assert_allclose(color, np.broadcast_to(over(layers), color.shape), atol=1e-6)


@pytest.mark.parametrize(("alpha", "seen"), [(0.49, 2), (0.5, 1)])
def test_labels_look_through_glass_of_under_half_alpha(backend, alpha, seen):
    items = [rectangle(0, 0, 4, 4, 1, material=glass(1, 1, 1, alpha)), rectangle(0, 0, 4, 4, 2)]
    frame = render(items, pixel_camera((4, 4)), backend)
    assert (frame.instance_id == seen).all() and (frame.depth == seen).all()


def leaf(holes):
    image = np.dstack([np.zeros_like(holes), np.ones_like(holes), np.zeros_like(holes), ~holes]).astype(np.uint8) * 255
    texture = cuvis.Texture(image, filter="nearest", mipmap=None)
    return rectangle(
        0, 0, 16, 12, 1, material=cuvis.Material(base_color_texture=texture, alpha_mode="mask", unlit=True)
    )


@pytest.mark.parametrize(("samples", "readout"), [(1, 0), (4, 0), (5, 0), (4, 1)])
def test_the_wall_shows_through_the_holes_of_a_masked_leaf(backend, samples, readout):
    holes = np.random.default_rng(0).random((6, 8)) < 0.5
    wall = rectangle(0, 0, 16, 12, 2, colors=(1, 0, 0), material=UNLIT)
    frame = render([leaf(holes), wall], pixel_camera((16, 12), readout=readout), backend, samples=samples)
    expected = np.kron(holes, np.ones((2, 2), int))
    assert_array_equal(frame.instance_id, 1 + expected)
    assert_array_equal(frame.depth, 1 + expected)
    assert_allclose(frame.color[..., :2], np.dstack([expected, 1 - expected]), atol=1e-6)


def test_a_mask_is_tested_at_each_sample_and_its_own_time(backend):
    stripes = np.tile([True, False], (1, 4))
    item = scenes.moving(leaf(stripes), placement((-2, 0, 0)), placement((2, 0, 0)))
    alpha = render([item], pixel_camera((16, 12), shutter=1), backend, samples=32).color[..., 3]
    assert_allclose(alpha[:, 2:14].mean(axis=0), 0.5, atol=0.03)


@pytest.mark.parametrize(("cutoff", "columns"), [(0, 16), (0.25, 12), (0.75, 4), (1.5, 0)])
def test_the_cutoff_applies_to_vertex_alpha_too(backend, cutoff, columns):
    colors = [(1, 1, 1, 1), (1, 1, 1, 1), (1, 1, 1, 0), (1, 1, 1, 0)]
    material = cuvis.Material(alpha_mode="mask", alpha_cutoff=cutoff)
    color = render([rectangle(0, 0, 16, 2, colors=colors, material=material)], pixel_camera((16, 2)), backend).color
    assert_array_equal(color[0, :, 3], np.arange(16) < columns)
