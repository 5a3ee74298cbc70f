"""The fits of several runs: snapshots go into factors, and coefficients come out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.lanes import gather, load, store
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import empty, round_up, zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.surrogates.sindy.library import Library, RunFit
from dynsc_hpc.surrogates.sindy.stlsq import EXACT
from dynsc_hpc.surrogates.sindy.triangular import column_norms, fold_each, residuals

_HELD_OUT = 5  # one snapshot in so many
_BLOCK_BYTES = 1 << 19  # the blocks of a few nodes stay in the cache between being made and being folded
_MATTERS = 1e-6  # a term's share of the largest rate


@dataclass(frozen=True, eq=False)
class Fit:
    coefficients: Floats
    """(collocation nodes, owned, targets, terms)."""
    misfit: float
    """‖r̂ − r‖/‖r‖ over all snapshots, in the worst run and equation."""
    undetermined: int = 0
    """How many runs could not show a term that matters in others."""

    @property
    def exact(self) -> bool:
        return self.misfit <= EXACT


@kernel
def _transpose(snapshots: Floats, rows: Ints, scales: Floats, out: Floats) -> None:
    """out[node, component, k] = scales[node] · snapshots[rows[k], node, component]."""
    for start in range(0, len(out), 16):
        for k in range(len(rows)):
            snapshot = snapshots[rows[k]]
            for node in range(start, min(start + 16, len(out))):
                for component in range(out.shape[1]):
                    out[node, component, k] = scales[node] * snapshot[node, component]


@kernel
def _transpose_vectors(snapshots: Floats, rows: Ints, used: Floats, scales: Floats, out: Floats) -> None:
    """The same, a vector of `rows` at a time. Those that only fill the last vector are not `used`."""
    size, count, apart = out.shape[1], out.shape[2], snapshots.shape[1] * snapshots.shape[2]
    for k in range(0, count, VECTOR):
        mask = load(used, k, VECTOR)
        for node in range(len(out)):
            scale = scales[node] * mask
            for at in range(node * size, (node + 1) * size):
                store(out, at * count + k, scale * gather(snapshots, rows, k, apart, at, 1))


def _by_node(snapshots: Floats, rows: Ints, scales: Floats, count: int, multiple: int) -> Floats:
    """(nodes, components, `count`), filled up with zeros."""
    shape = (*snapshots.shape[1:], count)
    if multiple % VECTOR or not snapshots.flags.c_contiguous:
        _transpose(snapshots, rows, scales, out := zeros(*shape))
    else:
        used = 1.0 * (np.arange(count) < len(rows))
        _transpose_vectors(snapshots, np.resize(rows, count), used, scales, out := empty(*shape))
    return out


class Regression:
    """For `batch`, this sample group's share of the runs, on this rank's nodes."""

    def __init__(self, library: Library, batch: Batch, groups: Team) -> None:
        self.library, self.batch, self._groups = library, batch, groups
        model = library.model
        shape = (len(batch), 1 + library.holds_out, model.owned, library.columns, library.columns)
        self.factors = np.full(shape, 0.0)  # np.zeros would take its pages only as a wave spreads, late in a job
        inverse_mass = model.inverse_mass(batch) if len(batch) else None
        self._masses = None if inverse_mass is None else np.ascontiguousarray(1 / inverse_mass[: model.owned].T)

    def _mass(self, run: int) -> Floats:
        return np.ones(self.library.model.owned) if self._masses is None else self._masses[run]

    def _blocks(
        self, run: int, states: Floats, rates: Floats, times: Floats | None, rows: Ints
    ) -> Iterator[tuple[slice, Floats]]:
        library, model = self.library, self.library.model
        size, count = len(model.components), round_up(len(rows), library.snapshot_multiple)
        pairs = (states, np.ones(model.local)), (rates, self._mass(run))
        by_node = [_by_node(values, rows, scales, count, library.snapshot_multiple) for values, scales in pairs]
        known: dict[str, Any] = dict(zip(self.batch.names, self.batch.points[run], strict=True))
        if times is not None:
            known.setdefault("t", np.pad(times[rows], (0, count - len(rows))))
        stride = max(1, _BLOCK_BYTES * library.targets // (8 * library.columns * size * count))
        for start in range(0, model.owned, stride):
            nodes = slice(start, min(start + stride, model.owned))
            yield nodes, library.blocks(by_node[0], by_node[1][nodes], nodes, known)

    def fold(self, run: int, states: Floats, rates: Floats, numbers: Ints, times: Floats | None = None) -> None:
        """Take in `states` (snapshots, local nodes, components) and `rates` (snapshots, owned, components).

        `numbers` count the run's snapshots, and decide which are held out. Terms that hold `t` need the `times`.
        """
        sets = (numbers % _HELD_OUT == _HELD_OUT // 2) & self.library.holds_out
        most = self.library.snapshots_at_once
        for which, factors in enumerate(self.factors[run]):
            rows = np.flatnonzero(sets == which)
            for start in range(0, len(rows), most):
                for nodes, blocks in self._blocks(run, states, rates, times, rows[start : start + most]):
                    fold_each(factors[nodes], blocks)

    def compare(self, run: int, coefficients: Floats, states: Floats, rates: Floats, times: Floats) -> Floats:
        """‖r̂ − r‖² and ‖r‖² on this rank's nodes: (2, targets, snapshots)."""
        library, count = self.library, len(states)
        terms, padded = len(library.names), round_up(count, library.snapshot_multiple)
        squares = np.zeros((2, library.targets, padded))
        for nodes, blocks in self._blocks(run, states, rates, times, np.arange(count)):
            pair = np.array([coefficients[nodes] @ blocks[:, :terms] - blocks[:, terms:], blocks[:, terms:]])
            pair = pair.reshape(*pair.shape[:3], -1, padded) / self._mass(run)[nodes, None, None, None]
            squares += np.einsum("pntes,pntes->pts", pair, pair)
        return squares[..., :count]

    def fit(self) -> Fit:
        """Every run's coefficients. Collective over the mesh parts and the sample groups."""
        library, model = self.library, self.library.model
        fits = [library.solve_run(factors, self.batch[k : k + 1]) for k, factors in enumerate(self.factors)]
        shape = (len(fits), model.owned, library.targets, len(library.names))
        coefficients = self._groups.concatenate(np.array([fit.coefficients for fit in fits]).reshape(shape))
        misfit = self.misfit([fit.coefficients for fit in fits])
        return Fit(coefficients, misfit, self._fill_gaps(coefficients, fits))

    def misfit(self, coefficients: Iterable[Floats]) -> float:
        """The worst run's misfit, from the `coefficients` of each of this group's runs. Collective."""
        return self._groups.max(max((self._misfit(run, each) for run, each in enumerate(coefficients)), default=0.0))

    def _misfit(self, run: int, coefficients: Floats) -> float:
        model, squares = self.library.model, np.zeros((2, self.library.targets))
        for factors in self.factors[run]:
            norms = np.array([residuals(factors, coefficients), column_norms(factors)[:, coefficients.shape[2] :]])
            squares += ((norms / self._mass(run)[:, None]) ** 2).sum(axis=1)
        squares = model.parts.sum(squares.sum(axis=1, keepdims=True) if model.translation_invariant else squares)
        return float(np.sqrt(squares[0] / np.where(squares[1] > 0, squares[1], 1.0)).max())

    def _fill_gaps(self, coefficients: Floats, fits: list[RunFit]) -> int:
        """Where a run could not show a term that others keep, give it their mean; count the runs that lack one.

        A zero there is no finding: interpolated, it would spoil every sample.
        """
        groups, parts, terms = self._groups, self.library.model.parts, coefficients.shape[3]
        if not groups.any(any(fit.shown is not None for fit in fits)):
            return 0
        shown = groups.concatenate(np.array([fit.shown for fit in fits]).reshape(len(fits), *self.factors.shape[2:4]))
        rates, largest = shown[:, :, terms:, None], np.abs(coefficients).max(axis=0)
        effect = largest * shown[:, :, None, :terms]
        gaps = (coefficients == 0) & (largest > 0) & (effect <= EXACT * rates.max(axis=0))
        mean = coefficients.sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        loudest = parts.max(rates.max(axis=(0, 1), initial=0.0))
        # A term that only depends on others in some run has already been counted in their coefficients.
        silent = column_norms(self.factors[:, 0])[:, :, None, :terms]
        np.copyto(coefficients, mean, where=gaps & (largest * groups.concatenate(silent) <= EXACT * rates.max(axis=0)))
        lacking = (gaps & (effect.max(axis=0) > _MATTERS * loudest)).any(axis=(1, 2, 3))
        return int(parts.max(lacking.astype(int)).sum())
