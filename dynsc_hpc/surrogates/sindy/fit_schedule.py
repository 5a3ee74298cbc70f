"""When to fit, and how far samples may then go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.collocation_runs import CollocationRuns
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.surrogates.perturbation import Perturbation
from dynsc_hpc.surrogates.sindy.divergence import DivergenceCheck, OneStepCheck, RateCheck
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate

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
    closed_at: int | None = None
    history: list[FitRecord] = field(default_factory=list)


class FitSchedule:
    """Turns the segments of `runs` into a `surrogate`. Every method is collective."""

    def __init__(self, runs: CollocationRuns, weigh: Callable[[Floats], Floats]) -> None:
        self.runs, self._context = runs, runs.context
        learning, library = self._context.study.learning, self._context.library
        self.surrogate = SindySurrogate(library, weigh)
        self._regression = Regression(library, runs.ensemble.batch, self._context.ranks.groups)
        published = learning.tol_abs is not None or learning.tol_rel is not None
        self.rule: DivergenceCheck = OneStepCheck(runs) if published else RateCheck(runs, self._regression)
        self._schedule = _Schedule()

    @property
    def trusted_until(self) -> int:
        """The step up to which samples may follow the surrogate."""
        return self.runs.step if self.closed else self._schedule.trusted_until

    @property
    def closed(self) -> bool:
        return self._schedule.closed_at == self._context.study.time.steps

    @property
    def history(self) -> list[FitRecord]:
        return self._schedule.history

    @property
    def fit_is_due(self) -> bool:
        return self._schedule.unfitted >= self._schedule.patience

    def has_diverged(self) -> bool:
        with self._context.progress.phase("learning"):
            return self.rule.has_diverged(self.runs.segment)

    def trust(self) -> None:
        """The fit has passed the segment, which has nothing more to teach."""
        self._schedule.trusted_until = int(_LAG * self.runs.step)
        self.runs.segment.clear()

    def fold(self) -> None:
        """Keep what the segment teaches, and drop its snapshots."""
        segment, context = self.runs.segment, self._context
        amount = context.study.learning.perturb
        amount = context.model.perturbation if amount is None else amount
        with context.progress.phase("learning"):
            self._fold_snapshots()
            if amount and not context.model.static:  # there, each snapshot is perturbed as it is taken
                perturb = Perturbation(context.model, context.ranks.world, amount, segment.states)
                for k, number in enumerate(segment.numbers.tolist()):
                    segment.states[:, k] = perturb(segment.states[:, k], number)
                    self.runs.ensemble.evaluate(segment.states[:, k], segment.rates[:, k])
                self._fold_snapshots()
        segment.clear()
        self._schedule.unfitted += 1
        self.rule.watch(None)

    def _fold_snapshots(self) -> None:
        segment = self.runs.segment
        for run, (states, rates) in enumerate(zip(segment.states, segment.rates, strict=True)):
            self._regression.fold(run, states, rates, segment.numbers)

    def fit(self) -> None:
        """Fit all that has been folded. Once more data no longer helps, each fit waits twice as long."""
        schedule, context = self._schedule, self._context
        with context.progress.phase("learning"):
            fit = self._regression.fit()
            helped = not schedule.history or fit.misfit < schedule.history[-1].misfit / 2
            stalled = fit.undetermined or not (fit.exact or helped)
            schedule.patience, schedule.unfitted = 2 * schedule.patience if stalled else 1, 0
            schedule.history.append(FitRecord.of(self.runs.step, fit, context.ranks.parts.sum))
            self.surrogate.adopt(schedule.trusted_until, fit)
            self._watch()
        context.progress.say(f"fit at step {self.runs.step}: misfit {fit.misfit:.1e}")

    def _watch(self) -> None:
        """Only a fit that has seen all that was folded, and is determined in every run, can pass a check."""
        fit = self.surrogate.latest.fit if self.surrogate.epochs and not self._schedule.unfitted else None
        checked = self._context.study.learning.algorithm == "semi-online"
        self.rule.watch(fit if checked and fit and not fit.undetermined else None)

    def close(self) -> None:
        """The runs are over: no more data will come."""
        if self._schedule.unfitted:
            self.fit()
        self._schedule.closed_at = self.runs.step
        self.runs.segment.release()

    def state(self) -> dict[str, Any]:
        io, mine, count = self._context.io, self.runs.mine, len(self.runs.points)
        fits = {start: learned.fit for start, learned in self.surrogate.epochs.items()}
        return {
            "schedule": asdict(self._schedule),
            "epochs": [(start, fit.misfit, fit.undetermined) for start, fit in fits.items()],
            "factors": io.piece(self._regression.factors.swapaxes(0, 1), 1, mine, count),
            **{f"fit {start}": io.piece(fit.coefficients[mine], 0, mine, count) for start, fit in fits.items()},
            **self.rule.state(),
        }

    def restore(self, saved: SavedState) -> None:
        schedule = self._schedule = _Schedule(**saved["schedule"])
        schedule.history = [FitRecord(*entry) for entry in schedule.history]
        for which, factors in enumerate(self._regression.factors.swapaxes(0, 1)):
            factors[...] = saved.distributed("factors", (which,), self.runs.mine)
        for start, misfit, undetermined in saved["epochs"]:
            coefficients = saved.distributed(f"fit {start}", (), slice(None))
            self.surrogate.adopt(start, Fit(coefficients, misfit, undetermined))
        self._watch()
        self.rule.restore(saved)
