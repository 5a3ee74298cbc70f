"""The linear elastic forces of unit moduli, from a mesh's geometry alone.

With Sᵢⱼ = ∫ ∂ᵢNₐ ∂ⱼN_b over one block, node b pulls on node a by −S·u_b for a unit bulk modulus, and by
−(Sᵀ + tr(S)·I − ⅔S)·u_b for a unit shear modulus. So one table of S serves both, and every sample.
With mean dilatation, the bulk modulus takes the S of each element's mean gradients.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import inlined, kernel, routine
from dynsc_hpc.kernels.lanes import load, repeat, store
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.mesh.mesh import NO_NODE, Mesh

WIDEST = 16 if VECTOR == 8 else VECTOR
"""The most runs in a tile. With the 32 registers of AVX-512, each number of the table can serve two vectors."""


class UnitStiffness:
    """A row is an owned node with one block that it touches; a node's rows come in the blocks' order.

    Node n has the rows `first_row[n]:first_row[n + 1]`, and row r the entries `first[r]:first[r + 1]`
    of `columns` and of `values` (entries, 9), which holds −S. If some of the blocks `averaged` use mean dilatation,
    the bulk modulus has a table of its own, and `values` (entries, 18) holds that one first.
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
        touches = csr_matrix((np.ones(mine.sum(), bool), (rows[mine], np.nonzero(mine)[0])), (len(pairs), count))
        holders, corners = np.nonzero(mesh.elements != NO_NODE)
        places = holders, mesh.elements[holders, corners]
        pattern = touches @ csr_matrix((np.ones(len(holders), bool), places), (count, len(mesh.coordinates)))
        self.first, self.columns = pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32)
        self.two_tables = bool(averaged) and "hex8" in mesh.type_names
        self.values = np.zeros((len(self.columns), 18 if self.two_tables else 9))
        self.tables = (self.first_row, self.first, self.columns, self.values)
        for element, numbers, nodes in mesh.batches():
            gradients, volumes = element.gradients(mesh.coordinates[nodes])
            flat = gradients.reshape(*volumes.shape, -1)
            where = np.ascontiguousarray(rows[numbers, : element.node_count]), np.ascontiguousarray(nodes, np.int64)
            _assemble(*where, _products(flat, volumes), self.values.shape[1] - 9, *self.tables[1:])
            if self.two_tables:
                chosen = np.isin(mesh.element_block[numbers], list(averaged)) & (element.name == "hex8")
                flat[chosen] = (volumes[:, None] @ flat / volumes.sum(axis=1)[:, None, None])[chosen]
                _assemble(*where, _products(flat, volumes), 0, *self.tables[1:])

    def blocks(self) -> tuple[Floats, Floats]:
        """Each entry as a 3 × 3 matrix, for a unit bulk and for a unit shear modulus."""
        bulk, full = self.values[:, :9].reshape(-1, 3, 3), self.values[:, -9:].reshape(-1, 3, 3)
        return bulk, full.swapaxes(1, 2) + np.einsum("eii,jk->ejk", full, np.eye(3)) - 2 / 3 * full


def _products(gradients: Floats, volumes: Floats) -> Floats:
    return np.asarray((gradients * volumes[:, :, None]).swapaxes(1, 2) @ gradients)


@routine
def _assemble(
    rows: Ints, elements: Ints, products: Floats, offset: int, first: Ints, columns: Ints, values: Floats
) -> None:
    for element in range(len(rows)):
        for a in range(rows.shape[1]):
            if rows[element, a] < 0:
                continue
            for b in range(rows.shape[1]):
                entry = np.int64(first[rows[element, a]])
                while columns[entry] != elements[element, b]:
                    entry += 1
                for i in range(3):
                    for j in range(3):
                        values[entry, offset + 3 * i + j] -= products[element, 3 * a + i, 3 * b + j]


@inlined
def _sums(
    start: int, stop: int, columns: Any, values: Any, offset: int, u: Any, lane: int, zero: Any, lanes: int
) -> Any:
    """One row's sums of −S·u and of −(Sᵀ + tr(S)·I)·u, for the table that begins at `offset`."""
    width = u.shape[2]
    px = py = pz = qx = qy = qz = zero
    for entry in range(start, stop):
        at = columns[entry] * 3 * width + lane
        x, y, z = load(u, at, lanes), load(u, at + width, lanes), load(u, at + 2 * width, lanes)
        s = values[entry, offset:]
        trace = s[0] + s[4] + s[8]
        px, py, pz = px + s[0] * x, py + s[3] * x, pz + s[6] * x
        qx, qy, qz = qx + (s[0] + trace) * x, qy + s[1] * x, qz + s[2] * x
        px, py, pz = px + s[1] * y, py + s[4] * y, pz + s[7] * y
        qx, qy, qz = qx + s[3] * y, qy + (s[4] + trace) * y, qz + s[5] * y
        px, py, pz = px + s[2] * z, py + s[5] * z, pz + s[8] * z
        qx, qy, qz = qx + s[6] * z, qy + s[7] * z, qz + (s[8] + trace) * z
    return (px, py, pz), (qx, qy, qz)


@inlined
def _pulls(start: int, stop: int, columns: Any, values: Any, u: Any, lane: int, zero: Any, lanes: int) -> Any:
    """One row's forces for Lamé's two constants, λ = K − ⅔G and G."""
    p, q = _sums(start, stop, columns, values, 0, u, lane, zero, lanes)
    if values.shape[1] == 9:
        return p, q
    full, q = _sums(start, stop, columns, values, 9, u, lane, zero, lanes)
    return p, (q[0] + (2 / 3) * (p[0] - full[0]), q[1] + (2 / 3) * (p[1] - full[1]), q[2] + (2 / 3) * (p[2] - full[2]))


@kernel
def unit_forces(start: int, first_row: Any, first: Any, columns: Any, values: Any, u: Any, out: Any) -> None:
    """Fill `out` (nodes from `start`, terms or more, 3, width): a bulk and a shear term for each row."""
    width = u.shape[2]
    for k in range(len(out)):
        for slot in range(first_row[start + k + 1] - first_row[start + k]):
            row = np.int64(first_row[start + k]) + np.int64(slot)
            for lane in range(0, width, VECTOR):
                p, q = _pulls(first[row], first[row + 1], columns, values, u, lane, repeat(0.0, VECTOR), VECTOR)
                at = (k * out.shape[1] + 2 * np.int64(slot)) * 3 * width + lane
                for i in range(3):
                    store(out, at + i * width, p[i])
                    store(out, at + (3 + i) * width, q[i] - (2 / 3) * p[i])


@cache
def rates_kernel(lanes: int) -> Any:
    """The kernel for tiles of `lanes` runs."""

    def rates(
        start: int, stop: int, first_row: Any, first: Any, columns: Any, values: Any, lame: Any, u: Any, out: Any
    ) -> None:
        """`lame` is (rows, 2, lanes): Lamé's two constants, each over the node's mass."""
        zero = repeat(0.0, lanes)
        for node in range(start, stop):
            x = y = z = zero
            for row in range(np.int64(first_row[node]), np.int64(first_row[node + 1])):
                p, q = _pulls(first[row], first[row + 1], columns, values, u, 0, zero, lanes)
                a, b = load(lame, 2 * lanes * row, lanes), load(lame, 2 * lanes * row + lanes, lanes)
                x, y, z = x + a * p[0] + b * q[0], y + a * p[1] + b * q[1], z + a * p[2] + b * q[2]
            store(out, 3 * lanes * node, x)
            store(out, 3 * lanes * node + lanes, y)
            store(out, 3 * lanes * node + 2 * lanes, z)

    return kernel(rates)
