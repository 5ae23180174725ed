"""The sRGB transfer function, and colours as users give them: uint8 is sRGB, all else is linear."""

import re
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cuvis.errors import CuvisError
from cuvis.scene import checks
from cuvis.scene.checks import Doubles, Floats
from cuvis.scene.frozen import read_only

_Float = TypeVar("_Float", np.float32, np.float64)
_ROUNDING = 1e-4  # how far a computed colour may stray outside its range and just be clipped


def srgb_to_linear(encoded: ArrayLike) -> Floats:
    """Decode sRGB. uint8 is read as 0 to 255 and gives float32; floats are read as 0 to 1 and keep their type."""
    values = np.asarray(encoded)
    if values.dtype == np.uint8:
        return np.asarray(_LINEAR_FROM_BYTE[values])
    return np.asarray(
        np.where(values <= 0.04045, values / 12.92, ((np.maximum(values, 0.04045) + 0.055) / 1.055) ** 2.4)
    )


def linear_to_srgb(linear: ArrayLike) -> Floats:
    """Encode as sRGB floats from 0 to 1, clipping what lies outside."""
    values = np.clip(np.asarray(linear), 0.0, 1.0)
    return np.asarray(np.where(values <= 0.0031308, values * 12.92, 1.055 * values ** (1 / 2.4) - 0.055))


_LINEAR_FROM_BYTE: NDArray[np.float32] = read_only(srgb_to_linear(np.arange(256) / 255).astype(np.float32))


def require_color_range(name: str, values: NDArray[Any], *, bright: bool = False) -> None:
    """Check linear values. Only `bright` ones, which give light and do not reflect it, may exceed 1."""
    if not values.size:
        return
    low, high = float(values.min()), float(values.max())
    if not (np.isfinite(low) and high <= float(np.finfo(np.float32).max)):
        raise CuvisError(f"{name} must be finite, but holds NaN or infinity")
    if low < -_ROUNDING:
        raise CuvisError(f"{name} must not be negative, but holds {low:g}")
    if high > 1 + _ROUNDING and not bright:
        raise CuvisError(
            f"{name} must be from 0 to 1, but holds {high:g}; colours are linear, "
            'so give sRGB values from 0 to 255 as a uint8 array, or one colour as "#rrggbb"'
        )


def linear_rgba(name: str, values: NDArray[Any], dtype: type[_Float], *, bright: bool = False) -> NDArray[_Float]:
    """(..., 3) or (..., 4) colours as read-only, linear (..., 4) with straight alpha."""
    result = np.ones((*values.shape[:-1], 4), dtype)
    if values.dtype == np.uint8:
        result[..., :3] = srgb_to_linear(values[..., :3])
        result[..., 3 : values.shape[-1]] = values[..., 3:] / 255
        return read_only(result)
    require_color_range(name, values, bright=bright)
    if bright:
        require_color_range(f"the alpha of {name}", values[..., 3:])
    result[..., : values.shape[-1]] = values
    np.clip(result, 0, (np.inf, np.inf, np.inf, 1) if bright else 1, out=result)
    return read_only(result)


def color_array(name: str, value: Any) -> NDArray[Any]:
    """An array of numbers from an array-like, or from sRGB written as "#rrggbb" or "#rrggbbaa"."""
    if not isinstance(value, str):
        return checks.numeric(name, value)
    if not re.fullmatch(r"#([0-9a-fA-F]{2}){3,4}", value):
        raise CuvisError(f'{name} must be numbers or "#rrggbb", not {checks.shown(value)}')
    return np.frombuffer(bytes.fromhex(value[1:]), np.uint8)


def rgba(name: str, value: Any, *, bright: bool = False) -> Doubles:
    """One RGB or RGBA colour as linear (4,)."""
    array = color_array(name, value)
    if array.shape not in ((3,), (4,)):
        raise CuvisError(f"{name} must be 3 or 4 numbers (RGB or RGBA), not {checks.shown(value)}")
    return linear_rgba(name, array, np.float64, bright=bright)


def radiance(name: str, value: Any) -> Doubles:
    """The RGB colour of a light as linear (3,), which may exceed 1."""
    array = color_array(name, value)
    if array.shape != (3,):
        raise CuvisError(f"{name} must be 3 numbers (RGB), not {checks.shown(value)}")
    return read_only(linear_rgba(name, array, np.float64, bright=True)[:3].copy())
