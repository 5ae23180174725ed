"""Where shadow maps are aimed, and when they are drawn."""

import numpy as np
import pytest
from support import studio

import cuvis
from cuvis.pipeline import lights, prepared

SUN = cuvis.DirectionalLight((1, 0, 1), intensity=np.pi * 2**0.5, shadows=True)
MATTE = cuvis.Material(base_color=(1, 1, 1))
WALL = studio.card(-9000, -9000, 9000, 9000, 1, MATTE)
CAMERA = studio.camera(24, 4)


@pytest.fixture(autouse=True)
def small_maps(monkeypatch):
    for module in (lights, prepared):
        monkeypatch.setattr(module, "SHADOW_SIZE", 128)


def blocker(material=MATTE):
    """Out of view, where it shades pixels -4 to 4 of the wall from the sun."""
    return cuvis.Mesh(studio.card_corners(-4, -9, 4, 9) - (0.5, 0, 0.5), studio.QUAD, material=material)


def light_along_a_row(renderer, camera=CAMERA, **options):
    return renderer.render(camera, outputs="color", shading="diffuse", **options).color[..., 0].mean(axis=0)


@pytest.mark.parametrize(
    ("material", "casts"),
    [
        (cuvis.Material(double_sided=False), True),
        (studio.paint(1, 1, 1, 0.6, alpha_mode="blend"), True),
        (studio.paint(1, 1, 1, 0.4, alpha_mode="blend"), False),
        (studio.paint(1, 1, 1, 0.6, alpha_mode="mask", alpha_cutoff=0.7), False),
    ],
)
def test_a_small_thing_casts_a_crisp_shadow_on_a_huge_wall(backend, material, casts):
    dot = cuvis.Points([(-0.42, 0, 0.5)], size=40)
    renderer = cuvis.Renderer(cuvis.Scene([WALL, blocker(material), dot], lights=[SUN]), backend=backend)
    expected = ~(casts & (np.abs(studio.pixel_centres(24)) < 4))
    np.testing.assert_allclose(light_along_a_row(renderer), expected, atol=0.01)


def test_a_spot_lights_shadow_widens(backend):
    spot = cuvis.SpotLight((-1, 0, 0), (1, 0, 1), inner_cone=30, outer_cone=40, shadows=True)
    row = light_along_a_row(cuvis.Renderer(cuvis.Scene([WALL, blocker()], lights=[spot]), backend=backend))
    np.testing.assert_array_equal(row > 0.05, np.abs(studio.pixel_centres(24)) > 8)


def test_maps_are_kept_until_something_moves(backend):
    renderer = cuvis.Renderer(cuvis.Scene([WALL, blocker()], lights=[SUN]), backend=backend)
    draws = studio.record_calls(renderer, "draw")

    def maps_drawn():
        return sum("key_depth" in outputs for _, outputs, *_ in draws)

    renderer.render(CAMERA, outputs="depth")
    assert maps_drawn() == 0
    light_along_a_row(renderer)
    light_along_a_row(renderer, CAMERA.replace(size=(3, 3)), time=5)
    assert maps_drawn() == 1
    renderer.update(1, transform=studio.sliding(10))
    for time, centre in ((0.5, 5), (0.5, 5), (-0.3, -3)):
        expected = np.abs(studio.pixel_centres(24) - centre) > 4
        np.testing.assert_allclose(light_along_a_row(renderer, time=time), expected, atol=0.01)
    assert maps_drawn() == 3


def test_a_moving_surface_does_not_shadow_itself(backend):
    approach = cuvis.Keyframes([-0.5, 0.5], [studio.moved(z=0.5), studio.moved(z=-0.5)])
    scene = cuvis.Scene([cuvis.Instance(studio.card(-50, -50, 50, 50, 1, MATTE), approach)], lights=[SUN])
    row = light_along_a_row(cuvis.Renderer(scene, backend=backend), CAMERA.replace(shutter=1), samples=8)
    np.testing.assert_allclose(row, 1, atol=1e-3)


def test_a_light_follows_its_track(backend):
    turning = cuvis.Instance(WALL, cuvis.Keyframes([0, 1], [np.eye(4), studio.turned(60, 1)]))._track
    scene = cuvis.Scene([WALL], lights=[cuvis.DirectionalLight((0, 0, 1))._moved_by(turning)])
    renderer = cuvis.Renderer(scene, backend=backend)
    for time, cosine in ((0, 1), (1, 0.5)):
        np.testing.assert_allclose(light_along_a_row(renderer, time=time), cosine, atol=1e-4)
