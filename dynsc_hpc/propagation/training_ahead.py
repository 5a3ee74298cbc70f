"""Learning that ends before any sample starts: on a grid that adapts, or from another program's runs.

Each set of collocation nodes is run to the end and fitted, and kept in a training file of its own,
since the size of the result is not known until the last, and so that no run is ever repeated.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TypeAlias

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.collocation_runs import CollocationRuns, RecordRuns
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.recorded_fields import recorded_slabs, write_totals
from dynsc_hpc.propagation.stored_states import rates_at, relative_size, stored_states
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.result_layout import COLLOCATION, Sizes
from dynsc_hpc.storage.shared_file import Dataset, SharedFile, lay_out
from dynsc_hpc.surrogates.sindy.fit_schedule import FitSchedule
from dynsc_hpc.surrogates.sindy.interpolated_fit import FitSequence, InterpolatedFit
from dynsc_hpc.surrogates.sindy.library import Library
from dynsc_hpc.surrogates.sindy.regression import Fit
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.uncertainty.refinement import refine, unresolved
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

TrainingSource: TypeAlias = Callable[[JobContext, Library, Floats, int, RecordRuns], Fit]
"""Runs the points (runs, P), numbered from the given one, records each saved time, and fits them. Collective."""

_STATES = 16


class _OfflineFit(SindySurrogate):
    """One fit of runs that are not yet a whole grid."""

    def __init__(self, context: JobContext, library: Library, points: Floats) -> None:
        self.model, self.io, self.study, self._points = context.model, context.io, context.study, points
        self.fits = FitSequence(library, lambda points: points)  # nothing is interpolated yet

    def prepare(self, runs: Ensemble) -> None:
        self.schedule = FitSchedule(self.fits, self.history, self.io, runs.batch, self._points, offline=True)


def own_runs(context: JobContext, library: Library, points: Floats, first: int, record: RecordRuns) -> Fit:
    """A `TrainingSource` that makes the runs itself."""
    learner, keeping = _OfflineFit(context, library, points), context.checkpointer.keeping
    runs = CollocationRuns(context, points, record, [learner])
    with keeping(f"runs from {first}", runs), keeping(f"learner from {first}", learner):
        runs.train(lambda step: None)
    assert learner.schedule
    with context.progress.phase("learning"):
        learner.schedule.close()
    return learner.fits.latest.fit


def train_ahead(
    context: JobContext, library: Library, sizes: Sizes, grid: SparseGrid, train: TrainingSource, stack: ExitStack
) -> tuple[SparseGrid, Fit, list[SharedFile]]:
    """The last grid, its fit, and the training files, which stay open on `stack`. Collective."""
    settings, files = context.study.grid, []
    fits: list[Fit] = []
    while (first := sum(len(fit.coefficients) for fit in fits)) < len(grid.points):
        files.append(stack.enter_context(_training_file(context, library, sizes, grid.points[first:], first, train)))
        misfit, undetermined = files[-1].read("outcome")[1:]
        fits.append(Fit(context.io.read(files[-1], "coefficients", (), slice(None)), misfit, int(undetermined)))
        fit = Fit(
            np.concatenate([each.coefficients for each in fits]),
            max(each.misfit for each in fits),
            sum(each.undetermined for each in fits),
        )
        if settings.tolerance is not None:
            surpluses = _surpluses(context, library, grid, fit, files[0])
            context.progress.say(
                f"{len(grid.points)} runs: newest surpluses up to {surpluses[max(first, 1) :].max(initial=0):.1e}"
            )
            coarse, grid = grid, refine(grid, surpluses, settings.tolerance, settings.max_runs)
            if grid == coarse and unresolved(grid, surpluses, settings.tolerance):
                logging.getLogger("dynsc_hpc").warning(
                    f"The grid stopped at {len(grid.points)} runs, short of grid.tolerance. Raise grid.max_runs."
                )
    return grid, fit, files


def _training_file(
    context: JobContext, library: Library, sizes: Sizes, points: Floats, first: int, train: TrainingSource
) -> SharedFile:
    world, io = context.ranks.world, context.io
    path, mine = context.work / f"lesson-{first}.h5", io.share(0, len(points))
    if not world.on_root(path.exists):
        datasets = sizes.trajectories(COLLOCATION, len(points)) | sizes.run_totals(len(points))
        datasets["coefficients"] = Dataset((len(points), sizes.nodes, library.targets, len(library.names)))
        lay_out(path, world, datasets | {"outcome": Dataset((3,))})
    with context.checkpointer.writing(SharedFile(path, world)) as file:

        def record(index: int, fields: Floats, records: Mapping[str, Floats] | None = None) -> None:
            for name, field in zip(sizes.fields, fields, strict=True):
                io.write(file, f"{COLLOCATION}/{name}", (index,), mine, field)
            for name, rows, values in recorded_slabs(context.model, io, records):
                file.write(f"{COLLOCATION}/{name}", (index, mine, rows), values)
            write_totals(context.model, file, index, mine, records)

        if not world.on_root(lambda: file.read("outcome")[0]):
            fit = train(context, library, points, first, record)
            io.write(file, "coefficients", (), mine, fit.coefficients[mine])
            file.sync()
            io.write_once(file, "outcome", (), np.array([1.0, fit.misfit, fit.undetermined]))
    return SharedFile(path, world, writable=False)


def _surpluses(context: JobContext, library: Library, grid: SparseGrid, fit: Fit, file: SharedFile) -> Floats:
    """Each node's surplus of the learned rates, on stored states, against the centre's rates: (J,)."""
    learned = InterpolatedFit(library, fit, lambda points: grid.weights(points) @ grid.surpluses())
    ensemble = Ensemble(context.model, learned, context.batch(grid.points))
    squares = np.zeros((len(grid.points), len(context.model.components)))
    for state in stored_states(context, file, _STATES):
        squares += (rates_at(ensemble, state) ** 2).sum(axis=1)
    return context.ranks.world.broadcast(relative_size(context, squares, squares[0]))
