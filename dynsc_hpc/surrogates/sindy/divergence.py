"""The two checks of whether a fit has drifted from the exact runs. Both are collective."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.parallel.process_grid import ProcessGrid
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import Resumable, SavedState
from dynsc_hpc.surrogates.sindy.interpolated_fit import InterpolatedFit
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression
from dynsc_hpc.surrogates.snapshots import SnapshotBuffer

_ROUND_OFF = 1e-12  # of the largest rates so far
_LOOSEST = 1e-8
_GLANCE = 8  # a fit that has drifted has nearly always done so by the last few snapshots


class DivergenceCheck(Resumable, Protocol):
    def watch(self, fit: Fit | None) -> None:
        """Judge this fit from now on; None is no fit that could pass."""

    def advance(self, runs: Ensemble, step: int) -> None:
        """Advance the exact runs."""

    def has_diverged(self, segment: SnapshotBuffer) -> bool:
        """Whether the fit has missed anywhere in the segment, at any collocation node."""


class RateCheck:
    """‖r̂ − r‖ > tolerance·‖r‖ at a snapshot. Each of an ODE's states counts in units of its largest rate.

    With no tolerance given, a fit must stay as good as it was on its own snapshots, and that must be
    near round-off. A fit that can do no better than 1e-3 thus goes on to see every snapshot.
    """

    def __init__(self, regression: Regression, ranks: ProcessGrid, mine: slice) -> None:
        self._regression, self._ranks, self._mine, self._model = regression, ranks, mine, regression.library.model
        self._fit: Fit | None = None
        self._joined = self._model.translation_invariant
        self._largest = np.zeros((len(regression.batch), 1 if self._joined else regression.library.targets))

    def watch(self, fit: Fit | None) -> None:
        self._fit = fit

    def advance(self, runs: Ensemble, step: int) -> None:
        runs.advance_to(step)

    def has_diverged(self, segment: SnapshotBuffer) -> bool:
        fit = self._fit
        if fit is None:
            return True
        squares = np.einsum("rsnc,rsnc->rsc", segment.rates, segment.rates)
        squares = self._ranks.parts.sum(squares.sum(axis=2, keepdims=True) if self._joined else squares)
        self._largest = np.maximum(self._largest, squares.max(axis=1))
        spans = (slice(-_GLANCE, None), slice(None, -_GLANCE))[: 1 + (segment.count > _GLANCE)]
        return any(self._ranks.world.any(self._misses(fit, segment, s)) for s in spans)

    def _misses(self, fit: Fit, segment: SnapshotBuffer, span: slice) -> bool:
        mine = fit.coefficients[self._mine]
        states, rates, times = segment.states[:, span], segment.rates[:, span], segment.times[span]
        if not len(mine):
            return False
        squares = np.array([self._regression.compare(k, mine[k], states[k], rates[k], times) for k in range(len(mine))])
        squares = self._ranks.parts.sum(squares.sum(axis=2, keepdims=True) if self._joined else squares)
        units = np.where(self._largest > 0, self._largest, np.inf)
        miss, size = np.sqrt((squares / units[:, None, :, None]).sum(axis=2)).swapaxes(0, 1)
        given = self._model.study.learning.tolerance
        allowed = min(30 * fit.misfit, _LOOSEST) if given is None else given * size
        return not (miss <= np.maximum(allowed, _ROUND_OFF)).all()

    def state(self) -> dict[str, Any]:
        return {"largest": self._ranks.groups.concatenate(self._largest).tolist()}

    def restore(self, saved: SavedState) -> None:
        self._largest = np.array(saved["largest"])[self._mine]


class OneStepCheck:
    """The published rule: one learned step differs from the exact one by max(tol_abs, tol_rel·‖φ‖) or more."""

    def __init__(self, regression: Regression, ranks: ProcessGrid, points: Floats) -> None:
        self._library, self._batch, self._ranks, self._points = regression.library, regression.batch, ranks, points
        self._missed = False
        self._shadow: Ensemble | None = None

    def watch(self, fit: Fit | None) -> None:
        self._shadow = None
        if fit is not None:
            learned = InterpolatedFit(self._library, fit, lambda points: _select(points, self._points))
            self._shadow = Ensemble(self._library.model, learned, self._batch)

    def advance(self, runs: Ensemble, step: int) -> None:
        shadow, learning = self._shadow, runs.model.study.learning
        while shadow is not None and not self._missed and runs.step < step:
            shadow.load(runs.step, runs.fields())
            runs.advance_to(runs.step + 1)
            shadow.advance_to(runs.step)
            exact = runs.fields()
            pair = np.array([shadow.fields() - exact, exact])
            miss, size = np.sqrt(runs.model.parts.sum(np.einsum("pfrnc,pfrnc->pr", pair, pair)))
            allowed = np.maximum(learning.tol_abs or 0.0, (learning.tol_rel or 0.0) * size)
            self._missed = not ((miss < allowed) | (miss == 0)).all()
        runs.advance_to(step)

    def has_diverged(self, segment: SnapshotBuffer) -> bool:
        missed, self._missed = self._missed, False
        return self._ranks.world.any(missed or self._shadow is None)

    def state(self) -> dict[str, Any]:
        return {"missed": self._ranks.world.any(self._missed)}

    def restore(self, saved: SavedState) -> None:
        self._missed = saved["missed"]


def _select(points: Floats, nodes: Floats) -> Floats:
    """Weights that give each of `points`, all collocation nodes, its own coefficients."""
    return (points[:, None] == nodes).all(axis=2).astype(float)
