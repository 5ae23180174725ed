"""No array crashes a backend or leaves NaN in an output: it is drawn, or refused with a CuvisError."""

import contextlib

import numpy as np
import pytest
from support import scenes
from support.shadows import shrink_maps

import cuvis
from cuvis.options import OUTPUTS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::cuvis.CuvisWarning")

NOT_FINITE = [np.nan, np.inf, -np.inf]
HUGE = [3e38, -3e38, 1e38, 1e30, -1e19, 1e12]
TINY = [1e-45, -1e-45, 1e-38, 1e-20, 0.0, -0.0]
POISONS = {"not finite": NOT_FINITE, "huge": HUGE, "tiny": TINY}
OPTICS = [{}, {"lens_radius": 0.2, "shutter": 1, "readout": 0.3}]
FIELDS = ["positions", "keyframes", "normals", "uvs", "tangents", "colors", "textures", "uv matrix", "matrix", "lights"]


def poisoned(rng, array, values, share=0.15):
    array = np.array(array, float)
    return np.where(rng.random(array.shape) < share, rng.choice(values, array.shape), array)


def hostile_scene(rng, field, values):
    def spoil(name, array, share=0.15, signed=True):
        return poisoned(rng, array, values if signed else np.abs(values), share) if name == field else array

    def texture(bright=True):
        image = rng.random((5, 6, 4))
        matrix = spoil("uv matrix", np.eye(2, 3), 0.4)
        wrap = str(rng.choice(["repeat", "clamp", "mirror"]))
        return cuvis.Texture(spoil("textures", image, signed=False) if bright else image, wrap=wrap, transform=matrix)

    points, triangles, uvs = scenes.sphere_arrays(4)
    positions = spoil("positions", points, 0.05)
    if field == "keyframes":
        positions = cuvis.Keyframes([-0.5, 0.5], [points, spoil("keyframes", points, 0.05)])
    colors = spoil("colors", rng.random((len(points), 4)), signed=False)
    shapes = [
        cuvis.Lines(positions, triangles[::3, :2], width=2, colors=colors),
        cuvis.Points(positions, colors=colors),
    ]
    for alpha_mode in ("opaque", "mask", "blend"):
        maps = {f"{name}_texture": texture() for name in ("metallic_roughness", "normal", "occlusion", "emissive")}
        material = cuvis.Material(
            alpha_mode=alpha_mode,
            alpha_cutoff=0.2,
            metallic=0.5,
            emissive=(1, 1, 1),
            base_color_texture=texture(False),
            **maps,
        )
        given = {"normals": spoil("normals", points), "tangents": spoil("tangents", rng.normal(size=(len(points), 4)))}
        attributes = {} if alpha_mode == "mask" else given
        shapes.append(
            cuvis.Mesh(positions, triangles, uvs=spoil("uvs", uvs), colors=colors, material=material, **attributes)
        )
    items = []
    for shape in shapes:
        matrix = scenes.placement(rng.normal(size=3) * 0.7)
        matrix[:3] = spoil("matrix", matrix[:3], 0.1)
        items.append(cuvis.Instance(shape, matrix))
    lights = [
        cuvis.AmbientLight(sky=spoil("lights", np.ones(3), 0.3, signed=False)),
        cuvis.DirectionalLight(spoil("lights", -np.ones(3), 0.3), color=spoil("lights", np.ones(3), 0.3, signed=False)),
        cuvis.SpotLight(spoil("lights", np.full(3, 2.0), 0.3), (-1, -1, -1), shadows=True),
        cuvis.DirectionalLight((0, -1, 0), shadows=True),
    ]
    return cuvis.Scene(items, lights=lights)


def assert_no_nan(frame):
    for name in OUTPUTS:
        assert not np.isnan(getattr(frame, name)).any(), name
    assert np.isfinite(frame.color).all()


@pytest.mark.parametrize("poison", POISONS)
@pytest.mark.parametrize("field", FIELDS)
def test_hostile_scenes(backend, field, poison, monkeypatch):
    shrink_maps(monkeypatch, 24)
    rng = np.random.default_rng([FIELDS.index(field), list(POISONS).index(poison)])
    # These are promised to be drawn; the rest may be refused.
    is_drawn = field in ("positions", "normals", "uvs", "tangents") or (poison == "tiny" and field != "matrix")
    with contextlib.nullcontext() if is_drawn else contextlib.suppress(cuvis.CuvisError):
        renderer = cuvis.Renderer(hostile_scene(rng, field, POISONS[poison]), backend=backend)
        for optics in OPTICS:
            camera = cuvis.Camera.look_at((0.3, 0.5, 2.5), (0, 0, 0), size=(14, 11), fov=70, **optics)
            assert_no_nan(renderer.render(camera, outputs=OUTPUTS, samples=2, flow_to=0.2, tone_map="neutral"))


@pytest.mark.parametrize("scale", [1e-42, 1e-30, 1e-18, 1e18, 1e30, 1e37])
def test_a_whole_scene_at_an_extreme_scale(backend, scale):
    positions, triangles, uvs = scenes.sphere_arrays(4)
    scene = cuvis.Scene([cuvis.Mesh(positions * scale, triangles, uvs=uvs)])
    with contextlib.suppress(cuvis.CuvisError):
        for options in ({}, {"lens_radius": 0.1 * scale}):
            camera = cuvis.Camera.look_at((0, 0, 3 * scale), (0, 0, 0), size=(14, 11), **options)
            assert_no_nan(cuvis.render(scene, camera, backend=backend, outputs=OUTPUTS, samples=2, flow_to=1))


@pytest.mark.parametrize("poison", POISONS)
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_hostile_clip_coordinates(backend, poison, share):
    rng = np.random.default_rng(list(POISONS).index(poison))
    clip = poisoned(rng, rng.normal((0, 0, 0, 1), size=(600, 4)), POISONS[poison], share)
    options = {"size": (13, 9), "samples": 4, "layers": 2}
    hits = cuvis.peel(clip, np.arange(600).reshape(-1, 3), backend=backend, **options)
    hit = hits.triangle_id >= 0
    assert hits.triangle_id.min() >= -1 and hits.triangle_id.max() < 200
    assert (np.abs(hits.depth[hit]) <= 1).all() and (hits.depth[~hit] == np.inf).all()
    assert np.isfinite(hits.barycentrics).all()
    reference = cuvis.peel(clip, np.arange(600).reshape(-1, 3), backend="numpy", **options)
    assert np.array_equal(hits.triangle_id, reference.triangle_id)
