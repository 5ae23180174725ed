"""A scene file's materials and textures."""

import functools

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError, unknown_name
from cuvis.formats.access import Source
from cuvis.formats.images import FLAT_NORMAL, WHITE, Images
from cuvis.formats.scene_file.tables import Table, parameters, path_spellings, per_axis
from cuvis.scene import checks, color
from cuvis.scene.checks import Doubles
from cuvis.scene.material import TEXTURE_SLOTS, LazyImage, Material, Texture

_PATTERNS = ("checker", "gradient", "stripes")
_SAMPLING = ("wrap", "filter", "min_filter", "mipmap", "uv_set")
_PATTERN_SIDE = 256


class Materials:
    """The file's named materials, and those written in place."""

    def __init__(self, table: Table, source: Source) -> None:
        self._source = source
        self._images = Images(source)
        self._named = {name: self._read(table.table(name), name) for name in table.entries}

    def of(self, owner: Table) -> list[Material]:
        """What an object's `material` says: a name, a table, or a list of those for its copies to take in turn."""
        given = owner.get("material", [])
        if given == [] and "material" in owner:
            raise owner.error("material is an empty list; name one, or leave the key out")
        return [self._one(owner, value) for value in (given if isinstance(given, list) else [given])]

    def _one(self, owner: Table, value: object) -> Material:
        if not isinstance(value, str):
            return self._read(owner.child("material", value), None)
        if value in self._named:
            return self._named[value]
        if value.startswith("#"):
            raise owner.error(f'material must be a name or a table, such as {{ base_color = "{value[:9]}" }}')
        if not self._named:
            raise owner.error(f"unknown material {value!r}; define it in a table [materials.{value}]")
        raise owner.error(unknown_name("material", value, self._named))

    def _read(self, table: Table, name: str | None) -> Material:
        table.allow(*parameters(Material))
        textures = {slot: self._texture(table, slot) for slot in TEXTURE_SLOTS if slot in table}
        return table.call(Material, **textures, name=table.get("name", name))

    def _texture(self, material: Table, slot: str) -> Texture | None:
        value = material.get(slot)
        table = material.child(slot, {"file": value} if isinstance(value, str) else value)
        table.allow("file", *_PATTERNS, "scale", "offset", *_SAMPLING)
        kind = table.one_of("file", *_PATTERNS)
        sampling = table.pick(_SAMPLING)
        if isinstance(mipmap := sampling.get("mipmap"), bool):  # TOML has no None
            sampling["mipmap"] = "linear" if mipmap else None
        with table.blamed():
            if kind == "file":
                neutral = FLAT_NORMAL if slot == "normal_texture" else WHITE
                image = self._images.from_file(*path_spellings("file", table.get("file")), neutral=neutral)
            else:
                colors = _pattern_colors(kind, table.get(kind))
                self._source.reserve(colors[0].nbytes * _PATTERN_SIDE ** (2 if kind == "checker" else 1), table.place)
                image = LazyImage(functools.partial(_pattern, kind, colors), bool((colors[:, 3] < 1).any()))
                sampling.setdefault("wrap", "repeat" if kind == "checker" else ("repeat", "clamp"))
            transform = _transform(table) if "scale" in table or "offset" in table else None
            return None if image is None else Texture(image, transform=transform, **sampling)


def _transform(table: Table) -> Doubles:
    scale = per_axis("scale", table.get("scale", 1), 2)
    return np.column_stack([np.eye(2) * scale, checks.doubles("offset", table.get("offset", (0, 0)), (2,))])


def _pattern_colors(kind: str, given: object) -> NDArray[np.float32]:
    most = 2 if kind == "checker" else _PATTERN_SIDE
    if not isinstance(given, list) or not 2 <= len(given) <= most:
        raise CuvisError(f"{kind} must be a list of {'2' if most == 2 else f'2 to {most}'} colours")
    return np.array([color.rgba(f"{kind}[{index}]", value) for index, value in enumerate(given)], np.float32)


def _pattern(kind: str, colors: NDArray[np.float32]) -> NDArray[np.float32]:
    """A linear RGBA image: a checker of 2 by 2 squares, or colours from top to bottom, blended or in equal stripes."""
    rows = np.arange(_PATTERN_SIDE)
    band = rows * len(colors) // _PATTERN_SIDE
    if kind == "checker":
        return np.asarray(colors[band[:, None] ^ band])
    if kind == "stripes":
        return np.asarray(colors[band[:, None]])
    # Blending sRGB values looks even to the eye.
    encoded = np.column_stack([color.linear_to_srgb(colors[:, :3]), colors[:, 3]])
    stops = np.linspace(0, _PATTERN_SIDE - 1, len(colors))
    ramp = np.stack([np.interp(rows, stops, channel) for channel in encoded.T], axis=1)
    ramp[:, :3] = color.srgb_to_linear(ramp[:, :3])
    return ramp[:, None].astype(np.float32)
