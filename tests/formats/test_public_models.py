"""The public test models, where they are at hand."""

import csv

import numpy as np
import pytest
import trimesh
from support.model_files import corners, geometries

import cuvis


@pytest.mark.filterwarnings("ignore::cuvis.CuvisWarning")
def test_triangle_counts(models):
    pytest.importorskip("DracoPy")
    pytest.importorskip("meshoptimizer")
    with open(models / "SOURCES.tsv", encoding="utf-8") as file:
        expected = {
            row["path"]: int(row["triangles"]) for row in csv.DictReader(file, delimiter="\t") if row["triangles"]
        }
    assert expected
    assert {path: cuvis.load(models / path).triangle_count for path in expected} == expected


@pytest.mark.parametrize(
    "path", ["bench/bunny/bun_zipper.ply", "bench/turbineblade/turbineblade.ply", "stl/3DSMaxExport.STL"]
)
def test_triangles_agree_with_trimesh(models, path):
    (mesh,) = geometries(cuvis.load(models / path))
    np.testing.assert_allclose(corners(mesh), trimesh.load(models / path, process=False).triangles, rtol=1e-6)


@pytest.mark.parametrize(
    "path", ["gltf/OrientationTest/OrientationTest.glb", "gltf/NegativeScaleTest/NegativeScaleTest.glb"]
)
def test_bounds_agree_with_trimesh(models, path):
    np.testing.assert_allclose(cuvis.load(models / path).bounds, trimesh.load(models / path).bounds, atol=1e-5)
