"""The monomial library: sparse fits at each node, pooled where nodes turn out to be alike."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.equations.formula_dynamics import FormulaDynamics
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.model import Model
from dynsc_hpc.surrogates.sindy.library import DynamicsFactory, Library, RunFit
from dynsc_hpc.surrogates.sindy.monomial_terms import MonomialTerms
from dynsc_hpc.surrogates.sindy.stlsq import EXACT, sparse_fits
from dynsc_hpc.surrogates.sindy.triangular import column_norms, pool

_RIDGE = 1e-2
_ROUND_OFF = 1e-13
_LINES, _SHOWN_TERMS = 12, 12

_GATHERED_BYTES = 16 << 20
"""Factors up to this size are pooled in the mesh file's order, so that not even round-off depends on the parts."""


class MonomialLibrary(Library):
    def __init__(self, model: Model, neighbours: Ints, constant: bool = True, exponents: Floats | None = None) -> None:
        self.model, self.neighbours = model, np.ascontiguousarray(neighbours, np.int64)
        self.terms = MonomialTerms(model, neighbours.shape[1], constant, exponents)
        self.names, self.targets = self.terms.names, len(model.components)
        given = model.study.learning.ridge
        self.ridge = _RIDGE if given is None else given

    @property
    def fewest_snapshots(self) -> tuple[int, int]:
        return int((self.terms.orders <= 1).sum()) if not self.model.spatial else 1, len(self.names)

    def design(self, states: Floats, rates: Floats, nodes: slice) -> Floats:
        return self.blocks(states, rates, nodes, {})

    def blocks(self, states: Floats, rates: Floats, nodes: slice, known: Mapping[str, Any]) -> Floats:
        blocks = np.empty((len(rates), self.columns, states.shape[2]))
        self.terms.evaluate(states, nodes, self.neighbours, known, blocks)
        blocks[:, len(self.names) :] = rates
        if not np.isfinite(blocks.sum()):  # a perturbed state may lie outside a function's domain
            blocks.swapaxes(1, 2)[~np.isfinite(blocks).all(axis=1)] = 0.0
        return blocks

    @cached_property
    def _groupings(self) -> list[tuple[Ints, int]]:
        """Labels and their count: for all nodes as one, then by the slots that are filled. Held nodes get -1."""
        model = self.model
        filled = np.packbits(self.neighbours != np.arange(model.owned)[:, None], axis=1)
        patterns = [row.tobytes() for row in filled]
        known = {pattern: k for k, pattern in enumerate(sorted(set().union(*model.parts.allgather(set(patterns)))))}
        free = model.free.all(axis=1)
        by_pattern = np.where(free, np.array([known[pattern] for pattern in patterns], int), -1)
        return [(np.where(free, 0, -1), 1), (by_pattern, len(known))][: 1 + (len(known) > 1)]

    def _pooled(self, factors: Floats, labels: Ints, count: int) -> Floats:
        """(fitted or held out, count, columns, columns). Collective over the parts."""
        model, parts = self.model, self.model.parts
        if model.total * len(factors) * 8 * self.columns**2 <= _GATHERED_BYTES:
            order = np.argsort(parts.concatenate(model.region.part.nodes[: model.owned]))
            labels = parts.concatenate(labels)[order]
            return np.array([pool(parts.concatenate(each)[order], labels, count) for each in factors])
        everyones = parts.concatenate(np.array([pool(each, labels, count) for each in factors]), axis=1)
        return np.array([pool(each, np.tile(np.arange(count), parts.size), count) for each in everyones])

    def _shown(self, factors: Floats) -> Floats:
        shown = column_norms(factors[0])
        shown[:, : len(self.names)] = np.abs(np.diagonal(factors[0], axis1=1, axis2=2))[:, : len(self.names)]
        return shown

    def solve(self, factors: Floats) -> RunFit:
        """A node takes the widest pool that is exact, else its own fit if that is, else a compromise.

        A pool determines a node's terms before a wave reaches it. Where the library falls short, one
        trajectory would mislead a node's own fit, so it is drawn toward its pool's.
        """
        model, orders = self.model, self.terms.orders
        if not model.spatial:
            return RunFit(sparse_fits(factors[0], factors[1], orders)[0], self._shown(factors))
        coefficients = np.zeros((model.owned, self.targets, len(self.names)))
        shown = np.zeros((model.owned, self.columns))
        unsettled = model.free.all(axis=1)
        for labels, count in self._groupings:
            pooled = self._pooled(factors, labels, count)
            fits, misfits = sparse_fits(pooled[0], pooled[1], orders)
            members = model.parts.sum(np.bincount(labels[labels >= 0], minlength=count))
            mine = labels[unsettled]
            coefficients[unsettled] = fits[mine]
            shown[unsettled] = self._shown(pooled)[mine] / np.sqrt(members[mine, None])
            unsettled &= misfits.max(axis=1)[labels] > EXACT
            if not model.parts.any(unsettled.any()):
                return RunFit(coefficients, shown)
        own = factors[:, unsettled]
        fits, misfits = sparse_fits(own[0], own[1], orders)
        silent = column_norms(own).sum(axis=0)[:, len(self.names) :] == 0
        exact = (misfits <= EXACT) & ~(silent.all(axis=1, keepdims=True))
        coefficients[unsettled] = np.where(exact[..., None], fits, self._compromise(own[0], coefficients[unsettled]))
        shown[unsettled] = self._shown(own)
        return RunFit(coefficients, shown)

    def _compromise(self, factors: Floats, priors: Floats) -> Floats:
        """Each node's own coefficients for the terms that its pool kept. Collective over the parts."""
        result = priors.copy()
        for target in range(self.targets):
            kept = np.append(priors[:, target] != 0, np.ones((len(priors), self.targets)), axis=1)
            result[:, target] = self.shrunk(factors * kept[:, None, :], priors, self.ridge)[:, target]
        return result

    def _unit_signs(self, kept: Floats) -> Floats:
        """±1 for each coefficient that is ±1 to round-off everywhere, and so needs no product; else 0.

        `kept` is (runs, owned, coefficients). Collective over the parts.
        """
        gaps = [np.abs(kept - sign).max(axis=(0, 1), initial=0.0) for sign in (1, -1)]
        plus, minus = self.model.parts.max(np.array(gaps)) < _ROUND_OFF
        return (1.0 * plus - minus) * (self.model.region.mesh is None)  # on a mesh the mass divides them

    def compile(self, coefficients: Floats) -> DynamicsFactory:
        model = self.model
        support = model.parts.max((coefficients != 0).any(axis=(0, 1)).astype(np.uint8)).astype(bool)
        kept, signs = np.argwhere(support).tolist(), self._unit_signs(coefficients[:, :, support])
        linear = bool(self.terms.orders[support.any(axis=0)].max(initial=0) <= 1)
        table = np.ascontiguousarray(coefficients[:, :, support].transpose(1, 2, 0))  # (owned, kept, runs)
        rows = np.arange(model.owned)
        if table.size and model.region.mesh is None:  # pooled nodes share a row
            keys = table.reshape(model.owned, -1).view(f"V{table[0].nbytes}")[:, 0]
            _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
            table = table[first]

        def make(weights: Floats, batch: Batch) -> Dynamics:
            constants = np.tensordot(table, weights, axes=1)
            if (inverse_mass := model.inverse_mass(batch)) is not None:
                constants *= inverse_mass[: model.owned, None]
            interpolates = np.allclose(weights.sum(axis=0), 1)  # surpluses, for one, do not
            formula = self.terms.formula(kept, (signs * interpolates).tolist())
            if names := self.terms.known_names:  # the time, which comes last, is set before each call
                known = [batch.values.get(name, np.zeros(len(batch))) for name in names]
                constants = np.hstack([constants, np.broadcast_to(known, (len(constants), len(names), len(batch)))])
            return FormulaDynamics(model, formula, self.neighbours, rows, constants, linear, self.terms.reads_time)

        return make

    def describe(self, coefficients: Floats) -> list[str]:
        """The equations of the free node nearest the middle of the file's order."""
        model = self.model
        nodes = model.region.part.nodes[: model.owned]
        distance = np.where(model.free.all(axis=1), np.abs(nodes - model.total / 2 + 0.25), model.total + nodes)
        offers = model.parts.allgather([(distance[k], nodes[k], coefficients[k]) for k in distance.argsort()[:1]])
        _, node, rows = min((offer for each in offers for offer in each), key=lambda offer: offer[0])
        lines = [f"at node {node + 1}, with dk(u) = u at neighbour k − u here:"] if model.spatial else []
        for name, row in zip(model.components[:_LINES], rows, strict=False):
            terms = [_term(row[k], self.names[k]) for k in np.flatnonzero(row)]
            more = f" and {len(terms) - _SHOWN_TERMS} more terms" if len(terms) > _SHOWN_TERMS else ""
            lines.append(name + "'" * model.order + " = " + (" ".join(terms[:_SHOWN_TERMS]) or "0") + more)
        return lines


def _term(coefficient: float, name: str) -> str:
    """A user's own term may be a sum."""
    factor = "" if name == "1" else f" ({name})" if set(name) & set("+-") else f" {name}"
    return f"{coefficient:+.10g}{factor}"
