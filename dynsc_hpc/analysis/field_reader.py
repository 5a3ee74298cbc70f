"""Any field of some samples at some nodes or elements, read from the files a patch of the mesh at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dynsc_hpc.analysis.block_pass import DataBlock, SampleSet, room
from dynsc_hpc.analysis.output_requests import ELEMENT_FIELDS, LocatedQuantity, OutputRequests
from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids import element_fields as elements
from dynsc_hpc.study.decks.nimblesm import MATERIALS

PATCH = 4096
"""The nodes or elements that are read at once."""
_GAP = 512  # nodes; reading over fewer is cheaper than reading twice
_REDUCE = {"max": np.maximum, "min": np.minimum, "mean": np.add}


def _gather(read: Callable[[slice], Floats], ids: Ints, longest: int) -> Floats:
    """The ascending `ids` along the last axis but one, from ranges of at most `longest`."""
    cuts = np.flatnonzero((np.diff(ids) > _GAP) | (np.diff((ids - ids[0]) // longest) > 0)) + 1
    parts = [read(slice(int(run[0]), int(run[-1]) + 1)).take(run - run[0], axis=-2) for run in np.split(ids, cuts)]
    return np.concatenate(parts, axis=-2)


@dataclass(frozen=True)
class FieldReader:
    """Of a cohort, whose parameters are `batch`. Failed samples read NaN. Nothing here is collective."""

    requests: OutputRequests
    samples: SampleSet
    batch: Batch

    def field(self, method: str, field: str, times: slice, rows: slice, ids: Ints) -> Floats:
        """At the ascending nodes or elements `ids`: (times, rows, ids, components)."""
        if field in ELEMENT_FIELDS:
            return self._per_element(method, field, times, rows, ids)
        longest = max(64, room((times.stop - times.start) * (rows.stop - rows.start)))
        values = _gather(
            lambda nodes: self.samples.read_rows(method, field, DataBlock(times, nodes), rows), ids, longest
        )
        values[:, ~self.samples.sound_in(method)[rows]] = np.nan
        return values

    def _per_element(self, method: str, field: str, times: slice, rows: slice, ids: Ints) -> Floats:
        result, span = self.samples.result, (slice(int(ids[0]), int(ids[-1]) + 1),)
        nodes, corners = np.unique(result.read("mesh/elements", span)[ids - ids[0]], return_inverse=True)
        coordinates = _gather(lambda run: result.read("mesh/coordinates", (run,)), nodes, room(3))
        patch = self.field(method, "displacement", times, rows, nodes), coordinates, corners.reshape(-1, 8)
        if field == "strain":
            return elements.strain(*patch)
        indices, which = np.unique(result.read("mesh/element_block", span)[ids - ids[0]], return_inverse=True)
        blocks = [self.requests.blocks[index] for index in indices]
        materials = np.array([MATERIALS.index(block.material) for block in blocks])
        shear = np.array([self.batch[rows].of(dict(block)["shear_modulus"]) for block in blocks])
        return elements.von_mises(*patch, materials[which], shear[which].T)[..., None]

    def quantity(self, method: str, probe: LocatedQuantity, times: slice, rows: slice) -> Floats:
        """At each time by itself: (times, rows)."""
        quantity, parts = probe.quantity, []
        reduce = _REDUCE[quantity.reduce].reduce
        for start in range(0, len(probe.members), PATCH):
            if len(ids := start + np.flatnonzero(probe.members[start : start + PATCH])):
                values = self.field(method, quantity.field, times, rows, ids)
                if probe.component is None and quantity.field == "strain":
                    values[..., 3:] *= np.sqrt(2)  # each stands twice in the tensor
                scalar = np.linalg.norm(values, axis=3) if probe.component is None else values[..., probe.component]
                parts.append(reduce(scalar, axis=2))
        return np.asarray(reduce(parts) / (probe.members.sum() if quantity.reduce == "mean" else 1))

    def scale(self, field: str) -> float:
        """A size of the field as a whole, against which round-off is judged."""
        result = self.samples.result
        if field not in ELEMENT_FIELDS:
            return float(result.read(f"surrogate/size/{field}").max() / np.sqrt(result.shape("mesh/coordinates")[0]))
        corners = [result.read("mesh/coordinates", (int(node),)) for node in result.read("mesh/elements", (0,))]
        moduli = [self.batch.of(dict(block)["shear_modulus"]).max() for block in self.requests.blocks.values()]
        return float(self.scale("displacement") / np.ptp(corners, axis=0).max() * (field == "strain" or max(moduli)))
