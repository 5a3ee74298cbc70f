"""What the schemes that find their own steps share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from dynsc_hpc.arrays import Flags, Ints
from dynsc_hpc.long_work import LongWork
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.collocation import Collocation
from dynsc_hpc.stepping.adaptive.lane_memory import LaneMemory
from dynsc_hpc.stepping.adaptive.step import Method
from dynsc_hpc.stepping.adaptive.stretch import Stretch
from dynsc_hpc.stepping.scheme import Scheme
from dynsc_hpc.stepping.tile import Tile


class AdaptiveScheme(Scheme):
    """A lane that cannot go on becomes NaN, and leaves its account in the tile."""

    adaptive = True

    def prepare(self, tile: Tile) -> None:
        LaneMemory(tile)

    def advance(self, tile: Tile, start: int, stop: int) -> None:
        with LongWork("taking adaptive steps"):
            stretch = Stretch(tile, start, stop)
            while stretch.going.any():
                self.try_steps(tile.model, stretch)

    @abstractmethod
    def try_steps(self, model: Model, stretch: Stretch) -> None:
        """Make one trial in each lane that is still going."""


def stiff_method(model: Model) -> Method:
    """Collective over the mesh parts at its first use."""
    return model.shared("collocation", lambda: Collocation(model))


def in_groups(wanted: Flags, method: Method) -> Iterator[Ints]:
    lanes = np.flatnonzero(wanted)
    return (lanes[first : first + method.most_lanes] for first in range(0, len(lanes), method.most_lanes))
