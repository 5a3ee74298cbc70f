"""The end of a job: what had no size in advance goes into the result, which is then marked complete."""

from __future__ import annotations

import shutil

import h5py
import numpy as np

from dynsc_hpc.learning.surrogate import Surrogate
from dynsc_hpc.propagation.learner import Entry
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.storage.journal import amend
from dynsc_hpc.storage.result import FILE_NAME
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.storage.stored_domain import TEXT
from dynsc_hpc.storage.stored_surrogate import make_room, replace_data, write_coefficients
from dynsc_hpc.workflow.capacity import peak_memory


def finish(setting: Setting, surrogate: Surrogate | None, history: list[Entry]) -> None:
    """`surrogate` is given if this job learned it. Collective."""
    world, path = setting.ranks.world, setting.directory / FILE_NAME
    if surrogate is not None:
        with setting.progress.phase("output"):
            _store(setting, surrogate, history)
    seconds, memory = setting.progress.settle(), world.max(peak_memory())

    def complete(file: h5py.File) -> None:
        replace_data(file, "cost/phases", np.array(list(seconds), TEXT))
        replace_data(file, "cost/seconds", list(seconds.values()))
        file["cost"].attrs.update(ranks=world.size, mesh_parts=setting.ranks.parts.size, memory=memory)
        file.attrs["complete"] = True

    world.on_root(lambda: amend(path, complete))
    world.on_root(lambda: shutil.rmtree(setting.work, ignore_errors=True))


def _store(setting: Setting, surrogate: Surrogate, history: list[Entry]) -> None:
    world, path = setting.ranks.world, setting.directory / FILE_NAME
    equations = setting.library.describe(surrogate.latest.fit.coefficients[0])

    def describe(file: h5py.File) -> None:
        make_room(file, surrogate)
        for name, column in zip(("steps", "misfits", "terms_kept"), zip(*history, strict=True), strict=True):
            replace_data(file, f"learning/{name}", column)
        replace_data(file, "learning/equations", np.array(equations, TEXT))

    world.on_root(lambda: amend(path, describe))
    with setting.pace.writing(SharedFile(path, world)) as file:
        write_coefficients(file, setting.spread, surrogate)
