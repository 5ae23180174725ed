import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from cuvis import CuvisError, DirectionalLight, Instance, Keyframes, Mesh, Points, SpotLight
from cuvis.scene import rotations
from cuvis.scene.tracks import Deformation, Spin, Track, chain

DOT = Points([(0, 0, 0)])


def trs(translation=(0, 0, 0), turn=None, scale=(1, 1, 1)):
    matrix = np.diag([*scale, 1.0])
    matrix[:3, :3] = (Rotation.identity() if turn is None else turn).as_matrix() @ matrix[:3, :3]
    matrix[:3, 3] = translation
    return matrix


def about_y(degrees):
    return Rotation.from_euler("y", degrees, degrees=True)


def track(times, matrices, **options):
    return Instance(DOT, Keyframes(times, matrices, **options))._track


def test_quaternions_agree_with_scipy():
    turns = Rotation.concatenate([Rotation.random(200, rng=0), Rotation.from_rotvec(np.pi * np.eye(3))])
    np.testing.assert_allclose(rotations.matrix_from_quaternion(turns.as_quat()), turns.as_matrix(), atol=1e-14)
    found = rotations.quaternion_from_matrix(turns.as_matrix())
    np.testing.assert_allclose(np.abs((found * turns.as_quat()).sum(axis=1)), 1)


@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1), (1, 1, -1), (-1, -1, -1)])
@pytest.mark.parametrize("seed", range(3))
def test_matrices_move_by_translation_slerp_and_scale(seed, signs):
    rng = np.random.default_rng(seed)
    times, turns = np.cumsum(rng.uniform(0.1, 1, 5)), Rotation.random(5, rng=seed)
    moves, scales = rng.normal(size=(5, 3)), rng.uniform(0.2, 3, (5, 3)) * signs
    keys = [trs(*key) for key in zip(moves, turns, scales, strict=True)]
    asked = rng.uniform(times[0] - 1, times[-1] + 1, 40)

    def between(values):
        return np.array([np.interp(asked, times, column) for column in values.T]).T

    slerped = Slerp(times, turns)(asked.clip(times[0], times[-1]))
    expected = [trs(*key) for key in zip(between(moves), slerped, between(scales), strict=True)]
    np.testing.assert_allclose(track(times, keys).at(asked), expected, atol=1e-12)
    np.testing.assert_array_equal(track(times, keys).at(times), keys)


def test_a_rotation_takes_the_shorter_arc():
    halfway = track([0, 1], [trs(), trs(turn=about_y(270))]).at([0.5])[0]
    np.testing.assert_allclose(halfway, trs(turn=about_y(-45)), atol=1e-14)


@pytest.mark.parametrize("end", [(-1, 1, 1), (1, -1, 1), (1, 1, -1), (0, 0, 0), (0, 1, 0), (1, 0, 1)])
def test_a_scale_to_or_through_zero_does_not_turn(end):
    keys = [trs(turn=about_y(70)), trs(turn=about_y(70), scale=end)]
    np.testing.assert_allclose(track([0, 1], keys).at([0.25])[0], 0.75 * keys[0] + 0.25 * keys[1], atol=1e-12)
    np.testing.assert_allclose(track([0, 1], keys[::-1]).at([0.75])[0], 0.75 * keys[0] + 0.25 * keys[1], atol=1e-12)


def test_steps_are_continuous_from_the_right():
    steps = track([0, 1], [trs(), trs((1, 0, 0))], interpolation="step")
    assert steps.at([-1, 0.5, np.nextafter(1, 0), 1, 2])[:, 0, 3].tolist() == [0, 0, 0, 1, 1]


def test_keys_that_never_change_are_still():
    instance = Instance(DOT, Keyframes([0, 1], [trs((1, 2, 3))] * 2))
    assert instance._track is None
    np.testing.assert_array_equal(instance.transform_at(7), trs((1, 2, 3)))


def test_spin_never_stops_and_turns_about_its_pivot():
    spin = Spin((0, 1, 0), 90, (1, 0, 0), (0, 2, 0), trs((2, 0, 0)))
    assert isinstance(spin, Track)
    np.testing.assert_allclose(spin.at([0, 1, 401])[:, :3, 3], [(2, 0, 0), (1, 1, -1), (1, 401, -1)], atol=1e-12)


def test_a_chain_gathers_knots_and_turn_rates():
    both = chain(
        Spin(degrees_per_second=-90), Spin(degrees_per_second=30, inner=track([1, 2], [trs(), trs((1, 0, 0))]))
    )
    assert (both.knots.tolist(), both.turn_rate) == ([1, 2], 120)
    np.testing.assert_allclose(both.at([3])[0, :3, 3], (-1, 0, 0), atol=1e-12)


def test_keyframed_vertices():
    start = np.eye(3, dtype=np.float32)
    mesh = Mesh(Keyframes([-1, 1, 2], [start, 3 * start, start * np.nan]), [(0, 1, 2)])
    assert isinstance(mesh._deformation, Deformation)
    np.testing.assert_array_equal(mesh._rest_positions, 2 * start, strict=True)
    np.testing.assert_array_equal(mesh._deformation.at(1).positions, 3 * start)
    np.testing.assert_array_equal(mesh._deformation.at(-5).positions, start)


def test_a_light_takes_a_matrix_at_once_and_keeps_a_track():
    spot = SpotLight((1, 0, 0), (0, 0, -3))._moved_by(trs((0, 5, 0), about_y(90), (2, 2, 2)))
    np.testing.assert_allclose([spot.position, spot.direction], [(0, 5, -2), (-1, 0, 0)], atol=1e-14)
    assert spot._track is None
    spin = Spin(degrees_per_second=1)
    assert DirectionalLight((0, 0, 1))._moved_by(spin)._track is spin


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Keyframes([], []), "one time or more"),
        (lambda: Keyframes([0, 2, 2], [1, 2, 3]), "2 follows 2"),
        (lambda: Keyframes([0, np.nan], [1, 2]), "finite"),
        (lambda: Keyframes([0, 1], [1, 2, 3]), "each of the 2 times"),
        (lambda: Keyframes([0, 1], [np.eye(3), np.eye(4)]), "differ in length"),
        (lambda: Keyframes([0], [1], interpolation="liner"), "did you mean 'linear'"),
        (lambda: Keyframes([0, 1], [trs(), trs(scale=(2, 1, 1)) @ trs(turn=about_y(30))]), r"values\[1\] has shear"),
        (lambda: Instance(DOT, Keyframes([0], [(1, 2, 3)])), "4x4"),
        (lambda: Instance(DOT, trs((1, 2, 3)).T), "transpose"),
        (lambda: Instance(DOT, np.eye(3)), r"transform must have shape \(4, 4\)"),
        (lambda: Instance(DOT, trs((np.inf, 0, 0))), "finite"),
        (lambda: Instance(DOT, trs(), id=2**31), "id"),
        (lambda: Instance(Instance(DOT, trs()), trs()), "use its .mesh"),
        (lambda: Points(Keyframes([0], [(1, 2, 3)])), r"\(N, 3\)"),
    ],
)
def test_bad_motion(make, message):
    with pytest.raises(CuvisError, match=message):
        make()
