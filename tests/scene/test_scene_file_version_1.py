"""What each key of a version 1 scene file means. None of these values may ever change."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import cuvis
from cuvis.formats.scene_file.tables import Table

FILE = Path(__file__).parent / "version_1/every-key.toml"


@pytest.fixture(scope="module")
def scene():
    return cuvis.load(FILE)


def named(scene, name):
    return [item for item in scene.items if item.name == name]


def assert_has(thing, **expected):
    for name, value in expected.items():
        found = getattr(thing, name)
        if isinstance(found, np.ndarray | float):
            np.testing.assert_allclose(found, value, atol=1e-6, err_msg=name)
        else:
            assert found == value, name


def test_the_file_and_the_manual_have_every_key(monkeypatch):
    known, allow = set(), Table.allow
    monkeypatch.setattr(Table, "allow", lambda table, *keys: known.update(keys) or allow(table, *keys))
    cuvis.load(FILE)

    def keys_in(value):
        members = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        return set(value if isinstance(value, dict) else ()).union(*map(keys_in, members))

    assert keys_in(tomllib.loads(FILE.read_text())) - {"plain", "full"} == known
    manual = (Path(__file__).parents[2] / "docs/scene-files.md").read_text("utf-8")
    assert not known - set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual))))


def test_background_and_lights(scene):
    assert_has(scene, background=(0.215861, 0, 0, 128 / 255))
    directional, point, spot, ambient = scene.lights
    assert_has(directional, direction=(0, -1, 0), color=(1, 0, 0), intensity=2, shadows=True)
    assert_has(point, position=(1, 2, 3), color=(0.5, 0.25, 2), intensity=3, range=9, shadows=False)
    assert_has(spot, position=(4, 5, 6), direction=(0.6, 0, 0.8), color=(0, 1, 0), intensity=4, range=8, shadows=True)
    assert_has(spot, inner_cone=10, outer_cone=20)
    assert_has(ambient, sky=(0.1, 0.2, 0.3), ground=(0.4, 0.5, 0.6), intensity=5)


def test_cameras(scene):
    aimed, parallel, calibrated, framing = scene.cameras
    assert_has(aimed, size=(64, 48), up=(1, 0, 0), fov=90, near=0.5, far=100, lens_radius=0.25, blades=5)
    assert_has(aimed, shutter=0.02, readout=0.125)
    assert (aimed.focus_distance_at(1), aimed.poses([0.4, 0.5])[:, 2, 3].tolist()) == (4, [2, 4])
    assert_has(parallel, size=(1280, 720), is_orthographic=True, _projection=np.diag([360, 360, 1]))
    np.testing.assert_allclose(parallel.poses([0, 1])[:, :3, 2], [(0, 0, -1), (1, 0, 0)], atol=1e-12)
    assert_has(calibrated, K=[[9, 0, 4], [0, 9, 3], [0, 0, 1]], eye=(0, 0, -5))
    assert (framing.K[0, 0], framing.lens_radius) == pytest.approx((2560, 1.25))
    assert framing.eye[:2] == framing.target[:2] == pytest.approx((0, 349))  # by then, "placed" has risen to 700


def test_material_and_textures(scene):
    material = named(scene, "mesh")[0].mesh.material
    assert_has(material, name="renamed", base_color=(0.1, 0.2, 0.3, 0.4), metallic=0.25, roughness=0.75)
    assert_has(material, emissive=(3, 2, 1), alpha_mode="mask", alpha_cutoff=0.125, double_sided=False, unlit=True)
    assert_has(material, normal_scale=2, occlusion_strength=0.5)
    texels = [[(9, 8, 7, 255), (200, 100, 50, 255)]]
    assert_has(material.normal_texture, image=texels, wrap=("repeat", "repeat"), mipmap="linear", transform=None)
    assert_has(material.base_color_texture, image=texels, transform=[(2, 0, 0.5), (0, 3, 0.25)], uv_set=1)
    assert_has(
        material.base_color_texture, wrap=("mirror", "clamp"), filter="nearest", min_filter="linear", mipmap=None
    )
    checker, gradient = material.metallic_roughness_texture, material.occlusion_texture
    assert checker.image[::255, ::255, 1].tolist() == [[0.25, 0.5], [0.5, 0.25]]
    np.testing.assert_allclose(gradient.image[[0, 200, 255], 0, 0], (0, 0.57758, 1), atol=1e-5)
    assert (checker.wrap, gradient.wrap) == (("repeat", "repeat"), ("repeat", "clamp"))
    stripes = material.emissive_texture.image[[63, 64, 191, 192], 0, :3]
    assert stripes.tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]


@pytest.mark.parametrize(
    ("shape", "given", "default"),
    [  # each as triangles, then the size along X, Y and Z
        ("box", (588, 1, 2, 3), (12, 1, 1, 1)),
        ("sphere", (48, 4, 4, 4), (2208, 1, 1, 1)),
        ("cylinder", (16, 4, 3, 4), (192, 1, 1, 1)),
        ("cone", (8, 6, 2, 6), (96, 1, 1, 1)),
        ("torus", (416, 5.9419, 1.9854, 5.9419), (1728, 1.25, 0.2462, 1.25)),
        ("plane", (2, 2, 0, 4), (2, 1, 0, 1)),
        ("quad", (2, 2, 4, 0), (2, 1, 1, 0)),
        ("disc", (4, 6, 0, 6), (48, 1, 0, 1)),
        ("lathe", (96, 4, 2, 4), (96, 2, 2, 2)),
        ("tube", (96, 1, 2, 1), (48, 0.1, 2, 0.1)),
        ("blade", (28, 0.5, 2, 1), (1128, 0.1518, 1, 0.1125)),
    ],
)
def test_shapes(scene, shape, given, default):
    meshes = [item.mesh for item in scene.items if item.name in ("shapes", "defaults") and item.mesh.name == shape]
    found = [(len(mesh.triangles), *np.ptp(mesh.positions, axis=0)) for mesh in meshes]
    np.testing.assert_allclose(found, [given, default], atol=1e-4)


def test_geometry_written_in_place(scene):
    mesh, lines, points = (named(scene, name)[0].mesh for name in ("mesh", "lines", "points"))
    assert (mesh.positions.times.tolist(), mesh.positions.values[:, 0, 2].tolist()) == ([0, 1], [0, 2])
    assert_has(mesh, triangles=[(0, 1, 2)], normals=np.eye(3)[::-1], uvs=[(0, 0), (1, 0), (0, 1)], uvs2=mesh.uvs + 1)
    assert (mesh.tangents[2].tolist(), mesh.colors[1].tolist()) == ([0, 1, 0, -1], [0, 0.5, 0, 1])
    assert_has(lines, positions=[(0, 0, 0), (1, 0, 0)], segments=[(1, 0)], width=3, colors=[(0, 1, 0, 0.5)] * 2)
    assert_has(points, positions=[(1, 2, 3)], size=5, colors=[(1, 0, 0, 1)])


@pytest.mark.parametrize(
    ("name", "time", "places"),
    [  # where each copy takes the point (1, 0, 0)
        ("placed", 0, [(0, 0, 2)]),
        ("placed", 1, [(3, 7, 5)]),
        ("matrix", 0, [(1, 4, 3)]),
        ("keyed", 0.25, [(4, 0, 0)]),
        ("keyed", 0.75, [(4 + 2**0.5, 2**0.5, 0)]),
        ("keyed", 2, [(4, 3, 0)]),
        ("keyed", 9, [(1, 0, 9)]),
        ("stepped", 0.9, [(1, 0, 0)]),
        ("stepped", 1, [(1, 5, 0)]),
        ("helix", 0, [(2, 0, 0), (0, 2, 1), (-2, 0, 2)]),
        ("ring", 0, [(1, 0, 0), (-1, 0, 0)]),
        ("scattered", 0, [(0.268728, 1.389735, 2.110197), (0.510138, -0.018260, -0.404071)]),
        ("model", 0.5, [(1.5, 0, 0)]),
        ("included", 0, [(1, 1, 0), (1, 1, 1)]),
    ],
)
def test_placement_and_motion(scene, name, time, places):
    found = [(item.transform_at(time) @ (1, 0, 0, 1))[:3] for item in named(scene, name)]
    np.testing.assert_allclose(found, places, atol=1e-6)


def test_ids_and_materials_of_copies_and_included_files(scene):
    assert [item.id for item in scene.items] == [1, *range(3, 27), 2, *range(27, 39), 38]
    materials = [item.mesh.material for item in named(scene, "helix")]
    assert [(material.name, material.metallic) for material in materials] == [("plain", 0), (None, 1), ("plain", 0)]
    assert [item.mesh.material.roughness for item in named(scene, "included")] == [1, 0.6]
