"""Turn arguments into plain numbers and private arrays, or say what is wrong with them."""

import math
import operator
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from cuvis.errors import CuvisError, unknown_name
from cuvis.scene.frozen import read_only

Floats = NDArray[np.floating[Any]]
Doubles = NDArray[np.float64]
Vector = tuple[float, float, float]


def shown(value: object) -> str:
    """A value as it should appear in a message: short, and on one line."""
    return " ".join(reprlib.repr(value.tolist() if isinstance(value, np.generic) else value).split())


def number(name: str, value: Any, *, low: float = -math.inf, high: float = math.inf, infinite: bool = False) -> float:
    """A float from `low` to `high`, both included."""
    if type(value) is not float:
        try:
            if isinstance(value, str | bytes | bool | np.complexfloating) or getattr(value, "shape", ()) != ():
                raise TypeError
            value = float(value)
        except (TypeError, ValueError, OverflowError):
            raise CuvisError(f"{name} must be a number, not {shown(value)}") from None
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise CuvisError(f"{name} must be a finite number, not {value}")
    if not low <= value <= high:
        allowed = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise CuvisError(f"{name} must be {allowed}, not {value:g}")
    return float(value)


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    result = number(name, value, infinite=infinite)
    if result <= 0:
        raise CuvisError(f"{name} must be above 0, not {result:g}")
    return result


def integer(name: str, value: Any, low: int, high: int) -> int:
    """An int from `low` to `high`, both included. A float passes if it is whole."""
    try:
        if isinstance(value, bool):
            raise TypeError
        whole = isinstance(value, float | np.floating) and value.is_integer()
        result = int(value) if whole else operator.index(value)
    except TypeError:
        raise CuvisError(f"{name} must be a whole number, not {shown(value)}") from None
    if not low <= result <= high:
        raise CuvisError(f"{name} must be from {low} to {high}, not {shown(result)}")
    return result


def flag(name: str, value: object) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise CuvisError(f"{name} must be true or false, not {shown(value)}")
    return bool(value)


def choice(name: str, value: object, known: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise unknown_name(name, value, known)
    return value


def is_list(value: object) -> TypeGuard[Iterable[Any]]:
    """Whether this holds several things: not text, and not an array with no axes, which only claims to."""
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "shape", None) != ()


def optional_name(value: object) -> str | None:
    if value is not None and not isinstance(value, str):
        raise CuvisError(f"name must be a string, not {shown(value)}")
    return value


def numeric(name: str, value: Any) -> NDArray[Any]:
    """`value` as an array of real numbers, with no copy where it is one already."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and array.ndim and not any(item is None for item in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        reason = "its rows differ in length" if "sequence" in str(error) else error
        raise CuvisError(f"{name} must be an array of numbers: {reason}") from None
    if array.dtype.kind not in "fiub":
        raise CuvisError(f"{name} must be an array of numbers, not {shown(value)}")
    return array


def rows(name: str, value: Any, widths: Sequence[int], *, count: int | None = None) -> NDArray[Any]:
    """A two-dimensional array with one of these widths and, if `count` is given, a row for each vertex."""
    array = numeric(name, value)
    if array.shape == (0,):
        array = array.reshape(0, widths[0])
    if array.ndim != 2 or array.shape[1] not in widths or count not in (None, len(array)):
        wanted = " or ".join(f"({'N' if count is None else count}, {width})" for width in widths)
        reason = "" if count is None else ", a row for each vertex"
        raise CuvisError(f"{name} must have shape {wanted}{reason}, not {array.shape}")
    return array


def private_floats(array: NDArray[Any], dtype: type[np.floating[Any]] | None = None) -> Floats:
    """A read-only, native, contiguous copy. Without `dtype`, float32 where that loses nothing, else float64."""
    if dtype is None:
        dtype = np.float32 if array.dtype.kind == "f" and array.itemsize <= 4 else np.float64
    with np.errstate(over="ignore", invalid="ignore"):
        return read_only(np.array(array, dtype=dtype, order="C"))


def require_finite(name: str, array: NDArray[Any]) -> None:
    if not np.isfinite(array).all():
        raise CuvisError(f"{name} must be finite, but holds NaN or infinity")


def doubles(name: str, value: Any, *shapes: tuple[int, ...]) -> Doubles:
    """A small, finite, read-only float64 array of one of these shapes."""
    array = numeric(name, value)
    if array.shape not in shapes:
        raise CuvisError(f"{name} must have shape {' or '.join(map(str, shapes))}, not {array.shape}")
    result = np.array(array, dtype=np.float64, order="C")
    if not all(map(math.isfinite, result.ravel().tolist())):
        require_finite(name, result)
    return read_only(result)


def vector(name: str, value: Any) -> Vector:
    """Three finite floats. Plain Python, since a camera is made for every frame."""
    array = numeric(name, value)
    if array.shape != (3,):
        raise CuvisError(f"{name} must be three numbers (x, y, z), not {shown(value)}")
    x, y, z = map(float, array.tolist())
    if not (math.isfinite(x) and math.isfinite(y) and math.isfinite(z)):
        raise CuvisError(f"{name} must be finite, not {(x, y, z)}")
    return x, y, z


def unit_vector(name: str, value: Any) -> Vector:
    x, y, z = vector(name, value)
    length = math.hypot(x, y, z)
    if not 0 < length < math.inf:
        raise CuvisError(f"{name} must have a direction, but is {(x, y, z)}")
    return x / length, y / length, z / length


def require_affine(name: str, matrices: Floats) -> None:
    """Check the last row of (..., 4, 4) matrices, which also catches those written for row vectors."""
    if matrices.ndim == 2 and matrices[3].tolist() == [0, 0, 0, 1]:  # the usual case, at a tenth of the cost
        return
    if np.abs(matrices[..., 3, :] - (0, 0, 0, 1)).max() > 1e-5:
        raise CuvisError(
            f"{name} must have 0, 0, 0, 1 as its last row; if the translation is there, transpose the matrix"
        )


def affine(name: str, value: Any) -> Doubles:
    matrix = doubles(name, value, (4, 4))
    require_affine(name, matrix)
    return matrix


def indices(name: str, value: Any, width: int, vertex_count: int) -> NDArray[np.int32]:
    """A read-only (N, width) int32 copy whose entries all name a vertex."""
    array = rows(name, value, (width,))
    if array.dtype.kind == "b" or (array.dtype.kind == "f" and not (array == np.floor(array)).all()):
        raise CuvisError(f"{name} must hold whole numbers, the indices of vertices")
    if array.size and (array.min().item() < 0 or array.max().item() >= vertex_count):
        wide = array.astype(np.float64)
        row, column = np.argwhere((wide < 0) | (wide >= vertex_count))[0]
        raise CuvisError(
            f"{name}[{row}] has the index {array[row, column]}, out of range for {vertex_count} vertices "
            "(indices start at 0)"
        )
    return read_only(np.array(array, dtype=np.int32, order="C"))
