"""The default saved steps of a study of finished runs."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.run_file import open_run
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.tables.table import read_table
from dynsc_hpc.text import to_path

_ON_A_STEP = 0.01  # of a step: times may have been written in single precision


def with_steps_of_runs(study: Study) -> Study:
    """Move each saved step to the nearest that the first run has, if it saved on steps: none is interpolated then."""
    if study.solver is None or (table := study.solver.runs) is None:
        return study
    if study.output.count or study.output.times or not study.time.even:
        return study
    try:
        names = read_table(table, list(study.parameters), ["file"]).texts["file"]
        paths = [to_path(name, table.parent) for name in names]
        with open_run(next(filter(Path.is_file, paths), paths[0])) as run, np.errstate(over="ignore"):
            steps = (run.times - study.time.start) / study.time.step
    except (InputError, OSError):
        return study  # the runs are checked later, all together
    if not np.isfinite(steps).all() or (np.abs(steps - steps.round()) > _ON_A_STEP).any():
        return study
    theirs = np.union1d(steps.round().clip(0, study.time.steps), [0, study.time.steps]).astype(int)
    wanted = study.saved_steps()
    moved = np.unique(theirs[np.searchsorted((theirs[1:] + theirs[:-1]) / 2, wanted)])
    if np.array_equal(moved, wanted):
        return study
    keys = {"first": 0, "every": study.time.steps, "steps": tuple(moved[1:-1].tolist())}
    return study.model_copy(update={"output": study.output.model_copy(update=keys)})
