"""A binary space partition of triangles, which gives a back-to-front order from any eye."""

from dataclasses import dataclass

import numpy as np

from cuvis.lab.content import Array
from cuvis.lab.techniques.scan import group, split

_CANDIDATES = 4


@dataclass(frozen=True)
class Tree:
    pieces: Array  # (P, 3, 3) the triangles after splitting
    source: Array  # (P,) the triangle that each is a piece of
    held: list[Array]  # for each node, the pieces that lie in its plane; node 0 is the root
    planes: Array  # (N, 4)
    children: Array  # (N, 2) in front and behind, or -1
    splits: int
    depth: int

    def back_to_front(self, eye: Array) -> Array:
        """The order of the pieces. What lies beyond a node's plane cannot hide what lies on the eye's side."""
        eye_behind = (self.planes @ np.append(eye, 1) < 0).tolist()
        children = self.children.tolist()
        order, stack = [], [(0, False)]
        while stack:
            node, far_side_done = stack.pop()
            if far_side_done:
                order.append(self.held[node])
            elif node >= 0:
                near, far = children[node][:: -1 if eye_behind[node] else 1]
                stack += [(near, False), (node, True), (far, False)]
        return np.concatenate(order)


def build(corners: Array, rng: np.random.Generator, most_work: float = np.inf) -> Tree | None:
    """The tree of triangles (T, 3, 3), or None if it takes more than `most_work` triangle-to-plane comparisons.

    All the nodes of one level are made at once. Each takes the plane, of a few of its triangles drawn at random,
    that cuts the fewest others. No triangle may be degenerate.
    """
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    plane_of = np.column_stack([normals, -(normals * corners[:, 0]).sum(axis=1)])
    thickness = 1e-7 * np.ptp(corners.reshape(-1, 3), axis=0).max()
    source, node = np.arange(len(corners)), np.zeros(len(corners), np.int64)  # node counts within the level
    placed, planes, children = [], [], []
    first_node = splits = work = 0

    def distances(planes: Array) -> Array:
        distance = np.einsum("tck,tk->tc", corners, planes[node, :3]) + planes[node, 3:]
        return np.where(np.abs(distance) > thickness, distance, 0)

    def sides(distance: Array) -> tuple[Array, Array]:
        a, b, c = distance.T
        return (a > 0) | (b > 0) | (c > 0), (a < 0) | (b < 0) | (c < 0)

    while len(corners):
        if (work := work + _CANDIDATES * len(corners)) > most_work:
            return None
        sizes = np.bincount(node)
        members = np.argsort(node, kind="stable")
        candidates = members[np.cumsum(sizes) - 1 - rng.integers(sizes, size=(_CANDIDATES, len(sizes)))]
        cuts = [np.bincount(node, np.logical_and(*sides(distances(plane_of[source[rows]])))) for rows in candidates]
        chosen = candidates[np.argmin(cuts, axis=0), np.arange(len(sizes))]
        planes.append(plane_of[source[chosen]])
        distance = distances(planes[-1])
        distance[chosen] = 0
        in_front, behind = sides(distance)
        in_plane, cut = ~in_front & ~behind, np.flatnonzero(in_front & behind)
        placed.append((corners[in_plane], source[in_plane], first_node + node[in_plane]))
        splits += len(cut)

        whole = np.flatnonzero(in_front != behind)
        (front, front_rows), (back, back_rows) = (split(corners[cut], sign * distance[cut]) for sign in (1, -1))
        rows = np.concatenate([whole, cut[front_rows], cut[back_rows]])
        side = np.concatenate([behind[whole], np.zeros(len(front), bool), np.ones(len(back), bool)])
        corners, source = np.concatenate([corners[whole], front, back]), source[rows]
        used, node = np.unique(2 * node[rows] + side, return_inverse=True)
        first_node += len(sizes)
        children.append(np.full(2 * len(sizes), -1))
        children[-1][used] = first_node + np.arange(len(used))

    pieces, source, owner = (np.concatenate(column) for column in zip(*placed, strict=True))
    links = np.concatenate(children).reshape(-1, 2)
    return Tree(pieces, source, group(owner), np.concatenate(planes), links, splits, len(planes))
