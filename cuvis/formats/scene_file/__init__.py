"""TOML scene files: models and simple shapes, with materials, motion, lights and a camera."""

from cuvis.formats.scene_file.reader import read_scene_file

__all__ = ["read_scene_file"]
