"""Digests of scenes, cameras and files, by which a resumed batch tells that its input is the same.

Manifests store these, so the digest of a given scene must never change. It holds only public names and values, with
computed numbers rounded, since their last bits differ between machines and versions.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis.batch.cameras import view_height
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles
from cuvis.scene.frozen import Frozen
from cuvis.scene.geometry import Geometry, Lines, Mesh, Points
from cuvis.scene.instance import Instance
from cuvis.scene.keyframes import Keyframes
from cuvis.scene.lights import AmbientLight, DirectionalLight, Light, PointLight, SpotLight
from cuvis.scene.material import Material, Texture
from cuvis.scene.scene import Scene

# What a picture depends on. None is left out of a digest, so an attribute that is added must count as None by default.
ATTRIBUTES: dict[type, str] = {
    Scene: "items lights background",
    Instance: "mesh transform id",
    Mesh: "positions triangles normals uvs uvs2 tangents colors material",
    Lines: "positions segments width colors",
    Points: "positions size colors",
    Keyframes: "times values interpolation",
    Material: """base_color metallic roughness emissive alpha_mode alpha_cutoff double_sided unlit normal_scale
        occlusion_strength base_color_texture metallic_roughness_texture normal_texture occlusion_texture
        emissive_texture""",
    Texture: "wrap filter min_filter mipmap uv_set transform",
    AmbientLight: "sky ground intensity",
    DirectionalLight: "direction color intensity shadows",
    PointLight: "position color intensity range shadows",
    SpotLight: "position direction color intensity range inner_cone outer_cone shadows",
    Camera: "size near far lens_radius blades shutter readout",
}
_KEPT_BITS = 32
_DEFORMATION_TIMES = 8
_ODD_TIME = 0.3183  # at which a steady motion, which has no knots, shows itself


def fingerprint(value: object) -> str:
    """A digest of a scene, a camera, a string or a list of those."""
    return _Digests().of(value).hex()


def fingerprint_files(paths: Iterable[Path], folder: Path) -> dict[str, str]:
    """Each file's SHA-256, by its path from `folder`."""
    digests = {}
    for path in paths:
        with open(path, "rb") as file:
            digests[Path(os.path.relpath(path, folder)).as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


class _Digests:
    def __init__(self) -> None:
        self._known: dict[Frozen, bytes] = {}  # a thousand instances have their mesh digested once

    def of(self, value: Any) -> bytes:
        if not isinstance(value, Frozen):
            return self._of_plain(value)
        if value not in self._known:
            self._known[value] = self._of_plain(_contents(value))
        return self._known[value]

    def _of_plain(self, value: Any) -> bytes:
        digest = hashlib.sha256()
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype.name}{value.shape}".encode())
            for part in _rounded(value) if value.dtype == np.float64 else [value]:
                digest.update(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).ravel().view(np.uint8).data)
        elif isinstance(value, bytes):
            digest.update(value)
        elif isinstance(value, dict):
            digest.update(self.of([(name, value[name]) for name in sorted(value) if value[name] is not None]))
        elif isinstance(value, tuple | list):
            for member in value:
                digest.update(self.of(member))
        else:
            digest.update((f"{value + 0.0:.9g}" if isinstance(value, float) else json.dumps(value)).encode())
        return digest.digest()


def _contents(value: Any) -> dict[str, Any]:
    kind = next(kind for kind in ATTRIBUTES if isinstance(value, kind))
    contents = {"kind": kind.__name__} | {name: getattr(value, name) for name in ATTRIBUTES[kind].split()}
    # A motion from a file is known by what it does, since each loader has classes of its own.
    if isinstance(value, Instance | Light):
        if value._track is not None and not isinstance(contents.get("transform"), Keyframes):
            contents["transform"] = value._track.at(_telling_times(value._track.knots))
    elif isinstance(value, Geometry) and value._deformation is not None and not isinstance(value.positions, Keyframes):
        times = _telling_times(value._deformation.knots)
        picked = times[np.unique(np.linspace(0, len(times) - 1, _DEFORMATION_TIMES).astype(int))]
        contents["deformation"] = [times, *(fingerprint(value._positions_at(time)) for time in picked)]
    elif isinstance(value, Texture):
        # The encoded file where there is one, which spares decoding it, and JPEG decoders differ.
        encoded = getattr(getattr(value._source, "decode", None), "data", None)
        contents["image"] = value.image if encoded is None else encoded
    elif isinstance(value, Camera):
        times = np.zeros(1) if value._track is None else _telling_times(value._track.knots)
        contents["poses"] = value.poses(times)
        contents["K"], contents["height"] = None if value.is_orthographic else value.K, view_height(value)
        contents["focus_distance"] = value._focus if isinstance(value._focus, Keyframes) else value.focus_distance
    return contents


def _telling_times(knots: Doubles) -> Doubles:
    return np.sort(np.concatenate([knots, (knots[1:] + knots[:-1]) / 2, [_ODD_TIME]]))


def _rounded(values: Doubles) -> list[NDArray[Any]]:
    """Whole steps of a small share of the largest value, so that 1e-17 counts as 0 beside 1."""
    if values.shape[-2:] == (4, 4):  # or else a far translation would hide the rotation
        return [*_rounded(values[..., :3]), *_rounded(values[..., 3:])]
    scaled = values * (math.pi / 4)  # which keeps round numbers off the borders between steps
    exponent = math.frexp(np.abs(scaled).max(initial=0, where=np.isfinite(scaled)))[1]
    steps = np.rint(np.ldexp(scaled, _KEPT_BITS - exponent))
    return [np.array([exponent], np.int64), np.where(np.isnan(steps), 0.5, steps + 0.0)]
