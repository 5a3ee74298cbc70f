"""The stages that end in a job's surrogate: the exact runs, the fits, and the choice among them."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.analysis.block_pass import blocks
from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import Interrupted
from dynsc_hpc.propagation.assessment import Assessment, SolveExactly
from dynsc_hpc.propagation.collocation_runs import CollocationRuns
from dynsc_hpc.propagation.correction import Correction, free_runs
from dynsc_hpc.propagation.estimate import Estimator, SurrogateScore
from dynsc_hpc.propagation.sample_solver import SampleSolver
from dynsc_hpc.propagation.selection import Selection
from dynsc_hpc.propagation.state_sc import StateSC
from dynsc_hpc.propagation.sweep import Sweep
from dynsc_hpc.stepping.adaptive.step_control import most_trials
from dynsc_hpc.storage.result_layout import COLLOCATION
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.surrogates.surrogate import TrainingData
from dynsc_hpc.workflow.setup import Setup


class SurrogateStages:
    """The runs are made here, unless they are in `training_files` or the surrogate is stored. All is collective."""

    def __init__(
        self, setup: Setup, estimator: Estimator, training_files: list[SharedFile], solve: SolveExactly
    ) -> None:
        context, result, checkpointer = estimator.context, estimator.result, estimator.context.checkpointer
        self._context, self._result, self._estimator, self._candidates = context, result, estimator, setup.candidates
        self._assess = Assessment(estimator, solve)
        self._chosen: tuple[Correction, SurrogateScore] | None = None
        self._runs: CollocationRuns | None = None
        self._free: Sweep | None = None
        first, recorder = self._candidates[0], StateSC(context, result, setup.grid.weights(context.space.samples))

        def replay() -> None:
            for index in range(estimator.sizes.times):
                recorder.replay(index, training_files)
                checkpointer.pause("the output of the exact runs")

        if setup.stored_library:
            first.load(result)
            with context.progress.phase("error estimate"):
                correction = Correction(context, result, first)
                self._chosen = correction, estimator.write(correction)
            return
        # What a checkpoint holds of a coarser grid is of no use once the level has been raised.
        of_grid = "" if setup.trains_ahead or setup.grid == setup.first_grid else f" of {len(setup.grid.points)} nodes"
        if training_files:
            checkpointer.stage("State SC", replay)
        elif setup.coarser_error is None:
            self._runs = CollocationRuns(context, setup.grid.points, recorder, self._candidates)
            checkpointer.keep(f"runs{of_grid}", self._runs)
            for candidate in self._candidates:
                checkpointer.keep(
                    "learner" + ("" if candidate is first else f" of {candidate.name}") + of_grid, candidate
                )
        self._selection = Selection(context, self._candidates)
        checkpointer.keep(f"selection{of_grid}", self._selection)
        if len(self._candidates) == 1 and first.samples_early:
            self._free = free_runs(context, result, first)
            checkpointer.keep("free runs", self._free)

    @property
    def makes_runs(self) -> bool:
        return self._runs is not None

    @property
    def samples_early(self) -> bool:
        """Whether samples advance beside the runs, so that the surrogate is chosen only in their first round."""
        return self._free is not None

    def train_beside(self, solver: SampleSolver, rows: range, file: SharedFile) -> None:
        """If the study has one fit to follow, run the samples `rows`, whose first wave advances beside the runs."""
        free, surrogate, checkpointer = self._free, self._candidates[0], self._context.checkpointer
        if free is None:
            return
        samples = solver.sweep(rows, file, Correction(self._context, self._result, surrogate))

        def advance_samples(step: int) -> None:
            if step > samples.step:
                self._result.flush()
                free.advance_first_wave(step, len(surrogate.grid.points))
                self._result.flush()
                samples.advance_first_wave(step, samples.first_wave_size(surrogate.footprint().sample))

        def propagate() -> None:
            with checkpointer.keeping("samples", samples):
                if self._runs:
                    self._runs.train(advance_samples)
                self.chosen()
                samples.finish()

        checkpointer.stage(f"{solver.label} from {rows.start}", propagate)

    def chosen(self) -> tuple[Correction, SurrogateScore]:
        """The surrogate that answers the samples, as its correction, and how good it is."""
        if self._chosen is None:
            if self._runs:
                self._runs.train(lambda step: None)
            self._result.flush()
            trials = self._context.ranks.world.max(most_trials(self._runs.ensemble.tiles) if self._runs else 0)
            data = TrainingData(self._context.space, self._result, self._reached(), trials, self._check_stop)
            surrogate, score = self._selection.choose(data, lambda each: self._assess(each, self._free))
            self._result.flush()
            self._chosen = Correction(self._context, self._result, surrogate), score
        return self._chosen

    def _check_stop(self) -> None:
        if self._context.checkpointer.clock.wants_stop():
            raise Interrupted

    def _reached(self) -> Floats:
        """The range of each component in the runs, at the saved times and at whatever steps were tracked."""
        world, sizes = self._context.ranks.world, self._estimator.sizes
        low, high = np.full(sizes.components, np.inf), np.full(sizes.components, -np.inf)
        if not any(candidate.reads_range for candidate in self._candidates):
            return np.array([low, high])
        found = [self._runs.ensemble.ranges()] if self._runs and len(self._runs.ensemble) else []
        for times, nodes in blocks(sizes, sizes.runs)[world.rank :: world.size]:
            values = self._result.read(f"{COLLOCATION}/{sizes.fields[0]}", (times, slice(None), nodes))
            found.append(np.array([values.min(axis=(0, 2)), values.max(axis=(0, 2))]))
        for lowest, highest in found:
            low, high = np.minimum(low, lowest.min(axis=0)), np.maximum(high, highest.max(axis=0))
        return np.array([world.min(low), world.max(high)])
