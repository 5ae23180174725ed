"""Seeded damage to each format: the outcome is a scene that can be used, or an error that names the file."""

import copy
import json
import random
import re
import struct

import numpy as np
import pytest
import trimesh
from support.model_files import MTL, OBJ, PLY, STL, geometries, gltf_with_everything, image_bytes

import cuvis

BOX = trimesh.creation.box()
SAMPLES = {
    "sample.obj": OBJ.encode(),
    "sample.mtl": (MTL + "map_Kd -s 2 2 -clamp on t.png\nmap_d t.png\nbump -bm 2 t.png\nKe 1 0 0\n").encode(),
    "t.png": image_bytes(),
    "text.ply": PLY.encode(),
    "binary.ply": BOX.export(file_type="ply"),
    "text.stl": STL.encode(),
    "binary.stl": BOX.export(file_type="stl"),
    "sample.glb": gltf_with_everything().glb(),
}
WORDS = [b"", b"-1", b"0", b"nan", b"1e999", b"9" * 30, b"255", b"\n", b"/", b"#", b"\\\n", b",", b"\xff", b"list"]
VALUES = [None, -1, 0, 1, 2, 5121, 2**31, 10**30, 0.5, 1e308, float("nan"), "", "x", [], [0], [[]], {}, True]
pytestmark = pytest.mark.filterwarnings("ignore::cuvis.CuvisWarning", "error::RuntimeWarning")


def loads(path):
    try:
        scene = cuvis.load(path)
    except cuvis.CuvisError as error:
        assert path.stem in str(error)
        return False
    for item, part in zip(scene.items, geometries(scene), strict=True):
        if getattr(item, "_track", None):
            with np.errstate(all="ignore"):
                assert item._track.at([0.5]).shape == (1, 4, 4)
        if part._deformation:
            assert part._deformation.at(0.5).positions.shape == part._rest_positions.shape
        if isinstance(part, cuvis.Mesh) and (texture := part.material.base_color_texture):
            assert texture.image.shape[2] == 4
    return True


def damaged(data, rng):
    for _ in range(rng.randint(1, 2)):
        start = rng.randrange(len(data) + 1)
        start = len(data[:start].rstrip(b"0123456789."))
        end = start + len(re.match(rb"(?s)[\w.]{1,9}|.?", data[start:])[0])
        patch = rng.choice([*WORDS, rng.randbytes(end - start), struct.pack("<i", rng.randint(-9, 9))])
        data = data[:start] + patch + data[rng.choice([end, start + len(patch)]) :]
    return data


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_bytes(tmp_path, name):
    for other, data in SAMPLES.items():
        (tmp_path / other).write_bytes(data)
    rng = random.Random(name)
    outcomes = []
    for _ in range(100):
        (tmp_path / name).write_bytes(damaged(SAMPLES[name], rng))
        outcomes.append(loads(tmp_path / ("sample.obj" if name.endswith(("mtl", "png")) else name)))
    assert any(outcomes)


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def with_a_wrong_value(document, rng):
    """Replaces one value with an odd one or with another from the document, or repeats an entry of a list."""
    spots = list(places(document))
    (holder, key), (other, other_key) = rng.choice(spots), rng.choice(spots)
    if isinstance(holder, list) and rng.random() < 0.3:
        holder.append(copy.deepcopy(holder[key]))
    elif isinstance(holder, dict) and isinstance(other, dict) and rng.random() < 0.15:
        holder[other_key] = copy.deepcopy(other[other_key])
    else:
        alike = [owner[place] for owner, place in spots if place == key]
        holder[key] = copy.deepcopy(rng.choice(rng.choice([VALUES, VALUES, alike])))
    return document


def test_wrong_values_in_gltf(tmp_path):
    rng, outcomes, g = random.Random(0), set(), gltf_with_everything()
    whole = json.dumps(g.json)
    for _ in range(250):
        g.json = with_a_wrong_value(json.loads(whole), rng)
        (tmp_path / "sample.glb").write_bytes(g.glb())
        outcomes.add(loads(tmp_path / "sample.glb"))
    assert outcomes == {True, False}
