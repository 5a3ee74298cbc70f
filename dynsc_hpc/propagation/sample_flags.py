"""What has happened to each sample."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.distributed_io import DistributedIO


class SampleFlags:
    """Each rank sets the flags that it sees, until the ranks `agree`. No flag is ever cleared."""

    def __init__(self, io: DistributedIO, count: int) -> None:
        self._io, self._table = io, np.zeros((5, count), bool)
        self.blown_up = self._table[0]
        """On the surrogate."""
        self.outside = self._table[1]
        """It left the region in which the surrogate was learned."""
        self.solved = self._table[2]
        """Its answer is an exact run."""
        self.solve_failed = self._table[3]
        """That exact run failed."""
        self.reference_failed = self._table[4]
        """The exact run that `samples.exact` asks for failed."""

    @property
    def unanswered(self) -> Flags:
        """The samples that `dynamics_sc` has no trajectory for."""
        return np.where(self.solved, self.solve_failed, self.blown_up)

    @property
    def extrapolated(self) -> Flags:
        return self.outside & ~self.solved & ~self.blown_up

    def agree(self) -> None:
        """Collective."""
        self._table[:] = self._io.ranks.world.max(self._table.astype(np.uint8))

    def state(self) -> dict[str, Any]:
        self.agree()
        return {"table": self._io.once(self._table)}

    def restore(self, saved: SavedState) -> None:
        if saved.has_array("table"):
            self._table[:] = saved.whole("table")
        else:  # format version 1 has one flag for a failure of any method
            self.blown_up[:] = self.reference_failed[:] = saved.whole("flags")
