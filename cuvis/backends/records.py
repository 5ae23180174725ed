"""The kernels' records as NumPy types, read from the header that defines them."""

import importlib
import inspect
import re
from pathlib import Path

import numpy as np

# By name, since in a clone this package lies outside cuvis/, where a type checker does not look for it.
KERNEL_FOLDER = Path(inspect.getfile(importlib.import_module("cuvis.cuda_kernels"))).parent

_SCALARS = {"int": "i4", "unsigned": "u4", "float": "f4", "double": "f8"}

Structs = dict[str, np.dtype[np.void]]


def read_header(path: Path, included: Structs) -> tuple[dict[str, int], Structs]:
    """A header's integer constants, and its structs added to those that it includes."""
    text = re.sub(r"//.*", "", path.read_text(encoding="utf-8"))
    constants = {name: int(value) for name, value in re.findall(r"constexpr int (\w+) = (\d+);", text)}
    structs = dict(included)
    for struct, body in re.findall(r"struct (\w+) \{(.*?)\};", text, re.DOTALL):
        fields = [
            (
                name,
                "u8" if pointer else _SCALARS.get(kind) or structs[kind],
                (constants.get(length) or int(length),) if length else (),
            )
            for kind, pointer, name, length in re.findall(r"(\w+)(\*?) (\w+)(?:\[(\w+)\])?;", body)
        ]
        structs[struct] = np.dtype(fields, align=True)
    return constants, structs


#: By name, such as `CONSTANTS["kClusterSize"]`.
CONSTANTS, STRUCTS = read_header(KERNEL_FOLDER / "shared" / "records.h", {})
VIEW = STRUCTS["View"]
LAYER = STRUCTS["Layer"]
FORM = STRUCTS["Form"]
POSE = STRUCTS["Pose"]
ITEM = STRUCTS["Item"]
DRAW = STRUCTS["Draw"]
MATERIAL = STRUCTS["Material"]
TEXTURE = STRUCTS["Texture"]
LIGHT = STRUCTS["Light"]
JOB = STRUCTS["Job"]
OUTPUTS = STRUCTS["Outputs"]
