"""The best answer for each sample: the surrogate's, or an exact run where that will not do and the budget allows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.analysis.block_pass import SampleSet
from dynsc_hpc.analysis.factored_samples import BASIS, SOLVED, FactoredSamples
from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.propagation.assessment import SolveExactly
from dynsc_hpc.propagation.coordinate_store import CoordinateWriter
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.estimate import SurrogateScore
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.sample_flags import SampleFlags
from dynsc_hpc.propagation.sweep import Sweep
from dynsc_hpc.propagation.trajectory_writer import CorrectedWriter, TrajectoryWriter
from dynsc_hpc.storage.shared_file import SharedFile

_GROUP = "trajectories/dynamics_sc"


@dataclass(frozen=True, eq=False)
class SampleSolver:
    """Answers the samples at `points` (I, P), a range of them at a time. Every method is collective."""

    context: JobContext
    points: Floats
    flags: SampleFlags
    label: str

    def sweep(self, rows: range, file: SharedFile, correction: Correction) -> Sweep:
        """The surrogate's runs of `rows`, into `file`."""
        span, context = slice(rows.start, rows.stop), self.context
        flags = self.flags.blown_up[span], self.flags.outside[span]
        kind = CoordinateWriter if BASIS in file else CorrectedWriter
        writer = kind(context, file, _GROUP, self.points[span], flags, correction)
        return writer.learned(self.label, warns=context.study.accuracy.max_exact == 0)

    def answer(
        self,
        rows: range,
        file: SharedFile,
        correction: Correction,
        score: SurrogateScore,
        budget: float,
        solve: SolveExactly,
    ) -> None:
        """Fill `file` with `rows`. `budget` is the exact runs that all the samples together may take."""
        checkpointer, flags, span = self.context.checkpointer, self.flags, slice(rows.start, rows.stop)
        spent = int(flags.solved[: rows.start].sum())
        inadequate = score.error > self.context.study.accuracy.tolerance and not score.round_off

        def propagate() -> None:
            sweep = self.sweep(rows, file, correction)
            with checkpointer.keeping("samples", sweep):
                sweep.finish()

        if not (inadequate and budget - spent >= len(self.points) - rows.start):
            checkpointer.stage(f"{self.label} from {rows.start}", propagate)
        flags.outside[span] |= ~correction.surrogate.covers(self.points[span])
        flags.agree()
        chosen = self._to_solve(rows, inadequate, budget - spent)
        if len(chosen):
            flags.solved[span][chosen] = True
            group = SOLVED if BASIS in file else _GROUP
            writer = TrajectoryWriter(self.context, file, group, self.points[span], flags.solve_failed[span], chosen)
            writer.places = np.arange(len(chosen)) if BASIS in file else chosen
            file.flush()
            stage = f"{self.label} solved exactly, from {rows.start}"
            checkpointer.stage(stage, lambda: solve(writer, f"{self.label} solved exactly", spent))
            flags.agree()

    def answered(self, rows: range, file: SharedFile, result: SharedFile, weights: Floats) -> SampleSet:
        """The samples that `answer` has put into `file`, with their interpolation `weights`. Not collective."""
        flags, span = self.flags, slice(rows.start, rows.stop)
        common = file, result, rows, weights, ~flags.unanswered[span], ~flags.reference_failed[span]
        if BASIS in file:
            return FactoredSamples(*common, solved=np.flatnonzero(flags.solved[span]))
        return SampleSet(*common)

    def _to_solve(self, rows: range, inadequate: bool, budget: float) -> Ints:
        """The places in `rows` of the samples to solve exactly, with the `budget` that the earlier rows have left.

        Those that blew up or left the region are taken in their order. If the others need it too, they get what is
        left once it covers every later sample. So the choice does not depend on how the rows are cut into rounds.
        """
        flagged = (self.flags.blown_up | self.flags.outside)[rows.start : rows.stop]
        left = budget - (np.cumsum(flagged) - flagged)
        covers_the_rest = np.logical_or.accumulate(left >= len(self.points) - np.array(rows))
        return np.flatnonzero((flagged & (left >= 1)) | (covers_the_rest & inadequate))
