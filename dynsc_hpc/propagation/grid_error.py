"""The error of interpolating the coefficients, which the collocation runs cannot show.

Five runs on the axes cannot tell a·b from a + b − 1. So the exact *rates* are evaluated at a few
parameter points off the grid, on stored states. If they differ from their interpolant, the
difference is fitted, and the surrogate is run at those points with and without it.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.learning.perturbation import Perturbation
from dynsc_hpc.learning.regression import Fit, Regression
from dynsc_hpc.learning.stlsq import EXACT
from dynsc_hpc.learning.surrogate import Learned, Surrogate
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.propagation.stored_states import rates_at, relative_size, stored_states
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.shared_file import SharedFile

_PROBES = 8
_GLANCE = 4  # states that suffice to see that the interpolant is exact
_NEGLIGIBLE = 1e-12
_PERTURBATION = 0.05


class GridError:
    """Every sample group makes the same fits. Every method is collective."""

    def __init__(self, setting: Setting, result: SharedFile, points: Floats, surrogate: Surrogate) -> None:
        self._setting, self._result, self._points, self._surrogate = setting, result, points, surrogate
        self._probes = setting.space.typical(_PROBES)

    def write(self) -> None:
        """Fill `surrogate/grid_error` with the mean norm of the error. It stays NaN if it cannot be known."""
        setting = self._setting
        size = self._interpolation_error()
        if size <= _NEGLIGIBLE:
            for name in setting.model.fields:
                zeros = np.zeros(len(setting.saved_steps))
                setting.spread.write_once(self._result, f"surrogate/grid_error/{name}", (), zeros)
        elif np.isfinite(size) and (change := self._fit_change(size)) is not None:
            sweep = self._twin_runs(change)
            with setting.pace.keeping("probes", sweep):
                sweep.finish(2 * _PROBES)

    def _rates(self, states: Iterator[Floats]) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Each state, with the exact rates at the probes and their interpolant, each (probes, owned, components)."""
        model, count = self._setting.model, len(self._points)
        batch = self._setting.batch(np.vstack([self._points, self._probes]))
        ensemble, weights = Ensemble(model, model, batch), self._surrogate.weigh(self._probes)
        inverse_mass = model.inverse_mass(batch)  # forces are what is interpolated
        scale = np.ones((len(batch), 1, 1)) if inverse_mass is None else inverse_mass[: model.owned].T[..., None]
        for state in states:
            rates = rates_at(ensemble, state)
            yield state, rates[count:], np.tensordot(weights, rates[:count] / scale[:count], axes=1) * scale[count:]

    def _interpolation_error(self) -> float:
        size = len(self._setting.model.components)
        misses, sizes = np.zeros((_PROBES, size)), np.zeros(size)
        few = _GLANCE if self._setting.model.total > 1 else 16 * _GLANCE
        for _, exact, interpolated in self._rates(stored_states(self._setting, self._result, few)):
            misses += ((exact - interpolated) ** 2).sum(axis=1)
            sizes += (exact**2).sum(axis=1).mean(axis=0)
        return self._setting.ranks.world.max(float(relative_size(self._setting, misses, sizes).max()))

    def _states(self, count: int) -> Iterator[Floats]:
        """Stored states, and perturbed copies where there are too few."""
        setting, model = self._setting, self._setting.model
        for lap in itertools.count():
            glance = np.array(list(stored_states(setting, self._result, count if model.total == 1 else _GLANCE)))
            perturb = Perturbation(model, setting.ranks.parts, _PERTURBATION, glance)
            for number, state in enumerate(stored_states(setting, self._result, count)):
                yield perturb(state, lap * count + number) if lap else state

    def _fit_change(self, size: float) -> Floats | None:
        """What the interpolated coefficients lack at each probe; None if the library cannot express that."""
        setting, alone = self._setting, self._setting.ranks.world.alone()
        count = max(16, 4 * setting.library.fewest_snapshots[1])
        regressions = [Regression(setting.library, setting.batch(self._probes), alone) for _ in range(2)]
        for number, (state, *pair) in enumerate(self._rates(itertools.islice(self._states(count), count))):
            for regression, rates in zip(regressions, pair, strict=True):
                for probe in range(_PROBES):
                    regression.fold(probe, state[None], rates[probe, None], np.array([number]))
        exact, interpolated = (regression.fit() for regression in regressions)
        unexplained = exact.misfit > max(3 * interpolated.misfit, EXACT, 0.3 * size)
        return None if setting.ranks.world.any(unexplained) else exact.coefficients - interpolated.coefficients

    def _twin_runs(self, change: Floats) -> Sweep:
        """Each probe twice. A last column of the points numbers the change that a run gets, or is -1."""
        setting, fit = self._setting, self._surrogate.latest.fit
        labels = np.concatenate([np.full(_PROBES, -1), np.arange(_PROBES)])
        batch = Batch((*setting.space.names, ""), np.column_stack([np.tile(self._probes, (2, 1)), labels]))
        learned = Learned(
            setting.library,
            Fit(np.concatenate([fit.coefficients, change]), fit.misfit),
            lambda points: np.hstack([self._surrogate.weigh(points[:, :-1]), points[:, -1:] == np.arange(_PROBES)]),
        )

        def receive(frame: Frame) -> None:
            plain, changed = np.split(setting.ranks.groups.concatenate(frame.fields, axis=1), 2, axis=1)
            norms = np.sqrt(setting.ranks.parts.sum(((changed - plain) ** 2).sum(axis=(2, 3))))
            for name, error in zip(setting.model.fields, np.nan_to_num(norms, nan=np.inf).mean(axis=1), strict=True):
                setting.spread.write_once(self._result, f"surrogate/grid_error/{name}", (frame.index,), np.array(error))

        return Sweep(setting, "error estimate", batch, lambda step: (learned, setting.study.time.steps), receive)
