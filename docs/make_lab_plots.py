"""Makes the plots in lab.md: python docs/make_lab_plots.py"""

import tempfile
from pathlib import Path

from PIL import Image

import cuvis.lab

PLOTS = {
    "blur": "blur-crops",
    "bounds": "bounds-hits",
    "coverage": "coverage-orders",
    "culling": "culling-overdraw",
    "depth_precision": "depth-precision-resolution",
    "depth_compression": "depth-compression-ratio",
    "ordering": "ordering-pictures",
    "transparency": "transparency-error",
    "shading": "shading-frequency",
}
SMOOTH = ("blur", "shading")  # a palette would band these; it makes the others a third of the size


def main() -> None:
    images = Path(__file__).parent / "images" / "lab"
    images.mkdir(parents=True, exist_ok=True)
    for study, plot in PLOTS.items():
        with tempfile.TemporaryDirectory() as folder:
            getattr(cuvis.lab, study)().save(folder)
            image = Image.open(Path(folder) / f"{plot}.png").convert("RGB")
        if study not in SMOOTH:
            image = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
        image.save(images / f"{plot}.png", optimize=True)
        print(images / f"{plot}.png")


if __name__ == "__main__":
    main()
