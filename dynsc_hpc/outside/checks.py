"""What can be known of a study's outside runs before any work."""

from __future__ import annotations

from pathlib import Path

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.outside.run_folder import RunFolder
from dynsc_hpc.outside.run_reader import RunReader
from dynsc_hpc.outside.run_table import find_runs
from dynsc_hpc.parallel.process_grid import ProcessGrid
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.surrogates.sindy.library import Library

PURPOSES = {
    "run": "at the collocation nodes",
    "sample": "that samples.exact asks for",
    "check": "that accuracy.max_exact asks for",
}
"""Of each kind of run."""
EMBEDDED = "solver.embedded: the runs come from a program that feeds a SnapshotLearner. Start that program."


def check_runs(library: Library, ranks: ProcessGrid, batch: Batch, box: Floats, kind: str) -> None:
    """Refuse the study unless its solver has, or can be asked for, the runs of `batch`. Collective."""
    model, study = library.model, library.model.study
    assert study.solver
    if table := study.solver.runs:
        paths = ranks.world.on_root(lambda: find_runs(study, table, batch, box, PURPOSES[kind]))
        reader = RunReader(model, DistributedIO(ranks, model.region.part))
        reader.refuse_flawed(paths, batch)
        if kind == "run":
            reader.check_snapshots(paths, batch, library)
    elif study.solver.command:
        values = dict(zip(batch.names, batch.points[0].tolist(), strict=True))
        ranks.world.on_root(RunFolder(study, values, Path()).check)
    else:
        raise InputError(f"{study.source}: {EMBEDDED}")
