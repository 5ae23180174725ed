"""Measurements that need a new process: `python -m benchmarks.probes NAME SCALE` prints one as JSON."""

import json
import sys
from dataclasses import replace

import numpy as np

from benchmarks.timing import elapsed_ms, megabytes, take_turns
from benchmarks.workloads import Catalogue, Workload, matte, ring
from cuvis import CuvisError
from cuvis.backends.cpu.machine import native_module

Figures = dict[str, float | None]


def frames(catalogue: Catalogue) -> Figures:
    """Nothing, if the build that CUVIS_ISA names is missing."""
    try:
        native_module()
    except CuvisError:
        return {}
    scan = catalogue.scan()
    workloads = {
        scan.name: scan,
        f"{scan.name}, blurred": replace(scan, samples=16, lens_radius=0.05, travel=0.1),
        "hall, textured": catalogue.hall(textured=True),
    }
    return {name: take_turns(w.drawer(), seconds=catalogue.seconds / 2)[0] for name, w in workloads.items()}


def instances(catalogue: Catalogue) -> Figures:
    places = np.tile(np.eye(4), (500, 1, 1))
    places[:, [0, 2], 3] = 3 * (np.array(list(np.ndindex(25, 20))) - (12, 9.5))
    scene = matte(*ring(1e5 * catalogue.scale**2), places=list(places))
    (ms,) = take_turns(Workload("field", scene, catalogue.size(), (0, 50, 42), fov=60).drawer(), seconds=0)
    return {"triangles": scene.triangle_count, "ms": ms, "peak": megabytes("VmHWM")}


def many_samples(catalogue: Catalogue) -> Figures:
    draw = replace(catalogue.interior(), samples=64, lens_radius=0.05, travel=0.1).drawer()
    return {"ms": elapsed_ms(lambda: draw(0)), "peak": megabytes("VmHWM")}


def long_run(catalogue: Catalogue) -> Figures:
    draw = replace(catalogue.scan(), size=catalogue.size(64, 64)).drawer(outputs="image,depth,instance_id")
    count, resident = max(10, round(10_000 * catalogue.scale**2)), []
    for length in count // 10, count:
        for frame in range(length):
            draw(frame / 100)
        resident.append(megabytes("VmRSS"))
    before, after = resident
    return {"frames": count, "growth": after - before if before and after else None}


if __name__ == "__main__":
    chosen = {probe.__name__: probe for probe in (frames, instances, many_samples, long_run)}[sys.argv[1]]
    print(json.dumps(chosen(Catalogue(float(sys.argv[2])))))
