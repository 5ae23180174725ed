"""Tells what a file really is when it is not the model that its name promises."""

import re

from cuvis.formats.access import Source
from cuvis.formats.text import preview

TELLING_BYTES = 4096  # how much of a file tells what it is

_UNPACK = "; unpack it first"
_EXPORT = "; export it as glTF, OBJ, PLY or STL"
_SIGNATURES = {
    b"PK\x03\x04": "a ZIP archive" + _UNPACK,
    b"\x1f\x8b\x08": "a gzip archive" + _UNPACK,
    b"7z\xbc\xaf": "a 7-Zip archive" + _UNPACK,
    b"Rar!\x1a": "a RAR archive" + _UNPACK,
    b"\xfd7zXZ": "an xz archive" + _UNPACK,
    b"\x89PNG": "a PNG image, not a model",
    b"\xff\xd8\xff": "a JPEG image, not a model",
    b"%PDF-": "a PDF document, not a model",
    b"{\\rtf": "a rich text document; save it as plain text",
    b"Kaydara FBX": "an FBX file" + _EXPORT,
    b"BLENDER-v": "a Blender file" + _EXPORT,
    b"\x00\x05\x16\x07": "a macOS resource fork; load the file without '._' before its name",
}
_OPENINGS = {
    r"version https://git-lfs": "a Git LFS pointer; fetch the real file with `git lfs pull`",
    r"(\.\./)*(\.git)?/annex/objects/": "a git-annex pointer; fetch the real file with `git annex get`",
    r"<(!doctype html|html|head|body|meta|script|title|!--)|<\?xml.*<html": "a web page (HTML); download the raw file",
    r"<\?xml|<collada": "an XML document, not a model that cuvis reads",
    r"40[0-9]:? (not found|forbidden|unauthorized)": "a web server's error message; download it again",
}
_MODELS = {
    r"ply\s+(format|comment)\b": ("a PLY", ".ply"),
    r"glTF[\x01\x02]\0\0\0": ("a binary glTF", ".glb", ".gltf"),
    r'\{\s*"(asset|accessors)"': ("a glTF", ".gltf", ".glb"),
    r"solid\b[^\r\n]*+\s+facet\s": ("an STL", ".stl"),
}


def stand_in(data: bytes) -> str | None:
    """What the file is, if it is what a failed download or checkout leaves in place of the real one."""
    start = preview(data)
    return next((kind for opening, kind in _OPENINGS.items() if re.match(opening, start, re.I | re.DOTALL)), None)


def refuse_impostor(source: Source) -> None:
    """Raises an error that says what the file is, if it is something else that is often met."""
    data = source.stored()[: TELLING_BYTES + 1].read()
    start = preview(data)
    if not start and len(data) <= TELLING_BYTES:
        raise source.error("the file is empty")
    if kind := next((kind for signature, kind in _SIGNATURES.items() if data.startswith(signature)), stand_in(data)):
        raise source.error(f"this is {kind}")
    for opening, (kind, *suffixes) in _MODELS.items():
        if source.path.suffix.lower() not in suffixes and re.match(opening, start):
            raise source.error(f"this is {kind} file; rename it to end in {suffixes[0]}")
