"""Loads a file with the reader that its suffix names. A reader is imported only when it is needed."""

import os

import numpy as np

from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.access import Source
from cuvis.formats.impostors import refuse_impostor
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
    source = Source(os.path.expanduser(os.fsdecode(path)), confine=confine)
    try:
        # Damaged numbers overflow or turn to NaN on the way, and such triangles are simply not drawn.
        with np.errstate(all="ignore"):
            return _read(source, animation, confine)
    except MemoryError:
        raise source.error("too large for the memory that is free") from None
    except CuvisError as error:
        if str(source.path) in str(error):
            raise
        raise source.error(str(error)) from None


def _read(source: Source, animation: int | str, confine: bool) -> Scene:
    suffix = source.path.suffix.lower()
    if suffix not in SUFFIXES and os.path.isfile(source.path):
        raise unknown_name("suffix", suffix, SUFFIXES)
    data = source.read()
    if suffix != ".stl":  # a binary STL may start with anything, so its reader decides
        refuse_impostor(data, source)
    if suffix == ".toml":
        from cuvis.formats.scene_file import read_scene_file

        return read_scene_file(source.path, animation=animation, confine=confine)
    if suffix in (".gltf", ".glb"):
        from cuvis.formats.gltf.reader import read_gltf

        return read_gltf(data, source, animation)
    if animation not in (0, "0"):
        raise source.error(f"animation {animation!r} was asked for, but the file has none")
    if suffix == ".obj":
        from cuvis.formats.obj import read_obj

        return read_obj(data, source)
    if suffix == ".ply":
        from cuvis.formats.ply import read_ply

        return read_ply(data, source)
    from cuvis.formats.stl import read_stl

    return read_stl(data, source)
