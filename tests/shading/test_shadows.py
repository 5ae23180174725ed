"""Shadow maps against the geometry of shadows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import scenes
from support.scenes import floor, placement
from support.shadows import shrink_maps

import cuvis

SIZE = (40, 40)
X, Z = (values / 10 for values in scenes.pixel_centres(SIZE))


@pytest.fixture(autouse=True)
def small_maps_where_slow(backend, monkeypatch, request):
    # How well the bias works depends on the real size.
    if backend in ("numpy", "cuda-sim") and request.function is not test_nothing_shadows_itself_falsely:
        shrink_maps(monkeypatch, 256)


def from_above(**options):
    """Between the floor and all that casts a shadow on it."""
    return cuvis.Camera.orthographic((0, 0.5, 0), (0, 0, 0), size=SIZE, height=4, up=(0, 0, -1), **options)


def lit_share(items, light, backend, camera=None, samples=1):
    """The picture with shadows over the picture without; NaN where the light is too faint to tell."""
    with_shadows, without = (
        cuvis.render(
            cuvis.Scene(items, lights=[light(shadows=shadows)]),
            camera or from_above(),
            backend=backend,
            samples=samples,
            shading="diffuse",
            outputs=("color",),
        ).color[..., 0]
        for shadows in (True, False)
    )
    return with_shadows / np.where(without > 0.15 * without.max(), without, np.nan)


def sun(direction=(0, -1, 0)):
    return lambda shadows: cuvis.DirectionalLight(direction, shadows=shadows)


def spot(shadows):
    return cuvis.SpotLight((0, 3, 0), (0, -1, 0), inner_cone=45, outer_cone=50, shadows=shadows)


def square(x, z, half):
    return (abs(X - x) < half) & (abs(Z - z) < half)


def test_the_suns_shadow_falls_along_its_direction(backend):
    share = lit_share([floor(2), floor(0.5, 1)], sun((0.7, -1, -0.3)), backend)
    assert_allclose(share, ~square(0.7, -0.3, 0.5), atol=1e-5)


def test_a_spots_shadow_grows_with_distance(backend):
    blocker = cuvis.Instance(floor(0.4, 1.5), placement((0.2, 0, 0)))
    assert_allclose(lit_share([floor(2), blocker], spot, backend), ~square(0.4, 0, 0.8), atol=1e-5)


@pytest.mark.parametrize("light", [sun((1, -0.15, 0.4)), sun((0.3, -1, 0.2)), spot], ids=["low", "high", "spot"])
@pytest.mark.parametrize("shape", [floor(2), scenes.sphere(12, smooth=False)], ids=["flat", "convex"])
def test_nothing_shadows_itself_falsely(backend, light, shape):
    share = lit_share([shape], light, backend, cuvis.Camera.look_at((-1, 3, 2), (0, 0, 0), size=SIZE))
    assert np.isfinite(share).sum() > 100
    assert np.nanmin(share) > 0.99


def test_a_shadows_edge_is_filtered(backend):
    camera = cuvis.Camera.orthographic((0.5, 0.5, 0), (0.5, 0, 0), size=(400, 1), height=1e-4, up=(0, 0, -1))
    share = lit_share([floor(2), floor(0.5, 1)], sun(), backend, camera)[0]
    assert share[0] == pytest.approx(0, abs=1e-5) and share[-1] == pytest.approx(1)
    assert ((share > 0.05) & (share < 0.95)).sum() >= 3
    assert (np.diff(share) > -1e-5).all()


def test_light_passes_through_the_holes_of_a_mask(backend):
    texture = cuvis.Texture(np.array([[(1, 1, 1, 1), (1, 1, 1, 0.0)]]), filter="nearest")
    blocker = floor(1, 1, material=cuvis.Material(base_color_texture=texture, alpha_mode="mask"))
    assert_allclose(lit_share([floor(2), blocker], sun(), backend), ~(square(0, 0, 1) & (X < 0)), atol=1e-5)


def test_a_one_sided_surface_casts_a_shadow_from_either_side(backend):
    blocker = cuvis.Instance(
        floor(0.5, material=cuvis.Material(double_sided=False)), placement((0, 1, 0), 180, (1, 0, 0))
    )
    assert_allclose(lit_share([floor(2), blocker], sun(), backend), ~square(0, 0, 0.5), atol=1e-5)


def test_shadows_are_cast_at_the_frames_own_time(backend):
    blocker = scenes.moving(floor(0.5, 1), placement((-1, 0, 0)), placement((1, 0, 0)))
    share = lit_share([floor(2), blocker], sun(), backend, from_above(shutter=1), samples=4)
    assert (share[square(0, 0, 0.4)] < 1e-5).all() and (share[~square(0, 0, 0.6)] > 0.999).all()


def test_a_moving_surface_does_not_fall_into_its_own_shadow(backend):
    rising = scenes.moving(floor(2), placement((0, -0.3, 0)), placement((0, 0.3, 0)))
    assert_allclose(lit_share([rising], sun((0.3, -1, 0)), backend, from_above(shutter=1), samples=4), 1, atol=1e-5)
