"""glTF's cameras, and the lights of KHR_lights_punctual."""

import math
from typing import Any

import numpy as np

from cuvis.formats.gltf.document import Entry
from cuvis.formats.gltf.hierarchy import Placement, offset_by
from cuvis.scene.camera import Camera
from cuvis.scene.lights import DirectionalLight, Light, PointLight, SpotLight

_LONGER_SIDE = 1920  # glTF gives an aspect ratio at most
_FROM_OPENCV_AXES = np.diag([1.0, -1, -1, 1])
_ORIGIN, _AHEAD = (0, 0, 0), (0, 0, -1)


def read_camera(entry: Entry, placement: Placement) -> Camera:
    options: dict[str, Any]
    if entry.choice("type", {"perspective": False, "orthographic": True}):
        lens = entry.child("orthographic")
        half_width, half_height = abs(lens.number("xmag")), abs(lens.number("ymag"))
        if not half_width or not half_height:
            raise lens.error("xmag and ymag must not be 0")
        aspect = half_width / half_height
        options = {"height": 2 * half_height, "near": lens.number("znear", 0, 0)}
    else:
        lens = entry.child("perspective")
        aspect = lens.number("aspectRatio", 0, 0) or 16 / 9
        options = {"fov": math.degrees(lens.number("yfov")), "near": lens.number("znear", 0, 0) or None}
    sides = (1, 1 / aspect) if aspect > 1 else (aspect, 1)
    return Camera._from_track(
        offset_by(placement, _FROM_OPENCV_AXES),
        size=[max(round(_LONGER_SIDE * side), 1) for side in sides],
        far=lens.number("zfar", 0, 0) or math.inf,
        **options,
    )


def read_light(entry: Entry, placement: Placement) -> Light:
    options: dict[str, Any] = {
        "color": entry.numbers("color", (1, 1, 1)).clip(0),
        "intensity": entry.number("intensity", 1, 0),
    }
    kind = entry.choice("type", {"directional": DirectionalLight, "point": PointLight, "spot": SpotLight})
    if kind is DirectionalLight:
        return DirectionalLight(_AHEAD, **options)._moved_by(placement)
    options["range"] = entry.number("range", 0, 0) or None
    if kind is PointLight:
        return PointLight(_ORIGIN, **options)._moved_by(placement)
    spot = entry.child("spot")
    outer = math.degrees(spot.number("outerConeAngle", math.pi / 4, 1e-6, math.pi / 2))
    inner = min(math.degrees(spot.number("innerConeAngle", 0, 0)), outer)
    return SpotLight(_ORIGIN, _AHEAD, inner_cone=inner, outer_cone=outer, **options)._moved_by(placement)
