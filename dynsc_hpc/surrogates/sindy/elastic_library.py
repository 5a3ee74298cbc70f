"""The elastic library: at each node, the force of a unit bulk and a unit shear modulus in each block there.

One trajectory does not determine a node's dozens of monomial coefficients, and a plain fit of them
has growing modes. These few terms are determined, and any positive values of them are stable.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import LANES, aligned
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.model import Model
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.sindy.elastic_tangent import add_matrix
from dynsc_hpc.surrogates.sindy.library import DynamicsFactory, Library, RunFit
from dynsc_hpc.surrogates.sindy.triangular import column_norms, fold, pool, shrink
from dynsc_hpc.surrogates.sindy.unit_stiffness import WIDEST, UnitStiffness, rates_kernel, unit_forces

_RIDGE = 1e-4
_POOL_RIDGE = 1e-7  # a block whose data is this small takes the moduli of the body as a whole
_WIDE_NODES = 200_000  # in a larger part, a tile of two vectors costs more memory than it saves time


class ElasticLibrary(Library):
    targets = 1  # a node's three equations share their coefficients
    holds_out = False
    snapshot_multiple = LANES
    fewest_snapshots = (1, 1)

    def __init__(self, model: Model, ridge: float | None = None) -> None:
        """Collective over the parts."""
        assert isinstance(model, Solid)
        self.model, self.mesh, self.ridge = model, model.mesh, _RIDGE if ridge is None else ridge
        self.stencils = UnitStiffness(self.mesh, model.owned, [k for k, block in model.blocks.items() if block.bbar])
        self.slots = model.parts.max(int(self.stencils.slot.max(initial=0))) + 1
        self.names = [
            f"{kind} modulus, block {k + 1} at the node" for k in range(self.slots) for kind in ("bulk", "shear")
        ]

    def design(self, states: Floats, rates: Floats, nodes: slice) -> Floats:
        blocks = np.zeros((len(rates), self.columns, *states.shape[1:]))
        unit_forces(nodes.start, *self.stencils.tables, states, blocks)
        blocks[:, -1] = rates
        node, axis = np.nonzero(~self.model.observed[nodes])
        blocks[node, :, axis] = 0.0  # the rates there are the condition's, not the material's
        return blocks.reshape(len(blocks), self.columns, -1)

    @cached_property
    def _junctions(self) -> tuple[Ints, Ints]:
        """The distinct lists of blocks that meet at a node (lists, slots), with -1 for none; and each node's."""
        table = np.full((self.model.owned, self.slots), -1)
        table[self.stencils.node, self.stencils.slot] = self.stencils.block
        lists, labels = np.unique(table, axis=0, return_inverse=True)
        return lists, labels.reshape(-1)

    def _block_moduli(self, factors: Floats) -> Floats:
        """The fit pooled over each block: (blocks, 2). Collective over the parts."""
        lists, labels = self._junctions
        count = len(self.mesh.block_ids)
        rows = np.zeros((len(lists), self.columns, 2 * count + 1))
        for wide, factor, blocks in zip(rows, pool(factors, labels, len(lists)), lists, strict=True):
            present = blocks[blocks >= 0]
            wide[:, (2 * present[:, None] + np.arange(2)).ravel()] = factor[:, : 2 * len(present)]
            wide[:, -1] = factor[:, -1]
        stacked = self.model.parts.concatenate(rows.reshape(-1, 2 * count + 1))
        joint = np.zeros((2 * count + 1, 2 * count + 1))
        fold(joint, np.ascontiguousarray(stacked.T))
        whole = np.linalg.lstsq(joint[:, :-1].reshape(-1, count, 2).sum(axis=1), joint[:, -1], rcond=None)[0]
        penalty = np.full((1, 2 * count), _POOL_RIDGE * column_norms(joint)[:-1].max())
        return shrink(joint[None], np.tile(whole, (1, 1, count)), penalty).reshape(count, 2)

    def solve(self, factors: Floats) -> RunFit:
        priors = np.zeros((self.model.owned, self.slots, 2))
        priors[self.stencils.node, self.stencils.slot] = self._block_moduli(factors[0])[self.stencils.block]
        return RunFit(self.shrunk(factors[0], priors.reshape(-1, 1, 2 * self.slots), self.ridge))

    def by_row(self, coefficients: Floats) -> Floats:
        """From (..., owned, 1, terms) to each row's bulk and shear modulus: (..., rows, 2)."""
        return coefficients.reshape(*coefficients.shape[:-2], self.slots, 2)[
            ..., self.stencils.node, self.stencils.slot, :
        ]

    def widths(self, runs: int) -> list[int]:
        widest = WIDEST if self.model.total <= _WIDE_NODES * self.model.parts.size else VECTOR
        return [widest] * (runs // widest) + [VECTOR] * -(-(runs % widest) // VECTOR)

    def compile(self, coefficients: Floats) -> DynamicsFactory:
        lame = np.ascontiguousarray(self.by_row(coefficients).transpose(1, 2, 0))
        lame[:, 0] -= 2 / 3 * lame[:, 1]

        def make(weights: Floats, batch: Batch) -> Dynamics:
            inverse_mass = self.model.inverse_mass(batch)
            assert inverse_mass is not None
            scaled = np.tensordot(lame, weights, axes=1) * inverse_mass[self.stencils.node, None]
            return ElasticDynamics(self.model, self.stencils, scaled)

        return make

    def describe(self, coefficients: Floats) -> list[str]:
        count, block = len(self.mesh.block_ids), self.stencils.block
        sums = [np.bincount(block, weights, count) for weights in (np.ones(len(block)), *self.by_row(coefficients).T)]
        nodes, bulk, shear = self.model.parts.sum(np.array(sums, float))
        return [
            f"block {number}: bulk modulus {bulk[k] / nodes[k]:.5g}, shear modulus {shear[k] / nodes[k]:.5g}"
            f" (mean of {nodes[k]:,.0f} nodes)"
            for k, number in enumerate(self.mesh.block_ids)
            if nodes[k]
        ]


class ElasticDynamics(Dynamics):
    """`lame` is (rows, 2, width). Samples share the stencils, and differ in these two numbers a row."""

    linear = True

    def __init__(self, model: Model, stencils: UnitStiffness, lame: Floats) -> None:
        self.model, self.stencils, self.lame = model, stencils, aligned(lame)
        self._kernel = rates_kernel(lame.shape[2])

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        pattern = self.model.pattern
        tangent = pattern.zeros(lanes, 3)
        for lane, out in enumerate(tangent, lanes.start):
            add_matrix(*self.stencils.tables, self.lame[:, :, lane].copy(), pattern.first, pattern.columns, out)
        return tangent

    def rates(self, state: Floats, out: Floats) -> None:
        model, interior = self.model, self.model.region.part.interior
        model.halo.start(state)
        self._kernel(0, interior, *self.stencils.tables, self.lame, state, out)
        model.halo.finish()
        if interior < model.owned:
            self._kernel(interior, model.owned, *self.stencils.tables, self.lame, state, out)
