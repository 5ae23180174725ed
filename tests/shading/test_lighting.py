"""Materials and lights against the formulas of glTF 2.0 and KHR_lights_punctual."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import scenes
from support.scenes import forward_camera, pixel_camera, pixel_centres, placement, rectangle

import cuvis

SIZE, FOCAL, DEPTH = (21, 15), 12, 2
NORMAL = np.array([0, 0, -1.0])
HEAD_ON = cuvis.DirectionalLight((0, 0, 1))
WALL_POINTS = np.dstack([*pixel_centres(SIZE), np.full(SIZE[::-1], FOCAL)]) * DEPTH / FOCAL


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dot(a, b):
    return np.sum(a * b, axis=-1, keepdims=True)


def specified_brdf(base, metallic, roughness, normal, view, light):
    """The sample implementation that closes appendix B, which is arranged differently from the renderer's."""
    half, alpha = unit(view + light), roughness**2
    n_l, n_v, n_h, v_h = dot(normal, light), dot(normal, view), dot(normal, half), dot(view, half)
    distribution = alpha**2 / (np.pi * (n_h**2 * (alpha**2 - 1) + 1) ** 2)
    smith = np.prod(
        [2 * abs(c) / (abs(c) + np.sqrt(alpha**2 + (1 - alpha**2) * c**2)) for c in (n_l + 0 * n_v, n_v)], axis=0
    )
    f0 = 0.04 * (1 - metallic) + np.multiply(base, metallic)
    fresnel = f0 + (1 - f0) * (1 - v_h) ** 5
    dielectric_fresnel = 0.04 + 0.96 * (1 - v_h) ** 5
    diffuse = (1 - dielectric_fresnel) * np.multiply(base, 1 - metallic) / np.pi
    return diffuse + fresnel * distribution * smith / (4 * abs(n_l) * abs(n_v))


def wall_color(backend, lights, shading="pbr", mesh=None, **material):
    wall = rectangle(-4, -4, 4, 4, DEPTH, material=cuvis.Material(**material), **(mesh or {}))
    scene, camera = cuvis.Scene([wall], lights=lights), forward_camera(SIZE, FOCAL)
    return cuvis.render(scene, camera, backend=backend, samples=1, shading=shading, outputs=("color",)).color[..., :3]


@pytest.mark.parametrize("metallic", [0, 0.4, 1])
@pytest.mark.parametrize("roughness", [0.1, 0.45, 1])
def test_the_brdf_is_the_specifications(backend, metallic, roughness):
    base, color, toward = (0.9, 0.5, 0.1), np.array([1, 0.7, 2]), unit(np.array([0.5, -0.3, -1]))
    light = cuvis.DirectionalLight(-toward, color=color, intensity=2)
    found = wall_color(backend, [light], base_color=base, metallic=metallic, roughness=roughness)
    reflected = specified_brdf(base, metallic, roughness, NORMAL, unit(-WALL_POINTS), toward)
    assert_allclose(
        found, reflected * 2 * color * dot(NORMAL, toward), rtol=2e-3 if roughness < 0.2 else 1e-4, atol=1e-6
    )


@pytest.mark.parametrize("degrees", [0, 60, 120])
def test_diffuse_is_lamberts_law_and_a_default_light_makes_white_white(backend, degrees):
    light = cuvis.DirectionalLight((np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))))
    found = wall_color(backend, [light], "diffuse", base_color=(1, 1, 1))
    assert_allclose(found, max(np.cos(np.radians(degrees)), 0), atol=1e-5)


@pytest.mark.parametrize("reach", [None, 2.0])
@pytest.mark.parametrize("is_spot", [False, True])
def test_point_and_spot_lights_fall_off_as_specified(backend, is_spot, reach):
    position, axis = np.array([0.3, -0.2, 1]), unit(np.array([-0.2, 0.1, 1]))
    distance, toward = np.linalg.norm(position - WALL_POINTS, axis=-1, keepdims=True), unit(position - WALL_POINTS)
    expected = 3 / distance**2 * dot(NORMAL, toward) / np.pi * np.clip(1 - (distance / (reach or np.inf)) ** 4, 0, 1)
    light = cuvis.PointLight(position, intensity=3, range=reach)
    if is_spot:
        light = cuvis.SpotLight(position, axis, intensity=3, range=reach, inner_cone=20, outer_cone=50)
        inner, outer = np.cos(np.radians([20, 50]))
        expected *= np.clip((dot(axis, -toward) - outer) / (inner - outer), 0, 1) ** 2
    assert_allclose(wall_color(backend, [light], "diffuse", base_color=(1, 1, 1)), expected * np.ones(3), atol=2e-5)


def ball(backend, lights, shading="pbr", **material):
    scene = cuvis.Scene([scenes.sphere(10, material=cuvis.Material(**material))], lights=lights)
    camera = cuvis.Camera.look_at((1, 0.5, 3), (0, 0, 0), size=(24, 24))
    frame = cuvis.render(scene, camera, backend=backend, samples=1, shading=shading, outputs=("color", "normal"))
    seen = frame.color[..., 3] == 1
    return frame.color[seen][:, :3], frame.normal[seen]


def test_ambient_light_runs_from_the_ground_to_the_sky(backend):
    sky, ground = np.array([0.2, 0.4, 0.9]), np.array([0.3, 0.1, 0])
    color, normal = ball(backend, [cuvis.AmbientLight(sky=sky, ground=ground)], "diffuse", base_color=(1, 1, 1))
    assert_allclose(color, ground + (sky - ground) * (normal[:, 1:2] + 1) / 2, atol=1e-4)


@pytest.mark.parametrize(("metallic", "roughness"), [(0, 0.1), (0, 1), (1, 0), (0.5, 0.5)])
def test_white_stays_white_in_a_furnace(backend, metallic, roughness):
    furnace = cuvis.AmbientLight(sky=(1, 1, 1), ground=(1, 1, 1))
    assert_allclose(
        ball(backend, [furnace], base_color=(1, 1, 1), metallic=metallic, roughness=roughness)[0], 1, atol=1e-5
    )


@pytest.mark.parametrize("metallic", [0, 1])
def test_the_default_rig_leaves_no_side_black(backend, metallic):
    color, _ = ball(backend, None, metallic=metallic)
    assert color.min() > 0.04
    assert color.max() > 3 * color.min()


def test_the_maps_multiply_their_factors(backend):
    def texel(*rgb):
        return np.array([[rgb]], np.uint8)

    lights = [cuvis.DirectionalLight((0.3, 0.2, 1)), cuvis.AmbientLight()]
    linear_188 = ((188 / 255 + 0.055) / 1.055) ** 2.4
    mapped = wall_color(
        backend,
        lights,
        base_color=(0.8, 0.6, 0.4),
        base_color_texture=texel(188, 255, 0),
        metallic=0.5,
        roughness=0.9,
        metallic_roughness_texture=texel(7, 153, 204),
        emissive=(2, 1, 3),
        emissive_texture=texel(0, 188, 255),
    )
    plain = wall_color(backend, lights, base_color=(0.8 * linear_188, 0.6, 0), metallic=0.4, roughness=0.54)
    assert_allclose(mapped, plain + np.array([0, linear_188, 3]), atol=1e-5)


def test_occlusion_dims_only_the_ambient_light(backend):
    sky = cuvis.AmbientLight(sky=(1, 1, 1), ground=(1, 1, 1))
    occlusion = {"occlusion_texture": np.array([[(51, 255, 255)]], np.uint8), "occlusion_strength": 0.5}
    assert_allclose(wall_color(backend, [sky, HEAD_ON], "diffuse", base_color=(1, 1, 1), **occlusion), 1.6, atol=1e-5)


@pytest.mark.parametrize("given_tangents", [False, True])
@pytest.mark.parametrize("mirror", [1, -1])
def test_a_normal_maps_red_points_along_u_and_its_green_up_the_image(backend, given_tangents, mirror):
    material = cuvis.Material(normal_texture=np.array([[(0.8, 0.7, 0.9)]]), normal_scale=0.5)
    vectors = {"normals": [NORMAL] * 4, "tangents": [(1, 0, 0, 1)] * 4} if given_tangents else {}
    wall = cuvis.Instance(rectangle(-4, -4, 4, 4, material=material, **vectors), placement(scale=(mirror, 1, 1)))
    frame = cuvis.render(cuvis.Scene([wall]), forward_camera((4, 4), 4), backend=backend, outputs=("normal",))
    assert_allclose(frame.normal, np.broadcast_to(unit(np.array([0.3 * mirror, -0.2, -0.8])), (4, 4, 3)), atol=1e-5)


def test_a_back_face_is_lit_from_its_own_side(backend):
    back = rectangle(8, 0, 0, 8, normals=[-NORMAL] * 4, material=cuvis.Material(base_color=(1, 1, 1)))
    scene = cuvis.Scene([back], lights=[HEAD_ON])
    frame = cuvis.render(scene, pixel_camera((8, 8)), backend=backend, shading="diffuse", outputs=("color",))
    assert_allclose(frame.color, 1, atol=1e-5)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("scale", [(-1, 1, 1), (0.4, 1.3, 0.8), (0.5, -1.2, 0.9)])
def test_an_instance_is_lit_as_if_its_transform_were_baked_in(backend, scale, smooth):
    matrix, material = placement((0.1, 0, 0), 40, (1, 2, 3), scale), cuvis.Material(double_sided=False)
    positions, triangles, _ = scenes.sphere_arrays(6)
    normals = positions @ np.linalg.inv(matrix[:3, :3])
    baked = cuvis.Mesh(
        positions @ matrix[:3, :3].T + matrix[:3, 3],
        triangles[:, :: int(np.sign(np.prod(scale)))],
        normals=normals / np.linalg.norm(normals, axis=1, keepdims=True) if smooth else None,
        material=material,
    )
    camera = cuvis.Camera.look_at((1, 1, 4), (0, 0, 0), size=(25, 25))
    found, expected = (
        cuvis.render(cuvis.Scene([item]), camera, backend=backend, samples=1, outputs=("color", "normal"))
        for item in (cuvis.Instance(scenes.sphere(6, smooth=smooth, material=material), matrix), baked)
    )
    assert expected.color[..., 3].sum() > 80
    assert_allclose(found.normal, expected.normal, atol=1e-4)
    assert_allclose(found.color, expected.color, atol=1e-4)


def test_each_sample_is_lit_at_its_own_time(backend):
    """A wall that turns from -60 to 60 degrees under a fixed light shows the mean of the cosine."""
    wall = rectangle(-9, -9, 9, 9, 0, material=cuvis.Material(base_color=(1, 1, 1)))
    scene = cuvis.Scene([scenes.moving(wall, placement((0, 0, 20), -60), placement((0, 0, 20), 60))], lights=[HEAD_ON])
    camera = forward_camera((6, 6), 400, shutter=1)
    frame = cuvis.render(scene, camera, backend=backend, samples=32, shading="diffuse", outputs=("color",))
    assert frame.color[..., 0].mean() == pytest.approx(np.sin(np.pi / 3) / (np.pi / 3), abs=0.01)
