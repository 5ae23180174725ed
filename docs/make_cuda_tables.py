"""Rewrites the tables in docs/cuda.md. It needs NVRTC and a C++ compiler, but no GPU.

python docs/make_cuda_tables.py --bunny bun_zipper.ply --sponza sponza.glb
"""

import argparse
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import cuvis
from cuvis.backends.cuda import nvrtc
from cuvis.backends.cuda.sources import STAGE_FILES, STAGES, signatures

PAGE = Path(__file__).with_name("cuda.md")
SIZE = (640, 360)
SAMPLES = 4

# One multiprocessor of compute capability 8.6.
WARPS, BLOCKS, SHARED_BYTES = 48, 16, 100 << 10
QUARTER_REGISTERS, REGISTER_UNIT, RESERVED_SHARED_BYTES = 16384, 256, 1024


def markdown(heads: Sequence[str], text_columns: int, rows: Iterable[Sequence[object]]) -> str:
    rule = ["---" if column < text_columns else "---:" for column in range(len(heads))]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (heads, rule, *rows))


def occupancy(threads: int, used: nvrtc.Resources) -> float:
    warp_registers = -(-used.registers * 32 // REGISTER_UNIT) * REGISTER_UNIT
    warps = min(WARPS, 4 * (QUARTER_REGISTERS // warp_registers))
    blocks = min(BLOCKS, warps // (threads // 32), SHARED_BYTES // (used.shared_bytes + RESERVED_SHARED_BYTES))
    return blocks * (threads // 32) / WARPS


def resource_table() -> str:
    rows = []
    for file in STAGE_FILES:
        resources = nvrtc.compile_source(file, "sm_86").resources()
        for name, signature in signatures(file).items():
            used, threads = resources[name], signature.threads
            figures = (
                threads,
                used.registers,
                used.shared_bytes,
                used.spilled_bytes,
                f"{occupancy(threads, used):.0%}",
            )
            rows.append((file.stem, f"`{name}`", *figures))
    heads = ("Stage", "Kernel", "Threads", "Registers", "Shared bytes", "Spilled bytes", "Occupancy")
    return "For sm_86, from NVRTC {}.{}:\n\n{}".format(*nvrtc.version(), markdown(heads, 2, rows))


def dense_sheet(side: int = 708) -> cuvis.Mesh:
    """A million triangles, in waves that hide some of each other."""
    x, z = np.meshgrid(np.linspace(-1, 1, side + 1), np.linspace(-1, 1, side + 1))
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    triangles = (corner + np.array([0, side + 1, 1, 1, side + 1, side + 2])).reshape(-1, 3)
    return cuvis.Mesh(np.stack([x, 0.1 * np.sin(9 * x) * np.sin(9 * z), z], axis=-1).reshape(-1, 3), triangles)


def workloads(bunny: Path, sponza: Path) -> Iterable[tuple[str, cuvis.Scene, cuvis.Camera]]:
    scan, hall, dense = cuvis.load(bunny), cuvis.load(sponza), cuvis.Scene([dense_sheet()])
    quad = cuvis.Scene([cuvis.Mesh([(-2, -1, 0), (2, -1, 0), (2, 1, 0), (-2, 1, 0)], [(0, 1, 2), (0, 2, 3)])])
    portrait = cuvis.Camera.framing(scan, size=SIZE)
    inside = cuvis.Camera.look_at((-10, 2, -0.3), (0, 3, 0), size=SIZE, fov=60)
    yield "bunny", scan, portrait
    yield "bunny, defocused", scan, portrait.replace(lens_radius=0.01)
    yield "Sponza", hall, inside
    yield "Sponza, defocused", hall, inside.replace(lens_radius=0.05)
    yield "dense mesh", dense, cuvis.Camera.look_at((0, 0.9, 1.5), (0, -0.2, 0), size=SIZE)
    yield "full-screen quad", quad, cuvis.Camera.look_at((0, 0, 2), (0, 0, 0), size=SIZE)


def steady_counts(scene: cuvis.Scene, camera: cuvis.Camera) -> dict[str, Counter[str]]:
    """By stage, for a frame in which no queue overflows."""
    renderer = cuvis.Renderer(scene, backend="cuda-sim")
    backend: Any = renderer._scene.backend
    while True:
        backend.device.stage_counts.clear()
        waits = backend.device.waits
        renderer.render(camera, samples=SAMPLES)
        if backend.device.waits == waits + 1:
            return dict(backend.device.stage_counts)


def count_table(bunny: Path, sponza: Path) -> str:
    os.environ["CUVIS_SIM_BUILD"] = "checked"
    rows = []
    for name, scene, camera in workloads(bunny, sponza):
        by_stage = steady_counts(scene, camera)
        for stage in STAGES:
            counts = by_stage[stage]
            rows.append(
                (
                    name if stage == STAGES[0] else "",
                    stage,
                    counts["launches"],
                    f"{counts['global_atomics']:,}",
                    f"{(counts['bytes_read'] + counts['bytes_written']) / 1e6:,.1f}",
                    f"{counts['lane_steps'] / (32 * counts['warp_steps']):.0%}",
                )
            )
    return markdown(("Scene", "Stage", "Launches", "Global atomics", "MB moved", "Active lanes"), 2, rows)


def replace_table(name: str, table: str) -> None:
    between = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page, replaced = between.subn(lambda _: f"{table}\n", PAGE.read_text(encoding="utf-8"), count=1)
    if not replaced:
        raise SystemExit(f"{PAGE} has no place marked for the {name} table")
    PAGE.write_text(page, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description="Without both models, only the table of registers is made.")
    parser.add_argument("--bunny", type=Path, help="the Stanford bunny")
    parser.add_argument("--sponza", type=Path, help="Crytek's Sponza, as Khronos's glTF sample has it")
    models = parser.parse_args()
    replace_table("resources", resource_table())
    if models.bunny and models.sponza:
        replace_table("counts", count_table(models.bunny, models.sponza))


if __name__ == "__main__":
    main()
