"""The stages of a study, in order. A run, a restart and new samples all come through here."""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from dynsc_hpc.analysis.block_pass import SampleSet, staged
from dynsc_hpc.analysis.csv_tables import write_tables
from dynsc_hpc.analysis.errors import write_errors, write_wasserstein
from dynsc_hpc.analysis.field_reader import FieldReader
from dynsc_hpc.analysis.quantity_writer import QuantityWriter
from dynsc_hpc.analysis.statistics import write_statistics
from dynsc_hpc.outside.training import outside_runs, outside_samples
from dynsc_hpc.propagation.check_runs import exact_budget
from dynsc_hpc.propagation.coordinate_store import CoordinateStore
from dynsc_hpc.propagation.estimate import Estimator
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.run_failures import explain_lone_run
from dynsc_hpc.propagation.sample_flags import SampleFlags
from dynsc_hpc.propagation.sample_solver import SampleSolver
from dynsc_hpc.propagation.stored_errors import has_checks
from dynsc_hpc.propagation.training_ahead import TrainingSource, own_runs, train_ahead
from dynsc_hpc.propagation.trajectory_writer import TrajectoryWriter
from dynsc_hpc.storage.result import FILE_NAME, Result
from dynsc_hpc.storage.result_layout import APPROXIMATE
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.workflow import rounds
from dynsc_hpc.workflow.finer_grid import make_finer_runs, move_to_finer_grid, next_grid
from dynsc_hpc.workflow.finish import finish
from dynsc_hpc.workflow.monte_carlo_cost import run_seconds
from dynsc_hpc.workflow.result_file import create_result
from dynsc_hpc.workflow.setup import Setup
from dynsc_hpc.workflow.sobol_rounds import write_sobol
from dynsc_hpc.workflow.surrogate_stages import SurrogateStages


class Job:
    """Fills the result that is laid out in the context's folder. Every method is collective."""

    def __init__(self, setup: Setup, context: JobContext, train: TrainingSource | None = None) -> None:
        self._setup, self._context = setup, context
        self._checkpointer, self._study = context.checkpointer, context.study
        self._train = train or (outside_runs if self._study.solver else own_runs)
        self._flags = SampleFlags(context.io, len(setup.space.samples))
        self._samples = SampleSolver(context, context.space.samples, self._flags, "samples")

    def run(self) -> None:
        context, setup, world = self._context, self._setup, self._context.ranks.world
        self._checkpointer.keep("failures", self._flags)
        self._exact_known, coarser_error = world.on_root(self._read_attributes)
        if coarser_error is not None:
            setup.take_finer_grid(setup.grid, coarser_error)
        with ExitStack() as stack:
            training_files = self._train_ahead(stack) if setup.space.names and setup.trains_ahead else []
            self._open(stack, training_files)
            while self._sizes.runs and self._raise_level(stack):
                pass
            self._answer_samples()
            self._write_flags()
            attributes = self._judge() if self._sizes.runs else {}
            if self._sizes.runs and self._study.analysis.sobol:
                self._write_sobol()
            if self._sizes.runs and self._surrogate.makes_runs:
                self._checkpointer.save()  # from which a longer run can go on
        world.on_root(lambda: write_tables(context.directory))
        learned = self._sizes.runs and not setup.stored_library
        cost = {"run_seconds": world.on_root(lambda: self._run_seconds(attributes["check_runs"]))} if learned else {}
        finish(context, self._surrogate.chosen()[0].surrogate if learned else None, attributes, cost)

    def _read_attributes(self) -> tuple[int, float | None]:
        """How many saved times of the exact samples the result came with, and its `Setup.coarser_error`."""
        with Result(self._context.directory) as result:
            return int(result.file.attrs.get("exact_known", 0)), result.file.attrs.get("coarser_error")

    def _open(self, stack: ExitStack, training_files: list[SharedFile]) -> None:
        context, self._sizes = self._context, self._setup.sizes
        file = SharedFile(context.directory / FILE_NAME, context.ranks.world)
        self._result = stack.enter_context(self._checkpointer.writing(file))
        if self._sizes.runs:
            estimator = self._estimator = Estimator(context, self._result, self._sizes, self._setup.requests)
            self._surrogate = SurrogateStages(self._setup, estimator, training_files, self._solve_exactly)

    def _raise_level(self, stack: ExitStack) -> bool:
        """Go to a finer grid if that is worth it, and say whether it did. The result is then a new file."""
        setup, refused = self._setup, f"no grid finer than {self._sizes.runs} nodes"
        if not any(each.always_corrected for each in setup.candidates) or refused in self._checkpointer.done:
            return False
        correction, score = self._surrogate.chosen()
        if not correction.surrogate.always_corrected or (grid := next_grid(setup, score, self._budget())) is None:
            return False
        if not make_finer_runs(setup, self._context, grid):
            self._checkpointer.done.append(refused)
            return False
        stack.close()
        move_to_finer_grid(setup, self._context, grid, score.error)
        self._exact_known = self._context.ranks.world.on_root(self._read_attributes)[0]
        self._checkpointer.keep_only("failures")
        self._open(stack, [])
        return True

    def _train_ahead(self, stack: ExitStack) -> list[SharedFile]:
        """On a grid that adapts, or from another program's runs. The files of those runs stay open on `stack`."""
        setup, laid_out = self._setup, self._setup.grid
        setup.grid, fit, files = train_ahead(
            self._context, setup.library, setup.sizes, setup.first_grid, self._train, stack
        )
        for candidate in setup.candidates:
            candidate.grid = setup.grid
            if isinstance(candidate, SindySurrogate) and candidate.reads_snapshots:
                candidate.adopt(fit)
        if setup.grid != laid_out:
            create_result(setup, self._context, {})
        return files

    def _answer_samples(self) -> None:
        context, sizes = self._context, self._sizes
        if self._study.output.trajectories:
            self._round(range(sizes.samples), self._result, None)
            return
        store = None
        if sizes.runs and not self._surrogate.samples_early:
            store = CoordinateStore.of(sizes, self._result, self._surrogate.chosen()[0], self._budget())
        length = rounds.chosen_length(context, "samples", store.sample_bytes if store else sizes.trajectory_bytes)
        todo = rounds.sample_rounds(self._study, sizes, length, context.checkpointer.notes["rounds"] is None)
        datasets = partial(rounds.sample_datasets, sizes, self._setup.requests, store=store)
        rounds.each_round(context, "samples", todo, length, datasets, self._round)

    def _budget(self) -> float:
        """The exact runs that the samples may take."""
        if self._study.solver and self._study.solver.runs:
            return 0
        own = self._sizes.runs if self._setup.coarser_error is None else len(self._setup.first_grid.points)
        return exact_budget(self._study, own) - (self._sizes.runs - own) - self._checks_made()

    def _checks_made(self) -> int:
        return self._sizes.checks if has_checks(self._result) and not self._setup.stored_library else 0

    def _round(self, rows: range, file: SharedFile, earlier: SharedFile | None) -> None:
        """Run the samples `rows` into `file`, and analyse them. `earlier` has the statistics of those before."""
        context, flags, span = self._context, self._flags, slice(rows.start, rows.stop)
        points, exact = context.space.samples[span], 0 if rows.start else self._sizes.exact
        if self._sizes.runs:
            if not rows.start:
                self._surrogate.train_beside(self._samples, rows, file)
            self._samples.answer(rows, file, *self._surrogate.chosen(), self._budget(), self._solve_exactly)
        if exact:
            writer = TrajectoryWriter(context, file, "trajectories/exact", points[:exact], flags.reference_failed)
            writer.totals_file = self._result
            self._checkpointer.stage("exact samples", partial(self._solve_exactly, writer, "exact samples", 0))
        flags.agree()
        file.flush()
        self._result.flush()
        if flags.reference_failed.any() and not self._sizes.runs:
            explain_lone_run(context, file)
        sample_set = self._samples.answered(rows, file, self._result, self._setup.grid.weights(points))
        if self._sizes.runs:
            self._add_statistics(sample_set, earlier)
        if exact:
            self._compare(sample_set)
        run_pass = staged(self._checkpointer, f"samples from {rows.start}")
        quantities = QuantityWriter(self._setup.requests, self._sizes, run_pass, self._result)
        quantities.of_round(FieldReader(quantities.requests, sample_set, context.batch(points)), earlier)

    def _solve_exactly(self, writer: TrajectoryWriter, label: str, first: int) -> None:
        known = self._exact_known if label == "exact samples" else 0
        if self._study.solver and not known:
            outside_samples(self._context, writer.points, writer, label, first)
            return
        sweep = writer.exact(label, known)
        with self._checkpointer.keeping("samples" if label == "exact samples" else label, sweep):
            sweep.finish()

    def _add_statistics(self, sample_set: SampleSet, earlier: SharedFile | None) -> None:
        """The totals stay in the round's own file until the last round."""
        rows, sizes = sample_set.rows, self._sizes
        counts = {"dynamics_sc": int((~self._flags.unanswered[: rows.start]).sum()), "state_sc": rows.start}
        target = self._result if rows.stop == sizes.samples else sample_set.file
        before = (earlier, counts) if earlier else None
        write = partial(write_statistics, self._checkpointer, sizes, sample_set, APPROXIMATE, target, before)
        self._checkpointer.stage(f"statistics from {rows.start}", write)

    def _compare(self, sample_set: SampleSet) -> None:
        """The statistics of the exact samples, and the other methods' errors against them."""
        checkpointer, sizes, analysis = self._checkpointer, self._sizes, self._study.analysis
        stage, common = checkpointer.stage, sample_set.comparable()
        stage("exact statistics", partial(write_statistics, checkpointer, sizes, sample_set, ("exact",), self._result))
        if sizes.runs:
            stage("errors", partial(write_errors, checkpointer, sizes, common))
            if analysis.wasserstein:
                stage("Wasserstein", partial(write_wasserstein, checkpointer, sizes, common, analysis.scales))

    def _write_flags(self) -> None:
        flags = self._flags
        datasets = {
            "failed": flags.unanswered | flags.reference_failed,
            "failures/dynamics_sc": flags.unanswered,
            "failures/exact": flags.reference_failed[: self._sizes.exact],
            "solved_exactly": flags.solved,
            "extrapolated": flags.extrapolated,
        }
        for path, values in datasets.items():
            if path in self._result:
                self._context.io.write_once(self._result, path, (), values)

    def _judge(self) -> dict[str, Any]:
        """Scale the estimates to the samples that the surrogate answered, and return the result's attributes."""
        (correction, score), flags, model = self._surrogate.chosen(), self._flags, self._context.model
        share = float((~flags.solved).mean())
        with self._context.progress.phase("error estimate"):
            if share < 1:
                self._estimator.write(correction, share)
            self._estimator.write_derived(correction.surrogate.grid, share)
        error = share * score.error if share else 0.0
        in_doubt = (flags.extrapolated | (flags.blown_up & ~flags.solved)).any()
        return {
            "library": correction.surrogate.name,
            "accuracy_met": np.bool_(error <= self._study.accuracy.tolerance and not in_doubt),
            "judged_fields": " ".join(model.fields[:1] if model.translation_invariant else model.fields),
            "estimated_error": error,
            "surrogate_error": score.indication if np.isnan(score.error) else score.error,
            "state_sc_error": score.state_sc,
            "matches_to_round_off": np.bool_(score.round_off),
            "check_runs": self._checks_made(),
        }

    def _write_sobol(self) -> None:
        budget = self._budget() - int(self._flags.solved.sum())
        write_sobol(self._setup, self._context, self._result, *self._surrogate.chosen(), budget, self._solve_exactly)

    def _run_seconds(self, checks: int) -> float:
        runs = {
            "exact runs": self._sizes.runs,
            "check runs": checks,
            "exact samples": 0 if self._exact_known else self._sizes.exact,
            "samples solved exactly": int(self._flags.solved.sum()),
        }
        if self._study.solver:  # all of its runs count as one phase
            runs = {"exact runs": sum(runs.values())}
        samples = self._context.batch(self._context.space.samples)
        return run_seconds(self._context.model, samples, self._context.progress.settle(), runs)
