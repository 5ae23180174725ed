import json
import random
import re
import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import cuvis
from cuvis import CuvisError, CuvisWarning

VERSION_1 = Path(__file__).parent / "version_1"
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


def test_scale_comes_before_spin_when_it_is_keyframed_or_flat(read):
    keyed, flat = read(
        BOX + "spin = 90\nkeyframes = [{time = 0}, {time = 1, scale = [3, 1, 1]}]\n"
        f"{BOX}spin = 90\nscale = [2, 0, 2]"
    ).items
    assert_at(keyed, (1, 0, 0), (0, 0, -3), time=1)
    assert_at(flat, (1, 1, 0), (0, 0, -2), time=1)
    assert keyed._track.turn_rate == 90


def test_a_whole_turn_between_keyframes_gives_a_warning(read):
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
    assert items[0].mesh.positions is items[1].mesh.positions is items[4].mesh.positions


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


def test_a_missing_texture_gives_a_warning_and_mipmap_takes_true(read):
    with pytest.warns(CuvisWarning, match="gone.png"):
        (item,) = read(
            BOX + '[objects.material]\nnormal_texture = "gone.png"\n'
            'emissive_texture = {checker = ["#ffffff", "#000000"], mipmap = true}'
        ).items
    assert item.mesh.material.normal_texture is None
    assert item.mesh.material.emissive_texture.mipmap == "linear"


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


def test_confine_holds_through_includes_links_and_textures(tmp_path):
    inner = tmp_path / "scene/inner"
    inner.mkdir(parents=True)
    for name in ("outside.ppm", "scene/inside.ppm"):
        shutil.copy(VERSION_1 / "texels.ppm", tmp_path / name)
    (tmp_path / "outside.toml").write_text("version = 1")
    (inner / "link.toml").symlink_to(tmp_path / "outside.toml")
    (inner.parent / "top.toml").write_text('version = 1\nobjects = [{file = "inner/part.toml"}]')

    def load(text):
        (inner / "part.toml").write_text("version = 1\n" + text)
        return cuvis.load(inner.parent / "top.toml", confine=True)

    assert load(BOX + 'material.normal_texture = "../inside.ppm"').items[0].mesh.material.normal_texture
    with pytest.warns(CuvisWarning, match="confine"):
        assert not load(BOX + 'material.normal_texture = "../../outside.ppm"').items[0].mesh.material.normal_texture
    for name in ("link.toml", "../../outside.toml", tmp_path / "outside.toml"):
        with pytest.raises(CuvisError, match="confine"):
            load(f"objects = [{{file = '{name}'}}]")


def test_a_fault_in_an_included_file_names_both_files_once(read, tmp_path):
    (tmp_path / "part.toml").write_text("version = 1\ncamera.fvo = 3")
    place = re.escape(f"{tmp_path / 'scene.toml'}: objects[0]: {tmp_path / 'part.toml'}: camera: ")
    with pytest.raises(CuvisError, match=f"^{place}unknown key 'fvo'"):
        read('objects = [{file = "part.toml"}]')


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
    ("typed", "name"),
    [
        ("\u201cit\u2019s #1, .5\u201d", "it\u2019s #1, .5"),
        ("\u2018a\u2019", "a"),
        (r'"C:\Users\tom\new"', r"C:\Users\tom\new"),
        (r'"a\\b\c"', r"a\b\c"),
        (r'"\u00e9\t\"\\c"', '\xe9\t"\\c'),
        ('"\u201ca\u201d"', "\u201ca\u201d"),
    ],
)
def test_curly_quotes_and_windows_paths(read, typed, name):
    (item,) = read(f"{BOX}name = {typed}\nposition = [\u2013.5, 0, 0]").items
    assert (item.name, item.transform[0, 3]) == (name, -0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("backgrund = 1", "did you mean 'background'"),
        (BOX + BOX + "postion = [0, 0, 0]", r"objects\[1\].*did you mean 'position'"),
        (BOX + "radius = 1", "unknown key 'radius'"),
        ('[[objects]]\nradius = 1\nshap = "sphere"', "did you mean 'shape'"),
        ('[[objects]]\nshape = "cube"', "did you mean 'box'"),
        ('[[objects]]\nshape = "spere"', "did you mean 'sphere'"),
        ('[[objects]]\nshape = "lathe"', "profile is missing"),
        ('[[objects]]\nshape = "sphere"\nsegments = 99999999', "segments must be from 3"),
        ('[[objects]]\nfile = "gone.obj"', r"objects\[0\]: 'gone.obj' is missing"),
        ("[[objects]]\nposition = [0, 0, 0]", "give one of shape, file, objects"),
        ("objects = [1]", "must be a table"),
        (BOX + 'file = "a.obj"', "not shape and file"),
        (BOX + "size = -1", "size must be above 0"),
        (BOX + "size = 0,5", "line 4.*decimal point"),
        (BOX + 'name = "C:\\models\\"', "single quotes"),
        (BOX + "name = lid", "line 4.*put text in quotes"),
        (BOX + "size = 2cm", "line 4.*no unit"),
        (BOX + "size = (1, 2, 3)", r"line 4.*\[1, 2, 3\]"),
        (BOX + "material = {\nunlit = true}", "line 4.*on one line"),
        (BOX + "material.unlit = True", "line 4.*true or false"),
        (BOX + 'shape = "cone"\n', "line 4.*given twice"),
        (BOX + "scale = [1, 2]", "one number or a list of 3"),
        (BOX + "position = [0, true, 0]", "position cannot be true or false"),
        (BOX + 'background = "#ffffff"', "top of the file"),
        (BOX + "material = []", "empty list"),
        (BOX + 'material = "#ff0000"', "base_color"),
        (BOX + "repeat = {count = 2, angle = 9, seed = 1}", "without scatter"),
        ("description = 3", "must be text"),
        (BOX + "position = [0,5, 1, 2]", "three numbers"),
        (BOX + "spin_axis = [0, 0, 1]", "without spin"),
        (BOX + "keyframes = [{position = [0, 0, 0]}]", r"keyframes\[0\]: time is missing"),
        (BOX + "repeat = {count = 2}", "one place"),
        (BOX + "repeat = {count = 1e9, step = [1, 0, 0]}", "count must be from 1"),
        (
            "[[objects]]\nrepeat = {count = 2000, angle = 1}\n"
            'objects = [{shape = "box", repeat = {count = 2000, angle = 1}}]',
            "4,000,000 items, over the limit",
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
        ("a = 1\nb = {" + "a.'b,'." * 5000 + "c = 1}", "line 3.*deeper than the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_faults_name_the_file_and_the_place(read, text, message):
    with pytest.raises(CuvisError, match=rf"scene\.toml.*{message}"):
        read(text)


def test_version_and_animation(read):
    for text in ("new_key = 1", "new syntax"):
        with pytest.raises(CuvisError, match=r"version 2 scene file.*update cuvis"):
            read(text, version="version = 2\n")
    with pytest.raises(CuvisError, match="version = 1"):
        read(BOX, version="")
    with pytest.raises(CuvisError, match="animation 'Run'"):
        read(BOX, animation="Run")


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value)


def places_in(value):
    """Each (container, key) below a table or a list."""
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places_in(value[key])


@pytest.fixture
def pieces(tmp_path):
    """The file with every key, as many small files."""
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    top = tomllib.loads((VERSION_1 / "every-key.toml").read_text())
    objects = [member for each in top["objects"] for member in each.get("objects", [each])]
    return [
        {"materials": top["materials"], "background": top["background"]},
        *({key: [each]} for key in ("camera", "lights") for each in top[key]),
        *({"objects": [each], "materials": {"plain": {}, "full": {}}} for each in objects),
    ]


def text_of(top):
    return "\n".join(f"{key} = {as_toml(value)}" for key, value in top.items())


def test_any_mistyped_key_is_an_error_that_suggests_it(read, pieces):
    tried = set()
    for piece in pieces:
        for table, key in places_in(piece):
            if isinstance(key, str) and key not in tried and table is not piece.get("materials"):
                tried.add(key)
                table[key + key[-1]] = table.pop(key)
                with pytest.raises(CuvisError, match=f"did you mean '{key}'"):
                    read(text_of(piece))
                table[key] = table.pop(key + key[-1])
    assert len(tried) > 90


def test_wrong_values_anywhere_load_or_raise_a_cuvis_error(read, pieces):
    rng = random.Random(0)
    wrong = ["-1", "0", "nan", "inf", "1e308", "true", '""', '"x"', "[]", "[[]]", "[1, [2]]", "{}", "[{}]", "07:32:00"]
    refused = 0
    for _ in range(300):
        piece = rng.choice(pieces)
        container, key = rng.choice(list(places_in(piece)))
        right, container[key] = container[key], "wrong"
        try:
            with warnings.catch_warnings(action="ignore", category=CuvisWarning):
                read(text_of(piece).replace('"wrong"', rng.choice(wrong)))
        except CuvisError:
            refused += 1
        container[key] = right
    assert 150 < refused < 300


def test_animation_goes_to_the_models_that_do_not_name_their_own(read, tmp_path):
    shutil.copy(VERSION_1 / "animated.gltf", tmp_path)
    (tmp_path / "part.toml").write_text('version = 1\nobjects = [{file = "animated.gltf", scale = 4}]')
    text = 'objects = [{file = "part.toml"}, {file = "animated.gltf", animation = "jump"}]'
    scene = read(text, animation="slide")
    assert scene.animations == read(text, animation=np.int64(1)).animations == ("jump", "slide")
    assert [place(item, (0, 0, 0), time=0.5)[0] for item in scene.items] == [2, 0]


MANY = "repeat = { count = 100000, step = [1, 0, 0] }"


@pytest.mark.parametrize(
    "objects",
    [
        f'{{ shape = "sphere", segments = 512, {MANY} }}',
        f'{{ shape = "quad", {MANY} }}, {{ shape = "quad", {MANY} }}',
        f'{{ objects = [{{ shape = "quad", {MANY} }}], {MANY} }}',
        '{ file = "part.toml" }, { file = "part.toml" }',
    ],
)
def test_a_file_past_a_limit_is_refused_before_its_copies_are_made(tmp_path, monkeypatch, objects):
    monkeypatch.delattr("cuvis.formats.scene_file.objects.chain")
    (tmp_path / "part.toml").write_text(f"version = 1\n{BOX}{MANY}")
    (tmp_path / "many.toml").write_text(f"version = 1\nobjects = [{objects}]")
    with pytest.raises(cuvis.CuvisError, match=r"many\.toml.*the limit of"):
        cuvis.load(tmp_path / "many.toml")


def test_shapes_past_the_limit_are_refused_before_any_is_made(read, monkeypatch):
    monkeypatch.delattr("cuvis.formats.scene_file.shapes._sheet")
    with pytest.raises(CuvisError, match="decoded size over the limit"):
        read("".join(f'[[objects]]\nshape = "sphere"\nsegments = 512\nradius = {size}\n' for size in range(1, 400)))


@pytest.mark.parametrize("order", [1, -1], ids=["each file read before", "each file new"])
def test_groups_and_included_files_share_one_limit_on_depth(read, tmp_path, order):
    for level in range(4):
        inner = f'[{{file = "{level - 1}.toml"}}]' if level else "[]"
        (tmp_path / f"{level}.toml").write_text("version = 1\nobjects = " + "[{objects = " * 9 + inner + "}]" * 9)
    assert read('objects = [{file = "2.toml"}]').items == ()
    with pytest.raises(CuvisError, match="deeper than the limit of 32"):
        read(text_of({"objects": [{"file": f"{level}.toml"} for level in range(4)[::order]]}))
