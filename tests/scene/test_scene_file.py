import contextlib
import json
import random
import warnings

import numpy as np
import pytest
from PIL import Image

import cuvis
from cuvis import CuvisError, CuvisWarning
from cuvis.formats.examples import example_paths

TRIANGLE_OBJ = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"
BOX = '[[objects]]\nshape = "box"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, *, version="version = 1\n", encoding="utf-8", **options):
        (tmp_path / "scene.toml").write_bytes((version + text).encode(encoding))
        return cuvis.load(tmp_path / "scene.toml", **options)

    return read


def place(item, point, time=0):
    matrix = item.transform_at(time)
    return matrix[:3, :3] @ point + matrix[:3, 3]


def assert_at(item, point, expected, time=0):
    np.testing.assert_allclose(place(item, point, time), expected, atol=1e-12)


def test_an_empty_file_has_the_defaults(read):
    scene = read("")
    assert (scene.items, scene.lights, scene.cameras, scene.background.tolist()) == ((), None, (), [0, 0, 0, 0])
    assert read("lights = []").lights == ()


def test_scale_then_x_y_z_rotations_then_position(read):
    (item,) = read(BOX + "scale = [1, 2, 1]\nrotation = [90, 90, 0]\nposition = [0, 0, 5]").items
    assert_at(item, (0, 1, 0), (2, 0, 5))


def test_spin_is_about_the_objects_own_axis_and_move_is_not(read):
    text = "scale = [3, 1, 1]\nrotation = [90, 0, 0]\nposition = [0, 0, 5]\nspin = 90\nmove = [1, 0, 0]"
    (item,) = read(BOX + text).items
    assert_at(item, (1, 0, 0), (1, 3, 5), time=1)
    assert item._track.turn_rate == 90


def test_keyframes_carry_what_they_leave_out(read):
    keys = '[{time = 0}, {time = "1/2", position = [4, 0, 0]}, {time = 1, rotation = [0, 0, 90]}]'
    (item,) = read(BOX + f"scale = 2\nkeyframes = {keys}").items
    assert_at(item, (1, 0, 0), (4, 0, 0), time=0.25)
    assert_at(item, (1, 0, 0), (4, 2, 0), time=1)
    with pytest.warns(CuvisWarning, match="use spin"):
        read(BOX + "keyframes = [{time = 0}, {time = 1, rotation = [0, 360, 0]}]")


def test_copies_share_arrays_take_materials_in_turn_and_get_their_own_ids(read):
    text = 'position = [1, 0, 0]\nmaterial = ["a", "b"]\nrepeat = {count = 4, axis = [0, 0, 1], step = [0, 0, 1]}\n'
    items = read("[materials]\na = {}\nb = {}\n" + BOX + text + BOX + "id = 2").items
    for item, expected in zip(items, [(1, 0, 0), (0, 1, 1), (-1, 0, 2), (0, -1, 3)], strict=False):
        assert_at(item, (0, 0, 0), expected)
    assert [item.mesh.material.name for item in items] == ["a", "b", "a", "b", None]
    assert [item.id for item in items] == [1, 3, 4, 5, 2]
    assert items[0].mesh is items[2].mesh
    assert items[0].mesh.positions is items[1].mesh.positions


def test_scatter_fills_its_box_repeatably(read):
    def centres(seed):
        scene = read(BOX + f"repeat = {{count = 200, scatter = [2, 0, 8], seed = {seed}}}")
        return np.array([item._matrix[:3, 3] for item in scene.items])

    np.testing.assert_allclose(np.abs(centres(1)).max(axis=0), (1, 0, 4), rtol=0.03)
    np.testing.assert_array_equal(centres(1), centres(1))
    assert (centres(1) != centres(2)).any()


def test_a_group_hands_down_its_motion_material_and_id(read):
    first, second = read("""
        [[objects]]
        spin = 90
        id = 7
        material = {metallic = 1}
        objects = [{shape = "box", position = [1, 0, 0]}, {shape = "box", id = 8, material = {metallic = 0.5}}]
    """).items
    assert_at(first, (0, 0, 0), (0, 0, -1), time=1)
    assert [(item.id, item.mesh.material.metallic) for item in (first, second)] == [(7, 1), (8, 0.5)]


def test_inline_geometry(read):
    mesh, lines, points = read("""
        [[objects]]
        shape = "mesh"
        positions = {times = [0, 1], values = [[[0,0,0], [1,0,0], [0,1,0]], [[0,0,2], [1,0,0], [0,1,0]]]}
        triangles = [[0, 1, 2]]
        material = {unlit = true}
        [[objects]]
        shape = "lines"
        positions = [[0,0,0], [1,0,0]]
        segments = [[0, 1]]
        width = 3
        [[objects]]
        shape = "points"
        positions = [[0,0,0]]
        colors = "#ff0000"
    """).items
    assert mesh.mesh._deformation.at(0.5).positions[0, 2] == 1
    assert mesh.mesh.material.unlit
    assert lines.mesh.width == 3
    assert points.mesh.colors.tolist() == [[1, 0, 0, 1]]


def test_textures(read, tmp_path):
    Image.new("RGB", (2, 1), (9, 8, 7)).save(tmp_path / "a.png")
    with pytest.warns(CuvisWarning, match="gone.png"):
        scene = read(
            BOX
            + """
            [objects.material]
            base_color_texture = {file = "a.png", scale = [2, 3], offset = [0.5, 0], wrap = "mirror", mipmap = false}
            emissive_texture.checker = ["#ffffff", "#000000"]
            occlusion_texture.gradient = ["#000000", "#ffffff"]
            normal_texture = "gone.png"
        """
        )
    material = scene.items[0].mesh.material
    texture = material.base_color_texture
    assert texture.image[0, 0].tolist() == [9, 8, 7, 255]
    assert (texture.transform.tolist(), texture.wrap[1], texture.mipmap) == ([[2, 0, 0.5], [0, 3, 0]], "mirror", None)
    assert material.emissive_texture.image[::255, ::255, 0].tolist() == [[1, 0], [0, 1]]
    np.testing.assert_allclose(material.occlusion_texture.image[[0, 200, 255], 0, 0], (0, 0.57758, 1), atol=1e-5)
    assert material.normal_texture is None


def test_lights_and_each_kind_of_camera(read):
    scene = read(
        BOX
        + """
        [[lights]]
        type = "spot"
        position = [0, 4, 0]
        direction = [0, -2, 0]
        shadows = true
        [[camera]]
        eye = {times = [0, 1], values = [[0, 0, 2], [0, 0, 4]]}
        target = [0, 0, 0]
        shutter = "1/50"
        [[camera]]
        eye = [0, 0, 1]
        target = [0, 0, 0]
        height = 2
        [[camera]]
        K = [[9, 0, 4], [0, 9, 3], [0, 0, 1]]
        world_to_camera = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 5]]
        size = [8, 6]
        [[camera]]
        direction = [0, 0, 1]
    """
    )
    moving, parallel, opencv, framed = scene.cameras
    assert (moving.focus_at(0.5), moving.shutter, moving.size) == (3, 0.02, (1280, 720))
    assert parallel.is_orthographic
    assert opencv.eye == (0, 0, -5)
    assert framed.eye[:2] == (0, 0)
    assert (scene.lights[0].shadows, scene.lights[0].direction.tolist()) == (True, [0, -1, 0])


def test_models_are_read_once_and_are_one_object_each(read, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/tri.obj").write_text(TRIANGLE_OBJ)
    (tmp_path / "pair.toml").write_text("version = 1\n" + BOX + BOX)
    files = ['{file = "models/tri.obj"}', r'{file = "models\tri.obj", scale = 2}', '{file = "pair.toml"}']
    items = read(f"objects = [{', '.join(files)}]").items
    assert items[0].mesh is items[1].mesh
    assert [item.id for item in items] == [1, 2, 3, 3]


def test_confine_keeps_models_inside_the_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "tri.obj").write_text(TRIANGLE_OBJ)
    (tmp_path / "inner/a.toml").write_text('version = 1\nobjects = [{file = "../tri.obj"}]')
    assert cuvis.load(tmp_path / "inner/a.toml").triangle_count == 1
    with pytest.raises(CuvisError, match="confine"):
        cuvis.load(tmp_path / "inner/a.toml", confine=True)


def test_a_cycle_is_an_error(read, tmp_path):
    (tmp_path / "other.toml").write_text('version = 1\nobjects = [{file = "scene.toml"}]')
    with pytest.raises(CuvisError, match=r"cycle: scene.toml -> other.toml -> scene.toml"):
        read('objects = [{file = "other.toml"}]')


def test_files_that_include_each_other_many_times_are_read_once(read, tmp_path):
    for level in range(25):
        twice = f'objects = [{{file = "{level + 1}.toml"}}, {{file = "./{level + 1}.toml"}}]'
        (tmp_path / f"{level}.toml").write_text("version = 1\n" + (twice if level < 24 else ""))
    assert read('objects = [{file = "0.toml"}]').items == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_any_encoding_line_ending_and_spelling_of_a_number(read, encoding, newline):
    text = BOX + "\tname = 'café .5' # it's 007\n\tposition\xa0= [.5, -5., +007]\nscale=[1.E1,02,1e0]"
    (item,) = read(text.replace("\n", newline), encoding=encoding).items
    assert item.name == "café .5"
    assert_at(item, (1, 1, 1), (10.5, -3, 8))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("backgrund = 1", "did you mean 'background'"),
        (BOX + BOX + "postion = [0, 0, 0]", r"objects\[1\].*did you mean 'position'"),
        (BOX + "radius = 1", "unknown key 'radius'"),
        ('[[objects]]\nshap = "box"', "did you mean 'shape'"),
        ('[[objects]]\nshape = "spere"', "did you mean 'sphere'"),
        ('[[objects]]\nshape = "lathe"', "profile is missing"),
        ('[[objects]]\nshape = "sphere"\nsegments = 99999999', "segments must be from 3"),
        ('[[objects]]\nfile = "gone.obj"', r"objects\[0\]: 'gone.obj' is missing"),
        ("[[objects]]\nposition = [0, 0, 0]", "give one of shape, file, objects"),
        ("objects = [1]", "must be a table"),
        (BOX + 'file = "a.obj"', "not shape and file"),
        (BOX + "size = -1", "size must be above 0"),
        (BOX + "size = 0,5", "line 4.*decimal point"),
        (BOX + 'name = "C:\\models"', "line 4.*single quotes"),
        (BOX + "position = [0,5, 1, 2]", "three numbers"),
        (BOX + "spin_axis = [0, 0, 1]", "without spin"),
        (BOX + "keyframes = [{position = [0, 0, 0]}]", r"keyframes\[0\]: time is missing"),
        (BOX + "repeat = {count = 2}", "one place"),
        (BOX + "repeat = {count = 1e9, step = [1, 0, 0]}", "count must be from 1"),
        (
            "[[objects]]\nrepeat = {count = 2000, angle = 1}\n"
            'objects = [{shape = "box", repeat = {count = 2000, angle = 1}}]',
            "more items than the limit",
        ),
        (BOX + 'material = "gld"\n[materials.gold]', "did you mean 'gold'"),
        ("[materials.a]\nroughnes = 1", "materials.a.*did you mean 'roughness'"),
        ("[materials.a]\nbase_color = [255, 0, 0]", "#rrggbb"),
        ('[[lights]]\ntype = "directionl"', "did you mean 'directional'"),
        ('[[lights]]\ntype = "point"', r"lights\[0\]: position is missing"),
        ("[camera]\nshuter = 1", "did you mean 'shutter'"),
        ("[camera]\nshutter = 1/48", "in quotes"),
        ('[camera]\nshutter = "1/0"', "shutter must be seconds"),
        ("[camera]\neye = [1, 1, 1]", "target is missing"),
        ("[camera]\nheight = 1\nfov = 2", "fov does not go with"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[-30:],
)
def test_faults_name_the_file_and_the_place(read, text, message):
    with pytest.raises(CuvisError, match=rf"scene\.toml.*{message}"):
        read(text)


def test_version_and_animation(read):
    with pytest.raises(CuvisError, match=r"version 2 scene file.*update cuvis"):
        read("new_key = 1", version="version = 2\n")
    with pytest.raises(CuvisError, match="version = 1"):
        read(BOX, version="")
    with pytest.raises(CuvisError, match="animation 'Run'"):
        read(BOX, animation="Run")


def test_wrong_values_anywhere_load_or_raise_a_cuvis_error(read):
    rng = random.Random(0)
    wrong = [
        "-1",
        "0",
        "nan",
        "inf",
        "1e308",
        "true",
        '""',
        '"x"',
        "[]",
        "[[]]",
        "[1, [2]]",
        "{}",
        "[{}]",
        "1979-05-27",
    ]
    texts = [path.read_text() for path in example_paths().values()]
    refused = 0
    for _ in range(60):
        lines = rng.choice(texts).split("\n")
        index = rng.choice([index for index, line in enumerate(lines) if " = " in line and line[0] != " "])
        lines[index] = lines[index].partition(" = ")[0] + " = " + rng.choice(wrong)
        refused += 1
        with contextlib.suppress(CuvisError), warnings.catch_warnings(action="ignore", category=CuvisWarning):
            read("\n".join(lines), version="")
            refused -= 1
    assert 30 < refused < 60


def test_animation_goes_to_the_models_that_do_not_name_their_own(read, tmp_path):
    floats = np.float32([0, 1, 0, 0, 0, 1, 0, 0, 0, 2, 0]).tobytes()
    accessors = [(0, 2, "SCALAR"), (2, 2, "VEC3"), (2, 3, "VEC3")]
    model = {
        "asset": {"version": "2.0"},
        "buffers": [{"uri": "model.bin", "byteLength": len(floats)}],
        "bufferViews": [{"buffer": 0, "byteLength": len(floats)}],
        "accessors": [
            {"bufferView": 0, "byteOffset": 4 * start, "count": count, "type": kind, "componentType": 5126}
            for start, count, kind in accessors
        ],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 2}}]}],
        "nodes": [{"mesh": 0}],
        "scenes": [{"nodes": [0]}],
        "animations": [
            {
                "name": name,
                "samplers": [{"input": 0, "output": 1, "interpolation": interpolation}],
                "channels": [{"sampler": 0, "target": {"node": 0, "path": "translation"}}],
            }
            for name, interpolation in (("jump", "STEP"), ("slide", "LINEAR"))
        ],
    }
    (tmp_path / "model.bin").write_bytes(floats)
    (tmp_path / "model.gltf").write_text(json.dumps(model))
    text = 'objects = [{file = "model.gltf", scale = 4}, {file = "model.gltf", animation = "jump"}]'
    scene = read(text, animation="slide")
    assert scene.animations == ("jump", "slide")
    assert [place(item, (0, 0, 0), time=0.5)[0] for item in scene.items] == [2, 0]


MANY = "repeat = { count = 100000, step = [1, 0, 0] }"


@pytest.mark.parametrize(
    "objects",
    [
        f'{{ shape = "sphere", segments = 512, {MANY} }}',
        f'{{ shape = "quad", {MANY} }}, {{ shape = "quad", {MANY} }}',
        f'{{ objects = [{{ shape = "quad", {MANY} }}], {MANY} }}',
    ],
)
def test_a_file_past_a_limit_is_refused_before_its_copies_are_made(tmp_path, monkeypatch, objects):
    monkeypatch.delattr("cuvis.formats.scene_file.objects.chain")
    (tmp_path / "many.toml").write_text(f"version = 1\nobjects = [{objects}]")
    with pytest.raises(cuvis.CuvisError, match=r"many\.toml.*the limit of"):
        cuvis.load(tmp_path / "many.toml")
