"""Samples that a round holds as coordinates in a basis, and that are expanded only where they are read."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dynsc_hpc.analysis.block_pass import DataBlock, Factors, SampleSet
from dynsc_hpc.arrays import Floats, Ints

BASIS = "trajectories/basis"
"""(coordinates, nodes, components)."""
COORDINATES = "trajectories/coordinates"
"""A group with (times, samples, coordinates) for each nodal field."""
START = "trajectories/start"
"""A group with (1, samples, nodes, components) for each nodal field that does not start from zero."""
SOLVED = "trajectories/solved"
"""A group with the whole trajectories of the samples that were solved exactly, one after another."""


@dataclass(frozen=True)
class FactoredSamples(SampleSet):
    """Dynamics SC's nodal fields are the coordinates times the basis, plus the weights times the defects."""

    solved: Ints = field(default_factory=lambda: np.zeros(0, int))
    """The ascending rows of the samples that were solved exactly."""

    def _has_coordinates(self, method: str, name: str) -> bool:
        return method == "dynamics_sc" and f"{COORDINATES}/{name}" in self.file

    def _factors(self, name: str, block: DataBlock, rows: slice) -> tuple[Floats, Floats]:
        (times, nodes), everything = block, slice(None)
        coordinates = self.file.read(f"{COORDINATES}/{name}", (times, rows))
        basis = self.file.read(BASIS, (everything, nodes))
        factors = coordinates, np.broadcast_to(basis, (len(coordinates), *basis.shape))
        if not (shares := self.result.read(f"surrogate/correction/{name}", (times,))).any():
            return factors
        defects = self.result.read(f"surrogate/defect/{name}", (times, everything, nodes))
        defects[shares == 0] = 0.0  # they may be NaN
        weights = shares[:, None, None] * self.weights[rows]
        return np.concatenate([coordinates, weights], axis=2), np.concatenate([factors[1], defects], axis=1)

    def _reads_start(self, name: str, block: DataBlock) -> bool:
        return not block.times.start and f"{START}/{name}" in self.file

    def factors(self, method: str, field: str, time: int, nodes: slice) -> Factors | None:
        block = DataBlock(slice(time, time + 1), nodes)
        if not self._has_coordinates(method, field) or self._reads_start(field, block):
            return super().factors(method, field, time, nodes)
        (amounts,), (shapes,) = self._factors(field, block, slice(None))
        sound, exact = self.sound_in(method).copy(), None
        if len(self.solved):
            exact = self.file.read(f"{SOLVED}/{field}", (time, slice(len(self.solved)), nodes))[sound[self.solved]]
            sound[self.solved] = False
        return Factors(amounts[sound], shapes, exact)

    def read_rows(self, method: str, field: str, block: DataBlock, rows: slice) -> Floats:
        if self._has_coordinates(method, field):
            amounts, shapes = self._factors(field, block, rows)
            values = (amounts @ shapes.reshape(*shapes.shape[:2], -1)).reshape(*amounts.shape[:2], *shapes.shape[2:])
            if self._reads_start(field, block):
                values[0] = self.file.read(f"{START}/{field}", (0, rows, block.nodes))
        else:
            values = super().read_rows(method, field, block, rows)
        start, stop, _ = rows.indices(len(self.rows))
        places = slice(*np.searchsorted(self.solved, (start, stop)).tolist())
        if method == "dynamics_sc" and places.stop > places.start:
            exact = self.file.read(f"{SOLVED}/{field}", (block.times, places, block.nodes))
            values[:, self.solved[places] - start] = exact
        return values
