"""The samples of the Sobol design, which are run in rounds and never kept."""

from __future__ import annotations

import logging

from dynsc_hpc.analysis.block_pass import staged
from dynsc_hpc.analysis.field_reader import FieldReader
from dynsc_hpc.analysis.quantity_writer import QuantityWriter
from dynsc_hpc.analysis.sobol import SobolSums, round_datasets
from dynsc_hpc.propagation.assessment import SolveExactly
from dynsc_hpc.propagation.coordinate_store import CoordinateStore
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.estimate import SurrogateScore
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.sample_flags import SampleFlags
from dynsc_hpc.propagation.sample_solver import SampleSolver
from dynsc_hpc.storage.shared_file import Dataset, SharedFile
from dynsc_hpc.workflow import rounds
from dynsc_hpc.workflow.setup import Setup


def write_sobol(
    setup: Setup,
    context: JobContext,
    result: SharedFile,
    correction: Correction,
    score: SurrogateScore,
    budget: float,
    solve: SolveExactly,
) -> None:
    """The indices of every field and quantity. `budget` is the exact runs that are left. Collective."""
    sizes, design, requests, checkpointer = setup.sizes, setup.sobol_design, setup.requests, context.checkpointer
    failures = SampleFlags(context.io, len(design.points))
    solver = SampleSolver(context, design.points, failures, "Sobol samples")
    store = CoordinateStore.of(sizes, result, correction, budget)

    def datasets(rows: range) -> dict[str, Dataset]:
        return round_datasets(sizes, design, requests, len(rows)) | rounds.held_samples(sizes, len(rows), store)

    def work(rows: range, file: SharedFile, earlier: SharedFile | None) -> None:
        solver.answer(rows, file, correction, score, budget, solve)
        points = design.points[rows.start : rows.stop]
        file.flush()
        run_pass = staged(checkpointer, f"Sobol samples from {rows.start}")
        samples = solver.answered(rows, file, result, setup.grid.weights(points))
        reader = FieldReader(requests, samples, context.batch(points))
        QuantityWriter(requests, sizes, run_pass, file).measure(reader, {"dynamics_sc": len(rows)}, 0)
        SobolSums(sizes, design, reader, earlier).add(run_pass)

    with checkpointer.keeping("Sobol failures", failures):
        length = rounds.chosen_length(context, "sobol", store.sample_bytes if store else sizes.trajectory_bytes)
        todo = rounds.split(length, len(design.points), 0, design.group)
        rounds.each_round(context, "sobol", todo, len(todo[0]), datasets, work)
    if count := failures.unanswered.sum():
        logging.getLogger("dynsc_hpc").warning(
            f"{count} of the {len(design.points)} samples for the Sobol indices blew up. Their base points are left "
            "out, which biases the indices. Try a smaller time.step or narrower ranges."
        )
    if count := failures.extrapolated.sum():
        logging.getLogger("dynsc_hpc").warning(
            f"{count} of the {len(design.points)} samples for the Sobol indices left the learned region, which may "
            "bias the indices. Raise accuracy.max_exact to solve them exactly."
        )
