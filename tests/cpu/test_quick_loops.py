"""The cpu backend has quicker loops for ordinary triangles. They must give what its general ones give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import scenes, studio
from support.scenes import placement
from support.simulated import needs_compiler

import cuvis
from cuvis.options import LABEL_OUTPUTS

pytestmark = needs_compiler


def room(rng):
    """Balls of all densities, slivers and layers of large triangles, over several tiles."""

    def in_motion(mesh, **place):
        later = place | {"move": np.add(place["move"], rng.normal(0, 0.1, 3)), "degrees": rng.normal(0, 15)}
        return scenes.moving(mesh, placement(**place), placement(**later))

    def colored(corners):
        material = cuvis.Material(double_sided=bool(rng.integers(2)))
        return scenes.soup(corners, colors=rng.random((3 * len(corners), 3)), material=material)

    items = [scenes.floor(30, -1), scenes.floor(30, -1.02)]
    for rings in (3, 12, 70):
        items.append(in_motion(scenes.sphere(rings), move=rng.uniform(-1, 1, 3), scale=rng.uniform(0.2, 0.8)))
    large = rng.normal(0, 2, (12, 3, 3)) - (0, 0, 2)
    slivers = rng.normal(0, 2, (40, 1, 3)) + rng.normal(0, 2, (40, 1, 3)) * [[0], [1], [1]]
    slivers += rng.normal(0, 1, slivers.shape) * 10 ** rng.uniform(-5, -1, (40, 1, 1))
    return cuvis.Scene([*items, in_motion(colored(large), move=(0, 0, 0)), colored(slivers)])


def check_room(seed):
    rng = np.random.default_rng(seed)
    eye = np.array([0, 0.3, 4])
    camera = cuvis.Camera.look_at(
        cuvis.Keyframes([-0.5, 0.5], [eye, eye + rng.normal(0, 0.1, 3) * (seed % 2)]),
        (0, 0, 0),
        size=(150, 70),
        lens_radius=[0.02, 0.4, 0][seed % 3],
        shutter=0.0 if seed % 6 < 2 else 1.0,
        readout=0.3 * (seed % 5 == 4),
    )
    renderer = cuvis.Renderer(room(rng), backend="cpu")
    options = {"samples": [16, 5, 20, 2][seed % 4], "outputs": ("color",), "shading": "diffuse"}
    quick = renderer.render(camera, **options).color
    # Counting takes the general loops, and a box is the loosest bound.
    assert_array_equal(quick, renderer.render(camera, bounding="box", stats=True, **options).color)
    assert quick[..., :3].std() > 0.02


@pytest.mark.parametrize("seed", range(12))
def test_blurred_rooms(seed):
    check_room(seed)


def test_samples_on_edges_and_corners():
    """With a rolling shutter alone, samples lie on the standard pattern, and so exactly on this grid's edges."""
    y, x = np.mgrid[:9, :9] * 4 + 0.5
    sheet = cuvis.Mesh(np.dstack([x, y, np.ones_like(x)]).reshape(-1, 3), scenes.grid_triangles(9, 9))
    camera = cuvis.Camera.from_opencv([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]], np.eye(4), size=(40, 40), readout=1)
    scene = cuvis.Scene([scenes.moving(sheet, placement((-1e-30, 0, 0)), placement((1e-30, 0, 0)))])
    options = {"samples": 1, "outputs": ("color", "triangle_id")}
    quick, expected = (cuvis.render(scene, camera, backend=name, **options) for name in ("cpu", "numpy"))
    assert (quick.triangle_id >= 0).sum() == 32 * 32
    assert_array_equal(quick.triangle_id, expected.triangle_id)
    assert_allclose(quick.color, expected.color, atol=1e-4)


@pytest.mark.parametrize(("samples", "filter"), [(1, "box"), (2, "box"), (4, "gaussian"), (8, "box")])
def test_labels_drawn_with_the_picture_equal_those_drawn_alone(samples, filter):
    rng = np.random.default_rng(samples)
    holes = cuvis.Material(base_color_texture=rng.integers(0, 256, (8, 8, 4), np.uint8), alpha_mode="mask")
    scene = cuvis.Scene([*room(rng).items, scenes.rectangle(-1, -1, 1, 1, 2.5, material=holes)])
    camera = cuvis.Camera.look_at((0, 0.3, 4), (0, 0, 0), size=(151, 70))
    renderer = cuvis.Renderer(scene, backend="cpu")
    options = {"samples": samples, "filter": filter, "flow_to": 0.3}
    together = renderer.render(camera, outputs=("color", *LABEL_OUTPUTS), **options)
    labels = renderer.render(camera, outputs=LABEL_OUTPUTS, **options)
    assert (labels.instance_id == len(scene.items)).any()
    assert_array_equal(together.color, renderer.render(camera, outputs="color", **options).color)
    for name in LABEL_OUTPUTS:
        assert_array_equal(getattr(together, name), getattr(labels, name), err_msg=name)


@pytest.mark.parametrize(("samples", "filter"), [(2, "gaussian"), (4, "triangle"), (3, "gaussian")])
def test_wide_filters_reach_into_tiles_with_nothing_to_draw(samples, filter):
    width, height = 321, 193  # the last tiles are one pixel wide, and some are far from every card
    places = [(57, 57, 63.9, 63.9), (316, 188, 319.9, 191.9), (256.1, 0, 260, 3)]
    cards = [studio.card(*np.subtract(place, [width / 2, height / 2] * 2)) for place in places]
    scene, camera = cuvis.Scene(cards, background=(0.1, 0.2, 0.3, 0.5)), studio.camera(width, height)
    drawn, expected = (
        cuvis.render(scene, camera, backend=backend, samples=samples, filter=filter, outputs="color").color
        for backend in ("cpu", "numpy")
    )
    assert min(expected[60, 64, 3], expected[190, 320, 3], expected[1, 255, 3]) > 0.51
    assert_allclose(drawn, expected, atol=1e-5)


def test_peeling_skips_no_layer():
    """Large and small triangles that cross, coincide and lie flat, over several tiles."""
    rng = np.random.default_rng(5)
    corners = rng.uniform(-0.9, 0.9, (60, 1, 3)) + rng.normal(size=(60, 3, 3)) * rng.choice([0.1, 2], (60, 1, 1))
    corners[::3, :, 2] = rng.choice([-0.5, 0, 0.5], (20, 1))
    clip = np.concatenate([corners.reshape(-1, 3), np.ones((180, 1))], axis=1)
    triangles = np.arange(180).reshape(-1, 3)[[*range(60), 1, 2, 3]]
    drawn, expected = (
        cuvis.peel(clip, triangles, size=(90, 70), samples=2, layers=16, backend=backend).triangle_id
        for backend in ("cpu", "numpy")
    )
    assert (expected[..., 7] >= 0).any()
    assert_array_equal(drawn, expected)
