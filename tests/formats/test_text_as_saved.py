"""Each text format reads the same however it was saved, and what is not a model is named."""

import codecs
import re
import subprocess
import sys

import numpy as np
import pytest
from support.model_files import MTL, OBJ, PLY, STL, contents, gltf_with_everything, image_bytes, load_bytes

import cuvis
from cuvis.formats.json_text import read_json
from cuvis.formats.numerals import bulk_numbers, find_words, number
from cuvis.formats.text import decode_text

SAMPLES = {"obj": OBJ, "ply": PLY, "stl": STL, "gltf": gltf_with_everything().text()}
DECIMAL = r"(?<![\w.\"])\d+\.\d+(?![\w.\"])"


def named(text):
    return text.replace("roof", "tôit").replace("part", "pièce").replace("element v", "comment é\nelement v")


SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    **{
        f"{encoding}{mark and ' bom'}": lambda text, encoding=encoding, mark=mark: (mark + named(text)).encode(encoding)
        for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
    "code page": lambda text: named(text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "indented": lambda text: text.replace("\n", " \n \t ").encode(),
    "deeply indented": lambda text: text.replace("\n", "\n" + " " * 21).encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n  \n")).encode(),
    "comments": lambda text: text.replace("\n", " # 1 2\n# v 1 2 3 \\\n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "dos end mark": lambda text: text.encode() + b"\x1a",
    "dos end mark after utf-16": lambda text: text.encode("utf-16") + b"\x1a",
    "dos end mark on a line": lambda text: text.encode() + b"\x1a\r\n",
    "cyrillic utf-16": lambda text: (f"# {'ж' * 2 * min(len(text), 800)}\n" + text).encode("utf-16-le"),
    "line separators": lambda text: text.replace("\n", "\u2028").encode(),
    "form feeds": lambda text: text.replace("\n", "\n\f").encode(),
    "wide spaces": lambda text: text.replace(" ", "\u2003").encode(),
    "hard spaces": lambda text: text.replace(" ", "\xa0").replace("\n", "\n\xa0\xa0").encode("cp1252"),
    "exponents": lambda text: re.sub(DECIMAL, lambda found: f"{float(found[0]):.8E}", text).encode(),
}


def load_saved(folder, suffix, save):
    (folder / "sample.mtl").write_bytes(save(MTL))
    return contents(load_bytes(folder, f"sample.{suffix}", save(SAMPLES[suffix.lower()])))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", SAMPLES)
@pytest.mark.parametrize("way", SAVED)
def test_saved_another_way(tmp_path, suffix, way):
    assert load_saved(tmp_path, suffix.upper(), SAVED[way]) == load_saved(tmp_path, suffix, str.encode)


@pytest.mark.parametrize("suffix", ["obj", "ply", "stl"])
@pytest.mark.parametrize(
    "respell",
    [
        lambda text: re.sub(DECIMAL, lambda found: found[0].replace(".", ","), text),
        lambda text: re.sub(DECIMAL, r"\g<0>D+00", text),
        lambda text: re.sub(r" 0\.", " +.", text),
        lambda text: text.replace("-", "\u2212").replace(" 0", "\u00a00"),
        lambda text: text.upper().replace("SAMPLE.MTL", "sample.mtl"),
    ],
)
def test_spelled_another_way(tmp_path, suffix, respell):
    assert load_saved(tmp_path, suffix, lambda text: respell(text).encode()) == load_saved(tmp_path, suffix, str.encode)


@pytest.mark.parametrize("vertex", ["1,234.5 0 0", "1,234 0.5 0", "1, 2, 3", "1,2,3"])
def test_a_comma_that_is_no_decimal_mark_is_an_error(tmp_path, vertex):
    with pytest.raises(cuvis.CuvisError, match=r"a\.obj, line 2: .*comma"):
        load_bytes(tmp_path, "a.obj", f"v 0 0 0\nv {vertex}\n")


@pytest.mark.parametrize("suffix", ["obj", "ply", "stl"])
@pytest.mark.parametrize("way", ["deeply indented", "no last newline", "comments"])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, suffix, way):
    whole = load_saved(tmp_path, suffix, str.encode)
    monkeypatch.setattr("cuvis.formats.rows._BLOCK_BYTES", 1)
    assert load_saved(tmp_path, suffix, SAVED[way]) == whole


def test_json_as_people_edit_it():
    text = '{"a, ]": [+.5, 5., 007, 1.e1, 1D1, \u22122, -Infinity, /* ] */ ], // }\n "1.": {"b": 1e-2,},}'
    assert read_json(text.encode(), "x") == {"a, ]": [0.5, 5, 7, 10, 10, -2, -np.inf], "1.": {"b": 0.01}}


def test_comments_after_names_make_no_difference(tmp_path):
    (tmp_path / "a.mtl").write_text(MTL)
    parts = "".join(f"g roof # {side}\nusemtl red # {side}\nf 1 1 1\n" for side in ("left", "right"))
    (mesh,) = load_bytes(tmp_path, "a.obj", "mtllib a.mtl\nv 0 0 0\n" + parts).items
    assert (mesh.name, mesh.material.name) == ("roof", "red")
    assert load_bytes(tmp_path, "a.stl", STL.replace("part", "part # old")).items[0].name == "part"


def named_in(folder, name, code_page):
    """The first item of an OBJ file and of a scene file, each of which uses `name` for itself and for other files."""
    (folder / f"{name}.png").write_bytes(image_bytes())
    (folder / f"{name}.stl").write_text(STL)
    (folder / f"{name}.mtl").write_bytes(f"newmtl {name}\nmap_Kd .\\{name}.png\n".encode(code_page))
    for file, text in (
        ("a.obj", f"mtllib {name}.mtl\no {name}\nv 0 0 0\nvt 0 0\nusemtl {name}\nf 1/1 1/1 1/1\n"),
        ("a.toml", f'version = 1\n[[objects]]\nname = "{name}"\nfile = "{name}.stl"\n'),
    ):
        item = load_bytes(folder, file, text.encode(code_page)).items[0]
        assert file == "a.toml" or item.material.base_color_texture
        yield item


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Größe", "été", "coração", "più", "m²", "90°", "l\u2019eau", "Ø10"])
def test_western_names_need_no_warning(tmp_path, name):
    assert [item.name for item in named_in(tmp_path, name, "cp1252")] == [name, name]


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        *[("дуб", "cp1251"), ("Łódź", "cp1250"), ("stěna", "cp1250"), ("kapı", "cp1254"), ("门", "gbk")],  # noqa: RUF001
        *[("表", "cp932"), ("表n", "cp932"), ("あ", "cp932"), ("功", "cp950")],  # halves like a backslash or a space
    ],
)
def test_names_in_other_code_pages_find_their_files_and_give_a_warning(tmp_path, name, code_page):
    with pytest.warns(cuvis.CuvisWarning, match="save it as UTF-8") as caught:
        list(named_in(tmp_path, name, code_page))
    assert len(caught) == 2


@pytest.mark.filterwarnings("error")
def test_a_library_in_another_encoding_than_its_model(tmp_path):
    (tmp_path / "a.mtl").write_text("newmtl дуб\nKd 1 0 0", "utf-8")
    mesh = load_bytes(tmp_path, "a.obj", "mtllib a.mtl\nv 0 0 0\nusemtl дуб\nf 1 1 1".encode("cp1251")).items[0]
    assert (mesh.material.name, mesh.material.base_color[1]) == ("дуб", 0)


def test_decimal_commas_in_json_are_named(tmp_path):
    with pytest.raises(cuvis.CuvisError, match=r"line 2: .*comma"):
        load_bytes(tmp_path, "a.gltf", '{"asset": {},\n"materials": [{"alphaCutoff": 0,5}]}')


def test_bulk_numbers_equal_pythons_bit_for_bit():
    random = np.random.default_rng(1)
    for style in ("%d", "%.6f", "%e", "%+.3E", "%g", "%.15g", "%.12f", "%r", "%#.0f"):
        for reach in (1, 6, 40):
            values = random.normal(size=500) * 10.0 ** random.integers(-reach, reach, 500)
            text = (" ".join(style % value for value in values.tolist()) + "\n").encode()
            assert bulk_numbers(text, find_words(text)).tolist() == [float(word) for word in text.split()]


def test_bulk_numbers_take_only_what_python_takes():
    random = np.random.default_rng(2)
    for _ in range(1500):
        words = ["".join(random.choice(list("0112399..eE-+:/x"), random.integers(1, 6))) for _ in range(2)]
        text = (" ".join(words) + "\n").encode()
        try:
            expected = [float(word) for word in words]
        except ValueError:
            expected = None
        found = bulk_numbers(text, find_words(text))
        assert (None if found is None else found.tolist()) == expected, words


def test_numbers_of_visual_c():
    assert number(b"-1.#INF00") == -np.inf
    assert np.isnan([number(b"1.#QNAN0"), number(b"-1.#IND"), number(b"-nan(ind)")]).all()


def test_decode_text():
    assert decode_text(b"\x93a\x94\r\nb\rc", "x") == "\u201ca\u201d\nb\nc"
    with pytest.raises(cuvis.CuvisError, match=r"x, line 2: binary"):
        decode_text(b"text here\nab\0cdefgh", "x")
    with pytest.raises(cuvis.CuvisError, match=r"damaged UTF-16"):
        decode_text("text".encode("utf-16")[:-1], "x")


@pytest.mark.parametrize("suffix", ["obj", "ply", "stl", "gltf", "glb"])
@pytest.mark.parametrize(
    ("data", "what"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"\n\n<!DOCTYPE html>\n<pre>\nv 0 0 0\n</pre>" * 9, "web page"),
        ("<html></html>".encode("utf-16"), "web page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:" + b"0" * 64 + b"\nsize 9\n", "Git LFS"),
        (b"PK\x03\x04" + bytes(200), "ZIP"),
    ],
)
def test_impostors_are_named(tmp_path, suffix, data, what):
    with pytest.raises(cuvis.CuvisError, match=rf"a\.{suffix}: .*{what}"):
        load_bytes(tmp_path, f"a.{suffix}", data)


def test_wrong_suffixes(tmp_path):
    with pytest.raises(cuvis.CuvisError, match=r"rename it to end in \.ply"):
        load_bytes(tmp_path, "a.obj", PLY)
    with pytest.raises(cuvis.CuvisError, match=r"a\.glft: .*did you mean '\.gltf'"):
        load_bytes(tmp_path, "a.glft", "{}")


def test_one_reader_imports_no_other(tmp_path):
    (tmp_path / "a.ply").write_text(PLY)
    script = "import sys, cuvis; cuvis.load(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.ply"], text=True).split()
    assert "cuvis.formats.ply" in modules
    assert not {"PIL", "mapbox_earcut", "cuvis.formats.obj", "cuvis.formats.gltf", "cuvis.formats.stl"} & set(modules)
