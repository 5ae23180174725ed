"""The cache of compiled kernels."""

import os
import subprocess
import sys
import tempfile

import pytest

from cuvis.backends.cuda import nvrtc, sources
from cuvis.backends.cuda.cache import cached_file

BUILD_SLOWLY = """
import sys, time
from cuvis.backends.cuda.cache import cached_file

def build(path):
    print("built")
    with path.open("w") as file:
        file.write("first half, ")
        file.flush()
        time.sleep(0.5)
        file.write("second half")

print(cached_file("slow.bin", ["same"], build).read_text())
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CUVIS_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_two_processes_build_once_and_both_read_the_whole_file(folder):
    processes = [
        subprocess.Popen([sys.executable, "-c", BUILD_SLOWLY], stdout=subprocess.PIPE, text=True) for _ in "ab"
    ]
    outputs = sorted(process.communicate()[0] for process in processes)
    assert outputs == ["built\nfirst half, second half\n", "first half, second half\n"]
    assert len(list(folder.iterdir())) == 1


def test_a_failed_build_leaves_nothing(folder):
    def build(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached_file("a.bin", [], build)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("others_can_write", [False, True])
def test_a_home_that_cannot_be_written_to(tmp_path, monkeypatch, others_can_write):
    (tmp_path / "home").write_text("a file, which stops root too")
    for name in ("CUVIS_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    usual = tmp_path / f"cuvis-cache-{os.getuid()}"
    if others_can_write:
        usual.mkdir()
        usual.chmod(0o777)
    path = cached_file("a.bin", [], lambda path: path.write_text("kept"))
    assert path.read_text() == "kept"
    assert (path.parent == usual) != others_can_write


def test_the_key_covers_included_headers_and_the_architecture(folder, tmp_path):
    pytest.importorskip("cuda.bindings.nvrtc")
    source = tmp_path / "scale.cu"
    source.write_text('#include "factor.h"\nextern "C" __global__ void scale(float* x) { *x *= kFactor; }')

    def compiled(factor, architecture="sm_86"):
        (tmp_path / "factor.h").write_text(f"constexpr float kFactor = {factor};")
        sources.texts.cache_clear()
        return nvrtc.compiled_file(source, architecture)

    first = compiled(3)
    written = first.stat().st_mtime_ns
    assert compiled(5).read_bytes() != first.read_bytes()
    assert b".target sm_86" in compiled(3, "compute_86").read_bytes()
    assert compiled(3) == first and first.stat().st_mtime_ns == written
