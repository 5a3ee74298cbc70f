"""The two algorithms of Dynamics SC. After a restart they are entered again, and go on where they were."""

from __future__ import annotations

from collections.abc import Callable

from dynsc_hpc.propagation.collocation_runs import CollocationRuns
from dynsc_hpc.surrogates.sindy.fit_schedule import FitSchedule


def offline(runs: CollocationRuns, learner: FitSchedule) -> None:
    """All exact runs, then one fit. The samples come after."""
    while not learner.closed:
        runs.gather()
        if runs.segment.count:
            learner.fold()
        if runs.finished:
            learner.close()


def semi_online(runs: CollocationRuns, learner: FitSchedule, advance_samples: Callable[[int], None]) -> None:
    """Advance exact runs and samples together, fitting again whenever the surrogate drifts."""
    while not learner.closed:
        advance_samples(learner.trusted_until)
        runs.gather(learner.rule.advance)
        if runs.segment.count:
            if learner.has_diverged():  # collective: every rank takes the same branch
                learner.fold()
            else:
                learner.trust()
        if runs.finished:
            learner.close()
        elif learner.fit_is_due:
            learner.fit()
