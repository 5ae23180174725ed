"""What is paid around the drawing: starting, loading, preparing and labelling."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import cuvis
from benchmarks.report import Figure
from benchmarks.timing import probe, run_python, take_turns
from benchmarks.workloads import BUNNY, Array, Catalogue, Workload, flattened, matte, public_model, wall

_LABELS = "depth,instance_id,triangle_id,barycentrics,position,normal,albedo,uv"


def _write_ply(path: Path, positions: Array, triangles: Array) -> None:
    faces = np.empty(len(triangles), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, triangles
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(positions)}"]
    header += [f"property float {axis}" for axis in "xyz"]
    header += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header\n"]
    path.write_bytes("\n".join(header).encode() + positions.astype("<f4").tobytes() + faces.tobytes())


def _write_obj(path: Path, positions: Array, triangles: Array) -> None:
    with path.open("w") as file:
        np.savetxt(file, positions, "v %.6f %.6f %.6f")
        np.savetxt(file, triangles + 1, "f %d %d %d")


def _command_ms(*arguments: str) -> float:
    return take_turns(lambda _: run_python("-m", "cuvis.cli", *arguments), seconds=0, warm=True)[0]


def _one_off(catalogue: Catalogue, scan: Workload, folder: Path) -> Iterator[Figure]:
    scene = catalogue.torus(1e6).scene
    count = f"{scene.triangle_count:,} triangles"
    (ms,) = take_turns(lambda _: cuvis.Renderer(scene, backend="cpu"), seconds=catalogue.seconds)
    yield Figure(f"Making a `Renderer`, {count}", ms, "ms", "under 100")
    for kind, path, write, target in (
        ("binary PLY", folder / "torus.ply", _write_ply, "under 1,000"),
        ("OBJ", folder / "torus.obj", _write_obj, "under 3,000"),
    ):
        write(path, *flattened(scene))
        yield Figure(f"Loading {count}, {kind}", _load_ms(path), "ms", target)

    yield Figure("`cuvis --help`", _command_ms("--help"), "ms", "under 200")
    _write_ply(folder / "scan.ply", *flattened(scan.scene))
    model = public_model(BUNNY) or folder / "scan.ply"
    command = ["render", str(model), "-o", str(folder / "out.png"), "--size", "{}x{}".format(*scan.size)]
    yield Figure(f"`cuvis render`, {scan.name}, start to file", _command_ms(*command), "ms", "under 1,000")
    blur = "--samples 16 --lens-radius 0.005 --spin 900 --shutter 1/48"
    yield Figure(f"The same with `{blur}`", _command_ms(*command, *blur.split()), "ms", "about 1,000")


def _load_ms(path: Path) -> float:
    return take_turns(lambda _: cuvis.load(path), seconds=0, warm=True)[0]


def run(catalogue: Catalogue) -> Iterator[Figure]:
    scan, seconds = catalogue.scan(), catalogue.seconds
    with tempfile.TemporaryDirectory() as folder:
        yield from _one_off(catalogue, scan, Path(folder))

    (ms,) = take_turns(Workload("square", matte(*wall(1, 1)), (8, 8)).drawer(), seconds=seconds)
    yield Figure("A new camera and a render of next to nothing", ms, "ms", "under 0.3", "2 triangles, 8x8")

    thumbnail = replace(scan, size=catalogue.size(256, 256))
    name, draw = "{}, {}x{}".format(scan.name, *thumbnail.size), thumbnail.drawer()
    image, ids, labels, flow = take_turns(
        draw,
        lambda frame: draw(frame, outputs="image,depth,instance_id,triangle_id"),
        lambda frame: draw(frame, outputs=f"image,{_LABELS}"),
        lambda frame: draw(
            frame, outputs=f"image,{_LABELS},flow,flow_visible", flow_camera=thumbnail.camera(frame + 1)
        ),
        seconds=seconds,
    )
    yield Figure(f"Image, depth and ids, {name}", 1e3 / ids, "frames/s", "at least 200", "1 sample")
    for which, ms in ("all labels but flow", labels), ("all labels", flow):
        detail = f"{ms:.2f} against {image:.2f} ms"
        yield Figure(f"Image and {which} against the image, {name}", ms / image, "x", "at most 3", detail)

    long_run = probe("long_run", catalogue.scale)
    yield Figure(f"Growth of memory over {long_run['frames']:,} frames", long_run["growth"], "MB", "near 0")
    interior = catalogue.interior(textured=True)
    (ms,) = take_turns(interior.drawer(), seconds=seconds)
    yield Figure("Textured {}, {}x{}, 1 sample, default rig".format(interior.name, *interior.size), ms, "ms")
