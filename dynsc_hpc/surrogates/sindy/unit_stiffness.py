"""The linear elastic forces of unit moduli, from a mesh's geometry alone.

With Sᵢⱼ = ∫ ∂ᵢNₐ ∂ⱼN_b over one block, node b pulls on node a by −S·u_b for a unit bulk modulus, and by
−(Sᵀ + tr(S)·I − ⅔S)·u_b for a unit shear modulus. So one table of S serves both, and every sample.
The skew part of S is an integral over the block's surface, so it is zero for most pairs of nodes, and is kept apart.
With mean dilatation, the bulk modulus takes the S of each element's mean gradients.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import inlined, kernel, routine
from dynsc_hpc.kernels.chebyshev_update import chebyshev_update
from dynsc_hpc.kernels.lanes import load, repeat, store
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.mesh.mesh import NO_NODE, Mesh

WIDEST = 16 if VECTOR == 8 else VECTOR
"""The most runs in a tile. With the 32 registers of AVX-512, each number of the table can serve two vectors."""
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


@inlined
def _neighbour(u: Any, node: int, lane: int, lanes: int) -> Any:
    width = u.shape[2]
    at = node * 3 * width + lane
    return load(u, at, lanes), load(u, at + width, lanes), load(u, at + 2 * width, lanes)


@inlined
def _pulls(row: int, tables: Any, u: Any, lane: int, zero: Any, lanes: int) -> Any:
    """One row's forces for Lamé's two constants, λ = K − ⅔G and G: the sums of −S·u and of −(Sᵀ + tr(S)·I)·u."""
    _, first, columns, symmetric, skew_first, skew_columns, skew, bulk = tables
    start, stop = np.int64(first[row]), np.int64(first[row + 1])
    px = py = pz = ax = ay = az = tx = ty = tz = zero
    for entry in range(start, stop):
        x, y, z = _neighbour(u, columns[np.uint64(entry)], lane, lanes)
        s = symmetric[np.uint64(entry)]
        px, py, pz = px + s[0] * x, py + s[1] * y, pz + s[2] * z
        ax, ay, az = ax + s[3] * y, ay + s[4] * z, az + s[5] * x
        tx, ty, tz = tx + s[6] * x, ty + s[6] * y, tz + s[6] * z
        px, py, pz = px + s[5] * z, py + s[3] * x, pz + s[4] * y
    px, py, pz = px + ax, py + ay, pz + az
    qx, qy, qz = px + tx, py + ty, pz + tz
    ax = ay = az = tx = ty = tz = zero
    for entry in range(np.int64(skew_first[row]), np.int64(skew_first[row + 1])):
        x, y, z = _neighbour(u, skew_columns[np.uint64(entry)], lane, lanes)
        w = skew[np.uint64(entry)]
        ax, ay, az = ax + w[0] * y, ay + w[1] * z, az + w[2] * x
        tx, ty, tz = tx + w[2] * z, ty + w[0] * x, tz + w[1] * y
    ax, ay, az = ax - tx, ay - ty, az - tz
    px, py, pz, qx, qy, qz = px + ax, py + ay, pz + az, qx - ax, qy - ay, qz - az
    if len(bulk):
        ax = ay = az = zero
        for entry in range(start, stop):
            x, y, z = _neighbour(u, columns[np.uint64(entry)], lane, lanes)
            s = bulk[np.uint64(entry)]
            ax = ax + (s[0] * x + s[1] * y + s[2] * z)
            ay = ay + (s[3] * x + s[4] * y + s[5] * z)
            az = az + (s[6] * x + s[7] * y + s[8] * z)
        px, py, pz, qx, qy, qz = px + ax, py + ay, pz + az, qx + (2 / 3) * ax, qy + (2 / 3) * ay, qz + (2 / 3) * az
    return (px, py, pz), (qx, qy, qz)


@kernel
def unit_forces(start: int, tables: Any, observed: Any, u: Any, forces: Any, out: Any) -> None:
    """Fill `out` (nodes from `start`, columns, 3, width): a bulk and a shear term for each row, and last the `forces`.

    What is not `observed` is zero, since the force there is a condition's and not the material's.
    """
    width, first_row, zero, columns = u.shape[2], tables[0], repeat(0.0, VECTOR), out.shape[1]
    for k in range(len(out)):
        first, stop = np.int64(first_row[start + k]), np.int64(first_row[start + k + 1])
        for lane in range(0, width, VECTOR):
            at = k * columns * 3 * width + lane
            for row in range(first, first + columns // 2):
                p, q = (zero, zero, zero), (zero, zero, zero)
                if row < stop:
                    p, q = _pulls(row, tables, u, lane, zero, VECTOR)
                for i in range(3):
                    store(out, at + i * width, p[i] if observed[start + k, i] else zero)
                    store(out, at + (3 + i) * width, q[i] - (2 / 3) * p[i] if observed[start + k, i] else zero)
                at += 6 * width
            for i in range(3):
                force = load(forces, (3 * k + i) * width + lane, VECTOR)
                store(out, at + i * width, force if observed[start + k, i] else zero)


@inlined
def _node_rates(node: int, tables: Any, lame: Any, u: Any, lanes: int) -> Any:
    """`lame` is (rows, 2, lanes): Lamé's two constants, each over the node's mass."""
    x = y = z = zero = repeat(0.0, lanes)
    for row in range(np.int64(tables[0][node]), np.int64(tables[0][node + 1])):
        p, q = _pulls(row, tables, u, 0, zero, lanes)
        a, b = load(lame, 2 * lanes * row, lanes), load(lame, 2 * lanes * row + lanes, lanes)
        x, y, z = x + a * p[0] + b * q[0], y + a * p[1] + b * q[1], z + a * p[2] + b * q[2]
    return x, y, z


@cache
def rates_kernel(lanes: int) -> Any:
    """The kernel for tiles of `lanes` runs."""

    def rates(start: int, stop: int, tables: Any, lame: Any, u: Any, out: Any) -> None:
        for node in range(start, stop):
            x, y, z = _node_rates(node, tables, lame, u, lanes)
            store(out, 3 * lanes * node, x)
            store(out, 3 * lanes * node + lanes, y)
            store(out, 3 * lanes * node + 2 * lanes, z)

    return kernel(rates)


@cache
def term_kernel(lanes: int) -> Any:
    """The same, with the rates going straight into a term of a Chebyshev series."""

    def add_term(start: int, stop: int, tables: Any, lame: Any, u: Any, free: Any, term: Any) -> None:
        for node in range(start, stop):
            x, y, z = _node_rates(node, tables, lame, u, lanes)
            chebyshev_update(term, free[node, 0] * x, u, 3 * lanes * node, 0, lanes)
            chebyshev_update(term, free[node, 1] * y, u, 3 * lanes * node + lanes, 0, lanes)
            chebyshev_update(term, free[node, 2] * z, u, 3 * lanes * node + 2 * lanes, 0, lanes)

    return kernel(add_term)
