"""Finding faces by their corners: the outer surface of a mesh, and the faces that a file lists as elements."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.arrays import Flags, Ints
from dynsc_hpc.mesh.mesh import NO_NODE, Mesh

MOST_CORNERS = 4


def face_corners(mesh: Mesh, sides: Ints) -> tuple[Ints, Ints]:
    """The `sides`, reordered by shape, and their corners (faces, 4). A triangle's last corner is repeated."""
    groups = mesh.faces(sides)
    corners = [as_quadrilaterals(group.nodes[:, : group.shape.corner_count]) for group in groups]
    return (
        np.concatenate([np.zeros((0, 2), int), *(group.sides for group in groups)]),
        np.concatenate([np.zeros((0, MOST_CORNERS), int), *corners]),
    )


def as_quadrilaterals(corners: Ints) -> Ints:
    return corners[:, np.minimum(np.arange(MOST_CORNERS), corners.shape[1] - 1)]


def outer_sides(mesh: Mesh) -> Ints:
    """The faces that belong to one element alone, as a side set."""
    sides, sums = [np.zeros((0, 2), int)], [np.zeros(0, np.uint64)]
    tokens = node_tokens(len(mesh.coordinates))
    for element, numbers, nodes in mesh.groups():
        for index, face in enumerate(element.faces):
            corners = nodes[:, face.nodes[: face.shape.corner_count]]
            distinct = corners != np.roll(corners, 1, axis=1)  # a collapsed quadrilateral is a triangle, or a line
            has_area = distinct.sum(axis=1) >= 3
            sides.append(np.column_stack([numbers, np.full(len(numbers), index)])[has_area])
            sums.append((tokens[corners] * distinct).sum(axis=1)[has_area])
    _, first, counts = np.unique(np.concatenate(sums), return_index=True, return_counts=True)
    return sorted_sides(np.concatenate(sides)[first[counts == 1]])


def node_tokens(count: int) -> NDArray[np.uint64]:
    """A random number for each node. Their sum names a set of nodes, and sorts far faster than rows of nodes do.

    Two different sets have the same sum once in 2⁶⁴ pairs.
    """
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)


def sorted_sides(sides: Ints) -> Ints:
    """Each side once, by element and then by face."""
    return np.unique(sides.reshape(-1, 2), axis=0)


def find_sides(mesh: Mesh, corners: Ints) -> Ints:
    """The side that has each row of `corners` (faces, 4), or (-1, -1) if none has.

    Of the two sides of an inner face, it is the one whose corners run the same way.
    """
    listed = np.zeros(len(mesh.coordinates) + 1, bool)
    listed[corners] = True
    sides = mesh.sides()
    sides, candidates = face_corners(mesh, sides[(listed[mesh.elements].sum(axis=1) >= 3)[sides[:, 0]]])
    both = np.concatenate([candidates, corners])
    identity, turn, count = _identities(both), _turns(both).astype(int), len(candidates)
    candidate = np.full((len(both), 2), -1)
    candidate[identity[:count], 1 - turn[:count]] = np.arange(count)
    candidate[identity[:count], turn[:count]] = np.arange(count)
    return np.vstack([sides, [-1, -1]])[candidate[identity[count:], turn[count:]]]


def _identities(corners: Ints) -> Ints:
    """A number for each face, which is the same for faces with the same corners."""
    keys = np.sort(corners, axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = NO_NODE  # a collapsed quadrilateral is a triangle
    keys.sort(axis=1)
    order = np.lexsort(keys.T)
    identity = np.zeros(len(keys), int)
    identity[order[1:]] = np.cumsum((keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    return identity


def _turns(corners: Ints) -> Flags:
    """Which way each face's corners run: whether the lowest is followed by the lower of its two neighbours."""
    count = np.where(corners[:, 2] == corners[:, 3], 3, 4)
    rows, lowest = np.arange(len(corners)), corners.argmin(axis=1)
    return corners[rows, (lowest + 1) % count] < corners[rows, (lowest - 1) % count]
