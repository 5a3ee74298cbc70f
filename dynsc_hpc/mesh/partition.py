"""Cutting a mesh into parts, and what each part exchanges with its neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.mesh.metis import assign_parts


def element_incidence(elements: Ints, node_count: int) -> scipy.sparse.csr_matrix:
    """(elements, nodes), true where a row of `elements` holds a node. Negative entries are padding."""
    present = elements >= 0
    starts = np.r_[0, np.cumsum(present.sum(axis=1))]
    return scipy.sparse.csr_matrix((np.ones(starts[-1], bool), elements[present], starts), (len(elements), node_count))


def element_graph(elements: Ints, node_count: int) -> scipy.sparse.csr_matrix:
    """(nodes, nodes), true where nodes share one of `elements`; the diagonal too."""
    incidence = element_incidence(elements, node_count)
    graph = incidence.T.tocsr() @ incidence
    graph.sort_indices()
    return graph


@dataclass(frozen=True, eq=False)
class Part:
    """One part's nodes, in local order: interior nodes, the other owned ones, then the ghosts by owner."""

    nodes: Ints
    """The global id of each local node."""
    owned: int
    interior: int
    """How many owned nodes read no ghost."""
    total: int
    """The nodes of the whole mesh."""
    sends: dict[int, Ints]
    """The local nodes that each other part reads, in the order of its ghosts."""
    receives: dict[int, slice]
    """The local nodes that each other part owns."""

    @cached_property
    def _ascending(self) -> Ints:
        return np.argsort(self.nodes, kind="stable")

    def local(self, global_ids: Ints) -> Ints:
        """The local index of each of `global_ids` (any shape), and -1 for a node that is not here."""
        if not len(self.nodes):
            return np.full(np.shape(global_ids), -1)
        nearest = self._ascending.take(np.searchsorted(self.nodes[self._ascending], global_ids), mode="clip")
        return np.where(self.nodes[nearest] == global_ids, nearest, -1)


class Partition:
    """A mesh in `parts`. Row n of `graph` lists the nodes that n reads; `coordinates` is (nodes, D)."""

    def __init__(self, graph: scipy.sparse.csr_matrix, parts: int, coordinates: Floats) -> None:
        self._total = total = graph.shape[0]
        self._owners = owners = assign_parts(graph, parts, coordinates)
        crossing = np.empty(0, int)
        if parts > 1:
            crossing = np.flatnonzero(np.repeat(owners, np.diff(graph.indptr)) != owners[graph.indices])
        readers = np.searchsorted(graph.indptr, crossing, side="right") - 1
        self._reads_ghost = np.zeros(total, bool)
        self._reads_ghost[readers] = True
        self._owned = _grouped(np.lexsort((self._reads_ghost, owners)), owners, parts)

        # A link is a node together with another part that reads it; links are in ascending node order.
        links = np.unique(graph.indices[crossing].astype(np.int64) * parts + owners[readers])
        self._link_node, self._link_reader = np.divmod(links, parts)
        link_owner = owners[self._link_node]
        self._incoming = _grouped(np.lexsort((link_owner, self._link_reader)), self._link_reader, parts)
        self._outgoing = _grouped(np.lexsort((self._link_reader, link_owner)), link_owner, parts)

    def part(self, number: int) -> Part:
        """Part `number`, at a cost in proportion to its own size."""
        owned, ghosts = self._owned[number], self._link_node[self._incoming[number]]
        outgoing = self._outgoing[number]
        interior = len(owned) - int(self._reads_ghost[owned].sum())
        ascending = np.argsort(owned, kind="stable")
        sent = ascending[np.searchsorted(owned[ascending], self._link_node[outgoing])]
        return Part(
            nodes=np.concatenate([owned, ghosts]),
            owned=len(owned),
            interior=interior,
            total=self._total,
            sends={part: sent[run] for part, run in _runs(self._link_reader[outgoing], 0).items()},
            receives=_runs(self._owners[ghosts], len(owned)),
        )


def _grouped(order: Ints, labels: Ints, parts: int) -> list[Ints]:
    """`order`, which sorts `labels`, cut into one piece for each label."""
    return np.split(order, np.cumsum(np.bincount(labels, minlength=parts))[:-1])


def _runs(labels: Ints, offset: int) -> dict[int, slice]:
    """Where each of the ascending `labels` lies, counting from `offset`."""
    found = (each.tolist() for each in np.unique(labels, return_index=True, return_counts=True))
    return {label: slice(offset + at, offset + at + count) for label, at, count in zip(*found, strict=True)}
