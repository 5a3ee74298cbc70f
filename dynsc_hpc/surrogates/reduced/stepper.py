"""What the explicit and the implicit stepping of reduced samples share: their tiles, and their state."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import round_up, zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.reduced.matrices import BatchMatrices
from dynsc_hpc.surrogates.reduced.point_fields import TilePeaks
from dynsc_hpc.surrogates.reduced.point_forces import PointForces, padded
from dynsc_hpc.surrogates.reduced.points import PointKind
from dynsc_hpc.surrogates.reduced.reduced_loads import ReducedLoad
from dynsc_hpc.surrogates.reduced.signals import TimeSignal
from dynsc_hpc.surrogates.reduced.step_kernels import WIDTH
from dynsc_hpc.surrogates.reduced.system import ReducedSystem
from dynsc_hpc.surrogates.reduced.timeline import Timeline


class ReducedStepper(ABC):
    """The runs `mine` of a batch, which one rank steps by itself. The last run is repeated to fill the last tile."""

    def __init__(
        self,
        model: Solid,
        system: ReducedSystem,
        timeline: Timeline,
        batch: Batch,
        mine: slice,
        sources: tuple[list[ReducedLoad], list[ReducedLoad]],
        velocity: Floats,
    ) -> None:
        """`sources` are the whole batch's loads and motions, and `velocity` (runs, coordinates) is its start."""
        self.model, self.system, self.timeline, self.runs = model, system, timeline, mine.stop - mine.start
        lanes = np.minimum(mine.start + np.arange(round_up(self.runs, WIDTH)), mine.stop - 1)
        self.batch, self.tiles = Batch(batch.names, batch.points[lanes]), len(lanes) // WIDTH
        self.loads, self.motions = ([each.of_runs(lanes, self.batch) for each in kind] for kind in sources)
        self.matrices = BatchMatrices(model, system.matrices, self.batch)
        output = "force" if model.static else "damped force"
        self.forces = [PointForces(model, system.packed, self.batch[self.lanes(k)], output) for k in range(self.tiles)]
        self.followers = [
            (k, TimeSignal(model.keys.loads[each.owner], self.batch), each.rest[:, 6:])
            for k, each in enumerate(system.points)
            if each.kind == PointKind.FACE
        ]
        """For each piece of faces: its place among the points, its pressure, and where that is needed."""
        self.state = zeros(self.tiles, 3, padded(system.coordinates), WIDTH)
        """Each tile's position, its velocity, and a third vector that the scheme keeps."""
        self.state[:, 1, : system.coordinates] = to_tiles(velocity[lanes].T)
        tiles = range(self.tiles if model.followed else 0)
        self.peaks = [TilePeaks(model, system.hot_spots, self.batch[self.lanes(k)]) for k in tiles]
        for peaks, state in zip(self.peaks, self.state, strict=False):
            peaks.note(state[None, :2])

    @staticmethod
    def lanes(tile: int) -> slice:
        return slice(tile * WIDTH, (tile + 1) * WIDTH)

    @abstractmethod
    def advance(self, stop: int) -> None:
        """Go from this one of the timeline's stops to the next."""

    def motion(self, step: int) -> Floats:
        """The position and the velocity, which stand at this `step` of the study: (runs, 2, coordinates)."""
        return self._by_run(self.state[:, :2, : self.system.coordinates])

    def followed_peaks(self) -> Floats:
        """(runs, the followed quantities)."""
        return self._by_run(np.array([each.peaks() for each in self.peaks]))

    def _whole_state(self, tile: int) -> list[Floats]:
        """Views (numbers, width) of all that a tile's steps change."""
        arrays = [self.state[tile], self.forces[tile].history, *(self.peaks[tile].state if self.peaks else ())]
        return [each.reshape(-1, WIDTH) for each in arrays]

    def _by_run(self, tiles: Floats) -> Floats:
        return np.moveaxis(tiles, -1, 1).reshape(self.tiles * WIDTH, *tiles.shape[1:-1])[: self.runs]

    def read(self) -> Floats:
        """The whole state, with the points' history: (runs, numbers)."""
        return self._by_run(np.array([np.concatenate(self._whole_state(tile)) for tile in range(self.tiles)]))

    def write(self, values: Floats) -> None:
        """Take up what `read` gave."""
        tiles = to_tiles(values[np.minimum(np.arange(len(self.batch)), self.runs - 1)].T)
        for tile, numbers in enumerate(tiles):
            arrays = self._whole_state(tile)
            for array, part in zip(arrays, np.split(numbers, np.cumsum([len(it) for it in arrays])), strict=False):
                array[...] = part


def to_tiles(values: Floats) -> Floats:
    """From (..., runs) to (tiles, ..., width), as a view."""
    return np.moveaxis(values.reshape(*values.shape[:-1], values.shape[-1] // WIDTH, WIDTH), -2, 0)
