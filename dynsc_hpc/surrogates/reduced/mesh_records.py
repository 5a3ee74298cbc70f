"""The recorded fields of reduced samples, from the mesh's own material driven along their displacements."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.history import RunValues
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.stepping.abstract_ensemble import EnsembleState
from dynsc_hpc.stepping.ensemble import Ensemble

_HISTORY = "gauss_points"


class MeshRecords:
    """It holds exact runs that are never stepped, but only placed. Every method is collective over the mesh parts."""

    def __init__(self, model: Solid, batch: Batch) -> None:
        self._model, self._runs = model, Ensemble(model, model, batch)
        self.remembers = any(block.material.history for block in model.blocks.values())

    def pass_through(self, displacements: Floats) -> None:
        """Bring the history at every Gauss point to these `displacements` (runs, owned, 3), in one increment."""
        for tile in self._runs.tiles:
            tile.fields[0, : self._model.owned] = displacements[tile.runs.start : tile.runs.stop].transpose(1, 2, 0)
            tile.dynamics.rates(tile.fields[0], zeros(*tile.fields[0].shape))
            tile.dynamics.commit()

    def at(self, step: int, fields: Floats) -> dict[str, Floats]:
        self._runs.load(step, fields)
        wanted = self._model.recorded_on_mesh()
        return {name: values for name, values in self._runs.records().items() if name in wanted}

    def histories(self) -> dict[str, RunValues]:
        return {_HISTORY: self._runs.state().histories[_HISTORY]} if self.remembers else {}

    def resume(self, histories: Mapping[str, RunValues]) -> None:
        if self.remembers:
            self._runs.resume(EnsembleState(0, np.zeros_like(self._runs.fields()), {_HISTORY: histories[_HISTORY]}))
