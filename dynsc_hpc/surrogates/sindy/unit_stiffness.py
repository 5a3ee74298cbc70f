"""The linear elastic forces of unit moduli, from a mesh's geometry alone.

With Sᵢⱼ = ∫ ∂ᵢNₐ ∂ⱼN_b over one block, node b pulls on node a by −S·u_b for a unit bulk modulus, and by
−(Sᵀ + tr(S)·I − ⅔S)·u_b for a unit shear modulus. So one table of S serves both, and every sample.
The skew part of S is an integral over the block's surface, so it is zero for most pairs of nodes, and is kept apart.
With mean dilatation, the bulk modulus takes the S of each element's mean gradients.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import routine
from dynsc_hpc.mesh.mesh import NO_NODE, Mesh

_ROUND_OFF = 1e-13  # of the trace of a node's own entry


class UnitStiffness:
    """A row is an owned node with one block that it touches; a node's rows come in the blocks' order.

    Node n has the rows `first_row[n]:first_row[n + 1]`, and row r the entries `first[r]:first[r + 1]` of `columns`
    and of `symmetric` (entries, 7), which holds xx, yy, zz, xy, yz, zx and the trace of −S. The skew parts xy, yz and
    zx that are not zero have such lists of their own. If some of the blocks `averaged` use mean dilatation, `bulk`
    (entries, 9) holds what that adds to −S for the bulk modulus. Kernels take all of these as `tables`.
    """

    def __init__(self, mesh: Mesh, owned: int, averaged: Collection[int] = ()) -> None:
        blocks, count = len(mesh.block_ids), len(mesh.elements)
        keys = mesh.elements.astype(np.int64) * blocks + mesh.element_block[:, None]
        mine = (mesh.elements < owned) & (mesh.elements != NO_NODE)
        pairs = np.unique(keys[mine])
        self.node, self.block = np.divmod(pairs, blocks)
        self.first_row = np.searchsorted(self.node, np.arange(owned + 1)).astype(np.uint32)
        self.slot = np.arange(len(pairs)) - self.first_row[self.node]
        rows = np.where(mine, np.searchsorted(pairs, keys), -1)
        touches = scipy.sparse.csr_matrix(
            (np.ones(mine.sum(), bool), (rows[mine], np.nonzero(mine)[0])), (len(pairs), count)
        )
        holders, corners = np.nonzero(mesh.elements != NO_NODE)
        places = holders, mesh.elements[holders, corners]
        pattern = touches @ scipy.sparse.csr_matrix(
            (np.ones(len(holders), bool), places), (count, len(mesh.coordinates))
        )
        self.first, self.columns = pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32)
        two_tables, entries = bool(averaged) and "hex8" in mesh.type_names, len(self.columns)
        self.symmetric, self.bulk = np.zeros((entries, 7)), np.zeros((entries if two_tables else 0, 9))
        skew = np.zeros((entries, 3))
        for element, numbers, nodes in mesh.batches():
            gradients, volumes = element.gradients(mesh.coordinates[nodes])
            flat = gradients.reshape(*volumes.shape, -1)
            where = np.ascontiguousarray(rows[numbers, : element.node_count]), np.ascontiguousarray(nodes, np.int64)
            products = means = _products(flat, volumes)
            if two_tables:
                chosen = np.isin(mesh.element_block[numbers], list(averaged)) & (element.name == "hex8")
                flat[chosen] = (volumes[:, None] @ flat / volumes.sum(axis=1)[:, None, None])[chosen]
                means = _products(flat, volumes)
            _assemble(*where, products, means, self.first, self.columns, self.symmetric, skew, self.bulk)
        own = np.maximum.reduceat(-self.symmetric[:, 6], self.first[:-1].astype(np.intp)) if entries else np.zeros(0)
        least = np.repeat(_ROUND_OFF * own, np.diff(self.first))
        self._skewed = np.flatnonzero(np.einsum("ek,ek->e", skew, skew) > least**2).astype(np.uint32)
        self.skew, skew_first = skew[self._skewed], np.searchsorted(self._skewed, self.first).astype(np.uint32)
        self.tables = (
            *(self.first_row, self.first, self.columns, self.symmetric),
            *(skew_first, self.columns[self._skewed], self.skew, self.bulk),
        )

    @cached_property
    def bandwidth(self) -> int:
        """How far apart the numbers of two neighbouring nodes can be."""
        starts = self.first[:-1].astype(np.intp)
        if not len(starts):
            return 0
        highest, lowest = np.maximum.reduceat(self.columns, starts), np.minimum.reduceat(self.columns, starts)
        return int(max((highest - self.node).max(), (self.node - lowest).max()))

    def blocks(self) -> tuple[Floats, Floats]:
        """Each entry as a 3 × 3 matrix, for a unit bulk and for a unit shear modulus."""
        full = self.symmetric[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
        for k in range(3):
            full[self._skewed, k, k - 2] += self.skew[:, k]
            full[self._skewed, k - 2, k] -= self.skew[:, k]
        bulk = full + self.bulk.reshape(-1, 3, 3) if len(self.bulk) else full
        return bulk, full.swapaxes(1, 2) + self.symmetric[:, 6, None, None] * np.eye(3) - 2 / 3 * full


def _products(gradients: Floats, volumes: Floats) -> Floats:
    return np.asarray((gradients * volumes[:, :, None]).swapaxes(1, 2) @ gradients)


@routine
def _assemble(
    rows: Ints, elements: Ints, products: Floats, means: Floats, first: Ints, columns: Ints,
    symmetric: Floats, skew: Floats, bulk: Floats,
) -> None:  # fmt: skip
    for element in range(len(rows)):
        for a in range(rows.shape[1]):
            if rows[element, a] < 0:
                continue
            for b in range(rows.shape[1]):
                entry = np.int64(first[rows[element, a]])
                while columns[entry] != elements[element, b]:
                    entry += 1
                s = products[element, 3 * a : 3 * a + 3, 3 * b : 3 * b + 3]
                for i in range(3):
                    j = (i + 1) % 3
                    symmetric[entry, i] -= s[i, i]
                    symmetric[entry, 3 + i] -= (s[i, j] + s[j, i]) / 2
                    symmetric[entry, 6] -= s[i, i]
                    skew[entry, i] -= (s[i, j] - s[j, i]) / 2
                    for k in range(3 if len(bulk) else 0):
                        bulk[entry, 3 * i + k] -= means[element, 3 * a + i, 3 * b + k] - s[i, k]
