"""Picture tests. After a deliberate change, run this file with Python to store new pictures, and look at them."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import cuvis
from cuvis.formats.examples import example_descriptions

PICTURES = Path(__file__).parent / "pictures"
NAMES = list(example_descriptions())


def picture(name, backend, time=0, **changes):
    scene = cuvis.example(name)
    camera = scene.cameras[0].replace(size=(96, 54), **changes)
    return cuvis.render(scene, camera, samples=4, time=time, backend=backend).image


def share_that_differs(image, name):
    stored = np.asarray(Image.open(PICTURES / f"{name}.png"))
    return (np.abs(image.astype(int) - stored) > 2).any(axis=2).mean()


@pytest.mark.parametrize("name", NAMES)
def test_examples_look_as_stored(name, backend):
    image = picture(name, backend)
    assert (image[..., 3] == 255).all()
    # Another machine's sine may differ in its last bit, and so move a sample across an edge.
    assert share_that_differs(image, name) < 0.002


@pytest.mark.parametrize(
    ("name", "without"),
    [
        ("propeller", {"shutter": 0}),
        ("bokeh", {"blades": 0}),
        ("focus-pull", {"time": 2}),
        ("rolling-shutter", {"readout": 0}),
    ],
)
def test_each_stored_picture_shows_its_effect(name, without):
    assert share_that_differs(picture(name, "auto", **without), name) > 0.02


def test_every_example_is_described_and_pictured():
    docs = Path(__file__).parents[2] / "docs"
    assert {path.stem for path in PICTURES.iterdir()} == set(NAMES)
    for name, description in example_descriptions().items():
        assert 20 < len(description) < 80
        assert (docs / f"images/{name}.jpg").is_file()
        assert f"images/{name}.jpg" in (docs / "scene-files.md").read_text("utf-8")


def test_a_mistyped_name_suggests_the_nearest():
    with pytest.raises(cuvis.CuvisError, match="did you mean 'propeller'"):
        cuvis.example("propellor")


if __name__ == "__main__":
    for name in NAMES:
        Image.fromarray(picture(name, "numpy")).save(PICTURES / f"{name}.png", optimize=True)
