"""`cuvis validate`."""

import numpy as np
import pytest
from click.testing import CliRunner
from cuvis.cli import main
from PIL import Image
from support.backends import has_gpu
from support.simulated import CASES, needs_compiler

from cuvis.backends.cuda.backend import CudaBackend
from cuvis.diagnostics import cases
from cuvis.diagnostics.validate import differences


def validate(backend_name, folder):
    return CliRunner().invoke(main, ["validate", "--backend", backend_name, "-o", str(folder)])


@needs_compiler
@pytest.mark.parametrize("name", ["cuda-sim", *(["cuda"] if has_gpu() else [])])
def test_the_kernels_agree_with_the_reference(name, tmp_path):
    result = validate(name, tmp_path / "pictures")
    assert result.exit_code == 0, result.output
    assert result.stdout.count("agrees") == len(CASES) + 1
    assert not (tmp_path / "pictures").exists()


@needs_compiler
def test_one_wrong_bit_fails_and_is_pictured(tmp_path, monkeypatch):
    draw = CudaBackend.draw

    def draw_wrongly(*arguments, **options):
        arrays = draw(*arguments, **options)
        if "depth" in arrays:
            arrays["depth"].view(np.int32)[0, 40, 60] ^= 1
        return arrays

    monkeypatch.setattr(CudaBackend, "draw", draw_wrongly)
    monkeypatch.setattr(cases, "all_cases", lambda: [CASES["rasterize"], CASES["sharp, samples=1"]])
    result = validate("cuda-sim", tmp_path)
    assert result.exit_code == 1
    assert "DIFFERS in 1 of depth" in result.stdout and "1 of 2 scenes" in result.stderr
    (picture,) = tmp_path.iterdir()
    red = np.argwhere((np.asarray(Image.open(picture)) == (255, 0, 0)).all(axis=2)) // 4
    assert picture.name == "sharp-samples-1.depth.png"
    assert {tuple(pixel) for pixel in red.tolist()} == {(40, 2 * 123 + 60)}


@pytest.mark.skipif(has_gpu(), reason="needs a machine with no GPU")
def test_a_backend_that_cannot_run(tmp_path):
    result = validate("cuda", tmp_path)
    assert result.exit_code == 1
    assert "the cuda backend cannot run" in result.stderr


@pytest.mark.parametrize(
    ("name", "change", "highlights", "differs"),
    [
        ("color", 5e-5, False, False),
        ("color", 2e-4, False, True),
        ("color", 5e-3, True, False),
        ("color", np.nan, True, True),
        ("depth", 1e-7, True, True),
        ("normal", 5e-3, True, True),
    ],
)
def test_the_tolerances(name, change, highlights, differs):
    expected = np.full((2, 2), 0.5, np.float32)
    assert bool(differences({name: expected}, {name: expected + np.float32(change)}, highlights)) == differs
