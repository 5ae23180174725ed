"""Loads a file with the reader that its suffix names. A reader is imported only when it is needed."""

import os
from collections.abc import Iterator

import numpy as np

from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.access import Source
from cuvis.formats.impostors import refuse_impostor
from cuvis.scene import checks
from cuvis.scene.geometry import Mesh
from cuvis.scene.instance import Instance
from cuvis.scene.scene import Scene

SUFFIXES = (".gltf", ".glb", ".obj", ".ply", ".stl", ".toml")


def load(path: str | os.PathLike[str], *, animation: int | str = 0, confine: bool = False) -> Scene:
    """Reads a glTF, GLB, OBJ, PLY, STL or TOML scene file.

    `animation` is the index or name of the glTF animation to play. With `confine`, no file outside the folder of
    `path` is read, not even through a link. A fault in the file is a `CuvisError`; a missing texture or material
    library is a `CuvisWarning`.
    """
    if not isinstance(path, str | os.PathLike):
        raise CuvisError(f"path must be a file name, not {type(path).__name__}")
    if isinstance(animation, bool) or not isinstance(animation, int | np.integer | str):
        raise CuvisError(f"animation must be an index or a name, not {animation!r}")
    if "://" in str(path) and not os.path.exists(path):
        raise CuvisError(f"{path}: the network is never used; download the file and give its path")
    return _load(Source(os.path.expanduser(os.fsdecode(path)), confine=checks.flag("confine", confine)), animation)


def _load(source: Source, animation: int | str) -> Scene:
    try:
        # Damaged numbers overflow or turn to NaN on the way, and such triangles are simply not drawn.
        with np.errstate(all="ignore"):
            scene = _read(source, animation)
    except MemoryError:
        raise source.error("too large for the memory that is free") from None
    except CuvisError as error:
        if str(error).startswith(str(source.path)):
            raise
        raise source.error(str(error)) from None
    source.check_names(_names(scene))
    return scene


def _read(source: Source, animation: int | str) -> Scene:
    suffix = source.path.suffix.lower()
    if suffix not in SUFFIXES and os.path.isfile(source.path):
        raise unknown_name("suffix", suffix, SUFFIXES)
    if suffix != ".stl":  # a binary STL may start with anything, so its reader decides
        refuse_impostor(source)
    if suffix == ".toml":
        from cuvis.formats.scene_file import read_scene_file

        return read_scene_file(source, animation, _load)
    if suffix in (".gltf", ".glb"):
        from cuvis.formats.gltf.reader import read_gltf

        return read_gltf(source, animation)
    if animation not in (0, "0"):
        raise source.error(f"animation {animation!r} was asked for, but the file has none")
    if suffix == ".obj":
        from cuvis.formats.obj import read_obj

        return read_obj(source)
    if suffix == ".ply":
        from cuvis.formats.ply import read_ply

        return read_ply(source)
    from cuvis.formats.stl import read_stl

    return read_stl(source)


def _names(scene: Scene) -> Iterator[str | None]:
    yield from scene.animations
    for item in scene.items:
        geometry = item.mesh if isinstance(item, Instance) else item
        yield from (item.name, geometry.name, geometry.material.name if isinstance(geometry, Mesh) else None)
