"""Runs on_cupy.py in a process of its own, since the stand-in driver must be in place before CuPy is imported."""

import importlib.metadata
import subprocess
import sys
from pathlib import Path

import pytest
from support.backends import has_gpu
from support.simulated import needs_compiler
from support.standin_driver import CUPY_VERSIONS


@needs_compiler
def test_the_cuda_backend_under_the_real_cupy():
    pytest.importorskip("cuda.bindings.nvrtc")
    packages = importlib.metadata.packages_distributions().get("cupy") or pytest.skip("needs CuPy")
    if not has_gpu() and not importlib.metadata.version(packages[0]).startswith(CUPY_VERSIONS):
        pytest.skip(f"the stand-in driver needs CuPy {' or '.join(CUPY_VERSIONS)}")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", Path(__file__).with_name("on_cupy.py")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
