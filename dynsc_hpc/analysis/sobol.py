"""Sobol indices of each field and quantity at every time, from sums over rounds of a quasi-random design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.analysis.questions import Questions
from dynsc_hpc.analysis.readings import Readings
from dynsc_hpc.analysis.survey import Block, Outputs, Surveyor, blocks, room, slices
from dynsc_hpc.arrays import Floats
from dynsc_hpc.storage.result_layout import COLLOCATION, Sizes
from dynsc_hpc.storage.shared_file import Dataset, Index, SharedFile
from dynsc_hpc.uncertainty.sensitivity import SobolDesign

_KINDS = ("first", "total")


def _subjects(sizes: Sizes, questions: Questions) -> dict[str, tuple[int, ...]]:
    """The group of each field's and quantity's indices, and its shape at one time."""
    fields: dict[str, tuple[int, ...]] = {f"sobol/{field}": (sizes.nodes, sizes.components) for field in sizes.fields}
    return fields | {f"quantities/{name}/sobol": () for name in questions.probes}


def index_datasets(sizes: Sizes, questions: Questions, parameters: int) -> dict[str, Dataset]:
    return {
        f"{group}/{kind}": Dataset((sizes.times, parameters, *shape), fill=np.nan)
        for group, shape in _subjects(sizes, questions).items()
        for kind in _KINDS
    }


def round_datasets(sizes: Sizes, design: SobolDesign, questions: Questions, count: int) -> dict[str, Dataset]:
    """Of the work file of `count` samples."""
    datasets = sizes.trajectories("trajectories/dynamics_sc", count)
    datasets |= {f"quantities/{name}/dynamics_sc": Dataset((sizes.times, count)) for name in questions.probes}
    subjects = _subjects(sizes, questions).items()
    return datasets | {f"{group}/sums": Dataset((sizes.times, design.terms, *shape)) for group, shape in subjects}


@dataclass(frozen=True)
class SobolSums:
    """One round, whose file holds its trajectories and quantities. `earlier` is that of the round before."""

    sizes: Sizes
    design: SobolDesign
    readings: Readings
    earlier: SharedFile | None

    @property
    def _last(self) -> bool:
        return self.readings.cohort.rows.stop == len(self.design.points)

    def add(self, survey: Surveyor) -> None:
        """Write the sums so far to the round's file, or after the last round the indices. Collective."""
        sizes, readings, cohort = self.sizes, self.readings, self.readings.cohort
        result, count, probes = cohort.result, len(cohort.rows), readings.questions.probes
        scales = {
            field: readings.scale(field) for field in (*sizes.fields, *(p.quantity.field for p in probes.values()))
        }

        def of_fields(block: Block) -> Outputs:
            outputs: dict[str, tuple[Index, Floats]] = {}
            for field in sizes.fields:
                values = cohort.read_rows("dynamics_sc", field, block, slice(count))
                values[:, ~cohort.sound] = np.nan
                shift = result.read(f"{COLLOCATION}/{field}", (block.times, 0, block.nodes))
                index = (block.times, slice(None), block.nodes)
                outputs |= self._outputs(f"sobol/{field}", index, values, shift, scales[field])
            return outputs

        def of_quantities(times: slice) -> Outputs:
            outputs: dict[str, tuple[Index, Floats]] = {}
            for name, probe in probes.items():
                values = cohort.file.read(f"quantities/{name}/dynamics_sc", (times,))
                shift = result.read(f"quantities/{name}/quantiles", (times, 0, 0))
                outputs |= self._outputs(
                    f"quantities/{name}/sobol", (times,), values, shift, scales[probe.quantity.field]
                )
            return outputs

        target, kinds = (result, _KINDS) if self._last else (cohort.file, ("sums",))
        names = [f"sobol/{field}/{kind}" for field in sizes.fields for kind in kinds]
        survey("Sobol indices", of_fields, blocks(sizes, count), target, names)
        if names := [f"quantities/{name}/sobol/{kind}" for name in probes for kind in kinds]:
            todo = slices(sizes.times, room(count))
            survey("Sobol indices of the quantities", of_quantities, todo, target, names)

    def _outputs(self, group: str, index: Index, values: Floats, shift: Floats, scale: float) -> Outputs:
        """From `values` (times, samples, ...)."""
        sums = self.design.sums(values.swapaxes(0, 1), shift)
        if self.earlier:
            sums += self.earlier.read(f"{group}/sums", index).swapaxes(0, 1)
        found = zip(_KINDS, self.design.indices(sums, scale), strict=True) if self._last else [("sums", sums)]
        return {f"{group}/{kind}": (index, each.swapaxes(0, 1)) for kind, each in found}
