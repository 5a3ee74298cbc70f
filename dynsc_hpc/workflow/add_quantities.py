"""Answering further questions from the trajectories of a finished result.

The answers are written into a group of their own, and take their places in one journalled step.
So a kill leaves the result as it was, but for that group, which the next attempt removes.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dynsc_hpc.analysis.block_pass import Outputs, SampleSet, take_turns
from dynsc_hpc.analysis.csv_tables import write_tables
from dynsc_hpc.analysis.field_reader import FieldReader
from dynsc_hpc.analysis.output_requests import OutputRequests
from dynsc_hpc.analysis.quantity_writer import QuantityWriter
from dynsc_hpc.arrays import Flags
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.process_grid import limit_threads
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.progress import Progress
from dynsc_hpc.propagation.stored_errors import StoredErrors, for_the_answer, has_checks
from dynsc_hpc.storage.journal import amend
from dynsc_hpc.storage.layout import allocate
from dynsc_hpc.storage.lock import FolderLock
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.result_layout import Sizes
from dynsc_hpc.storage.shared_file import Dataset, SharedFile
from dynsc_hpc.storage.stored_domain import read_domain
from dynsc_hpc.storage.stored_grid import read_grid
from dynsc_hpc.study.keys import Overrides
from dynsc_hpc.study.load import differences, parse_study
from dynsc_hpc.study.schema import Study
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

_PENDING = "pending/"
_MAY_CHANGE = ("quantities.", "analysis.quantiles:", "analysis.limits.")


def add_quantities(world: Team, directory: Path, overrides: Overrides, quiet: bool) -> Path:
    """Return the result's folder. Collective."""

    def folder() -> Path:
        with Result(directory) as result:
            return result.path.parent

    directory = world.on_root(folder)
    with FolderLock(directory, world), limit_threads(world), Progress(world.is_root and not quiet) as progress:
        world.on_root(lambda: _Addition.of(directory, overrides)).write(world, progress)
    return directory


@dataclass(frozen=True, eq=False)
class _Addition:
    """What a result lacks of its `study`, once that is changed."""

    path: Path
    study: Study
    requests: OutputRequests
    sizes: Sizes
    grid: SparseGrid | None
    """Given if the new quantities are to have error estimates, which a result of format version 1 lacks."""

    @property
    def _datasets(self) -> dict[str, Dataset]:
        estimated = self.requests.probes if self.grid else ()
        estimates = {f"quantities/{name}/estimate": Dataset((self.sizes.times,)) for name in estimated}
        return self.requests.datasets(self.sizes) | estimates

    @classmethod
    def of(cls, directory: Path, overrides: Overrides) -> _Addition:
        """On root."""
        with Result(directory) as result:
            if not result.complete:
                raise InputError(f"{result.path} is unfinished. Finish it with `dynsc restart` first.")
            study = _changed(result, overrides)
            asked = OutputRequests.of(study, read_domain(result.file), result.fields, result.components)
            asked.refuse_unsaved(result.study, result.path)
            same = "quantiles/levels" in result and tuple(result["quantiles/levels"]) == asked.levels
            lacking = replace(
                asked,
                probes={key: it for key, it in asked.probes.items() if not (same and key in result.study.quantities)},
                ranked=tuple(field for field in asked.ranked if not (same and f"quantiles/{field}" in result)),
                limits={field: limit for field, limit in asked.limits.items() if f"exceedance/{field}" not in result},
            )
            if lacking.datasets(sizes := _sizes(result)) and not study.output.trajectories:
                raise InputError(
                    f"{result.path} was made with output.trajectories = false, so there is nothing to compute from. "
                    f"Give the same --set to `dynsc sample {result.path.parent} -o NEW`."
                )
            if study.analysis.sobol and set(study.quantities) - set(result.study.quantities):
                logging.getLogger("dynsc_hpc").warning(
                    "The new quantities get no Sobol indices, since the samples for those are not kept. "
                    f"`dynsc sample {result.path.parent} -o NEW` gives them."
                )
            return cls(
                result.path, study, lacking, sizes, read_grid(result.file) if "solved_exactly" in result else None
            )

    def write(self, world: Team, progress: Progress) -> None:
        """Collective, with the folder locked."""
        if self._datasets:
            world.on_root(lambda: amend(self.path, self._make_room))
            with SharedFile(self.path, world) as file:
                self._answer(file, world, progress)
                self._estimate(file, world)
                file.sync()
            world.on_root(lambda: amend(self.path, self._publish))
        world.on_root(lambda: write_tables(self.path.parent))

    def _make_room(self, file: h5py.File) -> None:
        file.pop(_PENDING, None)
        for name, dataset in self._datasets.items():
            allocate(file, _PENDING + name, dataset)

    def _answer(self, file: SharedFile, world: Team, progress: Progress) -> None:
        def run_pass(
            label: str, work: Callable[[Any], Outputs], todo: Sequence[Any], target: SharedFile, names: Sequence[str]
        ) -> None:
            done = 0
            for count in take_turns(world, work, todo, target, names):
                done += count
                progress.update(label, done / len(todo))
            target.flush()

        samples = SampleSet(file, file, range(self.sizes.samples), file.read("parameters/weights"), *_sound(file))
        batch = Batch(tuple(self.study.parameters), file.read("parameters/samples"))
        QuantityWriter(self.requests, self.sizes, run_pass, file, _PENDING).of_round(
            FieldReader(self.requests, samples, batch)
        )

    def _estimate(self, file: SharedFile, world: Team) -> None:
        if not (self.grid and self.requests.probes):
            return
        errors = StoredErrors(world, file, self.sizes, self.requests, tuple(self.study.parameters), self.grid)
        found = errors.on_checks().mean if has_checks(file) else errors.from_defects()[1]
        share = 1 - file.read("solved_exactly").mean()
        for path in (f"quantities/{name}/estimate" for name in self.requests.probes):
            file.write(_PENDING + path, (), for_the_answer(found[path], share) if world.is_root else None)

    def _publish(self, file: h5py.File) -> None:
        for name in self._datasets:
            file.pop(name, None)  # only with more levels, and then the new one holds all that this did
            file.move(_PENDING + name, name)
        del file[_PENDING]
        if "quantiles/levels" in file and tuple(file["quantiles/levels"]) != self.requests.levels:
            del file["quantiles/levels"]
        self.requests.describe(file)
        for name in self.requests.probes if self.grid else ():  # the tolerance applies to the new quantities too
            error = np.maximum(file.attrs["estimated_error"], file[f"quantities/{name}/estimate"][()].max())
            met = file.attrs["accuracy_met"] and error <= self.study.accuracy.tolerance
            file.attrs.update(estimated_error=error, accuracy_met=np.bool_(met))
        file.attrs["study"] = self.study.to_toml()


def _sound(file: SharedFile) -> tuple[Flags, Flags]:
    """The samples that Dynamics SC has, and those that the exact model has. Format version 1 has one flag for both."""
    learned, exact = (~file.read("failed") for _ in range(2))
    if "failures/dynamics_sc" in file:
        learned = ~file.read("failures/dynamics_sc")
    if "failures/exact" in file:
        exact[: file.shape("failures/exact")[0]] = ~file.read("failures/exact")
    return learned, exact


def _sizes(result: Result) -> Sizes:
    times, nodes, components = result[f"statistics/{result.methods[0]}/{result.fields[0]}/mean"].shape
    exact = result.file.get(f"trajectories/exact/{result.fields[0]}")
    runs = len(result["parameters/collocation"]) if "dynamics_sc" in result.methods else 0
    return Sizes(result.fields, times, nodes, components, len(result.failed), exact.shape[1] if exact else 0, runs)


def _changed(result: Result, overrides: Overrides) -> Study:
    """Nothing that the result holds is lost: new levels of quantiles join the old."""
    old = result.study
    new = parse_study(old.to_toml(), result.path, overrides, check_files=False)
    if refused := [line for line in differences(old, new) if not line.startswith(_MAY_CHANGE)]:
        raise InputError(
            f"{result.path}: the study cannot be changed in {'; '.join(refused)}. "
            "`dynsc quantities` may set quantities, analysis.quantiles and analysis.limits."
        )
    taken = [f"quantities.{name}" for name, it in old.quantities.items() if new.quantities.get(name) != it]
    taken += [f"analysis.limits.{key}" for key, it in old.analysis.limits.items() if new.analysis.limits.get(key) != it]
    if taken:
        raise InputError(
            f"{result.path}: {taken[0]}: the result holds a different one, which is not overwritten. "
            "Add a quantity under a new name, or make a new result with `dynsc sample`."
        )
    if "quantiles/levels" not in result or new.analysis.quantiles == old.analysis.quantiles:
        return new
    held = result["quantiles/levels"][()].tolist()
    more = set(new.analysis.quantiles) - set(held)
    levels = tuple(sorted([*held, *more]) if more else held)
    return new.model_copy(update={"analysis": new.analysis.model_copy(update={"quantiles": levels})})
