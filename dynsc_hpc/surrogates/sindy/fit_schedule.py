"""When to fit, and how far samples may then go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.surrogates.perturbation import Perturbation
from dynsc_hpc.surrogates.sindy.divergence import DivergenceCheck, OneStepCheck, RateCheck
from dynsc_hpc.surrogates.sindy.interpolated_fit import FitSequence
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression
from dynsc_hpc.surrogates.snapshots import SnapshotBuffer

_LAG = 2 / 3
"""Samples stay at this share of the checked time: a fast one meets a wave before any run does."""


class FitRecord(NamedTuple):
    """One fit, in the record of a study."""

    step: int
    misfit: float
    terms: int
    """Non-zero coefficients, over all nodes, in the run that has the most."""

    @classmethod
    def of(cls, step: int, fit: Fit, total: Callable[[Any], Any]) -> FitRecord:
        """`total` sums over the mesh parts."""
        return cls(step, fit.misfit, int(total(np.count_nonzero(fit.coefficients, axis=(1, 2, 3))).max()))


@dataclass
class _Schedule:
    trusted_until: int = 0
    unfitted: int = 0  # segments folded since the last fit
    patience: int = 1  # how many of them the next fit waits for


class FitSchedule:
    """Turns segments of snapshots into `fits`, and lists each in `history`. Every method is collective.

    `batch` is this sample group's share of the collocation nodes, `points`. The offline algorithm fits once, at
    the end. The semi-online one fits again whenever the last fit has drifted from the runs.
    """

    def __init__(
        self,
        fits: FitSequence,
        history: list[FitRecord],
        io: DistributedIO,
        batch: Batch,
        points: Floats,
        offline: bool = False,
    ) -> None:
        self._fits, self._history, self._io, self._count = fits, history, io, len(points)
        self._model, self._mine = fits.library.model, io.share(0, len(points))
        learning = self._model.study.learning
        self._semi_online = learning.algorithm == "semi-online" and not offline
        self._regression = Regression(fits.library, batch, io.ranks.groups)
        self.divergence: DivergenceCheck = (
            OneStepCheck(self._regression, io.ranks, points)
            if learning.tol_abs is not None or learning.tol_rel is not None
            else RateCheck(self._regression, io.ranks, self._mine)
        )
        self._schedule = _Schedule()

    @property
    def trusted_until(self) -> int:
        """The step up to which samples may follow the fits."""
        return self._schedule.trusted_until

    def observe(self, snapshots: SnapshotBuffer, runs: Ensemble) -> None:
        """A segment that the last fit passes has nothing more to teach. Any other is folded into the regression."""
        schedule = self._schedule
        if self._semi_online and not self.divergence.has_diverged(snapshots):  # every rank takes the same branch
            schedule.trusted_until = int(_LAG * runs.step)
        else:
            self._fold(snapshots, runs)
        if self._semi_online and schedule.unfitted >= schedule.patience and runs.step < self._model.study.time.steps:
            self._fit(runs.step)

    def _fold(self, snapshots: SnapshotBuffer, runs: Ensemble) -> None:
        model, given = self._model, self._model.study.learning.perturb
        amount = model.perturbation if given is None else given
        self._fold_each_run(snapshots)
        if amount and not model.static:  # there, each snapshot is perturbed as it is taken
            perturb = Perturbation(model, self._io.ranks.world, amount, snapshots.states)
            for k, (number, time) in enumerate(zip(snapshots.numbers.tolist(), snapshots.times, strict=True)):
                snapshots.states[:, k] = perturb(snapshots.states[:, k], number)
                runs.evaluate(snapshots.states[:, k], snapshots.rates[:, k], float(time))
            self._fold_each_run(snapshots)
        self._schedule.unfitted += 1
        self.divergence.watch(None)

    def _fold_each_run(self, snapshots: SnapshotBuffer) -> None:
        for run, (states, rates) in enumerate(zip(snapshots.states, snapshots.rates, strict=True)):
            self._regression.fold(run, states, rates, snapshots.numbers, snapshots.times)

    def _fit(self, step: int) -> None:
        """Fit all that has been folded. Once more data no longer helps, each fit waits twice as long."""
        schedule, fit = self._schedule, self._regression.fit()
        helped = not self._history or fit.misfit < self._history[-1].misfit / 2
        stalled = fit.undetermined or not (fit.exact or helped)
        schedule.patience, schedule.unfitted = 2 * schedule.patience if stalled else 1, 0
        self._history.append(FitRecord.of(step, fit, self._model.parts.sum))
        self._fits.adopt(schedule.trusted_until, fit)
        self._watch()

    def _watch(self) -> None:
        """Only a fit that has seen all that was folded, and is determined in every run, can pass a check."""
        fit = self._fits.latest.fit if self._fits.epochs and not self._schedule.unfitted else None
        self.divergence.watch(fit if self._semi_online and fit and not fit.undetermined else None)

    def close(self) -> None:
        """The runs are over: no more data will come."""
        if self._schedule.unfitted:
            self._fit(self._model.study.time.steps)

    def state(self) -> dict[str, Any]:
        io, mine, count = self._io, self._mine, self._count
        fits = {start: learned.fit for start, learned in self._fits.epochs.items()}
        return {
            "schedule": {**asdict(self._schedule), "history": self._history},
            "epochs": [(start, fit.misfit, fit.undetermined) for start, fit in fits.items()],
            "factors": io.piece(self._regression.factors.swapaxes(0, 1), 1, mine, count),
            **{f"fit {start}": io.piece(fit.coefficients[mine], 0, mine, count) for start, fit in fits.items()},
            **self.divergence.state(),
        }

    def restore(self, saved: SavedState) -> None:
        self._schedule = _Schedule(**{key: saved["schedule"][key] for key in asdict(self._schedule)})
        self._history[:] = map(FitRecord._make, saved["schedule"]["history"])
        for which, factors in enumerate(self._regression.factors.swapaxes(0, 1)):
            factors[...] = saved.distributed("factors", (which,), self._mine)
        for start, misfit, undetermined in saved["epochs"]:
            coefficients = saved.distributed(f"fit {start}", (), slice(None))
            self._fits.adopt(start, Fit(coefficients, misfit, undetermined))
        self._watch()
        self.divergence.restore(saved)
