"""`cuvis doctor` tells apart the ways in which a CUDA installation can be incomplete."""

import sys
import types
from importlib.machinery import ModuleSpec

import pytest
from click.testing import CliRunner
from cuvis.cli import main

import cuvis
from cuvis.backends import choice
from cuvis.backends.cuda import gpu_is_present, nvrtc, probe


@pytest.fixture
def machine(monkeypatch):
    """Makes the probe see a machine with these parts; None is a missing one."""

    def equip(driver=12080, status=0, devices=1, cupy=12090, compiler=(12, 9), capability="86"):
        monkeypatch.setattr(probe, "_driver_version", lambda: driver)
        monkeypatch.setattr(probe, "_count_devices", lambda: (status, devices))
        fake = types.SimpleNamespace(
            __spec__=ModuleSpec("cupy", None),
            runtime=types.SimpleNamespace(runtimeGetVersion=lambda: cupy, getDevice=lambda: 0),
            Device=lambda number: types.SimpleNamespace(compute_capability=capability),
        )
        monkeypatch.setitem(sys.modules, "cupy", fake if cupy else None)
        monkeypatch.setitem(sys.modules, "cupy.cuda", fake if cupy else None)
        if compiler:
            supported = [75, 80, 86, 89, 90, 120] if compiler[0] >= 13 else [60, 70, 75, 80, 86, 89, 90, 120]
            answers = {"nvrtcVersion": compiler, "nvrtcGetSupportedArchs": [supported]}
            monkeypatch.setattr(nvrtc, "_call", answers.get)
        else:
            monkeypatch.setitem(sys.modules, "cuda.bindings", None)

    return equip


FAULTS = [
    ({"driver": None}, "no driver", "install the NVIDIA driver"),
    ({"status": 100, "devices": 0}, "no device", "CUDA_VISIBLE_DEVICES"),
    ({"cupy": None}, "no CuPy", 'pip install ".[cuda12]"'),
    ({"cupy": None, "driver": 13000}, "no CuPy", 'pip install ".[cuda13]"'),
    ({"compiler": None}, "no NVRTC", 'pip install ".[cuda12]"'),
    ({"cupy": 13000}, "version mismatch", 'pip install ".[cuda12]"'),
    ({"compiler": (13, 0)}, "version mismatch", "update the NVIDIA driver"),
    ({"driver": 11080}, "version mismatch", "update the NVIDIA driver"),
    ({"status": 803, "devices": 0}, "version mismatch", "reboot"),
    ({"driver": 13000, "cupy": 13000, "compiler": (13, 0), "capability": "70"}, "version mismatch", ".[cuda12]"),
    ({"capability": "61"}, "old GPU", "cpu backend"),
]


@pytest.mark.parametrize(("parts", "problem", "cure"), FAULTS)
def test_each_fault_is_named_with_its_cure(machine, parts, problem, cure):
    machine(**parts)
    result = CliRunner().invoke(main, ["doctor"])
    lines = result.output.splitlines()
    row = next(number for number, line in enumerate(lines) if line.startswith("cuda "))
    assert result.exit_code == 0
    assert lines[row].removeprefix("cuda").lstrip().startswith(problem)
    assert cure in lines[row + 1]
    assert "auto takes cuda" not in result.output


@pytest.mark.parametrize(("parts", "problem", "cure"), FAULTS)
def test_asking_for_cuda_fails_with_the_same_advice(machine, tmp_path, parts, problem, cure):
    machine(**parts)
    result = CliRunner().invoke(main, ["render", "propeller", "-o", str(tmp_path / "a.png"), "--backend", "cuda"])
    assert result.exit_code == 1
    assert cure in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_complete_installation(machine):
    machine()
    output = CliRunner().invoke(main, ["doctor"]).output
    assert "compute capability 8.6" in output
    assert "auto takes cuda." in output


def test_auto_warns_of_a_gpu_that_cannot_be_used(machine, monkeypatch):
    machine(cupy=None)
    monkeypatch.setattr(choice, "_said", set())
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(probe.glob, "glob", lambda pattern: ["/dev/nvidia0"])
    with pytest.warns(cuvis.CuvisWarning, match="CuPy is not installed"):
        assert cuvis.Renderer(cuvis.Scene([])).backend != "cuda"
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert not gpu_is_present()


@pytest.mark.parametrize(
    ("capability", "architecture"), [(86, "sm_86"), (87, "sm_86"), (121, "sm_120"), (130, "compute_120"), (50, None)]
)
def test_the_architecture_for_a_gpu(machine, capability, architecture):
    machine()
    assert nvrtc.architecture_for(capability) == architecture
