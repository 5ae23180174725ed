"""Labels: one surface a pixel, in the camera's own conventions."""

import numpy as np
import pytest
from support import studio

import cuvis
from cuvis.options import OUTPUTS

K = np.array([[41.0, 0, 17.3], [0, 38.5, 12.1], [0, 0, 1]])
POSE = studio.moved(0.1, -0.2, 4) @ studio.turned(25, 0) @ studio.turned(-40, 1)


def render(items, camera, backend, outputs, **options):
    return cuvis.render(cuvis.Scene(items), camera, backend=backend, outputs=outputs, **options)


def test_a_centred_object_has_a_symmetric_mask(backend):
    diamond = cuvis.Mesh([(-3.01, 0, 1), (0, 0.0337, 1), (3.01, 0, 1), (0, -0.0337, 1)], studio.QUAD)
    camera = cuvis.Camera.from_opencv([[100, 0, 319.5], [0, 100, 3.5], [0, 0, 1]], np.eye(4), size=(640, 8))
    mask = render([diamond], camera, backend, "instance_id").instance_id
    assert 1000 < mask.sum() < 3000
    np.testing.assert_array_equal(mask, mask[::-1, ::-1])
    np.testing.assert_array_equal(mask, mask[:, ::-1])


@pytest.mark.parametrize("skew", [0, 6.5])
def test_positions_land_where_opencv_projects_them(backend, skew):
    cv2 = pytest.importorskip("cv2")
    skewed = K + np.array([[0, skew, 0], [0, 0, 0], [0, 0, 0]])
    camera = cuvis.Camera.from_opencv(skewed, POSE, size=(37, 27))
    frame = render([cuvis.Mesh(*studio.ball())], camera, backend, "position,depth")
    rows, columns = np.nonzero(frame.depth)
    assert len(rows) > 200
    points = frame.position[rows, columns].astype(float)
    pixels = cv2.projectPoints(points, cv2.Rodrigues(POSE[:3, :3])[0], POSE[:3, 3], K, None)[0][:, 0]
    pixels[:, 0] += skew * (pixels[:, 1] - K[1, 2]) / K[1, 1]  # OpenCV leaves skew out
    np.testing.assert_allclose(pixels, np.c_[columns, rows], atol=0.01)

    in_camera = np.linalg.inv(skewed) @ np.stack([columns, rows, np.ones(len(rows))]) * frame.depth[rows, columns]
    np.testing.assert_allclose((in_camera.T - POSE[:3, 3]) @ POSE[:3, :3], points, atol=1e-3)


def test_every_label_describes_the_same_point(backend):
    positions, triangles = studio.ball()
    rng = np.random.default_rng(0)
    uvs, colors = rng.random((len(positions), 2)), rng.random((len(positions), 3))
    mesh = cuvis.Mesh(positions, triangles, normals=positions, uvs=uvs, colors=colors)
    matrix = studio.turned(30) @ np.diag([-1.2, 0.7, 1, 1])
    items = [cuvis.Mesh(positions, np.zeros((0, 3), int)), cuvis.Instance(mesh, matrix, id=77)]
    frame = render(items, cuvis.Camera.from_opencv(K, POSE, size=(37, 27)), backend, OUTPUTS, flow_to=1)
    seen = frame.instance_id == 77
    assert 150 < seen.sum() == np.count_nonzero(frame.instance_id)

    def mixed(values):
        return (values[triangles[frame.triangle_id[seen]]] * frame.barycentrics[seen][..., None]).sum(axis=1)

    baked = positions @ np.linalg.inv(matrix[:3, :3])
    normals = mixed(baked / np.linalg.norm(baked, axis=1, keepdims=True))
    np.testing.assert_allclose(frame.position[seen], mixed(positions) @ matrix[:3, :3].T, atol=1e-5)
    np.testing.assert_allclose(frame.normal[seen], normals / np.linalg.norm(normals, axis=1)[:, None], atol=1e-3)
    np.testing.assert_allclose(frame.uv[seen], mixed(uvs), atol=1e-5)
    np.testing.assert_allclose(frame.albedo[seen], mixed(colors), atol=5e-3)
    np.testing.assert_allclose(frame.flow, 0, atol=1e-4)
    np.testing.assert_array_equal(frame.flow_visible, seen)
    assert (frame.triangle_id[~seen] == -1).all()
    for name in ("depth", "barycentrics", "position", "normal", "albedo", "uv", "flow"):
        assert not getattr(frame, name)[~seen].any()


def test_ids_count_items_that_draw_nothing(backend):
    empty = cuvis.Points(np.zeros((0, 3)))
    items = [empty, studio.card(-2, -1, 0, 1), empty, cuvis.Instance(studio.card(0, -1, 2, 1), np.eye(4))]
    assert render(items, studio.camera(6, 1), backend, "instance_id").instance_id.tolist() == [[0, 2, 2, 4, 4, 0]]


def test_an_orthographic_camera_one_unit_from_a_plane(backend):
    camera = cuvis.Camera.orthographic((0, 0, 0), (0, 0, 1), size=(9, 7), height=0.5)
    assert (render([studio.card(-99, -99, 99, 99)], camera, backend, "depth").depth == 1).all()


def test_clip_planes_do_not_change_depth(backend):
    slope = cuvis.Mesh([(-9, -9, 2), (-9, 9, 2), (9, 9, 8), (9, -9, 8)], studio.QUAD)
    wide, tight = (
        render([slope], studio.camera(64, 2, near=near, far=far), backend, "depth").depth
        for near, far in ((1e-4, 1e6), (4, 6))
    )
    np.testing.assert_array_equal(wide, tight)
    np.testing.assert_allclose(wide[0], 5 / (1 - studio.pixel_centres(64) / studio.FOCAL / 3), rtol=2e-6)


@pytest.mark.parametrize("options", [{}, {"lens_radius": 0.5, "focus_distance": 9}])
def test_of_two_walls_a_centimetre_apart_a_kilometre_away_the_nearer_wins(backend, options):
    walls = [studio.card(-99, -99, 99, 99, depth, studio.paint(red, 0, 0)) for depth, red in ((1000.01, 0), (1000, 1))]
    frame = render(walls, studio.camera(24, 16, **options), backend, "instance_id,color", samples=4)
    assert (frame.instance_id == 2).all()
    assert (frame.color[..., 0] == 1).all()


@pytest.mark.parametrize("scale", [1e-12, 1e-9, 1e12])
@pytest.mark.parametrize("shutter", [0, 0.1])
def test_flat_shading_holds_at_extreme_scales(backend, scale, shutter):
    def draw(scale):
        positions, triangles = studio.ball()
        travel = cuvis.Keyframes([0, 1], [np.eye(4), studio.moved(scale, 0, 0)])
        scene = cuvis.Scene([cuvis.Instance(cuvis.Mesh(positions * scale, triangles), travel)])
        camera = cuvis.Camera.framing(scene, size=(16, 16), shutter=shutter)
        return cuvis.render(scene, camera, backend=backend, samples=4, outputs="image,normal")

    plain, frame = draw(1), draw(scale)
    np.testing.assert_allclose(frame.normal, plain.normal, atol=1e-4)
    np.testing.assert_allclose(frame.image, plain.image.astype(int), atol=1)


@pytest.mark.parametrize(("scale", "offset"), [(1, (5e6, -4e6, 3e2)), (1e-5, (0, 0, 0)), (1e7, (0, 0, 0))])
@pytest.mark.parametrize("placed_by", ["vertices", "instance"])
def test_far_and_tiny_models_look_as_they_do_at_the_origin(backend, scale, offset, placed_by):
    def draw(scale, offset):
        positions, triangles = studio.ball()
        item = cuvis.Mesh(positions * scale + offset, triangles)
        if placed_by == "instance":
            item = cuvis.Instance(cuvis.Mesh(positions, triangles), studio.moved(*offset) @ np.diag([scale] * 3 + [1]))
        lamp = cuvis.PointLight(np.array([3, 3, 1]) * scale + offset, intensity=20 * scale**2)
        camera = cuvis.Camera.look_at(np.array([2, 1, 3]) * scale + offset, offset, size=(24, 24))
        return cuvis.render(cuvis.Scene([item], lights=[lamp]), camera, backend=backend, outputs="image,depth")

    plain, frame = draw(1, (0, 0, 0)), draw(scale, offset)
    assert plain.image[..., :3].max() > 150
    np.testing.assert_allclose(frame.depth / scale, plain.depth, rtol=4e-6)
    np.testing.assert_allclose(frame.image, plain.image.astype(int), atol=1)


def test_a_stray_vertex_does_not_spoil_map_coordinates(backend):
    offset = np.array([5e6, 4e6, 0])
    positions, triangles = studio.ball(24, 30)
    near, far = (
        render(
            [cuvis.Mesh(np.vstack([positions + at, (0, 0, 0)]), triangles)],
            cuvis.Camera.look_at(at + np.array([2, 1, 3]), at, size=(16, 16)),
            backend,
            "depth",
        ).depth
        for at in (0 * offset, offset)
    )
    np.testing.assert_allclose(far, near, rtol=4e-6)


def test_blur_the_sharp_image_and_labels_are_in_register(backend):
    items = [studio.card(-99, -99, 99, 99, 5, studio.paint(0, 0, 0))]
    items.append(cuvis.Instance(studio.card(-4, -3, 4, 3), studio.sliding(10), id=9))
    pinhole = studio.camera(32, 16)
    labels = ("depth", "instance_id", "triangle_id", "flow")
    options = {"time": 0.3, "flow_to": 0.5, "samples": 16, "filter": "box"}
    camera = pinhole.replace(shutter=1, lens_radius=0.05, focus_distance=2)
    frame = render(items, camera, backend, ("color", "sharp", *labels), **options)
    plain = render(items, pinhole, backend, ("image", *labels), **options)
    np.testing.assert_array_equal(frame.sharp, plain.image)
    for name in labels:
        np.testing.assert_array_equal(getattr(frame, name), getattr(plain, name))
    assert set(np.unique(frame.instance_id)) == {1, 9}
    assert set(np.unique(frame.depth)) == {1, 5}
    x, _ = studio.pixel_grid(32, 16)
    for weights in (frame.color[..., 0], frame.sharp[..., 0] > 128, frame.instance_id == 9, frame.flow[..., 0]):
        assert (weights * x).sum() / weights.sum() == pytest.approx(3, abs=0.15)


def test_looking_straight_along_up(backend):
    floor = cuvis.Mesh([(-9, 0, -9), (-9, 0, 9), (9, 0, 9), (9, 0, -9)], studio.QUAD)
    depth = render([floor], cuvis.Camera.look_at((0, 3, 0), (0, 0, 0), size=(8, 6)), backend, "depth").depth
    np.testing.assert_allclose(depth, 3, rtol=1e-6)
    with pytest.raises(cuvis.CuvisError, match="eye"):
        cuvis.Camera.look_at((1, 2, 3), (1, 2, 3), size=(8, 6))


def test_labels_look_through_thin_glass_but_not_thick(backend):
    panes = [
        studio.card(left, -9, left + 2, 9, 1, studio.paint(1, 1, 1, alpha, alpha_mode="blend"))
        for left, alpha in ((-2, 0.4), (0, 0.6))
    ]
    frame = render([*panes, studio.card(-9, -9, 9, 9, 2)], studio.camera(4, 1), backend, "instance_id")
    assert frame.instance_id.tolist() == [[3, 3, 2, 2]]


def test_singular_transforms_flatten_or_hide(backend):
    ball = cuvis.Mesh(*studio.ball())
    items = [
        cuvis.Instance(ball, studio.moved(z=9) @ np.diag([1, 1, 0, 1])),
        cuvis.Instance(ball, np.diag([0, 0, 0, 1])),
    ]
    frame = render(items, studio.camera(6, 6), backend, "depth,normal,color")
    np.testing.assert_allclose(frame.depth, 9, rtol=1e-6)
    np.testing.assert_allclose(np.abs(frame.normal[..., 2]), 1, atol=1e-4)
    assert np.isfinite(frame.color).all()


def test_the_weights_of_lines_and_points_are_those_of_their_own_vertices(backend):
    scene = cuvis.Scene(
        [cuvis.Lines([(-0.04, 0, 1), (0.04, 0, 1)], [(0, 1)], width=4), cuvis.Points([(0, 0.04, 1)], size=2)]
    )
    frame = cuvis.render(scene, studio.camera(8, 10), backend=backend, outputs="barycentrics")
    along = (np.arange(8) + 0.5) / 8
    np.testing.assert_allclose(frame.barycentrics[3:7], [np.column_stack([1 - along, along, 0 * along])] * 4, atol=1e-6)
    assert frame.barycentrics[8:, 3:5].reshape(-1, 3).tolist() == [[1, 0, 0]] * 4


@pytest.mark.parametrize("orthographic", [False, True])
def test_depth_keeps_its_precision_on_what_turns_under_a_rolling_shutter(backend, orthographic):
    wall = cuvis.Mesh([(-1, -1, 1), (1, -1, 1), (1, 1, 1), (-1, 1, 1)], studio.QUAD)
    scene = cuvis.Scene(
        [cuvis.Instance(wall, cuvis.Keyframes([-0.1, 0.1], [studio.turned(-80, 1), studio.turned(80, 1)]))]
    )
    make, view = (cuvis.Camera.orthographic, {"height": 1.5}) if orthographic else (cuvis.Camera.look_at, {"fov": 20})
    camera = make((0, 0, 5), (0, 0, 0), size=(5, 24), readout=0.03, **view)
    angles = np.radians(800 * 0.03 * studio.pixel_centres(24) / 24)
    np.testing.assert_allclose(
        cuvis.render(scene, camera, backend=backend, outputs="depth").depth[:, 2], 5 - 1 / np.cos(angles), rtol=2e-6
    )
