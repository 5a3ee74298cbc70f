"""Choosing the part that owns each node, with METIS."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from dynsc_hpc.arrays import Floats, Ints

CONTRACT_ABOVE = 200_000
"""One rank cuts the mesh while the others wait, so a mesh with more nodes is cut in clusters."""
_CLUSTER_NODES = 32
_CLUSTERS_PER_PART = 100  # enough to balance the parts to about a percent


def assign_parts(graph: scipy.sparse.csr_matrix, parts: int, coordinates: Floats) -> Ints:
    """The part of each node of `graph`: (nodes,). The same input always gives the same parts."""
    total = graph.shape[0]
    if parts == 1 or total < 4 * parts:  # METIS balances poorly, and complains, with so few nodes a part
        return (np.arange(total) * min(parts, total) // max(total, 1)).astype(np.int32)
    edges = scipy.sparse.csr_matrix((np.ones(len(graph.indices), np.int32), graph.indices, graph.indptr), graph.shape)
    largest = min(_CLUSTER_NODES, total // (_CLUSTERS_PER_PART * parts))
    if total <= CONTRACT_ABOVE or largest < 2:
        return _metis(edges, np.ones(total, int), parts)
    clusters = _spatial_clusters(coordinates.reshape(total, -1), largest)
    members = scipy.sparse.csr_matrix((np.ones(total, np.int32), clusters, np.arange(total + 1)))
    return _metis(members.T.tocsr() @ edges @ members, np.bincount(clusters), parts)[clusters]


def _metis(edges: scipy.sparse.csr_matrix, weights: Ints, parts: int) -> Ints:
    """Parts of even total `weights`, with the least weight of `edges` between them."""
    import pymetis

    both = (edges + edges.T).tocoo()  # METIS needs a symmetric graph with no loops
    apart = both.row != both.col
    simple = scipy.sparse.csr_matrix((both.data[apart], (both.row[apart], both.col[apart])), edges.shape)
    starts, neighbours, strengths = (a.astype(np.int64) for a in (simple.indptr, simple.indices, simple.data))
    adjacency: dict[str, Any] = {"xadj": starts, "adjncy": neighbours}
    if hasattr(pymetis, "CSRAdjacency"):  # newer releases deprecate the two plain arrays
        adjacency = {"adjacency": pymetis.CSRAdjacency(starts, neighbours)}
    _, owners = pymetis.part_graph(
        parts, vweights=weights, eweights=strengths, options=pymetis.Options(seed=1), **adjacency
    )
    return np.asarray(owners, np.int32)


def _spatial_clusters(coordinates: Floats, largest: int) -> Ints:
    """Each node's cluster: space is halved, axis by axis, until no box has more than `largest` nodes."""
    total, dimensions = coordinates.shape
    bits = min(20, 52 // dimensions)  # so that a code is exact as a float
    shifted = coordinates - coordinates.min(axis=0)
    cells = (shifted.T * ((2**bits - 1) / (shifted.max() or 1.0))).astype(np.int64)
    spread = sum(((np.arange(2**bits) >> bit) & 1) << (bit * dimensions) for bit in range(bits))
    codes = sum(np.take(spread, cell) << axis for axis, cell in enumerate(cells))
    order = np.argsort(codes, kind="stable")
    codes = np.take(codes, order)
    # Along this Z curve a box is a run of nodes, and it is halved at the highest bit in which they differ.
    # So a gap is cut if it is the highest within some run of `largest` gaps.
    gaps = np.frexp(codes[1:] ^ codes[:-1])[1].astype(np.int8)
    highest = np.pad(sliding_window_view(gaps, largest).max(axis=1), largest - 1, mode="edge")
    cuts = sliding_window_view(highest, largest).min(axis=1) == gaps
    clusters = np.zeros(total, np.int32)
    clusters[order[1:]] = np.cumsum(cuts)
    return clusters
