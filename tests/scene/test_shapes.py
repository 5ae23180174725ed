import numpy as np
import pytest
import trimesh

import cuvis
from cuvis.formats.scene_file import shapes

PI = np.pi
SOLIDS = {
    "box": (shapes.box((1, 2, 3)), 6),
    "bevelled box": (shapes.box(2, bevel=0.25), 1.5**3 + 6 * 1.5**2 * 0.25 + 3 * 1.5 * PI / 16 + PI / 48),
    "sphere": (shapes.sphere(2, 128), 32 / 3 * PI),
    "cylinder": (shapes.cylinder(2, 3, 128), 12 * PI),
    "cone": (shapes.cone(2, 3, 128), 4 * PI),
    "torus": (shapes.torus(2, 0.5, 128), PI**2),
    "lathe listed downward": (shapes.lathe([(0, 1), (1, 0), (0, -1)], segments=128), 2 / 3 * PI),
    "lathe listed upward": (shapes.lathe([(0, -1), (1, 0), (1, 0), (0, 1)], segments=128), 2 / 3 * PI),
}
OPEN = {
    "plane": shapes.plane((2, 3)),
    "quad": shapes.quad((2, 3)),
    "disc": shapes.disc(),
    "blade": shapes.blade(),
    "tube": shapes.tube([(0, 0, 0), (1, 0, 0), (2, 1, 0), (2, 2, 1)], smooth=True),
    "smooth lathe": shapes.lathe([(0.2, 0), (0.5, 0.5), (0.2, 1), (0.3, 1.5)], smooth=True),
}


@pytest.mark.parametrize("name", SOLIDS)
def test_solids_are_closed_and_have_their_volume(name):
    surface, volume = SOLIDS[name]
    mesh = trimesh.Trimesh(surface.positions, surface.triangles)
    assert mesh.is_watertight
    assert mesh.volume == pytest.approx(volume, rel=0.005)


@pytest.mark.parametrize("name", [*SOLIDS, *OPEN])
def test_normals_are_unit_and_on_the_front_side(name):
    surface = OPEN[name] if name in OPEN else SOLIDS[name][0]
    mesh = trimesh.Trimesh(surface.positions, surface.triangles, process=False)
    np.testing.assert_allclose(np.linalg.norm(surface.normals, axis=1), 1)
    agreement = (surface.normals[surface.triangles].mean(axis=1) * mesh.face_normals).sum(axis=1)
    assert np.average(agreement, weights=mesh.area_faces) > 0.98
    assert (surface.uvs >= -1e-12).all()
    assert (surface.uvs <= 1 + 1e-12).all()


def test_a_tube_keeps_its_radius_round_a_corner():
    rings = shapes.tube([(0, 3, 0), (0, 0, 0), (3, 0, 0)], radius=0.5).positions.reshape(3, -1, 3)
    np.testing.assert_allclose(np.hypot(rings[:2, :, 0], rings[:2, :, 2]), 0.5)
    np.testing.assert_allclose(np.hypot(rings[1:, :, 1], rings[1:, :, 2]), 0.5)


def test_a_quad_faces_z_and_shows_an_image_upright():
    quad = OPEN["quad"]
    assert quad.normals.tolist() == [[0, 0, 1]] * 4
    np.testing.assert_array_equal(quad.uvs, quad.positions[:, :2] / (2, -3) + 0.5)
    assert OPEN["plane"].normals[0].tolist() == OPEN["disc"].normals[0].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {}) for name in shapes.SHAPES if name not in ("lathe", "tube")),
        ("box", {"bevel": 0.1}),
        ("torus", {"tube_radius": 1, "segments": 3}),
        ("lathe", {"profile": [[1 + y % 2, y / 9] for y in range(9)]}),
        ("tube", {"path": [[0, 0, 0], [0, 1, 0], [1, 2, 0]], "smooth": True}),
    ],
)
def test_a_shapes_size_is_bounded_from_its_keys(name, keys):
    mesh = cuvis.Mesh(**shapes.SHAPES[name](**keys)._asdict())
    size = sum(array.nbytes for array in (mesh.positions, mesh.triangles, mesh.normals, mesh.uvs))
    assert size <= shapes.most_bytes(name, keys) <= 10 * size
