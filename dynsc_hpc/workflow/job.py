"""The stages of a study, in order. A run, a restart and new samples all come through here."""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial

from dynsc_hpc.analysis.block_pass import SampleSet, staged
from dynsc_hpc.analysis.csv_tables import write_tables
from dynsc_hpc.analysis.errors import write_errors, write_wasserstein
from dynsc_hpc.analysis.field_reader import FieldReader
from dynsc_hpc.analysis.quantity_writer import QuantityWriter
from dynsc_hpc.analysis.statistics import write_statistics
from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.outside.training import outside_runs, outside_samples
from dynsc_hpc.propagation.algorithms import offline, semi_online
from dynsc_hpc.propagation.collocation_runs import CollocationRuns
from dynsc_hpc.propagation.correction import Correction, free_runs
from dynsc_hpc.propagation.estimate import write_estimate
from dynsc_hpc.propagation.grid_error import GridError
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.run_failures import explain_lone_run
from dynsc_hpc.propagation.state_sc import StateSC
from dynsc_hpc.propagation.sweep import Sweep
from dynsc_hpc.propagation.training_ahead import TrainingSource, own_runs, train_ahead
from dynsc_hpc.propagation.trajectory_writer import CorrectedWriter, SampleFlags, TrajectoryWriter
from dynsc_hpc.storage.result import FILE_NAME, Result
from dynsc_hpc.storage.result_layout import APPROXIMATE
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.storage.stored_grid import read_fits
from dynsc_hpc.surrogates.sindy.fit_schedule import FitRecord, FitSchedule
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.workflow import rounds
from dynsc_hpc.workflow.finish import finish
from dynsc_hpc.workflow.result_file import create_result
from dynsc_hpc.workflow.setup import Setup
from dynsc_hpc.workflow.sobol_rounds import write_sobol


class Job:
    """Fills the result that is laid out in the setting's folder. Every method is collective."""

    def __init__(self, setup: Setup, context: JobContext, train: TrainingSource | None = None) -> None:
        self._train = train or (outside_runs if context.study.solver else own_runs)
        self._setup, self._context, self._checkpointer, self._study = (
            setup,
            context,
            context.checkpointer,
            context.study,
        )
        self._stored = bool(self._attribute("stored"))  # whether the result came with its surrogate
        self._failures = SampleFlags(context, len(setup.space.samples))
        self._surrogate = SindySurrogate(setup.library, lambda points: setup.grid.weights(points))  # the grid may grow
        self._learner: FitSchedule | None = None
        self._history: list[FitRecord] = []

    def _attribute(self, name: str) -> int:
        def read() -> int:
            with Result(self._context.directory) as result:
                return int(result.file.attrs.get(name, 0))

        return self._context.ranks.world.on_root(read)

    def run(self) -> None:
        context, checkpointer = self._context, self._checkpointer
        checkpointer.keep("failures", self._failures)
        with ExitStack() as stack:
            training_files = self._learn_ahead(stack)
            self._sizes, self._exact_known = self._setup.sizes, self._attribute("exact_known")
            self._result = stack.enter_context(
                checkpointer.writing(SharedFile(context.directory / FILE_NAME, context.ranks.world))
            )
            if self._sizes.runs:
                self._prepare(training_files)
            self._sample()
            context.io.write_once(self._result, "failed", (), self._failures.flags)
            if self._sizes.runs:
                self._assess()
            if self._learner:
                checkpointer.save()  # from which a longer run can go on
        context.ranks.world.on_root(lambda: write_tables(context.directory))
        finish(context, self._surrogate if self._history else None, self._history)

    def _learn_ahead(self, stack: ExitStack) -> list[SharedFile]:
        """On a grid that adapts, or from another program's runs. The files of those runs stay open on `stack`."""
        setup, study = self._setup, self._study
        if self._stored or not setup.space.names or (study.solver is None and study.grid.tolerance is None):
            return []
        laid_out = setup.grid
        setup.grid, fit, files = train_ahead(self._context, setup.sizes, setup.first_grid, self._train, stack)
        self._surrogate.adopt(0, fit)
        self._history = [FitRecord.of(study.time.steps, fit, setup.ranks.parts.sum)]
        if setup.grid != laid_out:
            create_result(setup, self._context, {})
        return files

    def _prepare(self, training_files: list[SharedFile]) -> None:
        """Have the surrogate, or the runs and the learner that will make it."""
        context, points = self._context, self._setup.grid.points
        recorder = StateSC(context, self._result, self._setup.grid.weights(context.space.samples))

        def replay() -> None:
            for index in range(self._sizes.times):
                recorder.replay(index, training_files)
                self._checkpointer.pause("the output of the exact runs")

        if self._stored:
            read_fits(self._result, context.io, self._surrogate)
        elif training_files:
            self._checkpointer.stage("State SC", replay)
        else:
            self._learner = FitSchedule(CollocationRuns(context, points, recorder), self._surrogate.weigh)
            self._checkpointer.keep("runs", self._learner.runs)
            self._checkpointer.keep("learner", self._learner)
            self._surrogate, self._history = self._learner.surrogate, self._learner.history
        self._correction = Correction(context, self._result, points, self._surrogate)

    def _sample(self) -> None:
        sizes, todo = self._sizes, rounds.sample_rounds(self._study, self._sizes)
        if self._study.output.trajectories:
            self._round(todo[0], self._result, None)
        else:
            rounds.each_round(self._context, "samples", todo, partial(rounds.sample_datasets, sizes), self._round)

    def _round(self, rows: range, file: SharedFile, earlier: SharedFile | None) -> None:
        """Run the samples `rows` into `file`, and analyse them. `earlier` has the statistics of those before."""
        context, span = self._context, slice(rows.start, rows.stop)
        points, failed = context.space.samples[span], self._failures.flags[span]
        exact = 0 if rows.start else self._sizes.exact
        if self._sizes.runs:
            sweep = CorrectedWriter(context, file, points, failed, self._result, self._correction).learned("samples")
            learn = not (rows.start or self._stored)
            self._checkpointer.stage(f"samples from {rows.start}", partial(self._propagate, sweep, learn))
        if exact:
            self._checkpointer.stage("exact samples", partial(self._solve_exactly, file, points[:exact], failed))
        self._failures.agree()
        file.flush()
        self._result.flush()
        if failed.any() and not self._sizes.runs:
            explain_lone_run(context, file)
        sample_set = SampleSet(file, self._result, rows, self._setup.grid.weights(points), ~failed)
        if self._sizes.runs:
            self._add_statistics(sample_set, earlier)
        if exact:
            self._compare(sample_set)
        run_pass = staged(self._checkpointer, f"samples from {rows.start}")
        answers = QuantityWriter(self._setup.requests, self._sizes, run_pass, self._result)
        answers.of_round(FieldReader(answers.requests, sample_set, context.batch(points)))

    def _solve_exactly(self, file: SharedFile, points: Floats, failed: Flags) -> None:
        writer = TrajectoryWriter(self._context, file, "exact", points, failed)
        if self._study.solver and not self._exact_known:
            outside_samples(self._context, points, writer)
        else:
            self._propagate(writer.exact(self._exact_known), learn=False)

    def _add_statistics(self, sample_set: SampleSet, earlier: SharedFile | None) -> None:
        """The totals stay in the round's own file until the last round."""
        rows, sizes = sample_set.rows, self._sizes
        before = (earlier, int((~self._failures.flags[: rows.start]).sum())) if earlier else None
        target = self._result if rows.stop == sizes.samples else sample_set.file
        write = partial(write_statistics, self._checkpointer, sizes, sample_set, APPROXIMATE, target, before)
        self._checkpointer.stage(f"statistics from {rows.start}", write)

    def _compare(self, sample_set: SampleSet) -> None:
        """The statistics of the exact samples, and the other methods' errors against them."""
        context, sizes, stage = self._context, self._sizes, self._checkpointer.stage
        stage(
            "exact statistics",
            partial(write_statistics, context.checkpointer, sizes, sample_set, ("exact",), self._result),
        )
        if sizes.runs:
            stage("errors", partial(write_errors, context.checkpointer, sizes, sample_set))
            if self._study.analysis.wasserstein:
                stage(
                    "Wasserstein",
                    partial(write_wasserstein, context.checkpointer, sizes, sample_set, self._study.analysis.scales),
                )

    def _propagate(self, samples: Sweep, learn: bool) -> None:
        with self._checkpointer.keeping("samples", samples):
            if learn:
                self._learn(samples)
            samples.finish()

    def _learn(self, samples: Sweep) -> None:
        """Make the surrogate and its defects. The first wave of `samples` may advance meanwhile."""
        points, learner = self._setup.grid.points, self._learner
        free = free_runs(self._context, self._result, points, self._surrogate)

        def advance_samples(step: int) -> None:
            if step > samples.step:
                self._result.flush()
                free.advance_first_wave(step, len(points))
                self._result.flush()
                samples.advance_first_wave(step, samples.first_wave_size(self._context.library.lane_bytes()))

        self._checkpointer.keep("free runs", free)
        if learner and self._study.learning.algorithm == "offline":
            offline(learner.runs, learner)
        elif learner:
            semi_online(learner.runs, learner, advance_samples)
        self._result.flush()
        free.finish(len(points))
        self._result.flush()

    def _assess(self) -> None:
        """The error estimate, and the Sobol indices."""
        context, stage = self._context, self._checkpointer.stage
        with context.progress.phase("error estimate"):
            if not self._stored and self._study.solver is None:
                stage("grid error", GridError(context, self._result, self._setup.grid.points, self._surrogate).write)
            self._result.flush()
            write_estimate(context, self._result, self._correction)
        if self._study.analysis.sobol:
            write_sobol(self._setup, context, self._result, self._correction)
