"""The peaks of the followed quantities in one tile of runs on the mesh."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.followed_quantity import peak_field
from dynsc_hpc.models.history import ArrayHistory
from dynsc_hpc.models.model import Model


class Peaks:
    """It leaves out a quantity whose field these dynamics cannot give. Every method is collective over the parts."""

    def __init__(self, model: Model, batch: Batch, dynamics: Dynamics) -> None:
        self._parts, self._followed = model.parts, {}
        for name, quantity in model.followed.items():
            if found := model.tile_field(quantity.field, batch, dynamics):
                rows, read = found
                self._followed[name] = quantity, read, np.flatnonzero(rows.owned & quantity.members[rows.ids])
        self.history = ArrayHistory(np.full((1, len(self._followed), len(batch)), -np.inf))
        """Each quantity's peak so far, times its sign."""

    def note(self, fields: Floats) -> None:
        """Take in one state of the tile."""
        for peak, (quantity, read, mine) in zip(self.history.values[0], self._followed.values(), strict=True):
            own = quantity.signed_total(quantity.scalars(read(fields, mine)))
            np.fmax(peak, self._parts.sum(own) if quantity.adds else self._parts.max(own), out=peak)

    def records(self) -> dict[str, Floats]:
        """Each as (1, 1, width)."""
        pairs = zip(self._followed.items(), self.history.values[0], strict=True)
        return {peak_field(name): quantity.sign * peak[None, None] for (name, (quantity, _, _)), peak in pairs}
