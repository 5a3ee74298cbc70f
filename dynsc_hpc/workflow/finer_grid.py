"""Raising the grid's level, where State SC is the best surrogate and more runs should bring it to the tolerance."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from dynsc_hpc.propagation.estimate import SurrogateScore
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.state_sc import StateSC
from dynsc_hpc.propagation.trajectory_writer import TrajectoryWriter
from dynsc_hpc.storage.result import FILE_NAME
from dynsc_hpc.storage.result_layout import CHECKS, COLLOCATION
from dynsc_hpc.storage.shared_file import SharedFile, lay_out
from dynsc_hpc.uncertainty import levels
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid
from dynsc_hpc.workflow.result_file import copy_dataset, create_result
from dynsc_hpc.workflow.setup import Setup

_FIRST_GAIN = 10.0  # what one more level is hoped to divide the error by, until a gain has been seen
_LARGEST_SHARE = 0.5  # of the samples: with more runs than this, solving the samples is the better use of them


def next_grid(setup: Setup, score: SurrogateScore, budget: float) -> SparseGrid | None:
    """The grid of the next level, if the `budget` allows it and two more levels should meet the tolerance."""
    study, grid = setup.study, setup.grid
    if not study.accuracy.raise_level or setup.trains_ahead or setup.stored_library:
        return None
    tops = [top and top + 1 for top in np.max(grid.indices, axis=0).tolist()]
    count = levels.count_points(study.grid.kind, tops) or np.inf
    gain = _FIRST_GAIN if setup.coarser_error is None else setup.coarser_error / max(score.error, 1e-300)
    affordable = count - len(grid.points) <= budget and count <= _LARGEST_SHARE * len(setup.space.samples)
    if not (affordable and study.accuracy.tolerance < score.error <= study.accuracy.tolerance * gain**2):
        return None
    added = [index for index in levels.indices(study.grid.kind, tops) if index not in grid.indices]
    return SparseGrid(grid.box, [*grid.indices, *added])


def _work_file(setup: Setup, context: JobContext) -> Path:
    return context.work / f"runs-from-{setup.sizes.runs}.h5"


def make_finer_runs(setup: Setup, context: JobContext, grid: SparseGrid) -> bool:
    """Make the runs that `grid` adds, into a work file, and say whether all of them succeeded. Collective."""
    world, sizes, checkpointer = context.ranks.world, setup.sizes, context.checkpointer
    points, path = grid.points[sizes.runs :], _work_file(setup, context)
    if not world.on_root(path.exists):
        lay_out(path, world, sizes.trajectories(COLLOCATION, len(points)) | sizes.run_totals(len(points)))
    with checkpointer.writing(SharedFile(path, world)) as file:
        sweep = TrajectoryWriter(context, file, COLLOCATION, points, np.zeros(len(points), bool)).exact("exact runs")
        with checkpointer.keeping(f"finer runs from {sizes.runs}", sweep):
            sweep.finish()
        file.flush()
        last = file.read(f"{COLLOCATION}/{sizes.fields[0]}", (sizes.times - 1, slice(None), world.share(sizes.nodes)))
    return not world.any(not np.isfinite(last).all())


def move_to_finer_grid(setup: Setup, context: JobContext, grid: SparseGrid, error: float) -> None:
    """Replace the closed result by one on `grid`. `error` is State SC's on the present grid. Collective."""
    world, sizes, checkpointer, path = (
        context.ranks.world,
        setup.sizes,
        context.checkpointer,
        _work_file(setup, context),
    )

    def fill(draft: Path) -> None:
        with (
            SharedFile(context.directory / FILE_NAME, world, writable=False) as old,
            SharedFile(path, world, writable=False) as added,
            checkpointer.writing(SharedFile(draft, world)) as new,
        ):
            recorder = StateSC(context, new, grid.weights(setup.space.samples))
            for index in range(sizes.times):
                recorder.replay(index, [old, added])
            for field in sizes.extents:
                copy_dataset(context, old, new, f"{CHECKS}/exact/{field}", sizes.times)

    setup.take_finer_grid(grid, error)
    create_result(setup, context, {"coarser_error": error}, fill)
