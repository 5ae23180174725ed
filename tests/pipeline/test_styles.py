"""Line drawings."""

import numpy as np
import pytest
from support import studio

import cuvis

# The far card's left edge runs down column 8 and behind the near card, which covers rows 9 to 23.
NEAR, FAR = studio.card(-13.5, -6.5, 13.5, 7.5, 1), studio.card(-7.5, -99, 999, 99, 2)
CAMERA = studio.camera(32, 32)


def inked(renderer, style, camera=CAMERA, **options):
    return renderer.render(camera, style=style, samples=1, **options).image[..., 3] > 0


@pytest.mark.parametrize("orthographic", [False, True])
def test_what_each_style_hides(backend, orthographic):
    camera, far = CAMERA, FAR
    if orthographic:
        camera = cuvis.Camera.orthographic((0, 0, 0), (0, 0, 1), up=(0, -1, 0), size=(32, 32), height=0.32)
        far = cuvis.Mesh(FAR.positions * (0.5, 0.5, 1), FAR.triangles)
    renderer = cuvis.Renderer(cuvis.Scene([NEAR, far]), backend=backend)
    wire, hidden, haloed = (inked(renderer, style, camera) for style in ("wireframe", "hidden-line", "haloed"))
    for picture in (wire, hidden, haloed):
        assert picture[[9, 23], 3:29].all()
        assert picture[:6, 8].all()
        assert not picture[11:17, 24].any()
    assert wire[:, 8].all()
    assert hidden[:10, 8].all()
    assert not hidden[14:23, 8].any()
    assert haloed[16:21, 8].all()
    assert not haloed[[21, 22, 24, 25], 8].any()


def test_hidden_lines_are_not_stitched_on_a_slope(backend):
    x, y = np.meshgrid(np.linspace(-1, 1, 4), np.linspace(-1, 1, 4))
    cells = np.arange(16).reshape(4, 4)[:3, :3].ravel()[:, None]
    grid = cuvis.Mesh(
        np.c_[x.ravel(), 0 * y.ravel(), y.ravel()], np.r_[cells + np.array([0, 4, 5]), cells + np.array([0, 5, 1])]
    )
    renderer = cuvis.Renderer(cuvis.Scene([grid]), backend=backend)
    camera = cuvis.Camera.look_at((1.1, 1, 2.3), (0, 0, 0), size=(64, 40))
    wire = inked(renderer, "wireframe", camera)
    assert wire.sum() > 200
    np.testing.assert_array_equal(inked(renderer, "hidden-line", camera), wire)


@pytest.mark.parametrize("background", ["#000000", "#ffffff", "#757575", "#0000ff", "#00000000", "#ffffff80"])
def test_lines_show_on_any_background(backend, background):
    scene = cuvis.Scene([NEAR], background=background)
    color = cuvis.render(scene, CAMERA, backend=backend, style="hidden-line", samples=1, outputs="color").color
    np.testing.assert_array_equal(color[13, 24], color[0, 0])
    for page in (0, 1):
        line, paper = ((pixel[:3] + page * (1 - pixel[3])) @ (0.2126, 0.7152, 0.0722) for pixel in color[[9, 0], 8])
        assert (max(line, paper) + 0.05) / (min(line, paper) + 0.05) > 2


def test_styles_follow_updates_and_leave_labels_solid(backend):
    renderer = cuvis.Renderer(cuvis.Scene([NEAR, cuvis.Points([(0.005, 0.125, 1)])]), backend=backend)
    frame = renderer.render(CAMERA, style="wireframe", samples=1, outputs="image,instance_id")
    assert frame.instance_id[20, 24] == 1
    assert frame.image[28, 16, 3] == 255
    for top in (3, 5):
        corners = studio.card_corners(-13.5, top - 15.5, 13.5, 7.5)
        renderer.update(0, positions=cuvis.Keyframes([0, 1], [NEAR.positions, corners]))
        assert inked(renderer, "haloed", time=1)[:, 16].argmax() == top


def test_a_floor_that_runs_past_the_eye_hides_what_is_under_it(backend):
    floor = cuvis.Mesh([(-900, 0.1, -9), (900, 0.1, -9), (0, 0.1, 900)], [(0, 1, 2)])
    pipe = cuvis.Lines([(-1, 0.2, 2), (1, 0.2, 2)], [(0, 1)])
    renderer = cuvis.Renderer(cuvis.Scene([floor, pipe]), backend=backend)
    camera = studio.camera(16, 24, studio.turned(1, 0))
    assert inked(renderer, "wireframe", camera)[16:].sum() == 16
    assert not inked(renderer, "hidden-line", camera)[16:].any()
