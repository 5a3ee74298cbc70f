"""What the schemes that find their own steps share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from dynsc_hpc.arrays import Flags, Ints
from dynsc_hpc.long_work import LongWork
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.lane_stepper import LaneStepper
from dynsc_hpc.stepping.adaptive.radau_method import RadauMethod
from dynsc_hpc.stepping.adaptive.step_control import StepControl
from dynsc_hpc.stepping.adaptive.trial_step import StepMethod
from dynsc_hpc.stepping.scheme import Scheme
from dynsc_hpc.stepping.tile import Tile


class AdaptiveScheme(Scheme):
    """A lane that cannot go on becomes NaN, and leaves its account in the tile."""

    adaptive = True

    def prepare(self, tile: Tile) -> None:
        StepControl(tile)

    def advance(self, tile: Tile, start: int, stop: int) -> None:
        with LongWork("taking adaptive steps"):
            stepper = LaneStepper(tile, start, stop)
            while stepper.going.any():
                self.try_steps(tile.model, stepper)

    @abstractmethod
    def try_steps(self, model: Model, stepper: LaneStepper) -> None:
        """Make one trial in each lane that is still going."""


def stiff_method(model: Model) -> StepMethod:
    """Collective over the mesh parts at its first use."""
    return model.shared("Radau method", lambda: RadauMethod(model))


def in_groups(wanted: Flags, method: StepMethod) -> Iterator[Ints]:
    lanes = np.flatnonzero(wanted)
    return (lanes[first : first + method.most_lanes] for first in range(0, len(lanes), method.most_lanes))
