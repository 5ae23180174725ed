"""What the readers make is drawn as the file means it."""

import numpy as np
import pytest
from support.model_files import PLY, Gltf, load_bytes

import cuvis

BAR = [(0, -1, 0), (0.5, -1, 0), (0, 1, 0), (0.5, 1, 0)]


def sliding_bar(way):
    """A bar that slides from x = 0 to x = 1 in a second, easing in and out."""
    g = Gltf()
    still = (0, 0, 0)
    attributes = {"JOINTS_0": g.accessor([(0, 0, 0, 0)] * 4, "uint8"), "WEIGHTS_0": g.accessor([(1, 0, 0, 0)] * 4)}
    mesh = g.mesh(BAR, attributes, mode=5, targets=[{"POSITION": g.accessor([(1, 0, 0)] * 4)}])
    node = g.node(mesh=mesh)
    if way == "skin":
        node = g.node()
        g.json["nodes"][0]["skin"] = g.add("skins", joints=[node])
    if way == "morph":
        g.animate(node, "weights", [0, 1], [0, 0, 0, 0, 1, 0], "CUBICSPLINE")
    else:
        g.animate(node, "translation", [0, 1], [still, still, still, still, (1, 0, 0), still], "CUBICSPLINE")
    return g


@pytest.mark.parametrize("way", ["node", "skin", "morph"])
def test_animation_blurs_along_its_curve(tmp_path, backend, way):
    camera = cuvis.Camera.orthographic((0.75, 0, 5), (0.75, 0, 0), size=(24, 4), height=0.25, shutter=1)
    frame = cuvis.render(
        sliding_bar(way).load(tmp_path), camera, time=0.5, samples=256, outputs=("color",), backend=backend
    )
    t, x = (np.arange(2000)[:, None] + 0.5) / 2000, (np.arange(24 * 20) + 0.5) / 320
    left = 3 * t**2 - 2 * t**3
    covered = ((left < x) & (x < left + 0.5)).mean(axis=0).reshape(24, 20).mean(axis=1)
    np.testing.assert_allclose(frame.color[..., 3].mean(axis=0), covered, atol=0.02)


def test_vertex_colours_come_out_as_they_were_saved(tmp_path, backend):
    text = PLY.replace("255 0 0", "0 200 0").replace("0 0 255", "0 200 0").replace("9 9 9", "0 200 0")
    camera = cuvis.Camera.orthographic((1, 0.5, 5), (1, 0.5, 0), size=(2, 2), height=0.1)
    frame = cuvis.render(load_bytes(tmp_path, "a.ply", text), camera, shading="unlit", backend=backend)
    assert (frame.image == (0, 200, 0, 255)).all()
