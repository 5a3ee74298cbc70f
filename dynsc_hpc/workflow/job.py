"""The stages of a study, in order. A run, a restart and new samples all come through here."""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial

from dynsc_hpc.analysis.answer_tables import write_tables
from dynsc_hpc.analysis.answers import Answers
from dynsc_hpc.analysis.errors import write_errors, write_wasserstein
from dynsc_hpc.analysis.readings import Readings
from dynsc_hpc.analysis.statistics import write_statistics
from dynsc_hpc.analysis.survey import Cohort, staged
from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.learning.surrogate import Surrogate
from dynsc_hpc.outside.teacher import outside_runs, outside_samples
from dynsc_hpc.propagation.algorithms import offline, semi_online
from dynsc_hpc.propagation.correction import Correction, free_runs
from dynsc_hpc.propagation.estimate import write_estimate
from dynsc_hpc.propagation.failures import explain_lone_run
from dynsc_hpc.propagation.grid_error import GridError
from dynsc_hpc.propagation.learner import Entry, Learner
from dynsc_hpc.propagation.lessons import Teacher, own_runs, take_lessons
from dynsc_hpc.propagation.runs import Runs
from dynsc_hpc.propagation.samples import CorrectedWriter, Failures, Writer
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.propagation.state_sc import StateSC
from dynsc_hpc.propagation.sweep import Sweep
from dynsc_hpc.storage.result import FILE_NAME, Result
from dynsc_hpc.storage.result_layout import APPROXIMATE
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.storage.stored_surrogate import read_fits
from dynsc_hpc.workflow import rounds
from dynsc_hpc.workflow.finish import finish
from dynsc_hpc.workflow.result_file import create_result
from dynsc_hpc.workflow.setup import Setup
from dynsc_hpc.workflow.sobol_rounds import write_sobol


class Job:
    """Fills the result that is laid out in the setting's folder. Every method is collective."""

    def __init__(self, setup: Setup, setting: Setting, teach: Teacher | None = None) -> None:
        self._teach = teach or (outside_runs if setting.study.solver else own_runs)
        self._setup, self._setting, self._pace, self._study = setup, setting, setting.pace, setting.study
        self._stored = bool(self._attribute("stored"))  # whether the result came with its surrogate
        self._failures = Failures(setting, len(setup.space.samples))
        self._surrogate = Surrogate(setup.library, lambda points: setup.grid.weights(points))  # the grid may grow
        self._learner: Learner | None = None
        self._history: list[Entry] = []

    def _attribute(self, name: str) -> int:
        def read() -> int:
            with Result(self._setting.directory) as result:
                return int(result.file.attrs.get(name, 0))

        return self._setting.ranks.world.on_root(read)

    def run(self) -> None:
        setting, pace = self._setting, self._pace
        pace.keep("failures", self._failures)
        with ExitStack() as stack:
            lessons = self._learn_ahead(stack)
            self._sizes, self._exact_known = self._setup.sizes, self._attribute("exact_known")
            self._result = stack.enter_context(
                pace.writing(SharedFile(setting.directory / FILE_NAME, setting.ranks.world))
            )
            if self._sizes.runs:
                self._prepare(lessons)
            self._sample()
            setting.spread.write_once(self._result, "failed", (), self._failures.flags)
            if self._sizes.runs:
                self._assess()
            if self._learner:
                pace.save()  # from which a longer run can go on
        setting.ranks.world.on_root(lambda: write_tables(setting.directory))
        finish(setting, self._surrogate if self._history else None, self._history)

    def _learn_ahead(self, stack: ExitStack) -> list[SharedFile]:
        """On a grid that adapts, or from another program's runs. The files of those runs stay open on `stack`."""
        setup, study = self._setup, self._study
        if self._stored or not setup.space.names or (study.solver is None and study.grid.tolerance is None):
            return []
        laid_out = setup.grid
        setup.grid, fit, files = take_lessons(self._setting, setup.sizes, setup.first_grid, self._teach, stack)
        self._surrogate.adopt(0, fit)
        self._history = [Entry.of(study.time.steps, fit, setup.ranks.parts.sum)]
        if setup.grid != laid_out:
            create_result(setup, self._setting, {})
        return files

    def _prepare(self, lessons: list[SharedFile]) -> None:
        """Have the surrogate, or the runs and the learner that will make it."""
        setting, points = self._setting, self._setup.grid.points
        recorder = StateSC(setting, self._result, self._setup.grid.weights(setting.space.samples))

        def replay() -> None:
            for index in range(self._sizes.times):
                recorder.replay(index, lessons)
                self._pace.pause("the output of the exact runs")

        if self._stored:
            read_fits(self._result, setting.spread, self._surrogate)
        elif lessons:
            self._pace.stage("State SC", replay)
        else:
            self._learner = Learner(Runs(setting, points, recorder), self._surrogate.weigh)
            self._pace.keep("runs", self._learner.runs)
            self._pace.keep("learner", self._learner)
            self._surrogate, self._history = self._learner.surrogate, self._learner.history
        self._correction = Correction(setting, self._result, points, self._surrogate)

    def _sample(self) -> None:
        sizes, todo = self._sizes, rounds.sample_rounds(self._study, self._sizes)
        if self._study.output.trajectories:
            self._round(todo[0], self._result, None)
        else:
            rounds.each_round(self._setting, "samples", todo, partial(rounds.sample_datasets, sizes), self._round)

    def _round(self, rows: range, file: SharedFile, earlier: SharedFile | None) -> None:
        """Run the samples `rows` into `file`, and analyse them. `earlier` has the statistics of those before."""
        setting, span = self._setting, slice(rows.start, rows.stop)
        points, failed = setting.space.samples[span], self._failures.flags[span]
        exact = 0 if rows.start else self._sizes.exact
        if self._sizes.runs:
            sweep = CorrectedWriter(setting, file, points, failed, self._result, self._correction).learned("samples")
            learn = not (rows.start or self._stored)
            self._pace.stage(f"samples from {rows.start}", partial(self._propagate, sweep, learn))
        if exact:
            self._pace.stage("exact samples", partial(self._solve_exactly, file, points[:exact], failed))
        self._failures.agree()
        file.flush()
        self._result.flush()
        if failed.any() and not self._sizes.runs:
            explain_lone_run(setting, file)
        cohort = Cohort(file, self._result, rows, self._setup.grid.weights(points), ~failed)
        if self._sizes.runs:
            self._add_statistics(cohort, earlier)
        if exact:
            self._compare(cohort)
        survey = staged(setting, f"samples from {rows.start}")
        answers = Answers(self._setup.questions, self._sizes, survey, self._result)
        answers.of_round(Readings(answers.questions, cohort, setting.batch(points)))

    def _solve_exactly(self, file: SharedFile, points: Floats, failed: Flags) -> None:
        writer = Writer(self._setting, file, "exact", points, failed)
        if self._study.solver and not self._exact_known:
            outside_samples(self._setting, points, writer)
        else:
            self._propagate(writer.exact(self._exact_known), learn=False)

    def _add_statistics(self, cohort: Cohort, earlier: SharedFile | None) -> None:
        """The totals stay in the round's own file until the last round."""
        rows, sizes = cohort.rows, self._sizes
        before = (earlier, int((~self._failures.flags[: rows.start]).sum())) if earlier else None
        target = self._result if rows.stop == sizes.samples else cohort.file
        write = partial(write_statistics, self._setting, sizes, cohort, APPROXIMATE, target, before)
        self._pace.stage(f"statistics from {rows.start}", write)

    def _compare(self, cohort: Cohort) -> None:
        """The statistics of the exact samples, and the other methods' errors against them."""
        setting, sizes, stage = self._setting, self._sizes, self._pace.stage
        stage("exact statistics", partial(write_statistics, setting, sizes, cohort, ("exact",), self._result))
        if sizes.runs:
            stage("errors", partial(write_errors, setting, sizes, cohort))
            if self._study.analysis.wasserstein:
                stage("Wasserstein", partial(write_wasserstein, setting, sizes, cohort))

    def _propagate(self, samples: Sweep, learn: bool) -> None:
        with self._pace.keeping("samples", samples):
            if learn:
                self._learn(samples)
            samples.finish()

    def _learn(self, samples: Sweep) -> None:
        """Make the surrogate and its defects. The first wave of `samples` may advance meanwhile."""
        points, learner = self._setup.grid.points, self._learner
        free = free_runs(self._setting, self._result, points, self._surrogate)

        def advance_samples(step: int) -> None:
            if step > samples.step:
                self._result.flush()
                free.advance_first_wave(step, len(points))
                self._result.flush()
                samples.advance_first_wave(step, samples.first_wave_size(self._setting.library.lane_bytes()))

        self._pace.keep("free runs", free)
        if learner and self._study.learning.algorithm == "offline":
            offline(learner.runs, learner)
        elif learner:
            semi_online(learner.runs, learner, advance_samples)
        self._result.flush()
        free.finish(len(points))
        self._result.flush()

    def _assess(self) -> None:
        """The error estimate, and the Sobol indices."""
        setting, stage = self._setting, self._pace.stage
        with setting.progress.phase("error estimate"):
            if not self._stored and self._study.solver is None:
                stage("grid error", GridError(setting, self._result, self._setup.grid.points, self._surrogate).write)
            self._result.flush()
            write_estimate(setting, self._result, self._correction)
        if self._study.analysis.sobol:
            write_sobol(self._setup, setting, self._result, self._correction)
