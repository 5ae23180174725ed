"""What a surface looks like: glTF's metallic-roughness model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.scene import checks, color
from cuvis.scene.checks import Doubles
from cuvis.scene.frozen import Frozen, read_only

WRAPS = ("repeat", "clamp", "mirror")
FILTERS = ("linear", "nearest")
ALPHA_MODES = ("opaque", "mask", "blend")
TEXTURE_SLOTS = (
    "base_color_texture",
    "metallic_roughness_texture",
    "normal_texture",
    "occlusion_texture",
    "emissive_texture",
)


def _rgba_image(name: str, image: Any) -> NDArray[Any]:
    """Read-only (H, W, 4) uint8 or float32. An array that is so already is shared, not copied."""
    if hasattr(image, "getbands"):  # from Pillow, whose palette and CMYK images are not colours as arrays
        image = image.convert("RGBA")
    array = checks.numeric(name, image)
    if array.ndim == 2:
        array = array[..., None]
    if array.ndim != 3 or array.shape[2] > 4 or not array.size:
        raise CuvisError(f"{name} must have shape (H, W) or (H, W, 1 to 4 channels), not {np.shape(image)}")
    height, width, channels = array.shape
    if max(height, width) > limits.TEXTURE_SIDE:
        raise CuvisError(f"{name} is {width}x{height}, and the limit for a texture's side is {limits.TEXTURE_SIDE}")
    is_bytes = array.dtype == np.uint8
    if not is_bytes:
        color.require_color_range(name, array, bright=True)
    dtype = np.uint8 if is_bytes else np.float32
    if channels == 4 and array.dtype == dtype and array.flags.c_contiguous and not _can_change(array):
        return array
    result = np.empty((height, width, 4), dtype)
    result[..., :3] = array[..., :3] if channels >= 3 else array[..., :1]
    result[..., 3] = array[..., -1] if channels in (2, 4) else 255 if is_bytes else 1
    return read_only(result)


def _can_change(array: NDArray[Any]) -> bool:
    return array.flags.writeable or (isinstance(array.base, np.ndarray) and _can_change(array.base))


class LazyImage(Frozen):
    """An image that is decoded on first use, so that frames which shade nothing never pay for it."""

    decode: Callable[[], ArrayLike]
    has_alpha: bool

    def __init__(self, decode: Callable[[], ArrayLike], has_alpha: bool) -> None:
        self._set(decode=decode, has_alpha=has_alpha)

    def __getstate__(self) -> dict[str, Any]:
        return {"decode": self.decode, "has_alpha": self.has_alpha}

    @cached_property
    def image(self) -> NDArray[Any]:
        return _rgba_image("a texture", self.decode())


class Texture(Frozen):
    """An image and how it is sampled. UV (0, 0) is its top-left corner.

    `image` is (H, W) or (H, W, 1 to 4). uint8 is sRGB in base colour and emissive maps and plain data in the others;
    any other type is linear. `wrap` is "repeat", "clamp" or "mirror", or a pair for u and v. `filter` and `min_filter`
    (by default the same) are "linear" or "nearest", and so is `mipmap`, or None for no mip maps. `uv_set` picks
    the mesh's `uvs` (0) or `uvs2` (1), and `transform` is 2x3 and acts on (u, v, 1).
    """

    _source: NDArray[Any] | LazyImage
    wrap: tuple[str, str]
    filter: str
    min_filter: str
    mipmap: str | None
    uv_set: int
    transform: Doubles | None

    def __init__(
        self,
        image: ArrayLike | LazyImage,
        *,
        wrap: str | tuple[str, str] = "repeat",
        filter: str = "linear",
        min_filter: str | None = None,
        mipmap: str | None = "linear",
        uv_set: int = 0,
        transform: ArrayLike | None = None,
    ) -> None:
        wraps = wrap if isinstance(wrap, tuple | list) and len(wrap) == 2 else (wrap, wrap)
        self._set(
            _source=image if isinstance(image, LazyImage) else _rgba_image("a Texture's image", image),
            wrap=tuple(checks.choice("wrap", mode, WRAPS) for mode in wraps),
            filter=checks.choice("filter", filter, FILTERS),
            min_filter=filter if min_filter is None else checks.choice("min_filter", min_filter, FILTERS),
            mipmap=None if mipmap is None else checks.choice("mipmap", mipmap, FILTERS),
            uv_set=checks.integer("uv_set", uv_set, 0, 1),
            transform=None if transform is None else checks.doubles("a Texture's transform", transform, (2, 3)),
        )

    @property
    def image(self) -> NDArray[Any]:
        """(H, W, 4) uint8 or float32."""
        return self._source.image if isinstance(self._source, LazyImage) else self._source


def _texture(name: str, value: ArrayLike | Texture | None) -> Texture | None:
    if value is None:
        return None
    if not isinstance(value, Texture):
        value = Texture(value if isinstance(value, LazyImage) else _rgba_image(name, value))
    if name == "base_color_texture" and isinstance(value._source, np.ndarray) and value._source.dtype != np.uint8:
        color.require_color_range(name, value._source)
    return value


class Material(Frozen):
    """glTF's metallic-roughness material. Each map is an image array or a `Texture`, and multiplies its factor.

    `base_color` is RGB or RGBA: by default white under vertex colours or a texture, else light grey. `emissive` is RGB
    and may exceed 1. `alpha_mode` is "opaque", "mask" (cut out below `alpha_cutoff`) or "blend".
    `metallic_roughness_texture` holds roughness in green and metalness in blue, `occlusion_texture` uses red.
    """

    base_color: Doubles | None
    metallic: float
    roughness: float
    emissive: Doubles
    alpha_mode: str
    alpha_cutoff: float
    double_sided: bool
    unlit: bool
    base_color_texture: Texture | None
    metallic_roughness_texture: Texture | None
    normal_texture: Texture | None
    occlusion_texture: Texture | None
    emissive_texture: Texture | None
    normal_scale: float
    occlusion_strength: float
    name: str | None

    def __init__(
        self,
        *,
        base_color: ArrayLike | None = None,
        metallic: float = 0,
        roughness: float = 0.6,
        emissive: ArrayLike = (0, 0, 0),
        alpha_mode: str = "opaque",
        alpha_cutoff: float = 0.5,
        double_sided: bool = True,
        unlit: bool = False,
        base_color_texture: ArrayLike | Texture | None = None,
        metallic_roughness_texture: ArrayLike | Texture | None = None,
        normal_texture: ArrayLike | Texture | None = None,
        occlusion_texture: ArrayLike | Texture | None = None,
        emissive_texture: ArrayLike | Texture | None = None,
        normal_scale: float = 1,
        occlusion_strength: float = 1,
        name: str | None = None,
    ) -> None:
        maps = (base_color_texture, metallic_roughness_texture, normal_texture, occlusion_texture, emissive_texture)
        self._set(
            base_color=None if base_color is None else color.rgba("base_color", base_color),
            metallic=checks.number("metallic", metallic, low=0, high=1),
            roughness=checks.number("roughness", roughness, low=0, high=1),
            emissive=color.radiance("emissive", emissive),
            alpha_mode=checks.choice("alpha_mode", alpha_mode, ALPHA_MODES),
            alpha_cutoff=checks.number("alpha_cutoff", alpha_cutoff, low=0),
            double_sided=checks.flag("double_sided", double_sided),
            unlit=checks.flag("unlit", unlit),
            normal_scale=checks.number("normal_scale", normal_scale),
            occlusion_strength=checks.number("occlusion_strength", occlusion_strength, low=0, high=1),
            name=checks.optional_name(name),
            **{slot: _texture(slot, value) for slot, value in zip(TEXTURE_SLOTS, maps, strict=True)},
        )


DEFAULT_MATERIAL = Material()
