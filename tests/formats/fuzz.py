"""Fuzzes one reader with atheris, for as long as it is told to. CI runs test_damaged_files.py instead.

    python tests/formats/fuzz.py sample.obj -runs=50000

The first argument is a name from `SAMPLES` or "sample.gltf", and the others go to libFuzzer.
"""

import gc
import json
import random
import sys
import tempfile
import types
import warnings
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.model_files import gltf_with_everything
from test_damaged_files import SAMPLES, damaged, loads, with_a_wrong_value

from cuvis import limits


def instrument_readers():
    """atheris's import hook takes whole packages, and finds no coverage in an editable install."""
    for function in gc.get_objects():
        if type(function) is types.FunctionType and function.__globals__.get("__name__", "").startswith(
            "cuvis.formats."
        ):
            function.__code__ = atheris.patch_code(function.__code__, trace_dataflow=False)


def main(name, options, folder):
    model = gltf_with_everything()
    files = SAMPLES | {"sample.gltf": model.text("a.bin").encode(), "a.bin": model.binary}
    for other, data in files.items():
        (folder / other).write_bytes(data)
    (folder / "corpus").mkdir()
    (folder / "corpus/seed").write_bytes(files[name])

    def mutate(data, most, seed):
        rng = random.Random(seed)
        if name == "sample.gltf":  # changed bytes would seldom get past the JSON parser
            return json.dumps(with_a_wrong_value(json.loads(data or files[name]), rng)).encode()[:most]
        return (damaged(data, rng) if data and seed % 2 else atheris.Mutate(data, most))[:most]

    def run(data):
        (folder / name).write_bytes(data)
        loads(folder / ("sample.obj" if name.endswith(("mtl", "png")) else name))

    warnings.simplefilter("ignore")
    warnings.simplefilter("error", RuntimeWarning)
    limits.DECODED_BYTES = limits.FILE_TEXELS = 2**22  # so that no run is slow by right
    limits.FILE_ITEMS = 100
    run(files[name])  # imports the reader
    instrument_readers()
    longest = 2**16 if name == "sample.gltf" else 2 * len(files[name])
    arguments = [sys.argv[0], str(folder / "corpus"), f"-max_len={longest}", "-timeout=10", *options]
    atheris.Setup(arguments, run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2:], Path(scratch))
