import gc
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from support.simulated import needs_compiler

from cuvis.backends.cpu.machine import quota_cores
from cuvis.backends.cpu.memory import Recycler, address


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/jobs/one", {"jobs/cpu.max": "200000 100000", "jobs/one/cpu.max": "800000 100000"}, 2),
        ("4:cpu,cpuacct:/docker/a", {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_a_containers_quota_is_found(tmp_path, membership, files, cores):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert quota_cores(tmp_path, tmp_path / "membership") == cores


@needs_compiler
@pytest.mark.parametrize(("name", "said"), [("portable", "portable build"), ("mmx", "CUVIS_ISA is 'mmx'")])
def test_the_environment_chooses_the_instruction_set(name, said):
    code = "from cuvis.backends.cpu import CpuBackend; print(CpuBackend().describe())"
    environment = os.environ | {"CUVIS_ISA": name}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False)
    assert said in done.stdout + done.stderr


@pytest.mark.parametrize("keep", [lambda a: a[0, 5:], lambda a: a.view(np.uint8), memoryview, np.from_dlpack])
def test_memory_is_lent_again_only_after_its_last_view_is_gone(keep):
    recycler, shape = Recycler(), (1, 512, 512)
    first = recycler.empty(shape, np.float32)
    place, kept = address(first), keep(first)
    del first
    gc.collect()
    second = recycler.empty(shape, np.float32)
    assert address(second) != place
    del kept
    assert address(recycler.empty(shape, np.float32)) == place
