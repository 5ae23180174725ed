"""What the readers of poses share."""

import contextlib
import io
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cuvis.errors import CuvisError
from cuvis.formats.access import Source, read_file
from cuvis.scene import checks
from cuvis.scene.camera import Camera
from cuvis.scene.checks import Doubles

Size = tuple[int, int]


class Pose(NamedTuple):
    name: str | None  # of the photograph that it belongs to
    camera: Camera


def k_from_corner_origin(fx: float, fy: float, cx: float, cy: float) -> Doubles:
    """OpenCV's K from a principal point measured from the image's corner, where the first pixel's centre is 0.5."""
    return np.array([(fx, 0, cx - 0.5), (0, fy, cy - 0.5), (0, 0, 1)])


def warn_of_distortion(source: Source, what: str) -> None:
    source.warn(f"lens distortion ({what}) is not modelled; frames are drawn through a pinhole with the same K")


@contextlib.contextmanager
def located(where: object) -> Iterator[None]:
    """Put the file, line or entry in front of an error."""
    try:
        yield
    except CuvisError as error:
        raise CuvisError(f"{where}: {error}") from None


def number(name: str, value: object) -> float:
    """A finite number, which may be spelled as text."""
    if isinstance(value, str):
        try:
            value = float(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", value.replace("\N{MINUS SIGN}", "-")))
        except ValueError:
            hint = "; write decimals with a point and no comma" if "," in str(value) else ""
            raise CuvisError(f"{name} must be a number, not {checks.shown(value)}{hint}") from None
    return checks.number(name, value)


def matrix(entry: dict[str, Any], key: str, *shapes: tuple[int, ...]) -> Doubles:
    """A JSON object's matrix, given as rows or row after row in one list."""
    if key not in entry:
        raise CuvisError(f"{key} is missing")
    rows = entry[key] if isinstance(entry[key], list) else [entry[key]]
    values = [number(key, value) for row in rows for value in (row if isinstance(row, list) else [row])]
    is_ragged = len({len(row) if isinstance(row, list) else 1 for row in rows}) > 1
    for shape in shapes:
        if len(values) == math.prod(shape) and not is_ragged and len(rows) in (1, shape[0], len(values)):
            return np.reshape(values, shape)
    wanted = " or ".join("x".join(map(str, shape)) for shape in shapes)
    raise CuvisError(f"{key} must be {wanted} numbers, not {checks.shown(entry[key])}")


def size_of_picture(source: Source, *names: str) -> Size | None:
    """The size of the first of these pictures that lies beside the poses, for formats that do not state one."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"):  # of large pictures, though only the header is decoded
            return Image.open(io.BytesIO(read_file(source.find(*names))), formats=("PNG", "JPEG", "TIFF")).size
    except (CuvisError, OSError, ValueError, Image.DecompressionBombError):
        return None
