"""The sparse matrix of an affine function, from a few dozen calls of it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix, identity

from dynsc_hpc.arrays import Floats, Ints

_PROBE = 2.0**100  # beside which the function's constant part costs no digit


def _colours(reads: csr_matrix) -> Ints:
    """A colour for each node, such that no node reads two of one colour."""
    clashes, colours = csr_matrix(reads.T @ reads), np.full(reads.shape[0], -1)
    for node in range(len(colours)):
        taken = set(colours[clashes.indices[clashes.indptr[node] : clashes.indptr[node + 1]]].tolist())
        colours[node] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return colours


def probe_matrix(function: Callable[[Floats], Floats], graph: csr_matrix, shape: tuple[int, ...]) -> csr_matrix:
    """`function` maps flat arrays of `shape` (fields, nodes, components). Row n of `graph` lists what node n reads."""
    reads = csr_matrix(graph + identity(shape[1], bool))
    colours, (readers, read) = _colours(reads), reads.nonzero()
    index = np.arange(np.prod(shape)).reshape(shape)
    constant = function(np.zeros(index.size))
    entries = []
    for colour in range(colours.max() + 1):
        pairs = colours[read] == colour
        rows = index[:, readers[pairs]]
        for field, component in np.ndindex(shape[0], shape[2]):
            probe = np.zeros(shape)
            probe[field, colours == colour, component] = _PROBE
            values = ((function(probe.ravel()) - constant) / _PROBE)[rows]
            columns = np.broadcast_to(index[field, read[pairs], component, None], rows.shape)
            entries.append([each[values != 0] for each in (values, rows, columns)])
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return csr_matrix((values, (rows, columns)), (index.size, index.size))
