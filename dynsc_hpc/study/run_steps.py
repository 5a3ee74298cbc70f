"""The default saved steps of a study of finished runs."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.run_file import open_run
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.tables import read_table
from dynsc_hpc.study.text import to_path

_ON_A_STEP = 0.01  # of a step: times may have been written in single precision


def with_steps_of_runs(study: Study) -> Study:
    """Move each saved step to the nearest that the first run has, if one is near: it then needs no interpolation."""
    if study.solver is None or (table := study.solver.runs) is None:
        return study
    try:
        name = read_table(table, list(study.parameters), ["file"]).texts["file"][0]
        with open_run(to_path(name, table.parent)) as run:
            steps = (run.times - study.time.start) / study.time.step
    except InputError:
        return study  # the runs are checked later, all together
    theirs = np.union1d(steps.round()[np.abs(steps - steps.round()) < _ON_A_STEP], [0, study.time.steps]).astype(int)
    wanted = study.saved_steps()
    nearest = theirs[np.searchsorted((theirs[1:] + theirs[:-1]) / 2, wanted)]
    moved = np.unique(np.where(np.abs(nearest - wanted) <= study.output.every / 2, nearest, wanted))
    if np.array_equal(moved, wanted):
        return study
    keys = {"first": 0, "every": study.time.steps, "steps": tuple(moved[1:-1].tolist())}
    return study.model_copy(update={"output": study.output.model_copy(update=keys)})
