"""Faults in what is given to a Renderer, and the choice of a backend."""

import warnings

import numpy as np
import pytest
from support import studio

import cuvis
from cuvis.backends import choice, cuda
from cuvis.options import OUTPUTS

SCENE = cuvis.Scene([studio.card(-9, -9, 9, 9), cuvis.Points([(0, 0, 2)])])
CAMERA = studio.camera(4, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples"),
        ({"samples": 4097}, "samples"),
        ({"samples": 2.5}, "samples"),
        ({"time": np.nan}, "time"),
        ({"seed": "x"}, "seed"),
        ({"outputs": ("image", "dpeth")}, "did you mean 'depth'"),
        ({"outputs": ()}, "outputs"),
        ({"outputs": None}, "outputs"),
        ({"outputs": np.array(3)}, "outputs"),
        ({"filter": np.zeros((99, 99))}, r"\Aunknown filter .{,200}\Z"),
        ({"outputs": "flow"}, "flow_to"),
        ({"outputs": "flow", "flow_to": np.inf}, "flow_to"),
        ({"flow_camera": studio.camera(5, 4)}, "flow_camera has size"),
        ({"flow_camera": 3}, "flow_camera"),
        ({"shading": "PBR"}, "did you mean 'pbr'"),
        ({"shade_per": 1}, "shade_per"),
        ({"filter": "gauss"}, "did you mean 'gaussian'"),
        ({"exposure": 1e9}, "exposure"),
        ({"tone_map": "aces"}, "tone_map"),
        ({"background": (1, 2)}, "background"),
        ({"style": "hidden_line"}, "did you mean 'hidden-line'"),
        ({"bounding": None}, "bounding"),
        ({"stats": "yes"}, "stats"),
        ({"on_device": True}, "on_device needs the 'cuda' backend"),
        ({"progress": True}, "progress"),
        ({"backend": "gpu"}, "backend"),
        ({"threads": 0}, "threads"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(cuvis.CuvisError, match=message):
        cuvis.render(SCENE, CAMERA, **{"backend": "numpy", **options})


def test_wrong_scenes_and_cameras():
    renderer = cuvis.Renderer(SCENE, backend="numpy")
    for call, message in (
        (lambda: cuvis.Renderer("fox.glb"), "cuvis.load"),
        (lambda: cuvis.Renderer(SCENE.items[0]), "Scene"),
        (lambda: cuvis.Scene(np.array(3)), "items"),
        (lambda: CAMERA.poses("now"), "times"),
        (lambda: cuvis.Camera.from_opencv(np.diag([9, 9, 1e308]), np.eye(4), size=(9, 9)), "K is too extreme"),
        (
            lambda: cuvis.Camera.framing(cuvis.Scene(cuvis.Points([[1e308] * 3, [-1e308] * 3])), size=(4, 4)),
            "too large",
        ),
        (lambda: CAMERA.focus_distance_at(None), "time"),
        (lambda: cuvis.Camera.framing(SCENE, size=(4, 4), near=np.ones(2)), "near"),
        (lambda: renderer.render([CAMERA]), "render_many"),
        (lambda: renderer.render_many(CAMERA), "list of cameras"),
        (lambda: renderer.render_many([]), "empty"),
        (lambda: renderer.render_many([CAMERA, None]), r"cameras\[1\]"),
        (lambda: renderer.render_many([CAMERA, studio.camera(4, 5)]), r"cameras\[1\] has size"),
        (lambda: renderer.render_many([CAMERA], flow_camera=[CAMERA] * 2), "flow_camera"),
        (lambda: renderer.render(CAMERA, progress=lambda share: renderer.render(CAMERA)), "progress"),
    ):
        with pytest.raises(cuvis.CuvisError, match=message):
            call()


def test_a_bad_update_changes_nothing(backend):
    renderer = cuvis.Renderer(SCENE, backend=backend)
    before = renderer.render(CAMERA, outputs="depth")
    away = studio.moved(z=5)
    for index, changes, message in (
        (2, {"transform": away}, "index"),
        (0, {}, "needs"),
        (0, {"transform": away, "positions": np.zeros((3, 3))}, r"positions must have shape \(4, 3\)"),
        (0, {"positions": cuvis.Keyframes([0, 1], np.zeros((2, 5, 3)))}, r"positions must have shape \(4, 3\)"),
        (0, {"positions": np.zeros((4, 3)), "transform": away.T}, "transform"),
        (0, {"positions": np.zeros((4, 3)), "normals": np.zeros((9, 3))}, "normals"),
        (1, {"normals": np.zeros((1, 3))}, "Points"),
    ):
        with pytest.raises(cuvis.CuvisError, match=message):
            renderer.update(index, **changes)
    studio.assert_same_frames(renderer.render(CAMERA, outputs="depth"), before)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::cuvis.CuvisWarning")
@pytest.mark.parametrize("seed", range(12))
def test_extreme_values_give_finite_frames_or_a_clear_error(backend, seed):
    rng = np.random.default_rng(seed)

    def extreme():
        return float(rng.choice([1e-300, 1e-30, 1e-8, 1, 1, 1, 1, 1e8, 1e30, 1e300]))

    corners = studio.card_corners(-9, -9, 9, 9)
    broken = np.where(rng.random((4, 3)) < 0.2, rng.choice([np.nan, np.inf]), corners * extreme())
    with np.errstate(all="ignore"):
        keys = cuvis.Keyframes([0, extreme()], [np.eye(4), studio.moved(extreme()) @ studio.turned(50)])
        items = [
            cuvis.Instance(cuvis.Mesh(cuvis.Keyframes([-1, 1], [corners, broken]), studio.QUAD), keys),
            cuvis.Instance(cuvis.Lines(broken, [(0, 1), (2, 2)]), np.diag([extreme(), extreme(), 0, 1])),
        ]
    options = {name: extreme() for name in ("shutter", "readout", "lens_radius", "near") if rng.random() < 0.5}
    camera = CAMERA.replace(focus_distance=extreme(), **options)
    style = rng.choice(["solid", "hidden-line"])
    try:
        frame = cuvis.render(
            cuvis.Scene(items), camera, backend=backend, outputs=OUTPUTS, flow_to=extreme(), samples=2, style=style
        )
    except cuvis.CuvisError as error:
        assert "too large" in str(error)
        return
    for name in OUTPUTS:
        assert np.isfinite(getattr(frame, name)).all(), name


@pytest.fixture
def without(monkeypatch):
    """Makes the named backends fail to open, on a machine with a GPU or with none."""

    def arrange(*broken, gpu):
        original = choice._open

        def opening(name, threads):
            if name in broken:
                raise cuvis.CuvisError(f"the cure for {name}")
            return original(name, threads)

        monkeypatch.setattr(choice, "_open", opening)
        monkeypatch.setattr(choice, "_said", set())
        monkeypatch.setattr(cuda, "gpu_is_present", lambda: gpu)

    return arrange


@pytest.mark.parametrize("gpu", [False, True])
def test_auto_falls_back_and_says_so_once(without, gpu):
    without("cuda", "cpu", gpu=gpu)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert [cuvis.Renderer(SCENE).backend for _ in range(2)] == ["numpy"] * 2
    assert [str(warning.message).split()[-1] for warning in said] == ["cuda"] * gpu + ["cpu"]


def test_a_named_backend_never_falls_back(without):
    without("cpu", gpu=False)
    with pytest.raises(cuvis.CuvisError, match="the cure for cpu"):
        cuvis.Renderer(SCENE, backend="cpu")


def test_gpu_suggests_cuda_and_not_its_opposite():
    with pytest.raises(cuvis.CuvisError, match="did you mean 'cuda'"):
        cuvis.Renderer(cuvis.Scene([]), backend="gpu")
