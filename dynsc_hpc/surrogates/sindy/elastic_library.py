"""The elastic library: at each node, the force of a unit bulk and a unit shear modulus in each block there.

One trajectory does not determine a node's dozens of monomial coefficients, and a plain fit of them
has growing modes. These few terms are determined where the body carries waves.

In bending, a node's force is a small difference of large stresses, and terms of second order swamp it. The moduli are
then the same throughout each block, so that the stiffness is symmetric and no mode grows. If even those do not fit,
the runs do not determine them, and the study's own material at rest stands in.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.chebyshev_update import SeriesTerms
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import LANES, aligned, empty
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import CompiledLoop, Dynamics
from dynsc_hpc.models.model import Model
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.sindy.elastic_kernels import WIDEST, rates_kernel, terms_kernel, unit_forces, verlet_kernel
from dynsc_hpc.surrogates.sindy.elastic_tangent import add_matrix
from dynsc_hpc.surrogates.sindy.library import DynamicsFactory, Library, RunFit
from dynsc_hpc.surrogates.sindy.triangular import column_norms, fold, pool, residuals, shrink
from dynsc_hpc.surrogates.sindy.unit_stiffness import UnitStiffness

_RIDGE = 1e-4
_STEPS_AT_ONCE = 6  # an even number
_LEAST_CHUNK = 128  # nodes
_POOL_RIDGE = 1e-7  # a block whose data is this small takes the moduli of the body as a whole
_BENDING = 0.2  # of the terms' own sizes: forces that are smaller than this come from their cancelling
_TRUSTED_MISFIT, _TRUSTED_MISFIT_IN_BENDING = 0.3, 0.02  # a misfit m lowers the fitted moduli by about m²
_PLAUSIBLE = 10.0  # times its block's modulus, or that many times less, for one node
_WIDE_NODES = 200_000  # in a larger part, a tile of two vectors costs more memory than it saves time


class ElasticLibrary(Library):
    targets = 1  # a node's three equations share their coefficients
    holds_out = False
    snapshot_multiple = LANES
    snapshots_at_once = 40  # its few terms fold quickly, and fewer snapshots stay in the cache
    fewest_snapshots = (1, 1)

    def __init__(self, model: Model, ridge: float | None = None) -> None:
        """Collective over the parts."""
        assert isinstance(model, Solid)
        self.model, self.mesh, self.ridge = model, model.mesh, _RIDGE if ridge is None else ridge
        self._blocks = model.blocks
        self.stencils = UnitStiffness(self.mesh, model.owned, [k for k, block in model.blocks.items() if block.bbar])
        self.slots = model.parts.max(int(self.stencils.slot.max(initial=0))) + 1
        self.names = [
            f"{kind} modulus, block {k + 1} at the node" for k in range(self.slots) for kind in ("bulk", "shear")
        ]

    def design(self, states: Floats, rates: Floats, nodes: slice) -> Floats:
        blocks = empty(len(rates), self.columns, *states.shape[1:])
        unit_forces(nodes.start, self.stencils.tables, self.model.observed, states, np.ascontiguousarray(rates), blocks)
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

    def _at_nodes(self, moduli: Floats) -> Floats:
        """From each block's moduli (blocks, 2) to coefficients (owned, 1, terms)."""
        coefficients = np.zeros((self.model.owned, self.slots, 2))
        coefficients[self.stencils.node, self.stencils.slot] = moduli[self.stencils.block]
        return coefficients.reshape(-1, 1, 2 * self.slots)

    def at_rest(self, run: Batch) -> Floats:
        """The coefficients of the study's own materials, undeformed: (owned, 1, terms)."""
        moduli = np.zeros((len(self.mesh.block_ids), 2))
        for index, block in self._blocks.items():
            tensor = block.stiffness_at_rest(run)[..., 0]
            volumetric = np.einsum("iijj", tensor)
            deviatoric = (np.einsum("ijij", tensor) + np.einsum("ijji", tensor)) / 2 - volumetric / 3
            moduli[index] = volumetric / 9, deviatoric / 10
        return self._at_nodes(moduli)

    def solve(self, factors: Floats) -> RunFit:
        return self.solve_run(factors, None)

    def solve_run(self, factors: Floats, run: Batch | None) -> RunFit:
        parts, norms = self.model.parts, column_norms(factors[0])
        uniform = self._at_nodes(self._block_moduli(factors[0]))
        local = self.shrunk(factors[0], uniform, self.ridge)
        plausible = ((local >= uniform / _PLAUSIBLE) & (local <= uniform * _PLAUSIBLE)).all(axis=2, keepdims=True)
        local = np.where(plausible, local, uniform)
        sizes = (
            norms[:, -1],
            norms[:, :-1] * uniform[:, 0],
            residuals(factors[0], uniform),
            residuals(factors[0], local),
        )
        force, terms, uniform_miss, local_miss = np.sqrt(parts.sum(np.array([(each**2).sum() for each in sizes])))
        positive = not parts.any(not (self.by_row(uniform) > 0).all())
        bends = force < _BENDING * terms
        if positive and not bends and local_miss <= _TRUSTED_MISFIT * force:
            return RunFit(local)
        if run is None or (positive and uniform_miss <= _TRUSTED_MISFIT_IN_BENDING * force):
            return RunFit(np.abs(uniform))
        return RunFit(self.at_rest(run))

    def by_row(self, coefficients: Floats) -> Floats:
        """From (..., owned, 1, terms) to each row's bulk and shear modulus: (..., rows, 2)."""
        return coefficients.reshape(*coefficients.shape[:-2], self.slots, 2)[
            ..., self.stencils.node, self.stencils.slot, :
        ]

    def widths(self, runs: int) -> list[int]:
        widest = WIDEST if self.model.total <= _WIDE_NODES * self.model.parts.size else VECTOR
        return [widest] * (runs // widest) + [VECTOR] * -(-(runs % widest) // VECTOR)

    def compile(self, coefficients: Floats) -> DynamicsFactory:
        moduli = np.ascontiguousarray(self.by_row(coefficients).transpose(1, 2, 0))
        least = moduli.min(axis=2, keepdims=True)

        def make(weights: Floats, batch: Batch) -> Dynamics:
            inverse_mass = self.model.inverse_mass(batch)
            assert inverse_mass is not None
            lame = np.tensordot(moduli, weights, axes=1)
            np.copyto(lame, least, where=lame <= 0)  # far from its nodes, an interpolant may cross zero
            lame[:, 0] -= 2 / 3 * lame[:, 1]
            return ElasticDynamics(self.model, self.stencils, lame * inverse_mass[self.stencils.node, None])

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
        self._chunk = max(stencils.bandwidth, _LEAST_CHUNK)

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        pattern = self.model.pattern
        tangent = pattern.zeros(lanes, 3)
        for lane, out in enumerate(tangent, lanes.start):
            add_matrix(self.stencils.tables, self.lame[:, :, lane].copy(), pattern.first, pattern.columns, out)
        return tangent

    def rates(self, state: Floats, out: Floats) -> None:
        self._run(rates_kernel(state.shape[2]), state, out)

    def add_terms(self, state: Floats, terms: SeriesTerms) -> bool:
        model, kernel = self.model, terms_kernel(state.shape[2])
        for current, each in terms.one_by_one(state) if model.halo.active else [(state, terms)]:
            self._run(kernel, current, model.free, tuple(each), self._chunk)
        return True

    def verlet_loop(self) -> CompiledLoop:
        return self._verlet

    def _verlet(self, fields: Floats, step: float, steps: int) -> None:
        model, (u, v) = self.model, fields
        kernel, spare = verlet_kernel(u.shape[2]), model.shared(("spare", u.shape), lambda: empty(*u.shape))
        for done in range(0, steps, _STEPS_AT_ONCE):
            count = min(_STEPS_AT_ONCE, steps - done)
            kernel(self.stencils.tables, self.lame, model.free, u, spare, v, step / 2, step, count, self._chunk)
        if steps % 2:
            u[...] = spare

    def _run(self, kernel: Any, state: Floats, *outputs: Any) -> None:
        model, interior = self.model, self.model.region.part.interior
        model.halo.start(state)
        kernel(0, interior, self.stencils.tables, self.lame, state, *outputs)
        model.halo.finish()
        if interior < model.owned:
            kernel(interior, model.owned, self.stencils.tables, self.lame, state, *outputs)
