"""A rasterizer that sees like a real camera."""

import importlib.util
import os
import sys
from typing import TYPE_CHECKING


def _folders_for_a_clone(own: str) -> list[str]:
    """Started in a clone, Python finds its folder first, though only an install has the compiled backend."""
    installed = (os.path.join(entry, "cuvis") for entry in sys.path)
    whole = [folder for folder in installed if os.path.isdir(os.path.join(folder, "cuda_kernels"))]
    return whole[:1] or [own, os.path.dirname(own)]


if importlib.util.find_spec("cuvis.cuda_kernels") is None:
    __path__ = _folders_for_a_clone(os.path.dirname(__file__))

if TYPE_CHECKING:
    from cuvis.batch.api import render_batch
    from cuvis.errors import CuvisError, CuvisWarning
    from cuvis.formats.examples import example
    from cuvis.formats.loading import load
    from cuvis.pipeline.frame import Frame
    from cuvis.pipeline.hits import Hits, interpolate, peel, rasterize
    from cuvis.pipeline.renderer import Renderer, render
    from cuvis.scene.camera import Camera
    from cuvis.scene.geometry import Lines, Mesh, Points
    from cuvis.scene.instance import Instance
    from cuvis.scene.keyframes import Keyframes
    from cuvis.scene.lights import AmbientLight, DirectionalLight, PointLight, SpotLight
    from cuvis.scene.material import Material, Texture
    from cuvis.scene.scene import Scene

__version__ = "0.1.0"

__all__ = [
    "AmbientLight",
    "Camera",
    "CuvisError",
    "CuvisWarning",
    "DirectionalLight",
    "Frame",
    "Hits",
    "Instance",
    "Keyframes",
    "Lines",
    "Material",
    "Mesh",
    "PointLight",
    "Points",
    "Renderer",
    "Scene",
    "SpotLight",
    "Texture",
    "example",
    "interpolate",
    "load",
    "peel",
    "rasterize",
    "render",
    "render_batch",
]

# Names load on first use, so that `cuvis --help` does not wait for NumPy.
_MODULES = {
    "batch.api": ("render_batch",),
    "errors": ("CuvisError", "CuvisWarning"),
    "formats.examples": ("example",),
    "formats.loading": ("load",),
    "pipeline.frame": ("Frame",),
    "pipeline.hits": ("Hits", "interpolate", "peel", "rasterize"),
    "pipeline.renderer": ("Renderer", "render"),
    "scene.camera": ("Camera",),
    "scene.geometry": ("Lines", "Mesh", "Points"),
    "scene.instance": ("Instance",),
    "scene.keyframes": ("Keyframes",),
    "scene.lights": ("AmbientLight", "DirectionalLight", "PointLight", "SpotLight"),
    "scene.material": ("Material", "Texture"),
    "scene.scene": ("Scene",),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"cuvis.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'cuvis' has no attribute {name!r}")

    def __dir__():
        return sorted({*(name for name in globals() if name.startswith("__")), *__all__})
