"""Renders the manual's pictures of the example scenes into docs/images/.

python docs/make_pictures.py [NAME ...]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import cuvis

FOLDER = Path(__file__).parent / "images"
LARGE, SMALL = (1280, 720), (640, 360)

# Each picture is a row of views: an example, a time, and changes to the example's camera.
PICTURES: dict[str, list[tuple[str, float, dict[str, Any]]]] = {
    "propeller": [("propeller", 0, {"size": LARGE})],
    "still-life": [("still-life", 0, {"size": LARGE})],
    "bokeh": [("bokeh", 0, {})],
    "focus-pull": [("focus-pull", 0.4, {})],
    "rolling-shutter": [("rolling-shutter", 0, {})],
    "apertures": [("bokeh", 0, {"blades": 0}), ("bokeh", 0, {"blades": 5})],
    "focus": [("focus-pull", 0, {}), ("focus-pull", 1, {})],
    "shutters": [("propeller", 0, {"shutter": 1 / 2000}), ("propeller", 0, {})],
    "readout": [("rolling-shutter", 0, {"readout": 0}), ("rolling-shutter", 0, {})],
}


def view(example: str, time: float, changes: dict[str, Any]) -> np.ndarray:
    scene = cuvis.example(example)
    camera = scene.cameras[0].replace(size=SMALL).replace(**changes)
    samples = 1024 if example == "bokeh" else 256 if camera.lens_radius else 16
    return cuvis.render(scene, camera, time=time, samples=samples, shade_per="sample").image[..., :3]


def main(names: list[str]) -> None:
    FOLDER.mkdir(exist_ok=True)
    for name in names or PICTURES:
        path = FOLDER / f"{name}.jpg"
        row = np.hstack([view(*settings) for settings in PICTURES[name]])
        Image.fromarray(row).save(path, quality=90, subsampling=0, optimize=True)
        print(f"{path.name}: {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main(sys.argv[1:])
