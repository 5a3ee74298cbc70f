"""Cutting one part's elements and sets out of a whole mesh."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.partition import Part, element_incidence

Key = TypeVar("Key")


class MeshCutter:
    """Indexes a mesh once, so that each part then costs in proportion to its own size."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        nodes, elements = len(mesh.coordinates), len(mesh.elements)
        self._elements_at_node = element_incidence(mesh.elements, nodes).T.tocsr()
        self._node_sets = _SetIndex(mesh.node_sets, nodes)
        self._element_sets = _SetIndex(mesh.element_sets, elements)
        self._most_faces = 1 + max((int(sides[:, 1].max(initial=0)) for sides in mesh.side_sets.values()), default=0)
        flat = {key: sides[:, 0] * self._most_faces + sides[:, 1] for key, sides in mesh.side_sets.items()}
        self._side_sets = _SetIndex(flat, elements * self._most_faces)

    def cut(self, part: Part, coordinates: Floats) -> tuple[Mesh, Ints]:
        """The elements that touch the part's owned nodes as a mesh in local numbers, and their rows in the whole.

        Its node sets hold owned nodes. Its side sets and element sets hold what belongs to these elements.
        """
        mesh, owned = self._mesh, part.nodes[: part.owned]
        numbers = np.unique(self._elements_at_node[owned].indices).astype(np.int64)
        faces = self._side_sets.among((numbers[:, None] * self._most_faces + np.arange(self._most_faces)).ravel())
        piece = replace(
            mesh,
            coordinates=coordinates,
            elements=part.local(mesh.elements[numbers]).astype(np.int32),
            element_block=mesh.element_block[numbers],
            element_type=None if mesh.element_type is None else mesh.element_type[numbers],
            node_sets=self._node_sets.among(owned),
            side_sets={key: np.column_stack(np.divmod(flat, self._most_faces)) for key, flat in faces.items()},
            element_sets=self._element_sets.among(numbers),
            node_labels=part.nodes + 1 if mesh.node_labels is None else mesh.node_labels[part.nodes],
            element_labels=numbers + 1 if mesh.element_labels is None else mesh.element_labels[numbers],
        )
        return piece, numbers


class _SetIndex(Generic[Key]):
    """Which of some sets each of `count` things is a member of."""

    def __init__(self, sets: Mapping[Key, Ints], count: int) -> None:
        self._keys = list(sets)
        members = np.concatenate([np.zeros(0, int), *sets.values()])
        starts = np.cumsum([0, *map(len, sets.values())])
        self._sets_of = scipy.sparse.csr_matrix(
            (np.ones(len(members), bool), members, starts), (len(sets), count)
        ).T.tocsr()

    def among(self, things: Ints) -> dict[Key, Ints]:
        """The members of each set, as places in `things`."""
        found = self._sets_of[things].tocsc()
        return dict(zip(self._keys, np.split(found.indices, found.indptr[1:-1]), strict=False))
