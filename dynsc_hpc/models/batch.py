"""The parameter values of several runs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Floats, Values
from dynsc_hpc.study.expressions import Expression


@dataclass(frozen=True, eq=False)
class Batch:
    names: tuple[str, ...]
    points: Floats
    """(runs, parameters)."""

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, runs: slice) -> Batch:
        return Batch(self.names, self.points[runs])

    @property
    def values(self) -> Values:
        return {name: self.points[:, column].copy() for column, name in enumerate(self.names)}

    def padded(self, width: int) -> Batch:
        """With its last run repeated, to fill `width` lanes."""
        return Batch(self.names, self.points[np.minimum(np.arange(width), len(self) - 1)])

    def of(self, constant: Expression) -> Floats:
        """A model constant in each run: (runs,)."""
        return np.broadcast_to(constant(self.values), len(self))

    def at(self, value: Expression, coordinates: Floats, time: float) -> Floats:
        """A value that may vary in space and time, at `coordinates` (nodes, D): (nodes, runs)."""
        place = {axis: coordinates[:, d, None] if d < coordinates.shape[1] else 0.0 for d, axis in enumerate("xyz")}
        return np.broadcast_to(value({**place, "t": time, **self.values}), (len(coordinates), len(self)))

    def describe(self, run: int) -> str:
        pairs = zip(self.names, self.points[run], strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs) or "no parameters"
