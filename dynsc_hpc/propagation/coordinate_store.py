"""Samples whose trajectories are not kept are written as their coordinates, if the surrogate has a basis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dynsc_hpc.analysis.factored_samples import BASIS, COORDINATES, SOLVED, START
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.propagation.trajectory_writer import CorrectedWriter
from dynsc_hpc.storage.result_layout import Sizes
from dynsc_hpc.storage.shared_file import Dataset, SharedFile

_MOST_SOLVED = 64  # with a larger budget of exact runs, room for those would outweigh the coordinates


@dataclass(frozen=True)
class CoordinateStore:
    """The datasets in which a round holds `FactoredSamples`."""

    sizes: Sizes
    coordinates: int
    started: tuple[str, ...]
    """The fields that do not start from zero. Their start need not lie in the basis, so it is held whole."""
    most_solved: int

    @classmethod
    def of(cls, sizes: Sizes, result: SharedFile, correction: Correction, budget: float) -> CoordinateStore | None:
        """None if the samples must be held whole. `budget` is the exact runs that they may take."""
        basis = correction.surrogate.basis()
        if basis is None or budget > _MOST_SOLVED:
            return None
        started = tuple(name for name in sizes.fields if result.read(f"surrogate/size/{name}", (0,)))
        return cls(sizes, len(basis), started, max(int(budget), 0))

    @property
    def sample_bytes(self) -> int:
        sizes = self.sizes
        in_time = len(sizes.fields) * self.coordinates + sum(rows * each for rows, each in sizes.recorded.values())
        return 8 * (sizes.times * in_time + len(self.started) * sizes.nodes * sizes.components)

    def datasets(self, count: int) -> dict[str, Dataset]:
        """For so many samples, in place of their whole trajectories."""
        sizes, nodal = self.sizes, (self.sizes.nodes, self.sizes.components)
        return {
            BASIS: Dataset((self.coordinates, *nodal)),
            **{f"{COORDINATES}/{name}": Dataset((sizes.times, count, self.coordinates)) for name in sizes.fields},
            **{f"{START}/{name}": Dataset((1, count, *nodal)) for name in self.started},
            **replace(sizes, fields=()).trajectories("trajectories/dynamics_sc", count),
            **sizes.trajectories(SOLVED, min(count, self.most_solved)),
        }


class CoordinateWriter(CorrectedWriter):
    """For a file that has the datasets of a `CoordinateStore`. The correction is added when the samples are read."""

    def _write_fields(self, frame: Frame) -> None:
        context, file = self._context, self._file
        model, io, basis = context.model, context.io, self._basis
        if not (frame.index or frame.wave.start):
            mine = io.share(0, len(basis))
            io.write(file, BASIS, (), mine, basis[mine])
        for k, (name, coordinates) in enumerate(zip(model.fields, frame.fields, strict=True)):
            norms = np.einsum("ri,ri->r", coordinates @ self._gram, coordinates)
            self._failed[frame.mine] |= ~(norms < self._limit(frame, name) ** 2)
            file.write(f"{COORDINATES}/{name}", (frame.index, frame.mine), coordinates if model.parts.is_root else None)
            if not frame.index and f"{START}/{name}" in file:
                start = np.zeros((0, model.owned, len(model.components)))
                if len(coordinates):
                    start = np.moveaxis(model.start(context.batch(self.points[frame.mine]))[k], 2, 0)
                io.write(file, f"{START}/{name}", (0,), frame.mine, start)

    def learned(self, label: str, warns: bool = True) -> Sweep:
        context, surrogate = self._context, self._correction.surrogate
        basis = surrogate.basis()
        assert basis is not None
        flat = basis.reshape(len(basis), -1)
        self._basis, self._gram = basis, context.model.parts.sum(flat @ flat.T)
        batch, start = context.batch(self.points), surrogate.start_in_basis
        return Sweep(context, label, batch, start, self, warns=warns, multiple=surrogate.full_batch())
