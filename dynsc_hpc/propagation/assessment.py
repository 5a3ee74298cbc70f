"""Finding out how good one fitted surrogate is, with as few further exact runs as will do."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dynsc_hpc.propagation.check_runs import typical_count
from dynsc_hpc.propagation.correction import Correction, free_runs
from dynsc_hpc.propagation.estimate import Estimator, SurrogateScore
from dynsc_hpc.propagation.grid_error import GridError, fill_grid_error
from dynsc_hpc.propagation.sensitive_samples import sensitivity_ratios
from dynsc_hpc.propagation.sweep import Sweep
from dynsc_hpc.propagation.trajectory_writer import CorrectedWriter, TrajectoryWriter
from dynsc_hpc.storage.result_layout import CHECKS
from dynsc_hpc.study.learning_config import AUTO
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.surrogates.surrogate import Surrogate

SolveExactly: TypeAlias = Callable[[TrajectoryWriter, str, int], None]
"""Makes a writer's runs with the exact model or the study's solver, given their label and first number. Collective."""

_CLEARLY_MET = 0.2  # of the tolerance: with a smaller estimate from the defects, costly check runs are saved
_CLEARLY_BETTER = 5  # times less error than State SC; with a smaller lead, the check runs decide between the two


class Assessment:
    """Each call writes one surrogate's defects, check runs and estimates over those of the last. All is collective."""

    def __init__(self, estimator: Estimator, solve: SolveExactly) -> None:
        self._estimator, self._solve = estimator, solve
        self._context, self._result = estimator.context, estimator.result

    def __call__(self, surrogate: Surrogate, free: Sweep | None = None) -> SurrogateScore:
        """`free` is the sweep of the surrogate's defects, if that has begun and is kept in checkpoints."""
        context, study, estimator = self._context, self._context.study, self._estimator
        self._result.flush()
        (free or free_runs(context, self._result, surrogate)).finish(len(surrogate.grid.points))
        self._result.flush()
        correction, can_check = Correction(context, self._result, surrogate), bool(estimator.sizes.checks)
        exact = surrogate.exact_until(study.time.steps) and not surrogate.needs_checks
        with context.progress.phase("error estimate"):
            # The stage, and not the file, says whether the check runs are whole: a restart may be behind the file.
            checked = "check runs" in context.checkpointer.done
            doubtful = surrogate.needs_checks or (study.model.runs_are_cheap and not exact)
            wants_checks = checked or (can_check and (study.solver or doubtful))
            self._write_grid_error(surrogate, measure=exact or not wants_checks, resumable=free is not None)
            if not wants_checks:
                self._mark_checks(False)
                score = estimator.write(correction)
                if not can_check or (score.round_off and np.isfinite(score.error)):
                    return score
                rivalled = study.learning.library == AUTO and score.state_sc < _CLEARLY_BETTER * score.error
                clear = score.error <= _CLEARLY_MET * study.accuracy.tolerance and not rivalled
                if clear and not study.model.runs_are_cheap:
                    return score
        context.checkpointer.stage("check runs", self._make_checks)
        self._run_checks(correction)
        with context.progress.phase("error estimate"):
            return estimator.write(correction)

    def _write_grid_error(self, surrogate: Surrogate, measure: bool, resumable: bool) -> None:
        context, study = self._context, self._context.study
        terms_hold_parameters = any(term.names & set(study.parameters) for term in study.learning.terms)
        if study.solver is None and not (surrogate.interpolates or surrogate.always_corrected):
            fill_grid_error(context, self._result, 0.0)
        elif study.solver or not measure or terms_hold_parameters or not surrogate.samples_early:
            fill_grid_error(context, self._result, np.nan)
        else:
            assert isinstance(surrogate, SindySurrogate)
            grid_error = GridError(context, self._result, surrogate)
            if resumable:
                context.checkpointer.stage("error of the grid", lambda: grid_error.write(resumable=True))
            else:
                grid_error.write(resumable=False)

    def _mark_checks(self, made: bool) -> None:
        if count := self._estimator.sizes.checks:
            self._context.io.write_once(self._result, f"{CHECKS}/made", (), np.full(count, made))

    def _make_checks(self) -> None:
        points = self._result.read(f"{CHECKS}/parameters")
        failed = np.zeros(len(points), bool)  # the estimate finds them again, by their NaN
        self._solve(TrajectoryWriter(self._context, self._result, f"{CHECKS}/exact", points, failed), "check runs", 0)

    def _run_checks(self, correction: Correction) -> None:
        """The surrogate at the points of the check runs."""
        context, points = self._context, self._result.read(f"{CHECKS}/parameters")
        escaped = np.zeros(len(points), bool)
        writer = CorrectedWriter(context, self._result, f"{CHECKS}/dynamics_sc", points, (escaped, escaped), correction)
        writer.learned("surrogate checks", warns=False).finish()
        compared = context.ranks.world.max(escaped.astype(np.uint8)) == 0
        context.io.write_once(self._result, f"{CHECKS}/compared", (), compared)
        ratios, surrogate = np.ones((2, len(context.model.components))), correction.surrogate
        if not (context.model.spatial or surrogate.always_corrected):  # an ODE's samples cost little
            self._result.flush()
            ratios = sensitivity_ratios(context, self._result, correction, typical_count(len(points)))
        context.io.write_once(self._result, f"{CHECKS}/sensitivity_ratios", (), ratios)
        self._mark_checks(True)
