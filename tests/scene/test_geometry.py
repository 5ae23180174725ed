import pickle
import tracemalloc

import numpy as np
import pytest
import trimesh
from PIL import Image
from scipy.spatial.transform import Rotation

import cuvis
from cuvis import CuvisError, CuvisWarning, Instance, Lines, Material, Mesh, Points, Scene, Texture
from cuvis.scene.color import linear_to_srgb, srgb_to_linear
from cuvis.scene.material import LazyImage

CORNERS = np.array([(0, 0, 0), (1, 0, 0), (0, 2, 0)], np.float32)
ONE = [(0, 1, 2)]


def triangle(**options):
    return Mesh(CORNERS, ONE, **options)


@pytest.mark.parametrize("dtype", ["<f2", ">f4", "<f4", ">f8", "longdouble", "int16"])
@pytest.mark.parametrize("index_type", ["uint8", ">i4", "uint64", "float32"])
def test_any_stride_byte_order_and_width(dtype, index_type):
    strided = np.asfortranarray(np.repeat(CORNERS, 2, axis=0).astype(dtype))[::2]
    mesh = Mesh(strided, np.array([(2, 1, 0)], index_type)[:, ::-1], normals=strided, uvs=strided[:, :2])
    for array, expected in ((mesh.positions, CORNERS), (mesh.triangles, ONE), (mesh.uvs, CORNERS[:, :2])):
        np.testing.assert_array_equal(array, expected)
        assert array.flags.c_contiguous
        assert array.dtype.isnative
    assert mesh.positions.dtype == (np.float32 if dtype[-2:] in ("f2", "f4") else np.float64)
    assert mesh.triangles.dtype == np.int32


def test_nothing_can_change_a_mesh_not_even_after_a_pickle():
    given = CORNERS.copy()
    original = Mesh(given, ONE)
    given[:] = 9
    for mesh in (original, pickle.loads(pickle.dumps(original))):
        np.testing.assert_array_equal(mesh.positions, CORNERS)
        with pytest.raises(ValueError, match="read-only"):
            mesh.triangles[0] = 99
        with pytest.raises(AttributeError, match="cannot be changed"):
            mesh.triangles = None


def test_srgb_matches_the_standard_and_round_trips_every_byte():
    np.testing.assert_allclose(srgb_to_linear([0, 0.04, 0.5, 1]), [0, 0.04 / 12.92, 0.21404114, 1], rtol=1e-7)
    everything = np.arange(256, dtype=np.uint8)
    np.testing.assert_allclose(linear_to_srgb(srgb_to_linear(everything)) * 255, everything, atol=1e-4)


def test_only_uint8_is_srgb_and_never_its_alpha():
    expected = (0, 0.5775804, 1, 0.2)
    np.testing.assert_allclose(triangle(colors=np.uint8([(0, 200, 255, 51)] * 3)).colors, [expected] * 3, rtol=1e-6)
    np.testing.assert_allclose(Material(base_color="#00C8ff33").base_color, expected, rtol=1e-6)
    assert Material(base_color=(1, 0, 0)).base_color.tolist() == [1, 0, 0, 1]
    assert Points(CORNERS, colors=(0.5, 0, 1)).colors.tolist() == [[0.5, 0, 1, 1]] * 3
    assert Material(emissive=(30, 0, 0)).emissive.tolist() == [30, 0, 0]


def test_the_default_base_colour_is_white_only_under_colours_or_a_texture():
    assert 0.5 < triangle()._base_color[0] < 1
    assert triangle(colors=np.ones((3, 3)))._base_color[0] == 1
    assert triangle(material=Material(base_color_texture=np.ones((1, 1))))._base_color[0] == 1
    assert triangle(colors=np.ones((3, 3)), material=Material(base_color=(0.25, 0, 0)))._base_color[0] == 0.25


@pytest.mark.parametrize(
    ("image", "texel"),
    [
        (np.uint8([[7]]), [7, 7, 7, 255]),
        (np.uint8([[[7, 9]]]), [7, 7, 7, 9]),
        (np.array([[[0.5, 0.25, 0]]], ">f8"), [0.5, 0.25, 0, 1]),
        (Image.new("RGB", (1, 1), (200, 0, 9)).quantize(), [200, 0, 9, 255]),
    ],
)
def test_any_image_becomes_rgba(image, texel):
    assert Texture(image).image.tolist() == [[texel]]


def test_textures_share_an_image_only_if_it_cannot_change():
    pixels = np.zeros((2, 2, 4), np.uint8)
    view = pixels.view()
    view.setflags(write=False)
    assert not np.shares_memory(Texture(view).image, pixels)
    private = Texture(pixels).image
    assert Texture(private, wrap="clamp").image is private


def test_a_lazy_image_is_decoded_once_and_only_when_used():
    calls = []
    lazy = LazyImage(lambda: calls.append(1) or np.ones((1, 1)), has_alpha=False)
    material = Material(base_color_texture=Texture(lazy), emissive_texture=Texture(lazy))
    assert not calls
    assert material.base_color_texture.image is material.emissive_texture.image
    assert calls == [1]


def test_attributes_never_hold_nan():
    assert triangle(normals=[(0, 0, 1), (np.nan, 0, 1), (1e300, 0, 0)]).normals[:, 2].tolist() == [1, 0, 0]
    with pytest.warns(CuvisWarning, match="uvs"):
        assert not triangle(uvs=np.full((3, 2), np.inf)).uvs.any()


def test_bounds_hold_only_drawn_finite_vertices():
    mesh = Mesh([*CORNERS, (50, 50, 50), (np.nan, 99, 0), (np.inf, 0, 0)], [(0, 1, 2), (0, 4, 5), (0, 0, 0)])
    scene = Scene([mesh, Lines([(0, 0, -1), (0, 0, 0), (9, 9, 9)], [(0, 1)]), Instance(mesh, np.eye(4))])
    assert scene.bounds.tolist() == [[0, 0, -1], [1, 2, 0]]
    assert scene.triangle_count == 6
    assert Scene([Mesh([], [])]).bounds.tolist() == Scene([]).bounds.tolist() == [[0, 0, 0]] * 2


@pytest.mark.parametrize("spread", [0, 10])
def test_bounds_are_tight_under_rotation(spread):
    rng = np.random.default_rng(0)
    points = Points(rng.normal(size=(300, 3)).astype(np.float32))
    matrices = np.tile(np.eye(4), (60, 1, 1))
    matrices[:, :3, :3] = Rotation.random(60, rng=0).as_matrix() * rng.normal(size=(60, 1, 3))
    matrices[:, :3, 3] = rng.normal(size=(60, 3)) * spread + 4e6
    world = np.concatenate([points.positions @ matrix[:3, :3].T + matrix[:3, 3] for matrix in matrices])
    bounds = Scene([Instance(points, matrix) for matrix in matrices]).bounds
    np.testing.assert_allclose(bounds, [world.min(axis=0), world.max(axis=0)], rtol=0, atol=1e-8)


def test_a_thousand_instances_cost_little_memory():
    points = Points(np.random.default_rng(0).random((100_000, 3)))
    tracemalloc.start()
    bounds = Scene([Instance(points, np.diag([size, 1, 1, 1])) for size in range(1, 1001)]).bounds
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert bounds[1, 0] == pytest.approx(1000, abs=1)
    assert peak < 3 * points.positions.nbytes


def test_from_trimesh_with_colours():
    box = trimesh.creation.box()
    assert Mesh.from_trimesh(box).colors is None
    assert Mesh.from_trimesh(box, smooth=False).normals is None
    np.testing.assert_allclose(Mesh.from_trimesh(box, smooth=True).normals, box.vertex_normals, rtol=1e-6)
    box.visual.vertex_colors = (255, 0, 0, 255)
    assert Mesh.from_trimesh(box).colors.tolist() == [[1, 0, 0, 1]] * 8
    box = trimesh.creation.box()
    box.visual.face_colors = [(255, 0, 0, 255), (0, 0, 255, 255)] * 6
    mesh = Mesh.from_trimesh(box)
    np.testing.assert_array_equal(mesh.positions[mesh.triangles], box.triangles)
    assert mesh.colors[mesh.triangles, 0].tolist() == [[1, 1, 1], [0, 0, 0]] * 6


@pytest.mark.parametrize("pbr", [False, True])
def test_from_trimesh_with_a_texture(pbr):
    image = Image.fromarray(np.uint8([[(255, 0, 0)], [(0, 0, 255)]]))
    source = trimesh.visual.material.PBRMaterial(baseColorTexture=image, baseColorFactor=(0.2, 1.0, 1.0, 1.0))
    visual = trimesh.visual.TextureVisuals(uv=[(0, 1), (0, 0), (1, 0)], image=image, material=source if pbr else None)
    mesh = Mesh.from_trimesh(trimesh.Trimesh(CORNERS, ONE, visual=visual, process=False))
    assert mesh.uvs.tolist() == [[0, 0], [0, 1], [1, 1]]
    assert mesh.material.base_color_texture.image[0, 0].tolist() == [255, 0, 0, 255]
    assert mesh._base_color[0] == pytest.approx(0.2 if pbr else 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mesh(CORNERS[:, :2], ONE), r"positions must have shape \(N, 3\), not \(3, 2\)"),
        (lambda: Mesh("bunny.ply", ONE), "positions must be an array of numbers"),
        (lambda: Mesh(None, ONE), "positions"),
        (lambda: Mesh(CORNERS + 1j, ONE), "positions"),
        (lambda: Mesh(np.broadcast_to(0.0, (2**30, 3)), ONE), "limit"),
        (lambda: Mesh(CORNERS, [(0, 1, 2), (1, 2, 3)]), r"triangles\[1\] has the index 3"),
        (lambda: Mesh(CORNERS, [(0, 1, -1)]), "index -1"),
        (lambda: Mesh(CORNERS, [(0, 1, 2**32 + 1)]), "out of range"),
        (lambda: Mesh(CORNERS, [(0, 1, 2**80)]), "out of range"),
        (lambda: Mesh(CORNERS, [(0, 1, 1.5)]), "whole numbers"),
        (lambda: Mesh(CORNERS, [(0, 1, np.nan)]), "whole numbers"),
        (lambda: Mesh(CORNERS, [(0, 1, 2, 0)]), "triangles must have shape"),
        (lambda: triangle(normals=CORNERS[:2]), "normals.*each vertex"),
        (lambda: triangle(colors=[(255, 0, 0)] * 3), "uint8"),
        (lambda: triangle(colors=[(np.nan, 0, 0)] * 3), "colors must be finite"),
        (lambda: triangle(material="red"), "Material"),
        (lambda: Lines(CORNERS, [(0, 3)]), r"segments\[0\]"),
        (lambda: Points(CORNERS, size=0), "size"),
        (lambda: Material(base_color=(2, 0, 0)), "base_color must be from 0 to 1"),
        (lambda: Material(base_color_texture=np.full((2, 2, 3), 255)), "base_color_texture must be from 0 to 1"),
        (lambda: Material(base_color="red"), "#rrggbb"),
        (lambda: Material(emissive=(-1, 0, 0)), "emissive"),
        (lambda: Material(roughness=2), "roughness"),
        (lambda: Material(alpha_mode="BLEND"), "did you mean 'blend'"),
        (lambda: Material(unlit="no"), "unlit"),
        (lambda: Material(normal_texture=np.zeros((3, 8, 8))), "normal_texture must have shape"),
        (lambda: Texture(np.zeros((1, 20000))), "limit"),
        (lambda: Texture(np.zeros((1, 1)), wrap=("repeat", "clam")), "did you mean 'clamp'"),
        (lambda: cuvis.DirectionalLight((0, 0, 0)), "direction"),
        (lambda: cuvis.PointLight((0, 0, 0), shadows=True), "no shadows"),
        (lambda: cuvis.SpotLight((0, 0, 0), (0, 0, 1), inner_cone=50), "inner_cone"),
        (lambda: Scene([triangle(), None]), r"items\[1\]"),
        (lambda: Scene([trimesh.creation.box()]), "from_trimesh"),
        (lambda: Scene([], lights=[triangle()]), r"lights\[0\]"),
        (lambda: Scene([], background=(0, 0, 0, 2)), "alpha of background"),
        (lambda: Mesh.from_trimesh(trimesh.Scene()), "Trimesh"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(CuvisError, match=message):
        make()
