"""A workload's first hits, with no shading, traced by Mitsuba 3 on Embree."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import cores
from benchmarks.workloads import FAR, NEAR, Array, Workload, flattened


def _mitsuba() -> Any:
    # Dr.Jit does not find Debian's versioned LLVM libraries by itself.
    if libraries := sorted(Path("/usr/lib").glob("*/libLLVM-[0-9][0-9].so")):
        os.environ.setdefault("DRJIT_LIBLLVM_PATH", str(libraries[-1]))
    import drjit
    import mitsuba

    mitsuba.set_variant("llvm_ad_rgb")
    drjit.set_thread_count(cores())
    return mitsuba


class Mitsuba:
    """It has no motion blur. Its tree is built before the clock starts."""

    name = "Mitsuba 3"

    @staticmethod
    def version() -> str | None:
        try:
            return str(_mitsuba().__version__)
        except (ImportError, AttributeError, RuntimeError):
            return None

    def __init__(self, workload: Workload) -> None:
        self._workload, self._mi = workload, _mitsuba()
        positions, triangles = flattened(workload.scene)
        shape = self._mi.Mesh(workload.name, len(positions), len(triangles))
        arrays = self._mi.traverse(shape)
        arrays["vertex_positions"] = positions.astype(np.float32).ravel()
        arrays["faces"] = triangles.astype(np.uint32).ravel()
        arrays.update()
        width, height = workload.size
        film = {"type": "hdrfilm", "pixel_format": "rgba", "rfilter": {"type": "box"}, "width": width, "height": height}
        sensor = {
            "type": "thinlens",
            "film": film,
            "fov_axis": "y",
            "fov": workload.fov,
            "focus_distance": workload.focus,
            "aperture_radius": workload.lens_radius,
            "near_clip": NEAR,
            "far_clip": FAR,
        }
        self._scene = self._mi.load_dict({"type": "scene", "shape": shape, "eye": sensor, "hits": {"type": "depth"}})
        self._sensor = self._mi.traverse(self._scene.sensors()[0])

    def draw(self, frame: int) -> Array:
        workload = self._workload
        pose = self._mi.ScalarTransform4f().look_at(workload.eye_at(frame).tolist(), list(workload.target), [0, 1, 0])
        self._sensor["to_world"] = pose
        self._sensor.update()
        return np.array(self._mi.render(self._scene, spp=workload.samples))

    def comparable(self, picture: Array) -> Array:
        """The alpha alone, as the other channels hold distance."""
        return picture[..., 3:]

    def close(self) -> None:
        del self._scene, self._sensor
