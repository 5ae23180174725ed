"""Each study, run small: what it should find, it finds."""

import numpy as np
import pytest

import cuvis
import cuvis.lab
from cuvis.lab import cameras, scenes
from cuvis.lab.catalog import STUDIES
from cuvis.lab.content import where
from cuvis.lab.experiment import Experiment
from cuvis.lab.model import flatten
from cuvis.lab.studies import coverage_walks

SIZE = (64, 40)
SMALL = {
    "blur": {"samples": (1, 4), "reference_samples": 16},
    "bounds": {"triangle_areas": (10,), "motions": (8,), "blur_circles": (4,), "samples": 4},
    "coverage": {"samples": (1, 4), "reference_samples": 16, "subpixel_bits": (0, 8)},
    "culling": {"cache_sizes": (8,), "layers": (2,)},
    "depth_precision": {},
    "depth_compression": {"triangle_areas": (8, 128), "tile_sizes": (8,), "offset_bits": (12,), "planes": (2,)},
    "ordering": {},
    "transparency": {"layers": (1, 4)},
    "shading": {"lights": (1, 2), "samples": (1, 4)},
}


def one(rows, **wanted):
    (row,) = where(rows, **wanted)
    return row


def experiment(scene, size=SIZE, camera=None):
    return Experiment(scene, camera, size, None, "auto", None, default=("", None))


def awkward_scene():
    """Tiny, far from the origin, mirrored, with a bad triangle and with lines."""
    ball = scenes.apart().items[0]
    positions = np.vstack([ball.positions, [(np.nan, 0, 0)]])
    mesh = cuvis.Mesh(positions, [*ball.triangles, (0, 0, 1), (0, 1, len(positions) - 1)])
    places = [np.diag([scale, 1e-3, 1e-3, 1]) for scale in (1e-3, -1e-3)]
    for index, place in enumerate(places):
        place[:3, 3] = 1e5, 0, 1e-3 * index
    line = cuvis.Lines([(1e5, 0, 0), (1e5, 1e-3, 0)], [(0, 1)])
    return cuvis.Scene([*(cuvis.Instance(mesh, place) for place in places), line])


def test_the_public_names_are_the_studies_and_their_report():
    assert sorted(cuvis.lab.__all__) == sorted(["Report", *SMALL])
    assert list(SMALL) == [study.replace("-", "_") for study in STUDIES]


@pytest.mark.parametrize("study", SMALL)
@pytest.mark.parametrize("make", [awkward_scene, lambda: cuvis.Scene(cuvis.Mesh(np.eye(3), [(0, 1, 2)]))])
@pytest.mark.filterwarnings("error")
def test_every_study_takes_any_scene(study, make):
    shares = []
    report = getattr(cuvis.lab, study)(make(), size=(37, 23), progress=shares.append, **SMALL[study])
    assert shares == sorted(shares) and 0 <= shares[0] < shares[-1] == 1
    assert report == next(iter(report.tables.values()))
    for rows in report.tables.values():
        assert all(list(row) == list(rows[0]) for row in rows)
        for value in (value for row in rows for value in row.values()):
            assert value is None or type(value) in (str, int, float)
            assert value == value


def test_the_lab_sees_what_the_renderer_sees():
    for scene in (scenes.crowd(), awkward_scene()):
        lab = experiment(scene, (160, 100))
        meshes = cuvis.Scene([item for item in scene.items if not isinstance(item, cuvis.Lines)])
        depth = cuvis.render(meshes, lab.camera, outputs=("depth",)).depth
        distances = np.zeros(depth.shape)
        distances[lab.zbuffer.triangle >= 0] = lab.distances
        assert (depth > 0).mean() > 0.1
        assert np.isclose(distances, depth, rtol=1e-3, atol=0).mean() > 0.998
        assert (lab.screen.areas()[lab.zbuffer.triangle[lab.zbuffer.triangle >= 0]] > 0).mean() > 0.99


def test_swept_cameras_give_the_sizes_they_are_asked_for():
    lab = experiment(scenes.hills(), (160, 100))
    zoom, area_in_view = lab.zoomed_to(20)
    ids = cuvis.render(lab.scene, zoom, outputs=("triangle_id",)).triangle_id
    assert area_in_view == pytest.approx(20, rel=0.25)
    assert np.median(np.bincount(ids.ravel())[ids]) == pytest.approx(area_in_view, rel=0.1)
    view = cameras.blurred(lab.pinhole, distance=7, motion=12, blur_circle=6, focus=3)
    point = lab.pinhole.poses(0)[0] @ (0, 0, 7, 1)

    def pixel(**options):
        camera = cameras.pinhole(view, **options)
        projected = camera.K @ (camera.world_to_camera() @ point)[:3]
        return projected[:2] / projected[2]

    assert np.linalg.norm(pixel(time=view.shutter / 2) - pixel(time=-view.shutter / 2)) == pytest.approx(12, rel=1e-3)
    assert np.linalg.norm(pixel(lens=(1, 0)) - pixel(lens=(-1, 0))) == pytest.approx(6)


def test_simplifying_keeps_the_shape():
    model = flatten(scenes.hills())
    simple = model.simplified(1000)
    assert 300 < len(simple) <= 1000
    assert simple.face_normals()[:, 2].sum() == pytest.approx(model.face_normals()[:, 2].sum(), rel=0.15)


def test_blur_converges_unless_it_is_2d_and_stratifying_helps():
    report = cuvis.lab.blur(samples=(4, 64), reference_samples=512, size=(96, 60))
    error = {(row["method"], row["samples"]): row["rms_error"] for row in report}
    for method in ("stochastic", "accumulation"):
        assert error[f"{method}, random", 64] == pytest.approx(error[f"{method}, random", 4] / 4, rel=0.4)
        assert error[f"{method}, stratified", 64] < 0.8 * error[f"{method}, random", 64]
    assert error["2D blur", 64] > 2 * error["stochastic, stratified", 64]


def test_blur_takes_a_scene_of_faint_glass():
    glass = cuvis.Mesh(np.eye(3), [(0, 1, 2)], colors=(1, 1, 1, 0.3), material=cuvis.Material(alpha_mode="blend"))
    assert all(row["rms_error"] > 0 for row in cuvis.lab.blur(cuvis.Scene(glass), size=(24, 16), **SMALL["blur"]))


def test_bounds_change_the_work_and_not_the_picture():
    report = cuvis.lab.bounds(triangle_areas=(10,), motions=(32,), blur_circles=(16,), size=SIZE)
    assert len(report) == 15
    assert not any(row["pixels_unlike_box"] for row in report)
    for sweep in ("triangle area", "motion", "blur circle"):
        box, auto = (one(report, sweep=sweep, bounding=bounding) for bounding in ("box", "auto"))
        assert auto["hit_percent"] > 2 * box["hit_percent"] > 0


def test_coverage():
    tables = cuvis.lab.coverage(reference_samples=256, size=(96, 60)).tables
    for rows in (
        where(tables["coverage"], filter="box"),
        where(tables["coverage"], filter="triangle"),
        tables["coverage-area"],
    ):
        errors = [row["rms_error"] for row in rows]
        assert errors == sorted(errors, reverse=True) and errors[-1] < errors[0] / 4
    for row in tables["coverage-occlusion"]:
        assert row["rms_error_alone"] < 0.01 and row["wrong_pixels"] > 10
    assert tables["coverage-bits"][0]["changed_percent"] > 5 and tables["coverage-bits"][-1]["changed_percent"] == 0
    orders = tables["coverage-traversal"]
    assert len(orders) == 7 and len({row["samples_covered"] for row in orders}) == 1
    assert not any(row["unlike_first"] or row["wrong_pixels"] for row in orders)
    assert one(orders, order="zig-zag")["samples_tested"] < one(orders, order="backtrack")["samples_tested"]
    bresenham, diamond = tables["coverage-lines"]
    assert diamond["worst_distance"] <= 0.5 < bresenham["worst_distance"]
    # The renderer's lines follow the rule except at their ends, and the scene's 38 triangles have 114 corners.
    assert diamond["unlike_cuvis"] <= 114 < bresenham["unlike_cuvis"]


def test_traversal_shrinks_a_triangle_that_is_too_large_to_walk(monkeypatch):
    monkeypatch.setattr(coverage_walks, "_MOST_SAMPLES", 100)
    lab = experiment(cuvis.Scene(cuvis.Mesh(np.eye(3), [(0, 1, 2)])))
    box, *others = coverage_walks.traversal_orders(lab, 8).parts[-1].rows
    assert 20 < box["samples_covered"] < box["samples_tested"] <= 110 and "1/4 of the size" in lab.notes[0]
    assert not any(row["wrong_pixels"] for row in (box, *others))


def test_culling():
    report = cuvis.lab.culling(cache_sizes=(0, 64), size=SIZE)
    assert not any(row["wrong_pixels"] for row in report)
    shaded = [
        one(report, pipeline="early Z", order=order)["fragments_shaded"]
        for order in ("front to back", "random", "back to front")
    ]
    assert shaded == sorted(set(shaded))
    assert {row["fragments_shaded"] for row in report.tables["culling-renderer"]} == {
        one(report, pipeline="Z-prepass", order="random")["fragments_shaded"]
    }
    for row in report.tables["culling-layers"]:
        assert row["writes_per_pixel"] == pytest.approx(row["expected"], rel=0.02)
    none, world, screen, own = report.tables["culling-back-faces"]
    assert world["triangles_drawn"] == pytest.approx(none["triangles_drawn"] / 2, rel=0.2)
    assert screen["fragments"] == pytest.approx(world["fragments"], rel=0.01)
    assert screen["wrong_pixels"] == own["wrong_pixels"] <= 2
    cache = report.tables["culling-vertex-cache"]
    assert {row["per_triangle"] for row in where(cache, entries=0)} == {3}
    assert one(cache, order="as given", policy="FIFO", entries=64)["per_triangle"] < 0.7
    assert not any(row["wrong_corners"] for row in cache)


def test_four_layers_with_half_passing_report_2_88_gigabytes_a_second():
    layers = [cuvis.Mesh([(-99, -99, -z), (99, -99, -z), (0, 99, -z)], [(0, 1, 2)]) for z in (3, 4, 1, 2)]
    camera = cuvis.Camera.look_at((0, 0, 0), (0, 0, -1), size=SIZE)
    report = cuvis.lab.culling(cuvis.Scene(layers), camera=camera, **SMALL["culling"])
    assert one(report, pipeline="late Z", order="as given")["gigabytes_per_second"] == pytest.approx(2.88)


def test_depth_precision():
    report = cuvis.lab.depth_precision(near=(0.001, 1), far=(2000, np.inf), size=SIZE)
    wrong = {(row["format"], row["near"]): row["wrong_percent"] for row in where(report, far=2000)}
    assert wrong["16-bit fixed", 0.001] > wrong["24-bit fixed", 0.001] > 10
    assert wrong["16-bit fixed", 1] > wrong["24-bit fixed", 1] == 0
    assert not any(row["wrong_pixels"] for row in report if row["format"] in ("reversed float", "cuvis"))


def test_depth_compression():
    report = cuvis.lab.depth_compression(triangle_areas=(2, 2048), tile_sizes=(8,), size=SIZE)
    assert not any(row["samples_changed"] for row in report)
    small, large = (one(report, codec="planes, up to 2", triangle_area=area) for area in (2, 2048))
    assert small["raw_percent"] == 100 and large["raw_percent"] < 50
    best = one(report, codec="best of all", triangle_area=2048)
    assert best["raw_percent"] <= large["raw_percent"] and best["ratio"] > large["ratio"]
    for row in report.tables["depth-compression-check"]:
        assert row["pixels_covered_differently"] == 0 and row["most_steps"] < 4


def test_one_plane_packs_to_the_sizes_that_the_codecs_promise():
    wall = cuvis.Scene(cuvis.Mesh([(-99, -99, -5), (99, -99, -5.1), (0, 99, -5)], [(0, 1, 2)]))
    camera = cuvis.Camera.look_at((0, 0, 0), (0, 0, -1), size=SIZE)
    report = cuvis.lab.depth_compression(wall, camera=camera, triangle_areas=1e6, tile_sizes=8)
    tiles = 8 * 5
    for codec, bits in {"anchor": 24 + 2 * 15 + 61 * 5, "offsets, 8 bits": 48 + 64 * 9, "planes, up to 1": 96}.items():
        assert one(report, codec=codec)["packed_bytes"] == tiles * (bits + 1) // 8  # and one bit says that it is packed


def test_the_painter_fails_on_a_cycle_and_the_bsp_tree_does_not():
    report = cuvis.lab.ordering(size=(160, 100))
    for case in ("a cycle", "intersections"):
        assert one(report, case=case, method="painter")["wrong_pixels"] > 20
        assert one(report, case=case, method="BSP tree")["splits"] > 0
    assert one(report, case="shapes apart", method="painter")["wrong_pixels"] == 0
    assert not any(row["wrong_pixels"] for row in report if row["method"] != "painter")


def test_ordering_says_when_it_simplifies():
    report = cuvis.lab.ordering(scenes.hills(), max_triangles=200, size=SIZE)
    assert one(report, case="your scene", method="painter")["triangles_drawn"] <= 200
    assert "simplified" in report.notes[0]


def test_transparency(backend):
    report = cuvis.lab.transparency(layers=(1, 2, 4, 12), size=(48, 30), backend=backend)
    errors = [row["rms_error"] for row in where(report, method="depth peeling")]
    assert errors == sorted(set(errors), reverse=True) and errors[-1] < 1e-9
    unsorted, frozen, by_triangle = (row["rms_error"] for row in report[:3])
    assert unsorted > frozen > by_triangle > 1e-3
    assert one(report, method="cuvis")["rms_error"] < 1e-4


def test_shading():
    report = cuvis.lab.shading(lights=(1, 3), samples=(1, 8), size=(96, 60))
    triangle, vertex, pixel = report
    assert triangle["shader_runs"] == scenes.balls_on_a_floor().triangle_count
    assert vertex["shader_runs"] < pixel["shader_runs"] and min(triangle["rms_error"], vertex["rms_error"]) > 0.01
    affine, correct = report.tables["shading-interpolation"]
    assert affine["rms_error"] > 0.1 and correct["rms_error"] < 0.005
    forward, deferred, own = where(report.tables["shading-deferred"], lights=3)
    assert forward["shader_runs"] > deferred["shader_runs"] == pixel["shader_runs"]
    assert own["shader_runs"] == pytest.approx(deferred["shader_runs"], rel=0.002)
    assert forward["bytes"] < deferred["bytes"] and max(forward["rms_error"], deferred["rms_error"]) < 0.002
    multi, supersampled = where(report.tables["shading-multisampling"], samples=8)
    assert multi["shader_runs"] < supersampled["shader_runs"] / 4 and supersampled["rms_error"] < multi["rms_error"]


@pytest.mark.parametrize(
    ("study", "arguments", "message"),
    [
        ("blur", {"samples": ()}, "samples must be a list"),
        ("blur", {"samples": (1.5,)}, "whole number"),
        ("blur", {"samples": (64,), "reference_samples": 64}, "reference_samples"),
        ("blur", {"motion": 0, "blur_circle": 0}, "no blur"),
        ("bounds", {"motions": (np.nan,)}, "motions"),
        ("culling", {"scene": "fox.glb"}, "cuvis.load"),
        ("culling", {"scene": cuvis.Scene(cuvis.Points(np.eye(3)))}, "0 triangles"),
        ("culling", {"scene": cuvis.Scene(cuvis.Mesh(np.eye(3), [(0, 0, 1)]))}, "no triangle with an area"),
        ("culling", {"size": (8192, 8)}, "limit"),
        ("culling", {"backend": "cpuu"}, "did you mean"),
        ("depth_precision", {"near": (5,), "far": (1,)}, "beyond"),
        ("depth_precision", {"near": 5000}, "near must be before"),
        *(
            (study, {"camera": cuvis.Camera.look_at((0, 99, 99), (0, 199, 199), size=SIZE)}, "sees none")
            for study in SMALL
        ),
    ],
)
def test_bad_arguments_are_named(study, arguments, message):
    with pytest.raises(cuvis.CuvisError, match=message):
        getattr(cuvis.lab, study)(**({"size": SIZE} | arguments))
