"""Builds a scene from the nodes of a glTF file."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuvis import limits
from cuvis.errors import CuvisError
from cuvis.formats.access import Source
from cuvis.formats.gltf.accessors import Accessors
from cuvis.formats.gltf.animation import Channel, animation_names, read_channels
from cuvis.formats.gltf.cameras_and_lights import read_camera, read_light
from cuvis.formats.gltf.compression import DRACO, MESHOPT
from cuvis.formats.gltf.deformation import Skeleton
from cuvis.formats.gltf.document import Document, Entry
from cuvis.formats.gltf.hierarchy import REST, Hierarchy, Placement, offset_by
from cuvis.formats.gltf.materials import Materials
from cuvis.formats.gltf.meshes import Primitive
from cuvis.scene.checks import Doubles
from cuvis.scene.geometry import Lines, Mesh, Points
from cuvis.scene.instance import Instance
from cuvis.scene.rotations import compose_trs
from cuvis.scene.scene import Scene
from cuvis.scene.tracks import IDENTITY, matrices_at

EXTENSIONS = (
    "EXT_mesh_gpu_instancing",
    "EXT_texture_webp",
    "KHR_lights_punctual",
    "KHR_materials_emissive_strength",
    "KHR_materials_unlit",
    "KHR_mesh_quantization",
    "KHR_texture_transform",
    DRACO,
    MESHOPT,
)
_COPY = {path.upper(): rest for path, rest in REST.items()}
_MIRROR = np.diag([-1.0, 1, 1, 1])


def read_gltf(source: Source, animation: int | str) -> Scene:
    document = Document(source)
    if unknown := [name[:80] for name in document.required if name not in EXTENSIONS]:
        raise CuvisError(f"it requires {', '.join(unknown[:8])}, which cuvis does not read; export it without that")
    accessors = Accessors(document)
    channels = read_channels(document, accessors, animation)
    hierarchy = Hierarchy(document, channels)
    items = _Items(document, accessors, channels, hierarchy.placements)
    items.count(hierarchy.shown)
    cameras, lights = {}, []
    for node in hierarchy.shown:
        placement = hierarchy.placements[node.index]
        if "mesh" in node:
            items.add(node, node.link("mesh", document.meshes), placement)
        if "camera" in node:
            camera = node.link("camera", document.cameras)
            try:
                cameras[camera.index, node.index] = read_camera(camera, placement)
            except CuvisError as error:
                source.warn(f"{camera.place} is passed over: {error}")
        if (holder := node.extension("KHR_lights_punctual")).fields:
            lights.append(read_light(holder.link("light", document.lights), placement))
    if not document.nodes:  # a library of meshes
        for mesh in document.meshes:
            items.add(Entry({}), mesh, IDENTITY)
    scene = Scene(items.instances, lights=lights or None, cameras=[cameras[key] for key in sorted(cameras)])
    return scene._with_animations(animation_names(document))


class _Items:
    """Gathers the instances. Nodes with the same mesh in the same pose share its geometry."""

    def __init__(
        self,
        document: Document,
        accessors: Accessors,
        channels: dict[tuple[int, str], Channel],
        placements: list[Placement],
    ) -> None:
        self.instances: list[Instance] = []
        self._document = document
        self._accessors = accessors
        self._channels = channels
        self._placements = placements
        self._materials = Materials(document, accessors)
        self._primitives: dict[int, list[Primitive]] = {}
        self._skeletons: dict[tuple[int, bool], Skeleton] = {}
        self._posed: dict[tuple[object, ...], Mesh | Lines | Points] = {}

    def count(self, nodes: list[Entry]) -> None:
        """Checks the limits on instances and on triangles before any instance is made."""
        copies = Counter[Entry]()
        for node in nodes:
            if "mesh" in node:
                copies[node.link("mesh", self._document.meshes)] += max(
                    map(len, self._instancing(node).values()), default=1
                )
        for mesh, count in copies.items():
            self._document.source.count_items(count * max(len(mesh.children("primitives")), 1))
        triangles = sum(
            count * len(primitive.geometry.triangles)
            for mesh, count in copies.items()
            for primitive in self._primitives_of(mesh)
            if isinstance(primitive.geometry, Mesh)
        )
        if triangles > limits.SCENE_TRIANGLES:
            raise CuvisError(f"its nodes make {triangles:,} triangles, over the limit of {limits.SCENE_TRIANGLES:,}")

    def _primitives_of(self, mesh: Entry) -> list[Primitive]:
        if mesh.index not in self._primitives:
            self._primitives[mesh.index] = [
                Primitive(entry, mesh.name, self._document, self._accessors, self._materials)
                for entry in mesh.children("primitives")
                if "POSITION" in entry.child("attributes")
            ]
        return self._primitives[mesh.index]

    def add(self, node: Entry, mesh: Entry, placement: Placement) -> None:
        primitives = self._primitives_of(mesh)
        weights = self._weights(node, mesh, max((primitive.target_count for primitive in primitives), default=0))
        pose = weights if weights is None or weights.moves else weights.values[0].tobytes()
        parts = []
        for primitive in primitives:
            skeleton = self._skeleton(node, placement) if "skin" in node and primitive.has_joints else None
            if (key := (primitive, pose, skeleton)) not in self._posed:
                self._posed[key] = primitive.posed(weights, skeleton)
            parts.append((self._posed[key], skeleton.outer if skeleton else placement))
        for copy in self._copies(node):
            number = (self.instances[-1].id or 0) + 1 if self.instances else 1
            moved = {id(place): place if copy is None else offset_by(place, copy) for _, place in parts}
            try:
                self.instances += [
                    Instance(geometry, moved[id(place)], id=number, name=node.name or mesh.name)
                    for geometry, place in parts
                ]
            except CuvisError as error:
                raise node.error(str(error)) from None

    def _weights(self, node: Entry, mesh: Entry, count: int) -> Channel | None:
        if not count:
            return None
        holder = node if node.fields.get("weights") else mesh
        resting = holder.numbers("weights", (0,) * count) if holder.fields.get("weights") else np.zeros(count)
        return self._channels.get((node.index, "weights")) or Channel.constant(resting)

    def _skeleton(self, node: Entry, placement: Placement) -> Skeleton:
        """Joints alone place a skinned mesh; its node decides only whether its winding is flipped.

        In that case its instance is a mirror, which the skeleton undoes.
        """
        skin = node.link("skin", self._document.skins)
        mirrored = bool(np.linalg.det(matrices_at(placement, [0])[0]) < 0)
        if (skin.index, mirrored) not in self._skeletons:
            joints = [self._placements[joint.index] for joint in skin.links("joints", self._document.nodes)]
            if not joints:
                raise skin.error("it has no joints")
            if "inverseBindMatrices" in skin:
                stored = self._accessors.read(skin, "inverseBindMatrices", 16)[: len(joints)]
                if len(stored) < len(joints):
                    raise skin.error(f"it has {len(stored)} inverse bind matrices for {len(joints)} joints")
                unbind = stored.astype(np.float64).reshape(-1, 4, 4).transpose(0, 2, 1)
                unbind[:, 3] = (0, 0, 0, 1)
                joints = [offset_by(joint, matrix) for joint, matrix in zip(joints, unbind, strict=True)]
            self._skeletons[skin.index, mirrored] = Skeleton(joints, _MIRROR if mirrored else IDENTITY)
        return self._skeletons[skin.index, mirrored]

    def _instancing(self, node: Entry) -> dict[str, NDArray[Any]]:
        attributes = node.extension("EXT_mesh_gpu_instancing").child("attributes")
        given = {
            key: self._accessors.read(attributes, key, len(rest)) for key, rest in _COPY.items() if key in attributes
        }
        if len({len(array) for array in given.values()}) > 1:
            raise attributes.error("its accessors must all have the same count")
        return given

    def _copies(self, node: Entry) -> list[Doubles | None]:
        """The matrices of EXT_mesh_gpu_instancing, or just None."""
        if not (given := self._instancing(node)):
            return [None]
        return list(compose_trs(*(given.get(key, rest) for key, rest in _COPY.items())))
