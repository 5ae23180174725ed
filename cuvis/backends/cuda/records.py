"""The launch structs as NumPy types, read from the header that defines them."""

from typing import Any

import numpy as np

from cuvis.backends import records
from cuvis.backends.cuda.device import Buffer
from cuvis.backends.job import Records

CONSTANTS, STRUCTS = records.read_header(records.KERNEL_FOLDER / "device" / "records.h", records.STRUCTS)
CLUSTER_SIZE = records.CONSTANTS["kClusterSize"]
PASS_SAMPLES = records.CONSTANTS["kPassSamples"]
TILE_SIDE = CONSTANTS["kTileSide"]
WARP_LANES = CONSTANTS["kWarpLanes"]

FILL = STRUCTS["Fill"]
STATUS = STRUCTS["Status"]


def make(struct: str, **fields: Any) -> Records:
    """A struct of shape (1,). A pointer may be given as a buffer, and fields that are left out or None are zero."""
    record = np.zeros(1, STRUCTS[struct])
    assign(record, **fields)
    return record


def assign(record: Records, **fields: Any) -> None:
    for name, value in fields.items():
        record[name] = value.address if isinstance(value, Buffer) else 0 if value is None else value


def changed(record: Records, **fields: Any) -> Records:
    copy = np.frombuffer(bytearray(record.tobytes()), record.dtype)  # many times quicker than record.copy()
    assign(copy, **fields)
    return copy


def parts(total: int, each: int) -> int:
    return -(-total // each)
