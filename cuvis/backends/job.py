"""What a backend is given to draw. cuda_kernels/shared/records.h gives each record's meaning."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Records: TypeAlias = NDArray[np.void]
Floats: TypeAlias = NDArray[np.float32]
#: An array in a backend's own memory: NumPy's, or the device's.
Resident: TypeAlias = Any

#: The shape after (height, width), and the type, of all that a job can give.
OUTPUT_LAYOUTS: dict[str, tuple[tuple[int, ...], type[np.generic]]] = {
    "image": ((4,), np.uint8),
    "color": ((4,), np.float32),
    "key_depth": ((), np.float32),
    "key_id": ((), np.int32),
    "depth": ((), np.float32),
    "instance_id": ((), np.int32),
    "triangle_id": ((), np.int32),
    "barycentrics": ((3,), np.float32),
    "position": ((3,), np.float32),
    "normal": ((3,), np.float32),
    "albedo": ((3,), np.float32),
    "uv": ((2,), np.float32),
    "flow": ((2,), np.float32),
    "flow_visible": ((), np.bool_),
}
PICTURES = frozenset({"image", "color"})


@dataclass(frozen=True, slots=True, eq=False)
class Form:
    """A piece of geometry in one state of deformation. Arrays are C-contiguous, and indices are in range."""

    triangles: NDArray[np.int32]  # (T, 3), T >= 1
    positions: Resident  # (V, 3) float32: a NumPy array, or one that `Backend.adopt` gave
    normals: Resident | None = None  # (V, 3) float32, likewise
    uvs: Floats | None = None  # (V, 2)
    uvs2: Floats | None = None  # (V, 2)
    tangents: Floats | None = None  # (V, 4)
    colors: Floats | None = None  # (V, 4)


@dataclass(slots=True, eq=False)
class Job:
    """One view to draw. It gives either pictures, or labels and keys; the latter have one sample, at the centre."""

    view: Records  # VIEW, shape (1,)
    items: Records  # ITEM
    draws: Records  # DRAW, in the order of items and then of time
    poses: Records  # POSE
    materials: Records  # MATERIAL
    lights: Records  # LIGHT; the backend fills in `shadow_map`
    layers: Records  # LAYER, (samples,)
    patterns: Floats  # (samples, kPatternRows, pattern_count + kPatternPadding)
    shadow_maps: dict[int, Resident] = field(default_factory=dict)  # by light: another job's (1, n, n) "key_depth"
    target: "Job | None" = None  # the same items where flow runs to
    # To be given with this picture; see `Backend.shares_raster`. The last of `layers` is then the pixel's centre.
    labels: "Job | None" = None


@dataclass(slots=True)
class Stats:
    """Work done, which backends add to. Counts depend on the backend, and on how its work was scheduled."""

    samples_tested: int = 0  # coverage tests
    samples_hit: int = 0  # those that found the sample inside the triangle, hidden or not
    triangles_culled: int = 0  # triangles that no sample was tested against
    tiles_culled: int = 0  # pairs of a tile and a cluster or triangle that hi-Z rejected
    fragments_shaded: int = 0
    seconds: dict[str, float] = field(default_factory=dict)  # by stage


@dataclass(frozen=True, slots=True)
class ClipJob:
    """Triangles in OpenGL's clip space, for `rasterize` and `peel`."""

    view: Records  # VIEW, shape (1,), with projection kClipSpace
    layers: Records
    patterns: Floats
    clip: Resident  # (V, 4) float32
    triangles: Resident  # (T, 3) int32; in range if on the host, while a device must check its own
    cull: int
    depth_layers: int  # how many of the nearest hits to give
