"""The product's kernels in the strict builds of the simulator: no races, no stray accesses, and balanced work."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.simulated import (
    CASES,
    KERNEL_CASES,
    assert_identical,
    draw_on,
    facing,
    needs_compiler,
    renderer_on,
    sheet,
    simulated,
)

import cuvis
from cuvis.backends.cuda import host_compiler, sources
from cuvis.backends.cuda.records import STRUCTS
from cuvis.backends.records import KERNEL_FOLDER

pytestmark = needs_compiler
ONLY_FOR_DEVICE_ARRAYS = {"convert", "check_indices", "interpolate_hits"}  # test_device_arrays.py runs these

UNDER_SANITIZERS = """
import sys
import numpy as np
from support.simulated import CASES, KERNEL_CASES
from support.small_kernels import small_device

for name in KERNEL_CASES:
    CASES[name].draw("cuda-sim")
print("all drawn", flush=True)
device = small_device("sanitized")
device.launch("write_past_end", 1, device.allocate(64, np.int32))
"""


def test_every_kernel_passes_every_check_and_no_seed_changes_a_result():
    checked = simulated(build="checked", seed=1)
    for name in KERNEL_CASES:
        expected = draw_on(checked, CASES[name].draw)
        for seed in (2, 3):
            assert_identical(expected, draw_on(simulated(seed=seed), CASES[name].draw))
    kernels = {name for file in sources.STAGE_FILES for name in sources.signatures(file)}
    assert {
        name for name, counts in checked.counts.items() if counts["bytes_written"]
    } == kernels - ONLY_FOR_DEVICE_ARRAYS


def test_under_address_and_undefined_behaviour_sanitizers():
    compiler = host_compiler.compiler()
    if "clang" in host_compiler.compiler_version(compiler):
        pytest.skip("preloads GCC's sanitizer library")
    library = subprocess.check_output([*compiler, "-print-file-name=libasan.so"], text=True).strip()
    if not Path(library).is_absolute():
        pytest.skip("the compiler has no AddressSanitizer")
    settings = {"LD_PRELOAD": library, "ASAN_OPTIONS": "detect_leaks=0", "CUVIS_SIM_BUILD": "sanitized"}
    environment = {**os.environ, **settings, "PYTHONPATH": str(Path(__file__).parent.parent)}
    done = subprocess.run([sys.executable, "-c", UNDER_SANITIZERS], env=environment, capture_output=True, text=True)
    assert "all drawn" in done.stdout, done.stderr
    # The faulty kernel at the end shows that the sanitizer was watching.
    assert "heap-buffer-overflow" in done.stderr and "write_past_end" in done.stderr


def test_python_lays_out_every_struct_as_the_compiler_does():
    claims = [f"static_assert(sizeof({struct}) == {dtype.itemsize});" for struct, dtype in STRUCTS.items()]
    for struct, dtype in STRUCTS.items():
        for field, (kind, offset) in dtype.fields.items():
            claims.append(f"static_assert(offsetof({struct}, {field}) == {offset});")
            claims.append(f"static_assert(sizeof({struct}::{field}) == {kind.itemsize});")
    source = '#include <cstddef>\n#include "device/records.h"\nusing namespace cuvis;\n' + "\n".join(claims)
    command = [*host_compiler.compiler(), "-std=c++17", "-fsyntax-only", f"-I{KERNEL_FOLDER}", "-xc++", "-"]
    done = subprocess.run(command, input=source, capture_output=True, text=True)
    assert {"View", "Job", "Pass"} <= STRUCTS.keys()
    assert done.returncode == 0, done.stderr


def test_the_host_compiler_has_no_warnings():
    strict = [*host_compiler.compiler(), "-std=c++17", "-fsyntax-only", "-Wall", "-Wextra", "-Werror", "-DSIM_CHECKED"]
    kernels = ["-include", KERNEL_FOLDER / "sim" / "cuda.h", "-xc++", *sources.STAGE_FILES]
    for files in (kernels, sorted(KERNEL_FOLDER.glob("sim/*.cpp"))):
        done = subprocess.run([*strict, *files], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def frame_counts(scene, camera, **options):
    device = simulated(build="checked")
    renderer = renderer_on(device, scene)
    device.counts.clear()
    device.stage_counts.clear()
    renderer.render(camera, shading="unlit", **options)
    return device


def active_lanes(counts):
    return counts["lane_steps"] / (32 * counts["warp_steps"])


@pytest.mark.parametrize("lens_radius", [0, 0.05])
@pytest.mark.parametrize(("side", "kernel"), [(120, "setup"), (6, "warps"), (1, "tiles")])
def test_work_is_split_by_size_and_keeps_half_the_lanes_busy(side, kernel, lens_radius):
    camera = facing((96, 96), lens_radius=lens_radius, focus_distance=2)
    device = frame_counts(cuvis.Scene([sheet(side)]), camera, samples=2)
    kind = "stochastic" if lens_radius else "sharp"
    drawn = {way: device.counts[f"{way}_{kind}"]["bytes_written"] for way in ("setup", "warps", "tiles")}
    assert drawn[kernel] >= 96 * 96 * 2 * 8 > 10 * (sum(drawn.values()) - drawn[kernel])
    assert active_lanes(device.counts[f"{kernel}_{kind}"]) >= 0.5
    assert active_lanes(device.stage_counts["raster"]) >= 0.5


@pytest.mark.parametrize(("model", "eye"), [("bunny/bun_zipper.ply", None), ("sponza/sponza.glb", (-10, 2, -0.3))])
def test_raster_keeps_half_its_lanes_busy_on_real_models(models, model, eye):
    scene = cuvis.load(models / "bench" / model)
    size = (400, 225)
    camera = cuvis.Camera.look_at(eye, (0, 3, 0), size=size, fov=60) if eye else cuvis.Camera.framing(scene, size=size)
    assert active_lanes(frame_counts(scene, camera, samples=4).stage_counts["raster"]) >= 0.5


def test_no_threads_work_grows_with_a_triangles_area():
    scene = cuvis.Scene([sheet(1, half=4)])
    small, large = (frame_counts(scene, facing((side, side)), outputs=("triangle_id",)) for side in (512, 1024))
    assert large.stage_counts["raster"]["lane_steps"] > 3 * small.stage_counts["raster"]["lane_steps"]
    for kernel in ("setup_sharp", "bin_sharp", "tiles_sharp", "warps_sharp"):
        assert large.counts[kernel]["longest_thread"] <= 1.25 * small.counts[kernel]["longest_thread"], kernel


def test_a_warp_appends_with_one_atomic():
    clip = np.tile(np.array([(-0.4, -0.4, 0, 1), (0.4, -0.4, 0, 1), (0, 0.4, 0, 1)], np.float32), (320, 1))
    device = simulated(build="checked")
    draw_on(device, lambda name: cuvis.rasterize(clip, np.arange(960).reshape(-1, 3), size=(48, 48), backend=name))
    assert device.counts["setup_sharp"]["global_atomics"] == 320 // 32
    assert device.counts["cull_clusters"]["global_atomics"] == 1


@pytest.mark.parametrize("lens_radius", [0, 0.02])
def test_hidden_and_off_screen_clusters_are_not_set_up(lens_radius):
    camera, dense = facing(lens_radius=lens_radius), sheet(100, z=-1, half=0.8)
    aside = cuvis.Instance(dense, np.eye(4) + 9 * np.eye(4, k=3))
    kernel = "setup_stochastic" if lens_radius else "setup_sharp"
    in_view, hidden, off_screen = (
        frame_counts(cuvis.Scene(items), camera, samples=2).counts
        for items in ([dense], [dense, sheet(1, half=3)], [aside])
    )
    # The nearest quarter is drawn together with the wall.
    assert hidden[kernel]["lane_steps"] < in_view[kernel]["lane_steps"] / 3
    assert off_screen["cull_clusters"]["global_atomics"] == 0 < in_view["cull_clusters"]["global_atomics"]
