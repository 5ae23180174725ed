"""The table of materials, and the textures that it names. A texture is prepared when a job first needs it."""

from collections.abc import Iterable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cuvis.backends.cpu.machine import usable_cores
from cuvis.backends.interface import Backend
from cuvis.backends.job import Records
from cuvis.backends.records import CONSTANTS, MATERIAL, TEXTURE
from cuvis.pipeline.mipmaps import Chain, mip_chain
from cuvis.pipeline.shapes import Drawable
from cuvis.scene.geometry import Mesh
from cuvis.scene.material import TEXTURE_SLOTS, WRAPS, LazyImage, Material, Texture

Maps = frozenset[int]
Chains = dict[tuple[bool, bool], Chain]  # of one image, by whether it is sRGB and whether it has mip maps

NO_MAPS: Maps = frozenset()
BASE_COLOR: Maps = frozenset({CONSTANTS["kBaseColorMap"]})
NORMAL: Maps = frozenset({CONSTANTS["kNormalMap"]})
_COLORS = BASE_COLOR | {CONSTANTS["kEmissiveMap"]}
MAPS_FOR_SHADING = {
    "pbr": frozenset(range(CONSTANTS["kMapCount"])),
    "diffuse": _COLORS | NORMAL | {CONSTANTS["kOcclusionMap"]},
    "unlit": _COLORS,
}

#: The first rows of every table are those that styles draw with.
HOLDOUT, EDGE = 0, 1
_UNLIT = Material(unlit=True)
_UNLIT_BLEND = Material(unlit=True, alpha_mode="blend")
_SOLID_ALPHA = 0.5  # labels and shadows look through blended surfaces with less
_MOST_THREADS = 8
# Kept for as long as its scene, so that a loop over `cuvis.render` decodes a file's image once.
_file_chains: WeakKeyDictionary[LazyImage, Chains] = WeakKeyDictionary()


class Materials:
    def __init__(self, backend: Backend, geometries: list[Drawable], threads: int | None) -> None:
        self._backend = backend
        self._threads = threads
        self._slots: dict[tuple[Texture, bool], int] = {}
        self._array_chains: dict[int, Chains] = {}
        self._tables: dict[Maps, Records] = {}

        rows: dict[tuple[Material, tuple[float, ...]], int] = {}
        #: Each geometry's row.
        self.of = {
            geometry: rows.setdefault((_material_of(geometry), tuple(geometry._base_color.tolist())), len(rows) + 2)
            for geometry in geometries
        }
        looks = [(_UNLIT, (0.0, 0.0, 0.0, 1.0))] * 2 + list(rows)
        self._materials = [material for material, _ in looks]
        #: The table with no textures.
        self.plain: Records = np.array([_record(material, base_color) for material, base_color in looks], MATERIAL)
        self.plain["holdout"][HOLDOUT] = 1
        self.single_sided = np.array([not material.double_sided for material in self._materials])
        #: `Item.alpha_cutoff` by row, in pictures and in labels and shadows. No alpha reaches 2.
        self.picture_cutoffs = np.array([min(m.alpha_cutoff, 2) * (m.alpha_mode == "mask") for m in self._materials])
        self.label_cutoffs = np.where(self.plain["blend"], _SOLID_ALPHA, self.picture_cutoffs)

    def table(self, maps: Maps) -> Records:
        """The table with these maps, and with those whose alpha decides what is covered."""
        table = self._tables.get(maps)
        if table is None:
            uses = list(self._uses(maps))
            self._upload([texture for _, _, texture in uses])
            table = self.plain.copy()
            for row, kind, texture in uses:
                table["maps"][row, kind] = self._slots[texture]
            self._tables[maps] = table
        return table

    def _uses(self, maps: Maps) -> Iterator[tuple[int, int, tuple[Texture, bool]]]:
        """Each row and kind of map, with its texture and whether that holds colours."""
        for row, material in enumerate(self._materials):
            cuts = self.label_cutoffs[row] > 0 and _has_alpha(material.base_color_texture)
            for kind in sorted(maps | BASE_COLOR if cuts else maps):
                texture = getattr(material, TEXTURE_SLOTS[kind])
                if texture is not None:
                    yield row, kind, (texture, kind in _COLORS)

    def _upload(self, textures: list[tuple[Texture, bool]]) -> None:
        missing = [entry for entry in dict.fromkeys(textures) if entry not in self._slots]
        by_image: dict[int, list[tuple[Texture, bool]]] = {}
        for entry in missing:
            by_image.setdefault(id(entry[0]._source), []).append(entry)
        if len(by_image) > 1:
            self._make_chains_in_threads(by_image.values())
        else:
            for users in by_image.values():
                self._make_chains(users)
        for texture, srgb in missing:
            chain = self._chains_of(texture)[srgb, texture.mipmap is not None]
            self._backend.set_texture(len(self._slots), _texture_record(texture, srgb, chain), chain.texels)
            self._slots[texture, srgb] = len(self._slots)

    def _make_chains_in_threads(self, images: Iterable[list[tuple[Texture, bool]]]) -> None:
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(min(_MOST_THREADS, self._threads or usable_cores()))
        try:
            list(pool.map(self._make_chains, images))
        finally:
            pool.shutdown(cancel_futures=True)

    def _make_chains(self, users: list[tuple[Texture, bool]]) -> None:
        """For the textures that share one image."""
        source, chains = users[0][0]._source, self._chains_of(users[0][0])
        keys = {(srgb, texture.mipmap is not None) for texture, srgb in users} - chains.keys()
        if not keys:
            return
        # A file's image is decoded into a throwaway, since its chain holds the same texels.
        image = LazyImage(source.decode, source.has_alpha).image if isinstance(source, LazyImage) else source
        for srgb, mipmaps in keys:
            chains[srgb, mipmaps] = mip_chain(image, srgb=srgb, mipmaps=mipmaps)

    def _chains_of(self, texture: Texture) -> Chains:
        if isinstance(texture._source, LazyImage):
            return _file_chains.setdefault(texture._source, {})
        return self._array_chains.setdefault(id(texture._source), {})


def _material_of(geometry: Drawable) -> Material:
    if isinstance(geometry, Mesh):
        return geometry.material
    return _UNLIT_BLEND if geometry.colors is not None and geometry.colors[:, 3].min() < 1 else _UNLIT


def _has_alpha(texture: Texture | None) -> bool:
    return texture is not None and (not isinstance(texture._source, LazyImage) or texture._source.has_alpha)


def _record(material: Material, base_color: tuple[float, ...]) -> tuple[Any, ...]:
    fields = {
        "base_color": base_color,
        "emissive": material.emissive,
        "metallic": material.metallic,
        "roughness": material.roughness,
        "normal_scale": material.normal_scale,
        "occlusion_strength": material.occlusion_strength,
        "blend": material.alpha_mode == "blend",
        "unlit": material.unlit,
        "holdout": 0,
        "maps": -1,
    }
    return tuple(fields[name] for name in MATERIAL.names or ())


def _texture_record(texture: Texture, srgb: bool, chain: Chain) -> Records:
    record = np.zeros(1, TEXTURE)
    record["level_offsets"][0, : len(chain.offsets)] = chain.offsets
    record["levels"], record["width"], record["height"] = len(chain.offsets), chain.width, chain.height
    bytes_format = "kTexelsSrgb8" if srgb else "kTexelsLinear8"
    record["format"] = CONSTANTS[bytes_format if chain.texels.dtype == np.uint8 else "kTexelsFloat"]
    record["wrap"] = [WRAPS.index(wrap) for wrap in texture.wrap]
    record["magnify_linear"] = texture.filter == "linear"
    record["minify_linear"] = texture.min_filter == "linear"
    record["mip_linear"] = texture.mipmap == "linear"
    record["uv_set"] = texture.uv_set
    record["transform"] = (np.eye(2, 3) if texture.transform is None else texture.transform).ravel()
    return record
