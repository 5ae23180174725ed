"""Where each node is in the world: a matrix if it stands still, and else a track."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cuvis import limits
from cuvis.formats.access import Source
from cuvis.formats.gltf.animation import Channel
from cuvis.formats.gltf.document import Document, Entry
from cuvis.scene.checks import Doubles
from cuvis.scene.frozen import read_only
from cuvis.scene.rotations import compose_trs
from cuvis.scene.tracks import IDENTITY

REST = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}
_REMEMBERED_TIMES = 2**16  # counted over all nodes


class _MovingNode(NamedTuple):
    parent: int | None  # the nearest moving node above it
    offset: Doubles  # from that node's space to its parent's
    channels: tuple[Channel, ...]  # translation, rotation and scale
    knots: Doubles  # the times of its keys and of those above it


class Rig:
    """The moving nodes of one file, with the still ones between them multiplied out."""

    def __init__(self) -> None:
        self.nodes: list[_MovingNode] = []
        self._recent: dict[tuple[int, bytes], Doubles] = {}

    def __getstate__(self) -> dict[str, object]:
        return {"nodes": self.nodes, "_recent": {}}

    def add(self, parent: "Placement", channels: tuple[Channel, ...], source: Source) -> "NodeTrack":
        above, offset = (parent.index, parent.offset) if isinstance(parent, NodeTrack) else (None, parent)
        inherited = [] if above is None else [self.nodes[above].knots]
        knots = merged_times([*inherited, *(channel.times for channel in channels if channel.moves)])
        if inherited and len(knots) == len(inherited[0]):  # mostly all nodes have their keys at the same times
            knots = inherited[0]
        else:
            source.reserve(knots.nbytes, "the animation")
        self.nodes.append(_MovingNode(above, offset, channels, knots))
        return NodeTrack(self, len(self.nodes) - 1, IDENTITY)

    def world(self, index: int, times: Doubles) -> Doubles:
        """(n, 4, 4). Recent results are kept, since the parts and joints of a model ask for the same ancestors."""
        if len(self._recent) * len(times) > _REMEMBERED_TIMES:
            self._recent = {}
        recent, key = self._recent, times.tobytes()
        missing = []
        above: int | None = index
        while above is not None and (above, key) not in recent:
            missing.append(above)
            above = self.nodes[above].parent
        world = IDENTITY if above is None else recent[above, key]
        for below in reversed(missing):
            _, offset, channels, _ = self.nodes[below]
            world = recent[below, key] = world @ offset @ compose_trs(*(channel.at(times) for channel in channels))
        return world


def merged_times(times: list[Doubles]) -> Doubles:
    distinct = {id(array): array for array in times}
    return read_only(np.unique(np.concatenate([np.zeros(0), *distinct.values()])))


class NodeTrack:
    """A fixed offset from one moving node."""

    def __init__(self, rig: Rig, index: int, offset: Doubles) -> None:
        self.rig = rig
        self.index = index
        self.offset = offset
        self.knots = rig.nodes[index].knots

    def at(self, times: ArrayLike) -> Doubles:
        return self.rig.world(self.index, np.asarray(times, np.float64).reshape(-1)) @ self.offset


Placement = Doubles | NodeTrack


def offset_by(placement: Placement, matrix: Doubles) -> Placement:
    """`matrix` first, then `placement`."""
    if isinstance(placement, NodeTrack):
        return NodeTrack(placement.rig, placement.index, placement.offset @ matrix)
    return placement @ matrix


class Hierarchy:
    """`placements` has one entry for each node of the file, and `shown` lists the nodes of its scene, depth first."""

    def __init__(self, document: Document, channels: dict[tuple[int, str], Channel]) -> None:
        nodes = document.nodes
        self._children = [list(dict.fromkeys(node.links("children", nodes))) for node in nodes]
        self._parents: dict[int, Entry] = {}
        for node in nodes:
            for child in self._children[node.index]:
                if (other := self._parents.setdefault(child.index, node)) is not node:
                    raise child.error(f"a child of both {other.place} and {node.place}: a second parent or a cycle")
        roots = [node for node in nodes if node.index not in self._parents]
        ordered = self._descend(roots)
        if len(ordered) < len(nodes):
            raise self._on_cycle(set(ordered), nodes).error("it is its own ancestor: the nodes form a cycle")

        rig = Rig()
        self.placements: list[Placement] = [IDENTITY] * len(nodes)
        for node, local in zip(ordered, _resting_matrices(ordered), strict=True):
            parent = self.placements[self._parents[node.index].index] if node.index in self._parents else IDENTITY
            animated = any((node.index, path) in channels for path in REST)
            self.placements[node.index] = (
                _animate(node, parent, channels, rig, document.source) if animated else offset_by(parent, local)
            )
        scenes = document.root.children("scenes")
        if scenes:
            roots = (document.root.link("scene", scenes) if "scene" in document.root else scenes[0]).links(
                "nodes", nodes
            )
        self.shown = self._descend(roots)

    def _descend(self, roots: list[Entry]) -> list[Entry]:
        found: dict[Entry, None] = {}
        stack = [(root, 1) for root in reversed(roots)]
        while stack:
            node, depth = stack.pop()
            if depth > limits.NODE_DEPTH:
                raise node.error(f"the depth of the node hierarchy is over the limit of {limits.NODE_DEPTH}")
            if node not in found:
                found[node] = None
                stack += [(child, depth + 1) for child in reversed(self._children[node.index])]
        return list(found)

    def _on_cycle(self, reached: set[Entry], nodes: list[Entry]) -> Entry:
        node = next(node for node in nodes if node not in reached)
        while node not in reached:
            reached.add(node)
            node = self._parents[node.index]
        return node


def _resting_matrices(nodes: list[Entry]) -> Doubles:
    """(N, 4, 4) from each node's space to its parent's."""
    parts = (np.reshape([node.numbers(path, rest) for node in nodes], (-1, len(rest))) for path, rest in REST.items())
    matrices = compose_trs(*parts)
    for node, matrix in zip(nodes, matrices, strict=True):
        if "matrix" in node:
            given = node.numbers("matrix", (0,) * 16).reshape(4, 4).T[:3]
            if (given != IDENTITY[:3]).any():  # some exporters write an identity beside the real transform
                matrix[:3] = given
    return matrices


def _animate(
    node: Entry, parent: Placement, channels: dict[tuple[int, str], Channel], rig: Rig, source: Source
) -> Placement:
    own = tuple(
        channels.get((node.index, path)) or Channel.constant(node.numbers(path, rest)) for path, rest in REST.items()
    )
    if not any(channel.moves for channel in own):
        return offset_by(parent, compose_trs(*(channel.values[0] for channel in own)))
    return rig.add(parent, own, source)
