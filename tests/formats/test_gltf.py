import base64
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.model_files import TRIANGLE, Gltf, corners, gltf_with_everything, image_bytes, load_bytes

import cuvis
from cuvis import limits
from cuvis.formats.gltf.draco_header import claimed_counts

QUARTER_ABOUT_Z = [0, 0, 0.5**0.5, 0.5**0.5]
FIVE = np.arange(15).reshape(5, 3)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def g():
    return Gltf()


def test_hierarchy_ids_and_sharing(g, tmp_path):
    mesh = g.add("meshes", primitives=[g.primitive(), g.primitive(mode=0)])
    g.node(mesh=mesh, translation=[1, 0, 0], rotation=QUARTER_ABOUT_Z, scale=[2, 3, 4], children=[1])
    g.node(mesh=mesh, name="child", matrix=[1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 5, 0, 0, 1])
    g.node(mesh=mesh)
    g.add("scenes", nodes=[2])
    g.json["scene"] = g.add("scenes", nodes=[0])
    items = g.load(tmp_path).items
    assert [(item.id, item.name) for item in items] == [(1, None), (1, None), (2, "child"), (2, "child")]
    assert items[0].mesh is items[2].mesh
    assert_allclose(items[2]._matrix @ (0, 1, 1, 1), (-2, 10, 4, 1))


@pytest.mark.parametrize(
    ("mode", "attribute", "expected"),
    [
        (1, "segments", [[0, 1], [2, 3]]),
        (2, "segments", [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]]),
        (3, "segments", [[0, 1], [1, 2], [2, 3], [3, 4]]),
        (4, "triangles", [[0, 1, 2]]),
        (5, "triangles", [[0, 1, 2], [1, 3, 2], [2, 3, 4]]),
        (6, "triangles", [[1, 2, 0], [2, 3, 0], [3, 4, 0]]),
    ],
)
def test_modes(g, tmp_path, mode, attribute, expected):
    g.node(mesh=g.mesh(FIVE, mode=mode))
    g.node(mesh=g.mesh(FIVE, mode=mode, indices=g.accessor([4, 3, 2, 1, 0], "uint8")))
    plain, indexed = (getattr(item.mesh, attribute) for item in g.load(tmp_path).items)
    assert plain.tolist() == (4 - indexed).tolist() == expected


def test_indexed_points(g, tmp_path):
    g.node(mesh=g.mesh(FIVE, mode=0, indices=g.accessor([4, 1], "uint32")))
    assert_array_equal(g.load(tmp_path).items[0].mesh.positions, FIVE[[4, 1]])


def test_interleaved_sparse_and_normalised_accessors(g, tmp_path):
    rows = np.zeros(3, [("color", "u1", 4), ("position", "<i2", 3), ("gap", "u2"), ("normal", "i1", 4)])
    rows["position"], rows["color"], rows["normal"] = TRIANGLE * -300, (51, 0, 255, 255), (0, 0, -128, 0)
    view = g.view(rows.tobytes()[:-1], byteStride=16)

    def accessor(offset, component, kind, **fields):
        return g.add(
            "accessors", bufferView=view, byteOffset=offset, componentType=component, count=3, type=kind, **fields
        )

    sparse = {
        "count": 1,
        "indices": {"bufferView": g.view(b"\0\2"), "byteOffset": 1, "componentType": 5121},
        "values": {"bufferView": g.view(np.int16([7, 8, 9]).tobytes())},
    }
    attributes = {
        "POSITION": accessor(4, 5122, "VEC3", sparse=sparse),
        "COLOR_0": accessor(0, 5121, "VEC4", normalized=True),
        "NORMAL": accessor(12, 5120, "VEC3", normalized=True),
    }
    g.json["extensionsRequired"] = ["KHR_mesh_quantization"]
    g.node(mesh=g.mesh(attributes=attributes))
    mesh = g.load(tmp_path).items[0].mesh
    assert mesh.positions.tolist() == [[0, 0, 0], [-300, 0, 0], [7, 8, 9]]
    assert_allclose(mesh.colors[0], (0.2, 0, 1, 1))  # linear, although stored in bytes
    assert mesh.normals[2].tolist() == [0, 0, -1]


@pytest.mark.parametrize("uri", ["a%20%E2%9D%A4%25.bin", "a ❤%.bin", "./sub/../A ❤%.BIN"])
def test_buffer_files(g, tmp_path, uri):
    g.node(mesh=g.mesh())
    (tmp_path / "a ❤%.bin").write_bytes(g.binary)
    assert_array_equal(load_bytes(tmp_path, "a.gltf", g.text(uri)).items[0].mesh.positions, TRIANGLE)


def test_material(g, tmp_path):
    webp = base64.b64encode(image_bytes([[(1, 2, 3)]], "WEBP", lossless=True)).decode()
    image = g.add("images", uri="data:image/webp;base64," + webp)
    sampler = g.add("samplers", wrapS=33648, wrapT=33071, magFilter=9728, minFilter=9985)
    texture = g.add("textures", sampler=sampler, extensions={"EXT_texture_webp": {"source": image}})
    transform = {"offset": [0, 1], "rotation": np.pi / 2, "scale": [0.5, 0.25], "texCoord": 2}
    g.add(
        "materials",
        pbrMetallicRoughness={"baseColorTexture": {"index": texture}, "roughnessFactor": 1.0000001},
        emissiveTexture={"index": texture, "extensions": {"KHR_texture_transform": transform}},
        emissiveFactor=[1, 0.5, 0],
        alphaMode="MASK",
        extensions={"KHR_materials_emissive_strength": {"emissiveStrength": 4}, "KHR_materials_unlit": {}, "X_y": {}},
    )
    g.node(mesh=g.mesh(attributes={f"TEXCOORD_{n}": g.accessor([(n, n)] * 3) for n in range(3)}, material=0))
    mesh = g.load(tmp_path).items[0].mesh
    found, color, glow = mesh.material, mesh.material.base_color_texture, mesh.material.emissive_texture
    assert (found.metallic, found.roughness, found.double_sided, found.unlit) == (1, 1, False, True)
    assert (found.emissive.tolist(), found.alpha_mode) == ([4, 2, 0], "mask")
    assert (color.wrap, color.filter, color.min_filter, color.mipmap) == (
        ("mirror", "clamp"),
        "nearest",
        "linear",
        "nearest",
    )
    assert color._source is glow._source
    assert color.image.tolist() == [[[1, 2, 3, 255]]]
    assert (color.uv_set, glow.uv_set, mesh.uvs[0, 0], mesh.uvs2[0, 0]) == (0, 1, 0, 2)
    assert_allclose(glow.transform @ (1, 1, 1), (0.25, 0.5))


def test_cameras_and_lights(g, tmp_path):
    g.add("cameras", type="perspective", perspective={"yfov": np.pi / 2, "aspectRatio": 2, "znear": 0.5})
    g.add("cameras", type="orthographic", orthographic={"xmag": 1, "ymag": 2, "znear": 0, "zfar": 9})
    spot = {"type": "spot", "intensity": 7, "range": 3, "spot": {"outerConeAngle": np.pi / 6}}
    g.json["extensions"] = {"KHR_lights_punctual": {"lights": [spot]}}
    turned = {"translation": [1, 2, 3], "rotation": [0, 0.5**0.5, 0, 0.5**0.5], "scale": [2, 2, 2]}
    g.node(camera=1)
    g.node(camera=0, extensions={"KHR_lights_punctual": {"light": 0}}, **turned)
    scene = g.load(tmp_path)
    (camera, flat), (light,) = scene.cameras, scene.lights
    assert (camera.size, camera.near, camera.far, flat.size, flat.far) == ((1920, 960), 0.5, np.inf, (960, 1920), 9)
    assert flat.is_orthographic
    assert_allclose(camera.K[1, 1], 480)
    assert_allclose(camera.world_to_camera(0) @ (-4, 3, 3, 1), (0, -1, 5, 1), atol=1e-12)
    assert_allclose([*light.position, *light.direction], (1, 2, 3, -1, 0, 0), atol=1e-12)
    assert_allclose((light.intensity, light.range, light.outer_cone), (7, 3, 30))


def test_gpu_instancing(g, tmp_path):
    attributes = {"TRANSLATION": g.accessor(TRIANGLE), "SCALE": g.accessor([(3, 3, 3)] * 3)}
    g.node(mesh=g.mesh(), scale=[2, 2, 2], extensions={"EXT_mesh_gpu_instancing": {"attributes": attributes}})
    items = g.load(tmp_path).items
    assert_array_equal([item._matrix @ (0, 0, 1, 1) for item in items], [(0, 0, 6, 1), (2, 0, 6, 1), (0, 2, 6, 1)])
    assert len({item.mesh for item in items}) == 1
    assert [item.id for item in items] == [1, 2, 3]


def test_draco(g, tmp_path, monkeypatch):
    draco = pytest.importorskip("DracoPy")
    data = draco.encode(TRIANGLE, np.array([[0, 1, 2]]), preserve_order=True)
    packed = {"KHR_draco_mesh_compression": {"bufferView": g.view(data), "attributes": {"POSITION": 0}}}
    position = g.add("accessors", componentType=5126, count=3, type="VEC3")
    g.node(mesh=g.mesh(attributes={"POSITION": position}, extensions=packed))
    assert_allclose(corners(g.load(tmp_path).items[0].mesh), [TRIANGLE], atol=1e-3)
    g.json["bufferViews"][0]["byteLength"] = 20
    with pytest.raises(cuvis.CuvisError, match="damaged"):
        g.load(tmp_path)
    monkeypatch.setitem(sys.modules, "DracoPy", None)
    with pytest.raises(cuvis.CuvisError, match=r"\.\[formats\]"):
        g.load(tmp_path)


@pytest.mark.parametrize("metadata", [False, True])
@pytest.mark.parametrize("kind", ["sequential", "edgebreaker", "points"])
def test_the_counts_in_a_draco_header(kind, metadata):
    draco, trimesh = pytest.importorskip("DracoPy"), pytest.importorskip("trimesh")
    ball = trimesh.creation.icosphere(2)
    faces = None if kind == "points" else ball.faces
    data = draco.encode(ball.vertices, faces, preserve_order=kind == "sequential", create_metadata=metadata)
    assert claimed_counts(data) == (162, 0 if kind == "points" else 320)


@pytest.mark.parametrize(("declared", "message"), [(3, "claims 268,435,455 vertices"), (2**28, "over the limit")])
def test_draco_counts_are_checked_before_decoding(g, tmp_path, monkeypatch, declared, message):
    monkeypatch.delattr(pytest.importorskip("DracoPy"), "decode")
    data = b"DRACO\2\2\1\1\0\0\0" + b"\xff\xff\xff\x7f" * 2 + bytes(20)
    packed = {"KHR_draco_mesh_compression": {"bufferView": g.view(data), "attributes": {"POSITION": 0}}}
    position = g.add("accessors", componentType=5126, count=declared, type="VEC3")
    g.node(mesh=g.mesh(attributes={"POSITION": position}, extensions=packed))
    with pytest.raises(cuvis.CuvisError, match=message):
        g.load(tmp_path)


def test_meshopt_and_its_fallback(g, tmp_path, monkeypatch):
    meshoptimizer = pytest.importorskip("meshoptimizer")
    g.node(mesh=g.mesh(TRIANGLE * 0, indices=g.accessor([0, 0, 0], "uint16")))
    mantissas = (TRIANGLE * 3).astype("<i4") | np.int32(-1 << 24)  # with an exponent of -1
    for view, data, fields in (
        (0, meshoptimizer.encode_index_buffer(np.uint32([0, 1, 2]), 3, 3), {"mode": "TRIANGLES", "byteStride": 2}),
        (
            1,
            meshoptimizer.encode_vertex_buffer(mantissas, 3, 12),
            {"mode": "ATTRIBUTES", "byteStride": 12, "filter": "EXPONENTIAL"},
        ),
    ):
        packed = g.json["bufferViews"][g.view(data)] | fields | {"count": 3}
        g.json["bufferViews"][view]["extensions"] = {"EXT_meshopt_compression": packed}
    assert_array_equal(corners(g.load(tmp_path).items[0].mesh), [TRIANGLE * 1.5])
    monkeypatch.setitem(sys.modules, "meshoptimizer", None)
    assert_array_equal(corners(load_bytes(tmp_path, "a.gltf", g.text()).items[0].mesh), np.zeros((1, 3, 3)))
    g.json["extensionsRequired"] = ["EXT_meshopt_compression"]
    with pytest.raises(cuvis.CuvisError, match=r"\.\[formats\]"):
        g.load(tmp_path)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["extensionsRequired"], ["ACME_holograms"], "requires ACME_holograms"),
        (["asset", "version"], "1.0", r"glTF 1\.0"),
        (["nodes", 1, "children"], [0], "cycle"),
        (["nodes", 3, "children"], [3], r"nodes\[3\].*cycle"),
        (["nodes", 3, "children"], [1], "child of both"),
        (["nodes", 3, "mesh"], 7, r"nodes\[3\]\.mesh refers to entry 7"),
        (["nodes", 3, "mesh"], -1, r"nodes\[3\]\.mesh"),
        (["nodes", 3, "matrix"], [1, 2], r"nodes\[3\]\.matrix"),
        (["accessors", 0, "count"], 10**12, r"accessors\[0\]: .*past"),
        (["accessors", 0, "byteOffset"], 4, r"accessors\[0\]: .*past"),
        (["accessors", 0, "count"], 2, "NORMAL has 2 elements for 3 vertices"),
        (["accessors", 6, "count"], 10**12, "over the limit"),
        (["bufferViews", 1, "byteLength"], 10**9, r"bufferViews\[1\]: .*past"),
        (["buffers"], [{"byteLength": 10**10}], "cut short"),
        (["buffers"], [{"byteLength": 4, "uri": "gone.bin"}], r"'gone\.bin' is missing"),
        (["skins", 0, "joints"], [0], "joints must be below"),
    ],
)
def test_errors_name_the_place(tmp_path, place, value, message):
    g = gltf_with_everything()
    holder = g.json
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = value
    with pytest.raises(cuvis.CuvisError, match=rf"model\.glb: .*{message}"):
        g.load(tmp_path)


def test_node_depth(g, tmp_path):
    g.node(mesh=g.mesh())
    for index in range(1, limits.NODE_DEPTH):
        g.animate(g.node(children=[index - 1]), "translation", [0, 1], [(0, 0, 0), (1, 0, 0)])
    assert g.load(tmp_path).items[0]._track.at([1])[0, 0, 3] == limits.NODE_DEPTH - 1
    g.node(children=[limits.NODE_DEPTH - 1])
    with pytest.raises(cuvis.CuvisError, match=f"limit of {limits.NODE_DEPTH}"):
        g.load(tmp_path)


def test_too_many_instances(g, tmp_path):
    zeros = g.add("accessors", componentType=5126, type="VEC3", count=limits.FILE_ITEMS + 1)
    g.node(mesh=g.mesh(), extensions={"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": zeros}}})
    with pytest.raises(cuvis.CuvisError, match="instances than the limit"):
        g.load(tmp_path)


def test_cut_or_absurd_files(tmp_path):
    g = gltf_with_everything()
    for name, data in (("a.glb", g.glb()), ("a.gltf", g.text())):
        for size in range(5, len(data), 97):
            with pytest.raises(cuvis.CuvisError, match="cut short"):
                load_bytes(tmp_path, name, data[:size])
    with pytest.raises(cuvis.CuvisError, match="nested"):
        load_bytes(tmp_path, "a.gltf", "[" * 100_000)
