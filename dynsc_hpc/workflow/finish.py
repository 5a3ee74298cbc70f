"""The end of a job: what had no size in advance goes into the result, which is then marked complete."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.journal import amend
from dynsc_hpc.storage.named_arrays import replace_data, store_arrays
from dynsc_hpc.storage.result import FILE_NAME
from dynsc_hpc.storage.stored_domain import TEXT
from dynsc_hpc.surrogates.surrogate import Surrogate, passed_over
from dynsc_hpc.workflow.available_memory import peak_memory
from dynsc_hpc.workflow.shorter_result import drop_shorter


def finish(
    context: JobContext, surrogate: Surrogate | None, attributes: Mapping[str, Any], cost: Mapping[str, float]
) -> None:
    """`surrogate` is given if this job learned it. The attributes are the file's and its `cost` group's. Collective."""
    world, path = context.ranks.world, context.directory / FILE_NAME
    if surrogate is not None:
        with context.progress.phase("output"):
            equations = np.array([*surrogate.describe(), *passed_over(context.study, ())], TEXT)
            store_arrays(path, world, {**surrogate.arrays(), "learning/equations": equations})
    seconds, memory = context.progress.settle(), world.max(peak_memory())

    def complete(file: h5py.File) -> None:
        replace_data(file, "cost/phases", np.array(list(seconds), TEXT))
        replace_data(file, "cost/seconds", list(seconds.values()))
        file["cost"].attrs.update(ranks=world.size, mesh_parts=context.ranks.parts.size, memory=memory, **cost)
        file.attrs.update(attributes)
        file.attrs["complete"] = True

    world.on_root(lambda: amend(path, complete))
    world.on_root(lambda: shutil.rmtree(context.work, ignore_errors=True))
    world.on_root(lambda: drop_shorter(context.directory))
