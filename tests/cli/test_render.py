"""`cuvis render` against the library, and against where things must land."""

import errno
import io
import signal
import sys

import numpy as np
import pytest
import tifffile
from cuvis.cli import main
from cuvis.cli.render import render as command
from PIL import Image
from support.command import QUICKEST_BACKEND, contents, run, start, write_cube

import cuvis

FRONT = ("--eye", "0,0,5", "--target", "0,0,0")


@pytest.fixture(autouse=True)
def cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return cuvis.load(write_cube(tmp_path))


def render(*flags, source="cube.obj", status=0):
    return run(
        "render", source, "-o", "out.png", "--size", "32x24", "--backend", QUICKEST_BACKEND, *flags, status=status
    )


def drawn(*flags, source="cube.obj"):
    render(*flags, source=source)
    return np.asarray(Image.open("out.png"))


def label(name, *flags):
    render("--outputs", name, *flags)
    return tifffile.imread(f"out.{name}.tiff")


def test_a_model_is_framed(cube, backend):
    render("--outputs", "image,depth", "--backend", backend)
    frame = cuvis.render(cube, cuvis.Camera.framing(cube, size=(32, 24)), outputs=("image", "depth"), backend=backend)
    assert frame.depth.any()
    assert np.array_equal(Image.open("out.png"), frame.image)
    assert np.array_equal(tifffile.imread("out.depth.tiff"), frame.depth)


@pytest.mark.parametrize(
    ("camera", "options"),
    [
        ({"fov": 55, "up": (1, 1, 0), "near": 4.2, "far": 5.5}, {}),
        ({"lens_radius": 0.4, "focus_distance": 3, "blades": 5}, {"samples": 5, "seed": 3, "shade_per": "pixel"}),
        ({"focal_length": 30, "sensor_width": 24, "f_stop": 2, "meters_per_unit": 0.02}, {"bounding": "box"}),
        ({}, {"shading": "diffuse", "filter": "gaussian", "exposure": -1, "tone_map": "neutral"}),
        ({}, {"style": "hidden-line", "background": (0.25, 0.5, 1)}),
    ],
)
def test_each_option_is_a_flag(cube, camera, options):
    flags = []
    for name, value in (camera | options).items():
        flags += [f"--{name.replace('_', '-')}", ",".join(map(str, value)) if isinstance(value, tuple) else value]
    expected = cuvis.Camera.look_at((-3, 2, 4), (0, -0.5, 0), size=(32, 24), **camera)
    image = drawn("--eye", "-3, 2, 4", "--target", "0,-1/2,0", *flags)
    assert np.array_equal(image, cuvis.render(cube, expected, backend=QUICKEST_BACKEND, **options).image)


def test_flags_change_the_inputs_own_camera():
    scene = cuvis.example("propeller")
    for flags, camera in [
        (["--fov", 50], scene.cameras[0].replace(size=(32, 24), fov=50)),
        (["--camera", "none"], cuvis.Camera.framing(scene, size=(32, 24))),
        (["--eye", "9,2,3"], cuvis.Camera.look_at((9, 2, 3), scene.bounds.mean(axis=0), size=(32, 24))),
        (["--eye", "9,2,3", "--camera", 0], scene.cameras[0].replace(size=(32, 24), eye=(9, 2, 3))),
    ]:
        expected = cuvis.render(scene, camera, samples=1, backend=QUICKEST_BACKEND).image
        assert np.array_equal(drawn("--samples", 1, *flags, source="propeller"), expected), flags


def test_vectors_and_sizes_need_no_quotes():
    expected = drawn("--eye", "-3,2,-4", "--target", "0,0.5,0", "--size", "20x10")
    assert np.array_equal(drawn(*["--eye", "-3,", "2,", "-4", "--target", 0, ".5", 0, "--size", 20, "x", 10]), expected)


@pytest.mark.parametrize(
    ("typed", "name", "value"),
    [
        ("--eye [1, -2, 3] bokeh", "eye", (1, -2, 3)),
        ("--eye=-1, 2, 3 bokeh", "eye", (-1, 2, 3)),
        ("--background 0.2, 0.4, 1 bokeh", "background", (0.2, 0.4, 1)),
        ("--outputs image, depth bokeh", "outputs", ("image", "depth")),
        ("--formats depth=png, flow=flo bokeh", "formats", {"depth": "png", "flow": "flo"}),
    ],
)
def test_a_list_that_the_shell_split_is_joined(typed, name, value):
    given = command.make_context("render", [*typed.split(), "-o", "a.png"]).params
    assert (given[name], given["source"]) == (value, "bokeh")


def test_move_is_per_second():
    flow = label("flow", *FRONT, "--move", "-1,2,0", "--flow-to", "1/10")
    focal = 12 / np.tan(np.radians(20))
    assert flow[12, 16] == pytest.approx((-0.1 * focal / 4, -0.2 * focal / 4), abs=1e-3)


def test_spin_turns_counter_clockwise_about_the_middle(tmp_path):
    (tmp_path / "cube.obj").write_text("v 9 -1 0\nv 11 -1 0\nv 11 1 0\nv 9 1 0\nf 1 2 3 4\n")
    view = ("--eye", "10,0,5", "--spin", 60, "--time", 0.5)
    assert label("normal", *view)[12, 16] == pytest.approx((0.5, 0, 0.75**0.5), abs=1e-5)
    assert label("position", *view, "--size", "33x25")[12, 16] == pytest.approx((10, 0, 0), abs=1e-4)


def test_motion_blurs_only_with_a_shutter():
    def soft_pixels(*flags):
        return np.count_nonzero(drawn(*FRONT, "--move", "48,0,0", *flags)[..., 3] % 255)

    assert soft_pixels("--shutter", "1/48") > 2 * soft_pixels()
    assert "--shutter" in render("--spin", 90).stderr


def test_focus_at_takes_the_depth_of_that_pixel():
    lens = ("--eye", "3,2,5", "--lens-radius", 0.5)
    depth = float(label("depth", *lens)[9, 19])
    assert np.array_equal(drawn(*lens, "--focus-at", "19,9"), drawn(*lens, "--focus-distance", depth))
    assert "only the background" in render(*lens, "--focus-at", "0,0", status=1).stderr
    assert "only with a lens" in render("--focus-at", "16,12").stderr


def test_height_makes_the_view_orthographic():
    depth = label("depth", *FRONT, "--height", 4, "--near", 0)
    assert np.count_nonzero(depth) == 12 * 12 and depth[12, 16] == pytest.approx(4)


def test_formats_and_previews():
    render(*FRONT, "--outputs", "image,depth,normal", "--formats", "depth=png", "--depth-scale", 5000, "--preview")
    assert np.asarray(Image.open("out.depth.png"))[12, 16] == 20000
    assert sorted(contents(".")) == [
        *("cube.obj", "out.depth.png", "out.depth.preview.png", "out.normal.preview.png", "out.normal.tiff", "out.png")
    ]


def test_what_it_says():
    assert render("--backend", "auto").stderr.splitlines()[-2].startswith("Using the ")
    assert render().stderr == "Wrote out.png\n"
    assert render("--quiet").output == ""
    assert run("-q", "render", "cube.obj", "-o", "out.png", "--size", "4x4", "--backend", "numpy").output == ""
    assert "samples tested" in render("--stats").stdout


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        (["--size", "1920"], 2, "--size"),
        (["--size", "0x5"], 2, "--size"),
        (["--size", "99999x99999"], 2, "16384"),
        (["--samples", 5000], 2, "--samples"),
        (["--samples", "1e2"], 2, "not a valid whole number"),
        (["--width", 64], 2, "'--size'"),
        (["--exposure", 1000], 2, "--exposure"),
        (["--shutter", "20ms"], 2, "'20ms'"),
        (["--formats", "image=jpg"], 2, "its suffix picks the format"),
        (["-o", "~no-such-user/out.png"], 1, "does not exist"),
        (["--eye", "1,2"], 2, "--eye"),
        (["--eye", "1,2,nan"], 2, "--eye"),
        (["--eye", "1,2,3", "--target", "1,2,3"], 2, "--eye and --target"),
        (["--up", "0,0,0", "--spin", 1], 2, "--up"),
        (["--fov", 180], 2, "--fov"),
        (["--fov", 30, "--focal-length", 50], 2, "--fov and --focal-length"),
        (["--near", 2, "--far", 1], 2, "--far"),
        (["--blades", 2], 2, "--blades"),
        (["--shutter", "1/0"], 2, "--shutter"),
        (["--shutter", "0,5"], 2, "decimals with a point"),
        (["--height", 2, "--lens-radius", 1], 2, "--lens-radius"),
        (["--focus-at", "32,0"], 2, "outside the 32x24 image"),
        (["--camera", 0], 2, "has no camera"),
        (["--outputs", "image,dept"], 2, "did you mean 'depth'"),
        (["--outputs", "flow"], 2, "--flow-to"),
        (["--style", "wirefame"], 2, "did you mean 'wireframe'"),
        (["--background", "255,255,255"], 2, "#rrggbb"),
        (["--formats", "depth=png"], 2, "not among the outputs"),
        (["-o", "out.bmp"], 2, "out.bmp"),
        (["-o", "nowhere/out.png"], 1, "nowhere/out.png"),
        (["--animation", "walk"], 1, "cube.obj"),
        (["--outputs", "image,depth", "--formats", "png", "--depth-scale", "1e6"], 1, "does not fit"),
    ],
)
def test_a_failure_names_its_cause_and_changes_nothing(tmp_path, flags, status, said):
    (tmp_path / "out.png").write_text("earlier")
    before = contents(tmp_path)
    assert said in render(*flags, status=status).stderr
    assert contents(tmp_path) == before


def test_an_unwritable_output_is_found_before_the_input_is_read(tmp_path):
    (tmp_path / "out.depth.tiff").mkdir()
    assert "out.depth.tiff" in render("--outputs", "image,depth", source="missing.obj", status=1).stderr
    assert "missing.obj" in render(source="missing.obj", status=1).stderr


@pytest.mark.parametrize("texture", ["out.png", "out.sharp.png"])
def test_the_input_is_not_overwritten(tmp_path, texture):
    Image.new("RGB", (2, 2), "red").save(texture)
    (tmp_path / "a.mtl").write_text(f"newmtl a\nmap_Kd {texture}\n")
    (tmp_path / "a.obj").write_text("mtllib a.mtl\nusemtl a\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1\n")
    before = contents(tmp_path)
    assert "part of the input" in render("--outputs", "image,sharp", source="a.obj", status=1).stderr
    assert contents(tmp_path) == before


def test_confine(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/link.obj").symlink_to(tmp_path / "cube.obj")
    render(source="inner/link.obj")
    assert "confine" in render("--confine", source="inner/link.obj", status=1).stderr


def test_a_write_that_fails_midway_leaves_the_earlier_output(tmp_path):
    render("--outputs", "image,normal")
    before = contents(tmp_path)
    flags = ["--size", "64x64", "--outputs", "image,normal", "--backend", "numpy", "-q"]
    process = start("render", "cube.obj", "-o", "out.png", *flags, largest_file=20000)
    assert process.communicate()[1].startswith("Error: cannot write out.normal.tiff")
    assert process.returncode == 1 and contents(tmp_path) == before


@pytest.mark.parametrize("is_closed", [True, False])
def test_it_draws_though_standard_error_is_closed_or_full(tmp_path, monkeypatch, capsys, is_closed):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(sys, "stderr", None if is_closed else Full())
    with pytest.raises(SystemExit) as exited:
        main(["render", "cube.obj", "-o", "out.png", "--size", "4x4"])
    assert exited.value.code == 0 and (tmp_path / "out.png").exists() and not capsys.readouterr().out


def test_ctrl_c_leaves_no_file(tmp_path):
    flags = ["--size", "4000x4000", "--samples", 4096, "--lens-radius", 0.3]
    process = start("render", "cube.obj", "-o", "out.png", *flags)
    try:
        assert any(line.startswith("Using the") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].split() == ["Interrupted."]
    finally:
        process.kill()
    assert process.returncode == 130 and list(contents(tmp_path)) == ["cube.obj"]


def test_a_height_that_is_meant_as_pixels_gets_a_warning():
    assert "--size for pixels" in render("--height", 1080).stderr
    assert "--size" not in render("--height", 4).stderr
