"""glTF's materials, textures and samplers."""

import math
from typing import Any

from cuvis.errors import CuvisError
from cuvis.formats.gltf.accessors import Accessors
from cuvis.formats.gltf.document import Document, Entry, embedded_data, file_names
from cuvis.formats.images import FLAT_NORMAL, WHITE, Images
from cuvis.scene.material import LazyImage, Material, Texture

_WRAPS = {10497: "repeat", 33071: "clamp", 33648: "mirror"}
_FILTERS = {  # within a level, and between levels
    9728: ("nearest", None),
    9729: ("linear", None),
    9984: ("nearest", "nearest"),
    9985: ("linear", "nearest"),
    9986: ("nearest", "linear"),
    9987: ("linear", "linear"),
}
_ALPHA_MODES = {"OPAQUE": "opaque", "MASK": "mask", "BLEND": "blend"}


class Materials:
    def __init__(self, document: Document, accessors: Accessors) -> None:
        self._document = document
        self._accessors = accessors
        self._reader = Images(document.source)
        self._images: dict[tuple[int, object], LazyImage | None] = {}
        self._made: dict[tuple[str, tuple[int, ...]], tuple[Material, list[int]]] = {}

    def of(self, primitive: Entry, uv_sets: tuple[int, ...]) -> tuple[Material, list[int]]:
        """The material of a primitive that has these UV sets, and the sets to give its mesh as `uvs` and `uvs2`."""
        entry = primitive.link("material", self._document.materials) if "material" in primitive else Entry({})
        if (entry.place, uv_sets) not in self._made:
            self._made[entry.place, uv_sets] = self._make(entry, uv_sets)
        return self._made[entry.place, uv_sets]

    def _make(self, entry: Entry, uv_sets: tuple[int, ...]) -> tuple[Material, list[int]]:
        pbr = _metallic_roughness(entry)
        maps = {
            "base_color_texture": pbr.child("baseColorTexture"),
            "metallic_roughness_texture": pbr.child("metallicRoughnessTexture"),
            "normal_texture": entry.child("normalTexture"),
            "occlusion_texture": entry.child("occlusionTexture"),
            "emissive_texture": entry.child("emissiveTexture"),
        }
        wanted = {
            slot: info.extension("KHR_texture_transform").integer("texCoord", info.integer("texCoord", 0))
            for slot, info in maps.items()
            if info.fields
        }
        kept = sorted(list(dict.fromkeys(number for number in (*wanted.values(), *uv_sets) if number in uv_sets))[:2])
        textures: dict[str, Any] = {}
        for slot, number in wanted.items():
            if number in kept:
                textures[slot] = self._texture(maps[slot], kept.index(number), slot == "normal_texture")
            elif uv_sets:
                why = "a third UV set, and two are read" if number in uv_sets else f"a missing TEXCOORD_{number}"
                self._document.source.warn(f"{maps[slot].place} uses {why}; drawing without it")
        # A lost map must not leave its factor alone to make all of the surface glow, or turn it to metal.
        lost = {slot for slot in wanted if textures.get(slot) is None}
        strength = entry.extension("KHR_materials_emissive_strength").number("emissiveStrength", 1, 0, 1e30)
        material = Material(
            base_color=pbr.numbers("baseColorFactor", (1, 1, 1, 1)).clip(0, 1),
            metallic=pbr.number("metallicFactor", 1, 0, 1) * ("metallic_roughness_texture" not in lost),
            roughness=pbr.number("roughnessFactor", 1, 0, 1),
            emissive=entry.numbers("emissiveFactor", (0, 0, 0)).clip(0) * strength * ("emissive_texture" not in lost),
            alpha_mode=entry.choice("alphaMode", _ALPHA_MODES, "OPAQUE"),
            alpha_cutoff=entry.number("alphaCutoff", 0.5, 0),
            double_sided=entry.flag("doubleSided"),
            unlit="KHR_materials_unlit" in entry.child("extensions"),
            normal_scale=maps["normal_texture"].number("scale", 1),
            occlusion_strength=maps["occlusion_texture"].number("strength", 1, 0, 1),
            name=entry.name,
            **textures,
        )
        return material, kept

    def _texture(self, info: Entry, uv_set: int, holds_normals: bool) -> Texture | None:
        document = self._document
        texture = info.link("index", document.textures)
        holders = [holder for holder in (texture.extension("EXT_texture_webp"), texture) if "source" in holder]
        if not holders:
            document.source.warn(f"{texture.place} has no image in a format that is read; drawing without it")
        neutral = FLAT_NORMAL if holds_normals else WHITE
        image = next(filter(None, (self._image(one.link("source", document.images), neutral) for one in holders)), None)
        if image is None:
            return None
        sampler = texture.link("sampler", document.samplers) if "sampler" in texture else Entry({})
        min_filter, mipmap = _FILTERS.get(sampler.integer("minFilter", 0), ("linear", "linear"))
        return Texture(
            image,
            wrap=(_WRAPS.get(sampler.integer("wrapS", 0), "repeat"), _WRAPS.get(sampler.integer("wrapT", 0), "repeat")),
            filter=_FILTERS.get(sampler.integer("magFilter", 0), ("linear",))[0],
            min_filter=min_filter,
            mipmap=mipmap,
            uv_set=uv_set,
            transform=_uv_transform(info.extension("KHR_texture_transform")),
        )

    def _image(self, image: Entry, neutral: tuple[int, int, int, int]) -> LazyImage | None:
        if (image.index, neutral) not in self._images:
            self._images[image.index, neutral] = self._read_image(image, neutral)
        return self._images[image.index, neutral]

    def _read_image(self, image: Entry, neutral: tuple[int, int, int, int]) -> LazyImage | None:
        if "bufferView" in image:
            view = self._accessors.view(image.link("bufferView", self._document.views))
            return self._reader.from_bytes(bytes(view), f"texture {image.place}", neutral)
        try:
            data = embedded_data(image)
        except CuvisError as error:
            self._document.source.warn(f"texture {error}; drawing without it")
            return None
        if data is None:
            return self._reader.from_file(*file_names(image), neutral=neutral)
        return self._reader.from_bytes(data, f"texture {image.place}", neutral)


def _metallic_roughness(material: Entry) -> Entry:
    """A file that gives only the older specular-glossiness model would be white metal, so its diffuse part is used."""
    older = material.extension("KHR_materials_pbrSpecularGlossiness")
    if material.child("pbrMetallicRoughness").fields or not older.fields:
        return material.child("pbrMetallicRoughness")
    glossiness = 0.4 if "specularGlossinessTexture" in older else 1
    fields = {
        "baseColorFactor": older.fields.get("diffuseFactor"),
        "baseColorTexture": older.fields.get("diffuseTexture"),
        "metallicFactor": 0,
        "roughnessFactor": 1 - glossiness * older.number("glossinessFactor", 1),
    }
    return Entry(fields, older.place)


def _uv_transform(entry: Entry) -> list[list[float]] | None:
    (across, down), (wide, tall) = entry.numbers("offset", (0, 0)), entry.numbers("scale", (1, 1))
    angle = entry.number("rotation", 0)
    cos, sin = math.cos(angle), math.sin(angle)
    matrix = [[cos * wide, sin * tall, across], [-sin * wide, cos * tall, down]]
    return None if matrix == [[1, 0, 0], [0, 1, 0]] else matrix
