"""The end of a job: what had no size in advance goes into the result, which is then marked complete."""

from __future__ import annotations

import shutil

import h5py
import numpy as np

from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.journal import amend
from dynsc_hpc.storage.result import FILE_NAME
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.storage.stored_domain import TEXT
from dynsc_hpc.storage.stored_grid import make_room, replace_data, write_coefficients
from dynsc_hpc.surrogates.sindy.fit_schedule import FitRecord
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.workflow.capacity import peak_memory


def finish(context: JobContext, surrogate: SindySurrogate | None, history: list[FitRecord]) -> None:
    """`surrogate` is given if this job learned it. Collective."""
    world, path = context.ranks.world, context.directory / FILE_NAME
    if surrogate is not None:
        with context.progress.phase("output"):
            _store(context, surrogate, history)
    seconds, memory = context.progress.settle(), world.max(peak_memory())

    def complete(file: h5py.File) -> None:
        replace_data(file, "cost/phases", np.array(list(seconds), TEXT))
        replace_data(file, "cost/seconds", list(seconds.values()))
        file["cost"].attrs.update(ranks=world.size, mesh_parts=context.ranks.parts.size, memory=memory)
        file.attrs["complete"] = True

    world.on_root(lambda: amend(path, complete))
    world.on_root(lambda: shutil.rmtree(context.work, ignore_errors=True))


def _store(context: JobContext, surrogate: SindySurrogate, history: list[FitRecord]) -> None:
    world, path = context.ranks.world, context.directory / FILE_NAME
    equations = context.library.describe(surrogate.latest.fit.coefficients[0])

    def describe(file: h5py.File) -> None:
        make_room(file, surrogate)
        for name, column in zip(("steps", "misfits", "terms_kept"), zip(*history, strict=True), strict=True):
            replace_data(file, f"learning/{name}", column)
        replace_data(file, "learning/equations", np.array(equations, TEXT))

    world.on_root(lambda: amend(path, describe))
    with context.checkpointer.writing(SharedFile(path, world)) as file:
        write_coefficients(file, context.io, surrogate)
