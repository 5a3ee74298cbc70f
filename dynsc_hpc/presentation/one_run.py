"""The derived fields of one stored run, such as a solid's stresses, which a result need not hold itself."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.analysis.field_reader import PATCH
from dynsc_hpc.analysis.output_requests import ELEMENT_FIELDS, OutputRequests
from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.result_layout import COLLOCATION


class StoredRuns:
    """Makes the `StoredRun`s of a result."""

    def __init__(self, result: Result, domain: Domain) -> None:
        self.result, self.domain = result, domain
        self.derived = OutputRequests.of(result.study, domain, result.fields, result.components).derived
        self.mesh_arrays: dict[str, Floats] = {}

    def central(self) -> StoredRun | None:
        """The exact run at the centre of the parameters' box, or a study's only run. None if it was not kept."""
        if COLLOCATION in self.result:
            return StoredRun(self, COLLOCATION, 0, self.result["parameters/collocation"][:1])
        return self.sample("exact", 0) if "trajectories/exact" in self.result else None

    def sample(self, method: str, number: int) -> StoredRun:
        return StoredRun(self, f"trajectories/{method}", number, self.result["parameters/samples"][number : number + 1])


@dataclass(frozen=True, eq=False)
class StoredRun:
    runs: StoredRuns
    group: str
    number: int
    point: Floats
    """Its parameters: (1, parameters)."""

    @property
    def fields(self) -> list[str]:
        """The derived fields that it can give."""
        derived, saved = self.runs.derived, self.runs.result[self.group]
        return [field for field in derived.offered if field in saved or field not in derived.saved_on_request]

    def saved(self, field: str, index: int) -> Floats:
        """A field that the result holds, at one saved time: (nodes or elements, components)."""
        return np.asarray(self.runs.result[f"{self.group}/{field}"][index, self.number])

    def read(self, field: str, index: int) -> Floats:
        """A derived field at one saved time: (nodes or elements, components)."""
        mesh, moment = self.runs.domain.mesh, _Moment(self, index, {})
        count = len(mesh.elements) if mesh and field in ELEMENT_FIELDS else len(self.runs.domain.coordinates)
        patches = (np.arange(start, min(start + PATCH, count)) for start in range(0, count, PATCH))
        with np.errstate(all="ignore"):  # a run that blew up
            return np.concatenate([self.runs.derived.compute(field, ids, moment)[0, 0] for ids in patches])


@dataclass(frozen=True, eq=False)
class _Moment:
    """One run at one saved time, as the `SavedRuns` from which fields are derived."""

    run: StoredRun
    index: int
    arrays: dict[str, Floats]

    @property
    def batch(self) -> Batch:
        return Batch(tuple(self.run.runs.result.lines("parameters/names")), self.run.point)

    def field(self, name: str, ids: Ints) -> Floats:
        if name not in self.arrays:
            self.arrays[name] = self.run.saved(name, self.index)
        return self.arrays[name][None, None, ids]

    def factors(self, name: str, ids: Ints) -> None:
        return None

    def mesh(self, name: str, ids: Ints) -> Floats:
        runs = self.run.runs
        if name not in runs.mesh_arrays:
            runs.mesh_arrays[name] = runs.result[f"mesh/{name}"][()]
        return runs.mesh_arrays[name][ids]
