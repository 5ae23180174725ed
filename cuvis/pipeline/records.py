"""The kernels' records as NumPy types, read from the header that defines them."""

import re
from pathlib import Path

import numpy as np

import cuvis.cuda_kernels

KERNEL_FOLDER = Path(cuvis.cuda_kernels.__file__).parent

_SCALARS = {"int": "i4", "unsigned": "u4", "float": "f4", "double": "f8"}
_HEADER = re.sub(r"//.*", "", (KERNEL_FOLDER / "shared" / "records.h").read_text(encoding="utf-8"))

#: The header's constants by name, such as `CONSTANTS["kClusterSize"]`.
CONSTANTS = {name: int(value) for name, value in re.findall(r"constexpr int (\w+) = (\d+);", _HEADER)}


def _read_structs() -> dict[str, np.dtype[np.void]]:
    structs: dict[str, np.dtype[np.void]] = {}
    for struct, body in re.findall(r"struct (\w+) \{(.*?)\};", _HEADER, re.DOTALL):
        fields = [
            (
                name,
                "u8" if pointer else _SCALARS.get(kind) or structs[kind],
                (CONSTANTS.get(length) or int(length),) if length else (),
            )
            for kind, pointer, name, length in re.findall(r"(\w+)(\*?) (\w+)(?:\[(\w+)\])?;", body)
        ]
        structs[struct] = np.dtype(fields, align=True)
    return structs


STRUCTS = _read_structs()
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
