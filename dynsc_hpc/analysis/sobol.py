"""Sobol indices of each field and quantity at every time, from sums over rounds of a quasi-random design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.analysis.block_pass import DataBlock, Outputs, PassRunner, blocks, room, slices
from dynsc_hpc.analysis.field_reader import FieldReader
from dynsc_hpc.analysis.output_requests import OutputRequests
from dynsc_hpc.arrays import Floats
from dynsc_hpc.storage.result_layout import COLLOCATION, Sizes
from dynsc_hpc.storage.shared_file import ArrayIndex, Dataset, SharedFile
from dynsc_hpc.uncertainty.sensitivity import SobolDesign

_KINDS = ("first", "total")


def _subjects(sizes: Sizes, requests: OutputRequests) -> dict[str, tuple[int, ...]]:
    """The group of each field's and quantity's indices, and its shape at one time."""
    fields: dict[str, tuple[int, ...]] = {f"sobol/{field}": (sizes.nodes, sizes.components) for field in sizes.fields}
    return fields | {f"quantities/{name}/sobol": () for name in requests.probes}


def index_datasets(sizes: Sizes, requests: OutputRequests, parameters: int) -> dict[str, Dataset]:
    return {
        f"{group}/{kind}": Dataset((sizes.times, parameters, *shape), fill=np.nan)
        for group, shape in _subjects(sizes, requests).items()
        for kind in _KINDS
    }


def round_datasets(sizes: Sizes, design: SobolDesign, requests: OutputRequests, count: int) -> dict[str, Dataset]:
    """Of the work file of `count` samples, besides their trajectories."""
    datasets = {f"quantities/{name}/dynamics_sc": Dataset((sizes.times, count)) for name in requests.probes}
    subjects = _subjects(sizes, requests).items()
    return datasets | {f"{group}/sums": Dataset((sizes.times, design.terms, *shape)) for group, shape in subjects}


@dataclass(frozen=True)
class SobolSums:
    """One round, whose file holds its trajectories and quantities. `earlier` is that of the round before."""

    sizes: Sizes
    design: SobolDesign
    reader: FieldReader
    earlier: SharedFile | None

    @property
    def own_units(self) -> bool:
        """Whether each component is a state with a unit of its own, and no direction in a mesh of elements."""
        return not self.reader.requests.elements

    @property
    def _last(self) -> bool:
        return self.reader.samples.rows.stop == len(self.design.points)

    def add(self, run_pass: PassRunner) -> None:
        """Write the sums so far to the round's file, or after the last round the indices. Collective."""
        sizes, reader, samples = self.sizes, self.reader, self.reader.samples
        result, count, probes = samples.result, len(samples.rows), reader.requests.probes
        fields = {*sizes.fields, *(probe.quantity.field for probe in probes.values())}
        scales = {field: self._scales(field) if self._last else np.zeros(1) for field in fields}

        def of_fields(block: DataBlock) -> Outputs:
            outputs: dict[str, tuple[ArrayIndex, Floats]] = {}
            for field in sizes.fields:
                values = samples.read_rows("dynamics_sc", field, block, slice(count))
                values[:, ~samples.sound] = np.nan
                shift = result.read(f"{COLLOCATION}/{field}", (block.times, 0, block.nodes))
                index = (block.times, slice(None), block.nodes)
                outputs |= self._outputs(f"sobol/{field}", index, values, shift, scales[field])
            return outputs

        def of_quantities(times: slice) -> Outputs:
            outputs: dict[str, tuple[ArrayIndex, Floats]] = {}
            for name, probe in probes.items():
                values = samples.file.read(f"quantities/{name}/dynamics_sc", (times,))
                shift = result.read(f"quantities/{name}/quantiles", (times, 0, 0))
                own = scales[probe.quantity.field]
                scale = own.max() if probe.component is None or len(own) == 1 else own[probe.component]
                outputs |= self._outputs(f"quantities/{name}/sobol", (times,), values, shift, scale)
            return outputs

        target, kinds = (result, _KINDS) if self._last else (samples.file, ("sums",))
        names = [f"sobol/{field}/{kind}" for field in sizes.fields for kind in kinds]
        run_pass("Sobol indices", of_fields, blocks(sizes, count), target, names)
        if names := [f"quantities/{name}/sobol/{kind}" for name in probes for kind in kinds]:
            todo = slices(sizes.times, room(count))
            run_pass("Sobol indices of the quantities", of_quantities, todo, target, names)

    def _scales(self, field: str) -> Floats:
        """The sizes against which round-off is judged: one for each state, or one for a whole vector or tensor."""
        sizes, result = self.sizes, self.reader.samples.result
        if not self.own_units:
            return np.array([self.reader.scale(field)])
        largest = np.zeros(sizes.components)
        for block in blocks(sizes, 1):
            centre = result.read(f"{COLLOCATION}/{field}", (block.times, 0, block.nodes))
            largest = np.fmax(largest, np.abs(centre).max(axis=(0, 1)))
        return largest

    def _outputs(self, group: str, index: ArrayIndex, values: Floats, shift: Floats, scale: Floats) -> Outputs:
        """From `values` (times, samples, ...)."""
        sums = self.design.sums(values.swapaxes(0, 1), shift)
        if self.earlier:
            sums += self.earlier.read(f"{group}/sums", index).swapaxes(0, 1)
        found = zip(_KINDS, self.design.indices(sums, scale), strict=True) if self._last else [("sums", sums)]
        return {f"{group}/{kind}": (index, each.swapaxes(0, 1)) for kind, each in found}
