"""What the propagation needs of any runs that advance together, whatever their state looks like."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.history import RunValues


@dataclass(frozen=True, eq=False)
class EnsembleState:
    """All that is needed to go on with some runs."""

    step: int
    fields: Floats | None
    """(fields, runs, owned, components); None if the runs' state does not live on the mesh."""
    histories: dict[str, RunValues]


class AbstractEnsemble(ABC):
    """The runs of `batch` at one `step`. A sample group's batch may be empty.

    Every method is collective over the mesh parts.
    """

    batch: Batch
    step: int

    def __len__(self) -> int:
        return len(self.batch)

    @abstractmethod
    def advance_to(self, step: int) -> None:
        """Go on to a later step. The result must not depend on where the way is cut."""

    @abstractmethod
    def fields(self) -> Floats:
        """The nodal fields, in a new array: (fields, runs, owned, components)."""

    @abstractmethod
    def state(self) -> EnsembleState:
        """A copy of the state, for a checkpoint."""

    @abstractmethod
    def resume(self, state: EnsembleState) -> None:
        """Take up what `state` gave, for the same runs."""

    def records(self) -> dict[str, Floats]:
        """Those of the model's recorded fields and totals that these runs know: (runs, local rows, components)."""
        return {}

    def extrapolated(self) -> Flags:
        """Which runs have left the region in which their dynamics were learned. The same on every mesh part."""
        return np.zeros(len(self), bool)

    def take_failures(self) -> list[tuple[int, int, str]]:
        """The run, the step and the account of each solve that has failed since the last call."""
        return []
