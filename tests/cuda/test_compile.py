"""The kernels compile for real GPUs, and what comes out is what the design asks for."""

import functools
import re
import shutil
import subprocess

import pytest

import cuvis
from cuvis.backends.cuda import nvrtc
from cuvis.backends.cuda.device import C_TYPES
from cuvis.backends.cuda.records import STRUCTS
from cuvis.backends.cuda.sources import STAGE_FILES, signatures
from cuvis.backends.records import KERNEL_FOLDER

each_file = pytest.mark.parametrize("file", STAGE_FILES, ids=lambda file: file.stem)


compile_once = functools.cache(nvrtc.compile_source)


def for_sm_86(file):
    pytest.importorskip("cuda.bindings.nvrtc")
    return compile_once(file, "sm_86")


def entries(file):
    """By kernel: its parameters and its body in PTX."""
    found = re.findall(r"\.entry (\w+)\((.*?)\)(.*?)\n\}", for_sm_86(file).ptx.decode(), re.DOTALL)
    return {name: (parameters, body) for name, parameters, body in found}


def test_there_is_one_file_for_each_stage():
    assert sorted(KERNEL_FOLDER.glob("*.cu")) == sorted(STAGE_FILES)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_120"])
def test_nvrtc_builds_every_file(architecture, monkeypatch):
    pytest.importorskip("cuda.bindings.nvrtc")
    monkeypatch.setattr(nvrtc, "compile_source", compile_once)  # the tests below read the same sm_86 build
    for file in STAGE_FILES:
        cubin = nvrtc.compiled_file(file, architecture).read_bytes()
        assert cubin.startswith(b"\x7fELF")
        assert all(f".text.{name}\0".encode() in cubin for name in signatures(file))


@each_file
@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs nvcc")
def test_nvcc_compiles_the_file_alone(file, tmp_path):
    options = ["-std=c++17", "--fmad=false", f"-I{KERNEL_FOLDER}", "-Werror=all-warnings", "--ptx"]
    done = subprocess.run(["nvcc", *options, file, "-o", tmp_path / "out.ptx"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(re.findall(r"\.entry (\w+)", (tmp_path / "out.ptx").read_text())) == signatures(file).keys()


@each_file
def test_no_kernel_spills_or_warns(file):
    resources = for_sm_86(file).resources()
    assert resources.keys() == signatures(file).keys()
    assert all(used.registers > 0 and used.spilled_bytes == 0 for used in resources.values()), resources
    assert "warning" not in for_sm_86(file).log


def test_the_report_would_show_a_spill(tmp_path):
    pytest.importorskip("cuda.bindings.nvrtc")
    (tmp_path / "crowded.cu").write_text("""
        extern "C" __global__ void __launch_bounds__(1024) crowded(volatile float* values) {
          float held[100];
          _Pragma("unroll") for (int k = 0; k < 100; ++k) held[k] = values[k];
          _Pragma("unroll") for (int k = 0; k < 100; ++k) values[k] = held[99 - k];
        }""")
    assert nvrtc.compile_source(tmp_path / "crowded.cu", "sm_86").resources()["crowded"].spilled_bytes > 0


def test_an_error_names_its_header_and_line(tmp_path):
    pytest.importorskip("cuda.bindings.nvrtc")
    (tmp_path / "good.h").write_text("#pragma once\nconstexpr int kOnce = 1;\n")
    (tmp_path / "bad.h").write_text('#pragma once\n#include "good.h"\n\nint first = unknown;\n')
    (tmp_path / "main.cu").write_text('#include "bad.h"\n#include "./good.h"\nint second = missing;\n')
    with pytest.raises(cuvis.CuvisError) as caught:
        nvrtc.compile_source(tmp_path / "main.cu", "sm_86")
    assert re.findall(r"(\S+): error", str(caught.value)) == ["bad.h(4)", "main.cu(3)"]


@each_file
def test_the_signatures_that_launches_are_checked_against_match_the_ptx(file):
    for name, (parameters, body) in entries(file).items():
        declared = re.findall(r"\.[bufs](\d+) [^\[,]*?param_\d+(?:\[(\d+)\])?", parameters)
        signature = signatures(file)[name]
        types = [parameter.c_type for parameter in signature.parameters]
        expected = [8 if c_type.endswith("*") else {**C_TYPES, **STRUCTS}[c_type].itemsize for c_type in types]
        assert [int(bits) // 8 * int(count or 1) for bits, count in declared] == expected, name
        assert re.search(rf"\.maxntid {signature.threads}\b", body), name


@each_file
def test_no_arithmetic_is_approximate_or_flushes_to_zero(file):
    instructions = set(re.findall(r"\b[a-z0-9]+(?:\.\w+)*\.f(?:32|64)\b", for_sm_86(file).ptx.decode()))
    assert instructions
    assert not [name for name in instructions if re.search(r"\.(approx|ftz|full)\b", name)]
    # Without a rounding mode, the assembler would be free to fuse these.
    assert not [name for name in instructions if re.fullmatch(r"(add|sub|mul)\.f\d+", name)]


def test_the_depth_test_is_a_64_bit_atomic_minimum():
    bodies = {name: body for file in STAGE_FILES for name, (_, body) in entries(file).items()}
    drawing = [name for name in bodies if name.startswith(("setup_sharp", "setup_stochastic", "warps_"))]
    assert len(drawing) == 6
    for name in drawing:
        assert re.search(r"\b(atom|red)\.global\.min\.u64\b", bodies[name]), name
