"""The error of interpolating the coefficients, which the collocation runs cannot show.

Five runs on the axes cannot tell a·b from a + b − 1. So the exact *rates* are evaluated at a few
parameter points off the grid, on stored states. If they differ from their interpolant, the
difference is fitted, and the surrogate is run at those points with and without it.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.stored_states import rates_at, relative_size, stored_states
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.surrogates.perturbation import Perturbation
from dynsc_hpc.surrogates.sindy.interpolated_fit import InterpolatedFit
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression
from dynsc_hpc.surrogates.sindy.stlsq import EXACT
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate

_PROBES = 8
_GLANCE = 4  # states that suffice to see that the interpolant is exact
_NEGLIGIBLE = 1e-12
_PERTURBATION = 0.05


def fill_grid_error(context: JobContext, result: SharedFile, value: float) -> None:
    """Give the grid's error one value at all times. Collective."""
    for field in context.model.fields:
        for path in (f"surrogate/grid_error/{field}", f"surrogate/component_grid_error/{field}"):
            context.io.write_once(result, path, (), np.full(result.shape(path), value))


class GridError:
    """Every sample group makes the same fits. Every method is collective."""

    def __init__(self, context: JobContext, result: SharedFile, surrogate: SindySurrogate) -> None:
        self._context, self._result, self._points, self._surrogate = context, result, surrogate.grid.points, surrogate
        self._probes = context.space.typical(_PROBES)

    def write(self, resumable: bool) -> None:
        """Fill `surrogate/grid_error` with the mean norm of the error. It is NaN if it cannot be known.

        Unless the work is `resumable`, a restart begins it again.
        """
        context = self._context
        size = self._interpolation_error()
        if size <= _NEGLIGIBLE:
            fill_grid_error(context, self._result, 0.0)
        elif np.isfinite(size) and (change := self._fit_change(size)) is not None:
            sweep = self._twin_runs(change)
            with context.checkpointer.keeping("probes", sweep) if resumable else nullcontext():
                sweep.finish(2 * _PROBES)
        else:
            fill_grid_error(context, self._result, np.nan)

    def _rates(self, states: Iterator[Floats]) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Each state, with the exact rates at the probes and their interpolant, each (probes, owned, components)."""
        model, count = self._context.model, len(self._points)
        batch = self._context.batch(np.vstack([self._points, self._probes]))
        ensemble, weights = Ensemble(model, model, batch), self._surrogate.grid.weights(self._probes)
        inverse_mass = model.inverse_mass(batch)  # forces are what is interpolated
        scale = np.ones((len(batch), 1, 1)) if inverse_mass is None else inverse_mass[: model.owned].T[..., None]
        for state in states:
            rates = rates_at(ensemble, state)
            yield state, rates[count:], np.tensordot(weights, rates[:count] / scale[:count], axes=1) * scale[count:]

    def _interpolation_error(self) -> float:
        size = len(self._context.model.components)
        misses, sizes = np.zeros((_PROBES, size)), np.zeros(size)
        few = _GLANCE if self._context.model.spatial else 16 * _GLANCE
        for _, exact, interpolated in self._rates(stored_states(self._context, self._result, few)):
            misses += ((exact - interpolated) ** 2).sum(axis=1)
            sizes += (exact**2).sum(axis=1).mean(axis=0)
        return self._context.ranks.world.max(float(relative_size(self._context, misses, sizes).max()))

    def _states(self, count: int) -> Iterator[Floats]:
        """Stored states, and perturbed copies where there are too few and `learning.perturb` allows them."""
        context, model = self._context, self._context.model
        for lap in range(1) if context.study.learning.perturb == 0 else itertools.count():
            glance = np.array(list(stored_states(context, self._result, count if not model.spatial else _GLANCE)))
            perturb = Perturbation(model, context.ranks.parts, _PERTURBATION, glance)
            for number, state in enumerate(stored_states(context, self._result, count)):
                yield perturb(state, lap * count + number) if lap else state

    def _fit_change(self, size: float) -> Floats | None:
        """What the interpolated coefficients lack at each probe; None if the library cannot express that."""
        context, alone = self._context, self._context.ranks.world.alone()
        count = max(16, 4 * self._surrogate.library.fewest_snapshots[1])
        start = np.array([context.study.time.start])
        regressions = [Regression(self._surrogate.library, context.batch(self._probes), alone) for _ in range(2)]
        for number, (state, *pair) in enumerate(self._rates(itertools.islice(self._states(count), count))):
            for regression, rates in zip(regressions, pair, strict=True):
                for probe in range(_PROBES):
                    regression.fold(probe, state[None], rates[probe, None], np.array([number]), start)
        exact, interpolated = (regression.fit() for regression in regressions)
        unexplained = exact.misfit > max(3 * interpolated.misfit, EXACT, 0.3 * size)
        return None if context.ranks.world.any(unexplained) else exact.coefficients - interpolated.coefficients

    def _twin_runs(self, change: Floats) -> Sweep:
        """Each probe twice. A last column of the points numbers the change that a run gets, or is -1."""
        context, fit = self._context, self._surrogate.fits.latest.fit
        labels = np.concatenate([np.full(_PROBES, -1), np.arange(_PROBES)])
        batch = Batch((*context.space.names, ""), np.column_stack([np.tile(self._probes, (2, 1)), labels]))
        learned = InterpolatedFit(
            self._surrogate.library,
            Fit(np.concatenate([fit.coefficients, change]), fit.misfit),
            lambda points: np.hstack(
                [self._surrogate.grid.weights(points[:, :-1]), points[:, -1:] == np.arange(_PROBES)]
            ),
        )

        def receive(frame: Frame) -> None:
            plain, changed = np.split(context.ranks.groups.concatenate(frame.fields, axis=1), 2, axis=1)
            squares = context.ranks.parts.sum(((changed - plain) ** 2).sum(axis=2))
            for name, each in zip(context.model.fields, np.nan_to_num(squares, nan=np.inf), strict=True):
                for kind, norms in (("grid", np.sqrt(each.sum(axis=1))), ("component_grid", np.sqrt(each))):
                    path = f"surrogate/{kind}_error/{name}"
                    context.io.write_once(self._result, path, (frame.index,), np.asarray(norms.mean(axis=0)))

        return Sweep(context, "error estimate", batch, partial(Ensemble, context.model, learned), receive)
