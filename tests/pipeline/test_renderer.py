"""What a Renderer keeps between frames, and what it leaves undone."""

import numpy as np
import pytest
from support import studio

import cuvis
from cuvis.pipeline import passes
from cuvis.scene.material import LazyImage
from cuvis.scene.tracks import Deformed

POSITIONS, TRIANGLES = studio.ball(4, 6)
CAMERA = cuvis.Camera.look_at((1, 2, 6), (0, 0, 0), size=(20, 14))
BLURRED = CAMERA.replace(shutter=0.5, lens_radius=0.1)
OUTPUTS = ("image", "depth", "instance_id", "normal")


def two_balls(**changes):
    mesh = cuvis.Mesh(POSITIONS, TRIANGLES, normals=POSITIONS)
    second = cuvis.Mesh(changes.get("positions", POSITIONS), TRIANGLES, normals=changes.get("normals", POSITIONS))
    placed = cuvis.Instance(second if changes else mesh, changes.get("transform", studio.moved(1.2)))
    return cuvis.Scene([cuvis.Instance(mesh, studio.moved(-1.2)), placed])


def swelling():
    return cuvis.Keyframes([-1, 0.1, 1], [POSITIONS * 0.5, POSITIONS, POSITIONS * (1, 2, 1)])


@pytest.mark.parametrize("batch", [2, 100])
def test_many_views_equal_each_one(backend, batch, monkeypatch):
    monkeypatch.setattr(passes, "_BATCH_DEFORMED_VIEWS", batch)
    renderer = cuvis.Renderer(two_balls(positions=swelling()), backend=backend)
    cameras = [CAMERA, BLURRED.replace(eye=(4, 0, 4)), CAMERA.replace(readout=0.3, fov=30)]
    options = {"outputs": (*OUTPUTS, "sharp", "flow", "flow_visible"), "time": 0.2, "flow_to": 0.4, "samples": 4}
    frames = renderer.render_many(iter(cameras), flow_camera=cameras[::-1], **options)
    assert frames.image.shape == (3, 14, 20, 4)
    for index, camera in enumerate(cameras):
        studio.assert_same_frames(frames[index], renderer.render(camera, flow_camera=cameras[2 - index], **options))


@pytest.mark.parametrize(
    "changes",
    [
        {"transform": studio.moved(0, 1) @ np.diag([-1, 0.5, 1, 1])},
        {"transform": studio.sliding(100)},
        {"positions": POSITIONS * (0.5, 1.5, 1)},
        {"positions": swelling()},
        {"normals": POSITIONS[:, ::-1]},
        {"positions": POSITIONS + 5e6, "normals": -POSITIONS, "transform": studio.moved(-5e6, -5e6, -5e6)},
    ],
)
def test_an_update_equals_a_fresh_renderer_and_can_be_undone(backend, changes):
    scene = two_balls()
    renderer = cuvis.Renderer(scene, backend=backend)
    options = {"outputs": OUTPUTS, "samples": 2, "time": 0.2}
    before = renderer.render(BLURRED, **options)
    kept = before.image.copy()
    renderer.update(1, **changes)
    after = renderer.render(BLURRED, **options)
    assert (after.image != kept).any()
    studio.assert_same_frames(after, cuvis.render(two_balls(**changes), BLURRED, backend=backend, **options))
    np.testing.assert_array_equal(before.image, kept)
    np.testing.assert_array_equal(scene.items[1].mesh.positions, POSITIONS)

    renderer.update(-1, positions=POSITIONS, normals=POSITIONS, transform=studio.moved(1.2))
    studio.assert_same_frames(renderer.render(BLURRED, **options), before)


def test_an_update_keeps_its_own_copy_and_pays_only_for_its_item(backend):
    renderer = cuvis.Renderer(two_balls(), backend=backend)
    uploads = studio.record_calls(renderer, "set_form")
    renderer.update(0, transform=np.eye(4))
    assert not uploads
    for scale in (0.5, 0.7, 0.9):
        positions = (POSITIONS * scale).astype(np.float32)
        renderer.update(0, positions=positions)
    assert [(slot, like) for slot, _, like in uploads] == [(1, 0), (1, 1), (1, 1)]
    positions[:] = 0
    assert (renderer.render(CAMERA, outputs="instance_id").instance_id == 1).any()


def test_an_animation_uses_a_bounded_number_of_forms(backend):
    renderer = cuvis.Renderer(two_balls(positions=swelling()), backend=backend)
    uploads = studio.record_calls(renderer, "set_form")
    camera, options = BLURRED.replace(size=(4, 4)), {"outputs": "image,flow", "samples": 1}
    for time in np.linspace(-0.9, 0.9, 12):
        renderer.render(camera, time=time, flow_to=time + 0.05, **options)
    assert max(slot for slot, _, _ in uploads) <= 6
    uploads.clear()
    renderer.render(camera, time=0.9, flow_to=0.9 + 0.05, **options)
    assert not uploads


def test_deformed_normals_are_used_at_time_zero(backend):
    class Tilted:
        knots, linear = np.zeros(0), False

        def at(self, time):
            return Deformed(studio.card_corners(-9, -9, 9, 9), np.tile((0.6, 0, -0.8), (4, 1)))

    card = studio.card(-9, -9, 9, 9, normals=np.tile((0, 0, -1), (4, 1)))._deformed_by(Tilted())
    frame = cuvis.render(cuvis.Scene([card]), studio.camera(1, 1), backend=backend, outputs="normal")
    np.testing.assert_allclose(frame.normal[0, 0], (0.6, 0, -0.8), atol=1e-4)


def test_textures_are_decoded_once_and_only_when_needed(backend):
    decoded = []

    def image(name, has_alpha=False):
        return LazyImage(lambda: decoded.append(name) or np.full((2, 2, 4), 200, np.uint8), has_alpha)

    wall = image("wall")
    materials = [
        cuvis.Material(
            base_color_texture=wall, normal_texture=image("bumps"), metallic_roughness_texture=image("gloss")
        ),
        cuvis.Material(base_color_texture=cuvis.Texture(wall, wrap="clamp"), alpha_mode="mask"),
        cuvis.Material(base_color_texture=image("leaf", has_alpha=True), alpha_mode="mask"),
    ]
    cards = [studio.card(-9, -9, 9, 9, 1, material, uvs=np.zeros((4, 2))) for material in materials]
    renderer = cuvis.Renderer(cuvis.Scene(cards), backend=backend)
    assert not decoded
    for outputs, new in (("depth", ["leaf"]), ("albedo", ["wall"]), ("normal", ["bumps"]), ("image", ["gloss"])):
        decoded.clear()
        renderer.render(studio.camera(2, 2), outputs=outputs)
        assert decoded == new
    cuvis.render(cuvis.Scene(cards), studio.camera(2, 2), backend=backend)
    assert decoded == ["gloss"]


def test_only_what_was_asked_for_is_drawn(backend):
    renderer = cuvis.Renderer(two_balls(), backend=backend)
    draws = studio.record_calls(renderer, "draw")
    stats = renderer.render(BLURRED, outputs="depth", stats=True).stats
    assert stats["fragments_shaded"] == 0 < stats["samples_hit"] <= stats["samples_tested"]
    frame = renderer.render(CAMERA, outputs=("sharp", "image", "image"))
    assert [list(outputs) for _, outputs, *_ in draws] == [["depth"], ["image"]]
    assert frame.stats is None
    np.testing.assert_array_equal(frame.sharp, frame.image)
    assert not np.shares_memory(frame.sharp, frame.image)


def test_stats_describe_the_picture(backend):
    renderer = cuvis.Renderer(cuvis.Scene([studio.card(-99, -99, 99, 99)]), backend=backend)
    stats = renderer.render(studio.camera(8, 4), outputs="image,depth", shade_per="sample", stats=True).stats
    counts = {"samples_tested", "samples_hit", "triangles_culled", "tiles_culled", "fragments_shaded"}
    assert set(stats) == {*counts, "seconds"}
    assert stats["fragments_shaded"] == 8 * 4 * 4


@pytest.mark.parametrize(
    ("options", "samples"), [({}, 4), ({"readout": 1}, 4), ({"shutter": 1}, 64), ({"f_stop": 2}, 64)]
)
def test_the_default_count_of_samples(options, samples):
    renderer = cuvis.Renderer(two_balls(), backend="numpy")
    draws = studio.record_calls(renderer, "draw")
    renderer.render(CAMERA.replace(size=(1, 1), **options))
    assert draws[0][0][0].view["samples"] == samples


def test_progress_rises_to_one_over_all_passes(backend):
    shares = []
    renderer = cuvis.Renderer(two_balls(), backend=backend)
    renderer.render_many([BLURRED] * 2, outputs="image,sharp,depth", samples=20, progress=shares.append)
    assert len(set(shares)) >= 3
    assert shares == sorted(shares)
    assert shares[0] >= 0
    assert shares[-2] < shares[-1] == 1


def test_the_background_can_be_changed_for_one_frame(backend):
    renderer = cuvis.Renderer(cuvis.Scene([], background=(1, 0, 0)), backend=backend)
    for background, expected in (
        ((0, 1, 0.5, 0.5), [0, 0.5, 0.25, 0.5]),
        ((0, 0, 0, 0), [0] * 4),
        (None, [1, 0, 0, 1]),
    ):
        color = renderer.render(BLURRED, background=background, outputs="color", samples=2).color
        assert color[3, 3].tolist() == expected


def test_many_views_are_a_sequence():
    renderer = cuvis.Renderer(cuvis.Scene([studio.card(-9, -9, 9, 9, depth=5)]), backend="numpy")
    frames = renderer.render_many([studio.camera(2, 2, studio.moved(z=z)) for z in range(3)], outputs="depth")
    assert [frame.depth[0, 0] for frame in frames] == [5, 6, 7]
    assert (len(frames), frames[1:].depth[:, 0, 0].tolist(), frames[-1].depth[0, 0]) == (3, [6, 7], 7)
    assert frames[0]
    with pytest.raises(TypeError, match="render_many"):
        len(frames[0])
