"""Wavefront MTL, with its PBR extension, mapped to glTF's material model."""

import functools
import itertools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cuvis.errors import CuvisError
from cuvis.formats.access import Source, folded
from cuvis.formats.derived_images import normal_map, with_opacity, with_roughness_and_metallic
from cuvis.formats.images import FLAT_NORMAL, WHITE, Images
from cuvis.formats.impostors import TELLING_BYTES, refuse_impostor
from cuvis.formats.numerals import number, plain_ascii
from cuvis.formats.text import other_readings, without_comment
from cuvis.scene.material import DEFAULT_MATERIAL, LazyImage, Material, Texture

_COLORS = ("kd", "ks", "ke")
_SCALARS = ("d", "tr", "ns", "pr", "pm")
_STATEMENT = re.compile(r"(?i)(?:newmtl|k[adse]|n[si]|d|t[rf]|p[rm]|illum|map_\w+|bump|norm)\s")
_OPTION = re.compile(
    r"-(?P<word>blendu|blendv|cc|clamp|imfchan|type|colorspace|texres)\s+(?P<value>\S+)\s+"
    r"|-(?P<numeric>bm|boost|mm|o|s|t)(?P<values>(?:\s+[-+]?[0-9.,]++(?:[ed][-+]?[0-9]+)?(?=\s)){1,3})\s+",
    re.IGNORECASE,
)


class _Statement(NamedTuple):
    path: Path
    line: int
    text: str


class _Map(NamedTuple):
    image: LazyImage
    options: dict[str, Any]

    def texture(self, image: LazyImage | None = None) -> Texture:
        scale = [*self.options.get("s", ()), 1, 1]
        offset = [*self.options.get("o", ()), 0, 0]
        # MTL's v runs up the image and ours down.
        transform = [(scale[0], 0, offset[0]), (0, scale[1], 1 - scale[1] - offset[1])]
        return Texture(
            image or self.image,
            wrap="clamp" if self.options.get("clamp") == "on" else "repeat",
            transform=transform if self.options.keys() & {"s", "o"} else None,
        )


def _spellings(text: str) -> list[str]:
    """The ways to read a name that may hold spaces and hashes, or be quoted, or have a comment after it."""
    readings = (without_comment(text), text, text.partition("#")[0].strip())
    return list(dict.fromkeys(reading.strip("\"'") for reading in readings))


class MaterialLibrary:
    """The materials of the MTL files that an OBJ file names. Only those that are used have their textures read."""

    def __init__(self, references: list[str], source: Source) -> None:
        self._source = source
        self._images = Images(source)
        self._derived: Callable[..., LazyImage] = functools.cache(lambda make, *images: make(*images))
        self._definitions: dict[str, dict[str, _Statement]] = {}
        self._loose_names: dict[str, str] = {}
        self._materials: dict[tuple[str | None, bool], Material] = {}
        self._paths: set[Path] = set()
        self._all_read = True
        self._has_library = bool(references)
        for reference in dict.fromkeys(references):
            try:
                for path in self._find(reference):
                    self._read(path)
            except CuvisError as error:
                self._all_read = False
                source.warn(f"material library {error}; drawing without it")

    def _find(self, reference: str) -> list[Path]:
        try:
            return [self._source.find(*_spellings(reference))]
        except CuvisError as error:
            names = re.findall(r"\S.*?\.mtl\b\"?", without_comment(reference)[:4096], re.IGNORECASE)
            if len(names) > 1:
                return [self._source.find(name.strip('"')) for name in names]
            try:  # people rename both files and not the reference
                namesake = self._source.find(f"{self._source.path.stem}.mtl")
            except CuvisError:
                raise error from None
            self._source.warn(f"material library {error}; using {namesake.name!r}")
            return [namesake]

    def _read(self, path: Path) -> None:
        if (real := path.resolve()) in self._paths:
            return
        self._paths.add(real)
        library = self._source.another(path)
        if library.stored()[:TELLING_BYTES].read().strip():  # an empty one is just a library of no materials
            refuse_impostor(library)
        current: dict[str, _Statement] = {}
        carried: list[str] = []
        lines = [text.strip() for text in library.read_text("MTL", rb"newmtl|#").decode().split("\n")]
        for line, (text, following) in enumerate(itertools.pairwise([*lines, ""]), 1):
            # Before a statement, a backslash ends a Windows folder's name, and continues nothing.
            if text.endswith("\\") and "#" not in text and not _STATEMENT.match(following):
                carried.append(text[:-1])
                continue
            keyword, rest, *_ = [*" ".join([*carried, text]).split(None, 1), "", ""]
            carried = []
            if keyword.lower() == "newmtl":
                current = self._definitions[rest] = {}
                for reading in (rest, *other_readings(rest)):
                    self._loose_names.setdefault(_loose(reading), rest)
            elif without_comment(rest):
                current[keyword.lower()] = _Statement(path, line, rest)

    def meant_by(self, written: str) -> str | None:
        """The name of the material that `usemtl` means by this text, spelled as where it is defined."""
        if written in self._definitions:
            return written or None
        found = (self._loose_names.get(_loose(reading)) for reading in (written, *other_readings(written)))
        return next(filter(None, found), without_comment(written)) or None

    def get(self, name: str | None, *, has_uvs: bool) -> Material:
        """`name` is one from `meant_by`."""
        if (name, has_uvs) not in self._materials:
            self._materials[name, has_uvs] = self._make(name, has_uvs)
        return self._materials[name, has_uvs]

    def _make(self, name: str | None, has_uvs: bool) -> Material:
        if name is None and len(self._definitions) == 1 and has_uvs:  # scans often leave out usemtl
            name = next(iter(self._definitions))
        if name is None:
            return Material()
        if name not in self._definitions:
            if self._all_read and _loose(name) not in ("", "default", "(null)", "none"):
                problem = (
                    f"material {name!r} is not defined" if self._has_library else "it uses materials but no mtllib"
                )
                self._source.warn(f"{problem}; drawing in the default material")
            return Material(name=name)
        statements = self._definitions[name]
        maps = self._maps(statements) if has_uvs else {}
        factors = self._factors(statements)
        diffuse, emissive = factors.get("kd"), factors.get("ke")
        # Several programs write black beside a texture, meaning that the texture replaces it.
        if "base_color_texture" in maps and (diffuse is None or not diffuse.any()):
            diffuse = np.ones(3)
        if emissive is None or not emissive.any():
            emissive = np.full(3, float("emissive_texture" in maps))
        opacity = _opacity(factors)
        base_color = None
        if diffuse is not None or opacity < 1:
            base_color = (*(np.full(3, 0.8) if diffuse is None else diffuse.clip(0, 1)), opacity)
        maps.setdefault("alpha_mode", "blend" if opacity < 1 else "opaque")
        mapped = "metallic_roughness_texture" in maps
        return Material(
            base_color=base_color,
            emissive=emissive,
            metallic=1 if mapped and "map_pm" in statements else min(factors.get("pm", 0), 1),
            roughness=1 if mapped and "map_pr" in statements else _roughness(factors),
            name=without_comment(name),
            **maps,
        )

    def _factors(self, statements: dict[str, _Statement]) -> dict[str, Any]:
        factors = {}
        for keyword in filter(statements.get, _COLORS + _SCALARS):
            try:
                factors[keyword] = _factor(keyword, statements[keyword].text)
            except ValueError as error:
                self._pass_over(statements[keyword], error)
        return factors

    def _pass_over(self, statement: _Statement, error: ValueError) -> None:
        self._source.warn(f"{statement.path.name}, line {statement.line}: {error}; drawing without that")

    def _maps(self, statements: dict[str, _Statement]) -> dict[str, Any]:
        """Keyword arguments for `Material`."""
        found: dict[str, Any] = {}
        diffuse, opacity = self._map(statements, "map_kd"), self._map(statements, "map_d")
        if opacity:
            image = self._derived(with_opacity, diffuse and diffuse.image, opacity.image)
            found.update(base_color_texture=(diffuse or opacity).texture(image), alpha_mode="blend")
        elif diffuse:
            found.update(base_color_texture=diffuse.texture())
        if emissive := self._map(statements, "map_ke"):
            found.update(emissive_texture=emissive.texture())
        roughness, metallic = self._map(statements, "map_pr"), self._map(statements, "map_pm")
        if either := roughness or metallic:
            images = (roughness and roughness.image, metallic and metallic.image)
            found.update(metallic_roughness_texture=either.texture(self._derived(with_roughness_and_metallic, *images)))
        if bump := self._map(statements, "norm", "map_kn", "map_bump", "bump", neutral=FLAT_NORMAL):
            image = self._derived(normal_map, bump.image)
            found.update(normal_texture=bump.texture(image), normal_scale=bump.options.get("bm", [1])[0])
        return found

    def _map(
        self, statements: dict[str, _Statement], *keywords: str, neutral: tuple[int, int, int, int] = WHITE
    ) -> _Map | None:
        statement = next((statements[keyword] for keyword in keywords if keyword in statements), None)
        if statement is None:
            return None
        options: dict[str, Any] = {}
        start = 0
        while option := _OPTION.match(statement.text, start):
            if option["word"]:
                options[option["word"].lower()] = option["value"].lower()
            else:
                try:
                    options[option["numeric"].lower()] = _numbers(option["values"])
                except ValueError as error:
                    self._pass_over(statement, error)
            start = option.end()
        name = statement.text[start:]
        spellings = [*_spellings(name), re.split(r"\s-[a-z]+\s", name)[0].strip()]  # options may follow the name too
        image = self._images.from_file(*spellings, beside=statement.path, neutral=neutral)
        return _Map(image, options) if image else None


def _loose(name: str) -> str:
    return folded(" ".join(without_comment(name).strip('"').split()))


def _numbers(text: str) -> list[float]:
    values = [number(word) for word in plain_ascii(text.partition("#")[0].encode()).split()]
    if not values or not all(map(math.isfinite, values)):
        raise ValueError("finite numbers are needed")
    return values


def _factor(keyword: str, text: str) -> Any:
    """A colour as (3,), or one number; never negative."""
    values = np.array(_numbers(text.lower().removeprefix("-halo"))).clip(0)
    if keyword in _SCALARS:
        return float(values[0])
    if len(values) == 2:
        raise ValueError("a colour needs 1 or 3 numbers")
    color = np.resize(values[:3], 3)
    return color / 255 if keyword == "kd" and color.max() >= 2 and (color % 1 == 0).all() else color


def _opacity(factors: dict[str, Any]) -> float:
    # Tr is transparency to some programs and opacity to others, and nobody means a material to be invisible.
    transparency = factors.get("tr", 0)
    return float(min(factors.get("d", 1 - transparency if transparency < 1 else 1), 1))


def _roughness(factors: dict[str, Any]) -> float:
    if "pr" in factors:
        return float(min(factors["pr"], 1))
    if "ks" in factors and not factors["ks"].any():
        return 1
    if "ns" not in factors:
        return DEFAULT_MATERIAL.roughness
    # The microfacet lobe that is as wide as Blinn and Phong's with this exponent.
    return math.pow(2 / (factors["ns"] + 2), 0.25)
