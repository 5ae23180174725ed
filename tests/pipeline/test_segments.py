"""The segments that jobs hold, against the true paths."""

import numpy as np
import pytest
from support import studio

import cuvis
from cuvis.pipeline.settings import Settings
from cuvis.pipeline.shots import Shot
from cuvis.scene.tracks import Spin, matrices_at

SIZE = (1920, 1080)
CUBE = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], float)


def cube(scale=1.0):
    return cuvis.Mesh(CUBE * scale, [(0, 1, 2), (3, 4, 5), (5, 6, 7)])


def job_for(items, camera, labels=False):
    renderer = cuvis.Renderer(cuvis.Scene(items), backend="numpy")
    shot, settings = (
        Shot(renderer._scene, camera, 0.0),
        Settings({**cuvis.Renderer.render.__kwdefaults__, "samples": 16}),
    )
    return shot.labels(settings, None) if labels else shot.picture(settings, pinhole=False)


def worst_error(job, index, item, camera, points):
    """In pixels, over the points that are in view."""
    shares = studio.pixel_centres(997) / 997 + 0.5
    times = (shares - 0.5) * (camera.shutter + camera.readout)
    draws = job.draws[job.draws["item"] == index]
    draws = draws[np.searchsorted(draws["time_begin"], shares, side="right") - 1]
    begin, end = (
        job.poses["precise_view_from_local"][draws[key]].reshape(-1, 3, 4) for key in ("pose_begin", "pose_end")
    )
    drawn = begin + (end - begin) * ((shares - draws["time_begin"]) * draws["time_scale"])[:, None, None]
    true = camera._projection @ (np.linalg.inv(camera.poses(times)) @ matrices_at(item._motion, times))[:, :3]
    drawn, true = (matrices @ np.c_[points, np.ones(len(points))].T for matrices in (drawn, true))
    pixels = true[:, :2] / true[:, 2:]
    seen = (true[:, 2] > 0) & (np.abs(pixels) < np.array(SIZE)[:, None] / 2).all(axis=1)
    return np.linalg.norm(drawn[:, :2] / drawn[:, 2:] - pixels, axis=1)[seen].max(initial=0)


def random_keys(rng):
    poses = [studio.moved(*rng.normal(size=3)) @ studio.turned(rng.uniform(-80, 80), rng.integers(3)) for _ in range(3)]
    return cuvis.Keyframes(
        np.sort(rng.uniform(-1, 1, 3)), poses, interpolation=rng.choice(["linear", "linear", "step"])
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("labels", "bound"), [(False, 0.1), (True, 0.005)])
def test_chords_stay_within_the_bound(seed, labels, bound):
    rng = np.random.default_rng(seed)
    motions = [np.eye(4), random_keys(rng), random_keys(rng), Spin(degrees_per_second=720, axis=rng.normal(size=3))]
    items = [cuvis.Instance(cube(), motion) for motion in motions]
    eye = cuvis.Keyframes([-1, 0.1, 1], rng.normal(size=(3, 3)) + np.array([0, 0, 9])) if seed % 2 else (1, 2, 9)
    camera = cuvis.Camera.look_at(eye, (0, 0, 0), size=SIZE, **{"readout" if labels else "shutter": 1})
    job = job_for(items, camera, labels)
    errors = [worst_error(job, index, item, camera, CUBE) for index, item in enumerate(items)]
    assert bound / 4 < max(errors) <= 1.05 * bound


def test_a_floor_that_runs_behind_an_orbiting_camera():
    floor = cuvis.Instance(cuvis.Mesh(CUBE[[0, 1, 5, 4]] * (500, 0, 500), studio.QUAD), np.eye(4))
    pose = cuvis.Camera.look_at((0, 1, 8), (0, 0, 0), size=SIZE).poses(0)[0]
    camera = cuvis.Camera._from_track(Spin(degrees_per_second=10, inner=pose), size=SIZE, shutter=1)
    job = job_for([floor], camera)
    points = np.random.default_rng(0).uniform(-8, 8, (400, 3)) * (1, 0, 1)
    assert 0 < worst_error(job, 0, floor, camera, points) <= 0.1
    assert len(job.draws) <= 64


def test_items_pay_only_for_their_own_motion():
    spin = Spin(degrees_per_second=720)
    items = [
        cuvis.Instance(cube(), spin),
        cube(),
        cuvis.Instance(cube(), studio.sliding(50)),
        cuvis.Instance(cube(), cuvis.Keyframes([2, 3], [np.eye(4), studio.turned(90)])),
        cuvis.Instance(cube(), Spin(degrees_per_second=5)),
        cuvis.Instance(cube(), Spin(degrees_per_second=720, pivot=(99, 0, 0), inner=studio.moved(99))),
    ]
    job = job_for(items, cuvis.Camera.look_at((0, 0, 9), (0, 0, 0), size=SIZE, shutter=1))
    spinning, still, sliding, waiting, slow, unseen = job.items["draw_count"]
    assert 100 < spinning < 500
    assert still == sliding == waiting == 1
    assert slow <= 4
    assert unseen <= 8
    draws = job.draws[job.items["first_draw"]]
    assert (draws["pose_begin"] == draws["pose_end"]).tolist() == [False, True, False, True, False, False]


def test_items_that_move_together_share_their_segments():
    def keys(offset):
        return cuvis.Keyframes([-0.5, 0.5], [studio.turned(angle) @ offset for angle in (0, 100)])

    items = [cuvis.Instance(cube(), keys(np.eye(4))), cuvis.Instance(cube(0.01), keys(studio.moved(z=1)))]
    job = job_for(items, cuvis.Camera.look_at((0, 0, 9), (0, 0, 0), size=SIZE, shutter=1))
    large, small = (job.draws["time_begin"][job.draws["item"] == index] for index in range(2))
    assert len(large) > 10
    np.testing.assert_array_equal(large, small)


def test_draws_tile_the_exposure_whatever_the_keys():
    times = [-0.5, np.nextafter(-0.5, 0), -0.2, -0.2 + 1e-12, *np.linspace(0, 0.4, 6000), np.nextafter(0.5, 0), 0.5]
    keys = cuvis.Keyframes(times, [studio.turned(k % 7) for k in range(len(times))])
    draws = job_for([cuvis.Instance(cube(), keys)], studio.camera(8, 8, studio.moved(z=9), shutter=1)).draws
    assert 1000 < len(draws) <= 4096
    assert (draws["time_begin"][0], draws["time_end"][-1]) == (0, 2)
    np.testing.assert_array_equal(draws["time_begin"][1:], draws["time_end"][:-1])
    assert (draws["time_begin"] < np.minimum(draws["time_end"], 1)).all()
    assert np.isfinite(draws["time_scale"]).all()


def test_too_many_turns_are_capped_with_a_warning():
    with pytest.warns(cuvis.CuvisWarning, match="turns too often"):
        job = job_for([cuvis.Instance(cube(), Spin(degrees_per_second=1e9))], studio.camera(8, 8, shutter=1))
    assert len(job.draws) == 4096


def test_a_crowd_of_tracks_moves_as_each_would_alone():
    rng = np.random.default_rng(0)
    shared = random_keys(rng)
    motions = [shared, shared, np.eye(4), Spin(degrees_per_second=40), *(random_keys(rng) for _ in range(40))]
    motions += [cuvis.Keyframes(shared.times, random_keys(rng).values) for _ in range(5)]
    items = [cuvis.Instance(cube(), motion) for motion in motions]
    camera = cuvis.Camera.look_at((1, 2, 12), (0, 0, 0), size=SIZE, shutter=1)
    job = job_for(items, camera)
    assert max(worst_error(job, index, item, camera, CUBE) for index, item in enumerate(items)) <= 0.105


def test_a_crowd_that_stands_still_shares_the_cameras_segments():
    rng = np.random.default_rng(0)
    mesh = cube(0.2)
    items = [cuvis.Instance(mesh, studio.moved(x, 0, z)) for x, z in rng.uniform(-9, 9, (400, 2))]
    eye = cuvis.Keyframes([-1, 1], [(-1, 2, 7), (1, 2, 7)])
    camera = cuvis.Camera.look_at(eye, (0, 0, 0), size=SIZE, shutter=1)
    job = job_for(items, camera)
    assert len(set(job.items["draw_count"])) == 1
    assert 0.01 < max(worst_error(job, index, items[index], camera, CUBE / 5) for index in range(0, 400, 8)) <= 0.1


@pytest.mark.parametrize("degrees", [6, 10, 20, 30])
def test_few_segments_line_up_with_the_layers(degrees):
    camera = cuvis.Camera.look_at((0, 0, 9), (0, 0, 0), size=SIZE, shutter=1, lens_radius=2, focus_distance=2)
    job = job_for([cuvis.Instance(cube(), Spin(degrees_per_second=degrees))], camera)
    assert len(job.draws) in (2, 4, 8, 16)
    first, last = (np.searchsorted(job.draws["time_begin"], job.layers[end][:, 4], "right") for end in ("low", "high"))
    np.testing.assert_array_equal(first, last)
