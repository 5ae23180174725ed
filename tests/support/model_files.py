"""Writes small model files for the tests of the readers."""

import base64
import io
import json
import struct

import numpy as np
from PIL import Image

import cuvis

TRIANGLE = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0)], np.float32)
_COMPONENTS = {"int8": 5120, "uint8": 5121, "int16": 5122, "uint16": 5123, "uint32": 5125, "float32": 5126}
_TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}

OBJ = """mtllib sample.mtl
o roof
v 0 0 0
v 1.5 0 0
v 1.5 1.25 0
v 0 1.25 -0.5
vt 0.25 0.5
vt 1 0.75
vn 0 0 1
usemtl red
f 1/1/1 2/2/1 3/1/1 4/2/1
o rail
l 1 2 -1
p 3
"""
MTL = "newmtl red\nKd 0.5 0.25 0.125\nNs 30\nd 0.75\n"
PLY = """ply
format ascii 1.0
element vertex 4
property float x
property float y
property float z
property uchar red
property uchar green
property uchar blue
element face 2
property list uchar int vertex_indices
end_header
0 0 0 255 0 0
1.5 0 0 0 200 0
1.5 1.25 0 0 0 255
0 1.25 -0.5 9 9 9
3 0 1 2
4 0 1 2 3
"""
STL = """solid part
facet normal 0 0 1
outer loop
vertex 0 0 0
vertex 1.5 0 0
vertex 0 1.25 -0.5
endloop
endfacet
endsolid part
"""


def load_bytes(folder, name, data, **options):
    (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return cuvis.load(folder / name, **options)


def image_bytes(pixels=(((255, 0, 0), (0, 200, 0)),), kind="PNG", **options):
    file = io.BytesIO()
    Image.fromarray(np.array(pixels, np.uint8)).save(file, kind, **options)
    return file.getvalue()


def geometries(scene):
    return [getattr(item, "mesh", item) for item in scene.items]


def corners(mesh):
    return mesh._rest_positions[mesh.triangles]


def contents(scene):
    """All that a scene holds but names, as plain values that compare equal."""
    arrays = ("_rest_positions", "triangles", "segments", "normals", "uvs", "colors", "_base_color")
    return [
        {name: getattr(part, name).tolist() for name in arrays if getattr(part, name, None) is not None}
        for part in geometries(scene)
    ]


class Gltf:
    """A glTF file under construction: `json` is free to change, and the methods return the index of what they add."""

    def __init__(self):
        self.json = {"asset": {"version": "2.0"}}
        self.binary = b""

    def add(self, table, **fields):
        self.json.setdefault(table, []).append(fields)
        return len(self.json[table]) - 1

    def view(self, data, **fields):
        offset = len(self.binary)
        self.binary += data + bytes(-len(data) % 4)
        return self.add("bufferViews", buffer=0, byteOffset=offset, byteLength=len(data), **fields)

    def accessor(self, values, dtype="float32", **fields):
        array = np.asarray(values, dtype).reshape(len(values), -1)
        described = {"componentType": _COMPONENTS[dtype], "count": len(array), "type": _TYPES[array.shape[1]]}
        return self.add("accessors", bufferView=self.view(array.tobytes()), **described | fields)

    def primitive(self, positions=TRIANGLE, attributes=None, **fields):
        return {"attributes": {"POSITION": self.accessor(positions), **(attributes or {})}, **fields}

    def mesh(self, positions=TRIANGLE, attributes=None, **fields):
        return self.add("meshes", primitives=[self.primitive(positions, attributes, **fields)])

    def node(self, **fields):
        return self.add("nodes", **fields)

    def texture(self, data=None, **fields):
        image = self.add("images", bufferView=self.view(data or image_bytes()))
        return self.add("textures", source=image, **fields)

    def animate(self, node, path, times, values, interpolation="LINEAR", animation=0):
        while len(self.json.get("animations", ())) <= animation:
            self.add("animations", channels=[], samplers=[])
        entry = self.json["animations"][animation]
        entry["channels"].append({"sampler": len(entry["samplers"]), "target": {"node": node, "path": path}})
        entry["samplers"].append(
            {"input": self.accessor(times), "output": self.accessor(values), "interpolation": interpolation}
        )

    def text(self, uri=None):
        uri = uri or "data:application/octet-stream;base64," + base64.b64encode(self.binary).decode()
        return json.dumps({"buffers": [{"byteLength": len(self.binary), "uri": uri}], **self.json}, indent=1)

    def glb(self):
        text = json.dumps({"buffers": [{"byteLength": len(self.binary)}], **self.json}).encode()
        text += b" " * (-len(text) % 4)
        body = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(self.binary), b"BIN\0")
        return b"glTF" + struct.pack("<II", 2, 12 + len(body) + len(self.binary)) + body + self.binary

    def load(self, folder, **options):
        return load_bytes(folder, "model.glb", self.glb(), **options)


def gltf_with_everything():
    """A small file that uses most of the format."""
    g = Gltf()
    transformed = {"KHR_texture_transform": {"rotation": 0.5, "scale": [2, 1]}}
    texture = {"index": g.texture(sampler=g.add("samplers", wrapS=33071, minFilter=9984)), "extensions": transformed}
    material = g.add("materials", pbrMetallicRoughness={"baseColorTexture": texture}, normalTexture={"index": 0})
    attributes = {
        "NORMAL": g.accessor([(0, 0, 1)] * 3),
        "TANGENT": g.accessor([(1, 0, 0, 1)] * 3),
        "TEXCOORD_0": g.accessor(TRIANGLE[:, :2]),
        "COLOR_0": g.accessor([(9, 99, 255, 255)] * 3, "uint8", normalized=True),
        "JOINTS_0": g.accessor([(0, 1, 0, 0)] * 3, "uint8"),
        "WEIGHTS_0": g.accessor([(0.5, 0.5, 0, 0)] * 3),
    }
    changes = {
        "count": 1,
        "indices": {"bufferView": g.view(b"\1"), "componentType": 5121},
        "values": {"bufferView": g.view(TRIANGLE[1].tobytes())},
    }
    target = {"POSITION": g.add("accessors", componentType=5126, count=3, type="VEC3", sparse=changes)}
    mesh = g.mesh(TRIANGLE, attributes, indices=g.accessor([0, 1, 2], "uint16"), material=material, targets=[target])
    g.add("cameras", type="perspective", perspective={"yfov": 0.7, "znear": 0.1, "aspectRatio": 1.5})
    g.json["extensions"] = {"KHR_lights_punctual": {"lights": [{"type": "spot", "spot": {}, "range": 5.5}]}}
    g.node(children=[1], rotation=[0, 0, 0, 1], extensions={"KHR_lights_punctual": {"light": 0}})
    g.node(camera=0, translation=[0, 0, 3.5])
    g.node(
        mesh=mesh, weights=[0.5], skin=g.add("skins", joints=[0, 1], inverseBindMatrices=g.accessor([np.eye(4)] * 2))
    )
    copies = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": g.accessor(TRIANGLE)}}}
    g.node(mesh=g.mesh(mode=2), matrix=np.diag([2, 2, 2, 1]).ravel().tolist(), extensions=copies)
    g.add("scenes", nodes=[0, 2, 3])
    g.animate(0, "rotation", [0, 1], [(0, 0, 0, 1), (0, 1, 0, 0)])
    g.animate(1, "scale", [0, 1], [(1, 1, 1)] * 6, "CUBICSPLINE")
    g.animate(2, "weights", [0, 0.1], [0, 1], "STEP")
    return g
