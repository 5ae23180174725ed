"""The GLB container and the JSON in it, read so that every fault names its place."""

import binascii
import math
import struct
import urllib.parse
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from cuvis.errors import CuvisError
from cuvis.formats.access import Source, Stored
from cuvis.formats.json_text import FIRST_LINE, read_json
from cuvis.scene import checks
from cuvis.scene.checks import Doubles

_Choice = TypeVar("_Choice")


class Entry:
    """One JSON object and its place, such as `meshes[0].primitives[1]`. A getter with no default requires its key."""

    def __init__(self, fields: Any, place: str = "", index: int = 0) -> None:
        if not isinstance(fields, dict):
            raise CuvisError(f"{place or 'the JSON'} must be an object, not {checks.shown(fields)}")
        self.fields: dict[str, Any] = fields
        self.place = place
        self.index = index

    def __contains__(self, key: str) -> bool:
        return self.fields.get(key) is not None

    @property
    def name(self) -> str | None:
        name = self.fields.get("name")
        return name.encode(errors="replace").decode() if isinstance(name, str) else None

    def error(self, message: str) -> CuvisError:
        return CuvisError(f"{self.place}: {message}")

    def _get(self, key: str, default: Any) -> tuple[str, Any]:
        place = f"{self.place}.{key}".lstrip(".")
        if key not in self and default is None:
            raise CuvisError(f"{place} is missing")
        return place, self.fields[key] if key in self else default

    def _get_list(self, key: str) -> tuple[str, list[Any]]:
        place, value = self._get(key, [])
        if not isinstance(value, list):
            raise CuvisError(f"{place} must be a list, not {checks.shown(value)}")
        return place, value

    def child(self, key: str) -> "Entry":
        """An empty object stands for a missing one."""
        place, value = self._get(key, {})
        return Entry(value, place)

    def extension(self, name: str) -> "Entry":
        return self.child("extensions").child(name)

    def children(self, key: str) -> list["Entry"]:
        place, values = self._get_list(key)
        return [Entry(value, f"{place}[{index}]", index) for index, value in enumerate(values)]

    def texts(self, key: str) -> list[str]:
        return [str(value) for value in self._get_list(key)[1]]

    def text(self, key: str, default: str | None = None) -> str:
        place, value = self._get(key, default)
        if not isinstance(value, str):
            raise CuvisError(f"{place} must be a string, not {checks.shown(value)}")
        return value

    def flag(self, key: str) -> bool:
        return checks.flag(*self._get(key, False))

    def integer(self, key: str, default: int | None = None) -> int:
        return checks.integer(*self._get(key, default), 0, 2**53)

    def number(self, key: str, default: float | None = None, low: float = -math.inf, high: float = math.inf) -> float:
        """Clipped to `low` and `high`, since exporters stray past the bounds of the specification."""
        return min(max(checks.number(*self._get(key, default)), low), high)

    def numbers(self, key: str, default: tuple[float, ...]) -> Doubles:
        """As many finite numbers as `default` has."""
        return checks.doubles(*self._get(key, default), (len(default),)) if key in self else np.array(default, float)

    def choice(self, key: str, choices: Mapping[Any, _Choice], default: int | str | None = None) -> _Choice:
        place, value = self._get(key, default)
        if not isinstance(value, int | float | str) or value not in choices:
            raise CuvisError(f"{place} must be one of {', '.join(map(str, choices))}, not {checks.shown(value)}")
        return choices[value]

    def link(self, key: str, table: list["Entry"]) -> "Entry":
        """The entry of `table` whose index is at `key`."""
        return _look_up(*self._get(key, None), table)

    def links(self, key: str, table: list["Entry"]) -> list["Entry"]:
        place, values = self._get_list(key)
        return [_look_up(place, value, table) for value in values]


def _look_up(place: str, value: Any, table: list[Entry]) -> Entry:
    index = checks.integer(place, value, 0, 2**53)
    if index >= len(table):
        raise CuvisError(f"{place} refers to entry {index} of a list that has {len(table)}")
    return table[index]


class Document:
    """The top-level lists of a glTF file, and its binary chunk."""

    def __init__(self, source: Source) -> None:
        self.source = source
        file = source.stored()
        text, self.binary = _split_glb(file) if file[:4].read() == b"glTF" else (file, None)
        self.root = root = Entry(read_json(source.read_text("JSON", FIRST_LINE, text), source.path))
        if "asset" not in root and "meshes" not in root:
            raise CuvisError("this JSON is not glTF: it has no 'asset'")
        version = str(root.child("asset").fields.get("version", "2.0"))
        if version.partition(".")[0] != "2" or root.child("asset").text("minVersion", "2.0") != "2.0":
            raise CuvisError(f"this is glTF {version[:20]}, and only 2.0 is read; export it again as glTF 2.0")
        self.required = root.texts("extensionsRequired")
        self.accessors = root.children("accessors")
        self.buffers = root.children("buffers")
        self.views = root.children("bufferViews")
        self.images = root.children("images")
        self.samplers = root.children("samplers")
        self.textures = root.children("textures")
        self.materials = root.children("materials")
        self.meshes = root.children("meshes")
        self.nodes = root.children("nodes")
        self.skins = root.children("skins")
        self.cameras = root.children("cameras")
        self.lights = root.extension("KHR_lights_punctual").children("lights")


def embedded_data(entry: Entry) -> bytes | None:
    """The bytes of the entry's `uri` if that is a data URI."""
    uri = entry.text("uri")
    if uri[:5].lower() != "data:":
        return None
    kind, _, payload = uri.partition(",")
    try:
        data = urllib.parse.unquote_to_bytes(payload)
        if not kind.lower().endswith(";base64"):
            return data
        return binascii.a2b_base64(data.translate(bytes.maketrans(b"-_", b"+/"), b" \t\r\n=") + b"==")
    except ValueError:
        raise entry.error("its data URI is damaged or cut short") from None


def file_names(entry: Entry) -> tuple[str, str]:
    """The entry's `uri` decoded as it should be, and as it stands, since not every exporter encodes it."""
    return urllib.parse.unquote(entry.text("uri")), entry.text("uri")


def _split_glb(data: Stored) -> tuple[Stored, Stored | None]:
    if len(data) < 20:
        raise CuvisError(f"cut short: {len(data)} bytes is less than the header of a GLB")
    version, length = struct.unpack("<II", data[4:12].read())
    if version != 2:
        raise CuvisError(f"this is GLB version {version}, and only 2 is read; export it again as glTF 2.0")
    if length > len(data):
        raise CuvisError(f"cut short: its header claims {length:,} bytes and it has {len(data):,}")
    chunks: dict[bytes, Stored] = {}
    place = 12
    while place + 8 <= length and len(chunks) < 2:
        size, kind = struct.unpack("<I4s", data[place : place + 8].read())
        place += 8 + size
        if place > len(data):
            raise CuvisError(f"cut short or damaged: a chunk claims {size:,} bytes, which the file does not hold")
        if kind == (b"BIN\0" if chunks else b"JSON"):
            chunks[kind] = data[place - size : place]
        elif not size or not chunks:
            break
    if not chunks:
        raise CuvisError("damaged: a GLB must start with its JSON chunk")
    return chunks[b"JSON"], chunks.get(b"BIN\0")
