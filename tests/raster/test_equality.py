"""Each compiled backend against the NumPy reference, and against itself with other thread counts."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import scenes
from support.backends import BACKENDS
from support.shadows import shrink_maps

import cuvis

EXACT = ("triangle_id", "instance_id", "depth")
CLOSE = ("barycentrics", "position", "normal", "albedo", "uv", "flow")
SIZES = [(23, 17), (1, 1), (67, 5), (3, 70), (83, 47), (130, 67)]
BLUR = {"lens_radius": 0.1, "shutter": 0.7}

compiled = pytest.mark.parametrize("other", [name for name in BACKENDS if name != "numpy"])


def assert_same(frame, reference, outputs, highlights=False):
    for name in outputs:
        found, expected = getattr(frame, name), getattr(reference, name)
        if name in EXACT:
            assert_array_equal(found.view(np.int32), expected.view(np.int32), err_msg=name)
        elif name in ("image", "sharp"):
            assert_allclose(found.astype(int), expected, atol=1, err_msg=name)
        elif name == "flow_visible":
            assert_array_equal(found, expected, err_msg=name)
        else:
            error = np.abs(found - expected) / np.maximum(1, np.abs(expected))
            assert error.max() <= (0.01 if highlights else 1e-4), name


@pytest.fixture(scope="module")
def references():
    return {}


@pytest.fixture
def compare(other, request, references):
    """Holds a backend to the reference's frame, which is drawn once for all backends, and returns that."""
    case = request.node.name.replace(other, "")

    def check(scene, camera, outputs, highlights=False, **options):
        render = functools.partial(cuvis.render, scene, camera, outputs=outputs, **options)
        if case not in references:
            references[case] = render(backend="numpy")
        assert_same(render(backend=other), references[case], outputs, highlights)
        return references[case]

    return check


@compiled
@pytest.mark.parametrize("seed", range(18))
def test_sharp_wild_scenes(compare, seed):
    scene, camera = scenes.wild_scene(seed, blurred=False, size=SIZES[seed % len(SIZES)])
    outputs = (*EXACT, *CLOSE, "flow_visible", "color")
    compare(scene, camera, outputs, samples=[1, 2, 4, 8, 16][seed % 5], flow_to=0.1)


@compiled
@pytest.mark.parametrize("seed", range(100, 112))
def test_blurred_wild_scenes(compare, seed):
    scene, camera = scenes.wild_scene(seed, size=SIZES[seed % 5])
    outputs = (*EXACT, *CLOSE, "flow_visible", "color", "sharp")
    compare(scene, camera, outputs, samples=[19, 40, 5, 1, 3][seed % 5], seed=seed, flow_to=-0.1)


@compiled
@pytest.mark.parametrize(
    ("optics", "options"),
    [
        ({}, {"samples": 1}),
        ({}, {"samples": 4, "shading": "diffuse", "filter": "triangle"}),
        ({}, {"samples": 16, "shading": "unlit", "filter": "gaussian"}),
        ({}, {"samples": 2, "shade_per": "sample", "tone_map": "neutral", "exposure": 1.5}),
        ({}, {"samples": 7}),
        (BLUR, {"samples": 6, "filter": "gaussian"}),
        (BLUR, {"samples": 20, "shade_per": "pixel", "shading": "diffuse"}),
        ({"readout": 0.5, "blades": 5, **BLUR}, {"samples": 4, "filter": "triangle"}),
        ({}, {"style": "wireframe"}),
        ({}, {"style": "hidden-line"}),
        (BLUR, {"style": "haloed", "samples": 3}),
    ],
    ids=str,
)
def test_every_material_and_light(compare, optics, options):
    outputs = (*EXACT, *CLOSE, "flow_visible", "color", "image")
    reference = compare(scenes.showroom(), scenes.showroom_camera(**optics), outputs, flow_to=0.3, **options)
    assert len(np.unique(reference.instance_id)) >= 6


@compiled
@pytest.mark.parametrize("optics", [{}, BLUR], ids=str)
def test_shadows(compare, optics, monkeypatch):
    shrink_maps(monkeypatch, 200)
    lights = [
        cuvis.DirectionalLight((0.4, -1, -0.5), intensity=1.5, shadows=True),
        cuvis.SpotLight((-3, 4, 1), (0.7, -1, -0.2), intensity=30, shadows=True),
    ]
    scene = cuvis.Scene([*scenes.showroom().items[1:5], scenes.floor(4)], lights=lights)
    compare(scene, scenes.showroom_camera(**optics), ("color",), samples=2)


@compiled
@pytest.mark.parametrize("optics", [{}, {"lens_radius": 0.002, "shutter": 0.01}], ids=str)
@pytest.mark.parametrize(("size", "fov"), [((4099, 2), 0.05), ((2, 4099), 100), ((70, 40), 0.02), ((70, 40), 178)])
def test_extreme_shapes_and_fields_of_view(compare, size, fov, optics):
    camera = cuvis.Camera.look_at((0.1, 0.2, 3), (0, 0, 0), size=size, fov=fov, **optics)
    assert compare(scenes.wild_scene(2)[0], camera, (*EXACT, "color"), samples=2).instance_id.any()


@compiled
def test_highlights_on_a_polished_metal(compare):
    scene = cuvis.Scene([scenes.sphere(12, material=cuvis.Material(metallic=1, roughness=0.05))])
    camera = cuvis.Camera.look_at((1, 1, 3), (0, 0, 0), size=(75, 75))
    assert compare(scene, camera, ("color",), highlights=True, shade_per="sample").color.max() > 2


@compiled
@pytest.mark.parametrize("optics", [{}, BLUR], ids=str)
def test_many_small_triangles_and_instances(compare, optics):
    rng, ball = np.random.default_rng(0), scenes.sphere(16)
    places = rng.uniform(-2, 2, (12, 3))
    items = [scenes.moving(ball, scenes.placement(p), scenes.placement(p + 0.2, 10)) for p in places]
    camera = cuvis.Camera.look_at((0, 0, 3.2), (0, 0, 0), size=(141, 75), fov=70, near=0.6, **optics)
    compare(cuvis.Scene(items), camera, (*EXACT, "color"), samples=2, shading="diffuse")


@compiled
@pytest.mark.parametrize("seed", range(4))
def test_peeling_in_clip_space(other, seed):
    rng = np.random.default_rng(seed)
    clip = rng.normal(size=(120, 4)) * rng.choice([0.3, 1, 1, 1e5], (120, 4), p=[0.5, 0.24, 0.24, 0.02]) + (
        0,
        0,
        0,
        0.8,
    )
    peel = functools.partial(
        cuvis.peel, clip, np.arange(120).reshape(-1, 3), size=(37, 29), samples=4 ** (seed % 3), layers=3
    )
    hits, reference = peel(backend=other), peel(backend="numpy")
    assert (reference.triangle_id[..., 2] >= 0).any()
    assert_same(hits, reference, ("triangle_id", "depth", "barycentrics"))


@pytest.mark.skipif("cpu" not in BACKENDS, reason="needs the cpu backend")
@pytest.mark.parametrize("optics", [{}, BLUR], ids=str)
def test_the_thread_count_changes_no_bit(optics):
    outputs, camera = (*EXACT, "normal", "color"), scenes.showroom_camera((203, 141), **optics)
    one, *others = (
        cuvis.Renderer(scenes.showroom(), backend="cpu", threads=threads).render(
            camera, outputs=outputs, samples=4, filter="gaussian"
        )
        for threads in (1, 2, 5)
    )
    for frame in others:
        for name in outputs:
            assert_array_equal(getattr(frame, name), getattr(one, name), err_msg=name)
