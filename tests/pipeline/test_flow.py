"""Flow against projections of the moved points."""

import numpy as np
import pytest
from support import studio

import cuvis
from cuvis.scene.tracks import Spin, matrices_at

SIZE = (40, 30)


def projected(camera, points, times):
    views = np.linalg.inv(camera.poses(np.broadcast_to(times, len(points))))
    pixels = (np.einsum("nij,nj->ni", views[:, :3, :3], points) + views[:, :3, 3]) @ camera.K.T
    return pixels[:, :2] / pixels[:, 2:]


@pytest.mark.parametrize("readout", [0, 0.3])
def test_flow_follows_vertices_instance_and_camera(backend, readout):
    positions, triangles = studio.ball()
    stretched = positions * (1.3, 0.8, 1) + 0.1
    mesh = cuvis.Mesh(cuvis.Keyframes([-1, 1], [positions, stretched]), triangles)
    spin = Spin(move=(0.3, 0, 0), degrees_per_second=70, axis=(1, 2, 3))
    eye = cuvis.Keyframes([-1, 1], [(0, 1, 4), (2, 0, 4)])
    camera = cuvis.Camera.look_at(eye, (0, 0, 0), size=SIZE, readout=readout, shutter=0.2)
    outputs = ("flow", "triangle_id", "barycentrics")
    scene = cuvis.Scene([cuvis.Instance(mesh, spin)])
    frame = cuvis.render(scene, camera, backend=backend, outputs=outputs, time=0.1, flow_to=0.6)

    rows, columns = np.nonzero(frame.triangle_id >= 0)
    assert len(rows) > 200
    corners, weights = triangles[frame.triangle_id[rows, columns]], frame.barycentrics[rows, columns, :, None]
    first, last = ((values[corners] * weights).sum(axis=1) for values in (positions, stretched))

    def pixels_at(time):
        times = time + readout * ((rows + 0.5) / SIZE[1] - 0.5)
        local, matrices = first + (last - first) * (times[:, None] + 1) / 2, matrices_at(spin, times)
        return projected(camera, np.einsum("nij,nj->ni", matrices[:, :3, :3], local) + matrices[:, :3, 3], times)

    np.testing.assert_allclose(pixels_at(0.1), np.c_[columns, rows], atol=0.01)
    np.testing.assert_allclose(frame.flow[rows, columns], pixels_at(0.6) - np.c_[columns, rows], atol=0.01)
    assert np.abs(frame.flow).max() > 3


def test_flow_to_another_camera(backend):
    here = cuvis.Camera.look_at((0, 1, 4), (0, 0, 0), size=SIZE)
    there = cuvis.Camera.look_at((1, 1, 5), (0.2, 0, 0), size=SIZE, fov=30)
    scene = cuvis.Scene([cuvis.Mesh(*studio.ball())])
    frame = cuvis.render(scene, here, backend=backend, outputs="flow,position,depth", flow_camera=there)
    rows, columns = np.nonzero(frame.depth)
    expected = projected(there, frame.position[rows, columns], 0) - np.c_[columns, rows]
    np.testing.assert_allclose(frame.flow[rows, columns], expected, atol=0.01)


def test_warping_by_flow_gives_the_next_frame_where_it_is_visible(backend):
    rng = np.random.default_rng(0)

    def speckled(left, top, right, bottom, depth, speed):
        texels = cuvis.Texture(
            rng.integers(0, 256, (bottom - top, right - left, 3), np.uint8), filter="nearest", mipmap=None
        )
        material = cuvis.Material(base_color_texture=texels, unlit=True)
        card = studio.card(left, top, right, bottom, depth, material, uvs=[(0, 0), (0, 1), (1, 1), (1, 0)])
        return cuvis.Instance(card, studio.sliding(speed, depth))

    scene = cuvis.Scene([speckled(-20, -8, 20, 8, 4, -3), speckled(-4, -3, 2, 3, 1, 5)])
    renderer, camera = cuvis.Renderer(scene, backend=backend), studio.camera(24, 12)
    now = renderer.render(camera, outputs="image,flow,flow_visible,instance_id", flow_to=1, samples=1)
    then = renderer.render(camera, time=1, outputs="image,instance_id", samples=1)
    rows, columns = np.indices((12, 24))
    landing = columns + np.rint(now.flow[..., 0]).astype(int)
    visible = (landing >= 0) & (then.instance_id[rows, landing] == now.instance_id)
    assert visible.sum() == 12 * 21 - 6 * 6
    np.testing.assert_array_equal(now.flow_visible, visible)
    np.testing.assert_array_equal(then.image[rows, landing][visible], now.image[visible])


def test_what_turns_away_is_not_visible(backend):
    scene = cuvis.Scene([cuvis.Instance(cuvis.Mesh(*studio.ball(10, 16)), Spin(degrees_per_second=90))])
    camera = cuvis.Camera.orthographic((0, 0, 5), (0, 0, 0), size=(30, 30), height=2.2)
    frame = cuvis.render(scene, camera, backend=backend, outputs="flow_visible,position,depth", flow_to=1)
    x = frame.position[..., 0]
    assert frame.flow_visible[(frame.depth > 0) & (x < -0.45)].all()
    assert not frame.flow_visible[x > 0.3].any()


def test_a_surface_does_not_hide_itself_under_a_rolling_shutter(backend):
    away = cuvis.Keyframes([0, 1], [np.eye(4), studio.moved(y=0.06, z=-0.3)])
    scene = cuvis.Scene([cuvis.Instance(studio.card(-12, top, 12, top + 1), away) for top in range(-12, 2)])
    frame = cuvis.render(
        scene, studio.camera(*SIZE, readout=0.9), backend=backend, time=0.4, flow_to=0.9, outputs="depth,flow_visible"
    )
    assert frame.depth.any()
    np.testing.assert_array_equal(frame.flow_visible, frame.depth > 0)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize(
    ("degrees", "double_sided", "seen"), [(40, False, True), (170, False, False), (170, True, True)]
)
def test_a_face_that_turns_its_culled_side_is_not_visible(backend, mirror, degrees, double_sided, seen):
    card = studio.card(-5, -5, 5, 5, material=studio.paint(1, 1, 1, double_sided=double_sided))
    about_its_middle = studio.moved(z=1) @ studio.turned(degrees, 1) @ studio.moved(z=-1)
    keys = cuvis.Keyframes([0, 1], np.array([np.eye(4), about_its_middle]) @ np.diag([mirror, 1, 1, 1]))
    frame = cuvis.render(
        cuvis.Scene([cuvis.Instance(card, keys)]),
        studio.camera(*SIZE),
        backend=backend,
        flow_to=1,
        outputs="depth,flow_visible",
    )
    assert frame.flow_visible[frame.depth > 0].tolist() == [seen] * 100
