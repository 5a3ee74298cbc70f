"""The learned dynamics at any parameters: a fit's coefficients, interpolated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.surrogates.sindy.library import DynamicsFactory, Library
from dynsc_hpc.surrogates.sindy.regression import Fit


@dataclass(eq=False)
class InterpolatedFit:
    """A source of dynamics. `weigh` takes points (n, P) to their weights (n, collocation nodes)."""

    library: Library
    fit: Fit
    weigh: Callable[[Floats], Floats]

    @cached_property
    def _make(self) -> DynamicsFactory:
        return self.library.compile(self.fit.coefficients)

    def widths(self, runs: int) -> list[int]:
        return self.library.widths(runs)

    def dynamics(self, batch: Batch) -> Dynamics:
        """Collective over the mesh parts."""
        return self._make(self.weigh(batch.points).T, batch)


@dataclass(eq=False)
class FitSequence:
    """The fits that samples follow, each from the step where they stood when it was made.

    Every sample follows the same ones, whenever it is run. So no result depends on how many samples
    fit in memory, and a stored surrogate repeats its study.
    """

    library: Library
    weigh: Callable[[Floats], Floats]
    epochs: dict[int, InterpolatedFit] = field(default_factory=dict)

    def adopt(self, start: int, fit: Fit) -> None:
        self.epochs[start] = InterpolatedFit(self.library, fit, self.weigh)

    @property
    def latest(self) -> InterpolatedFit:
        return self.epochs[max(self.epochs)]

    def at(self, step: int) -> tuple[InterpolatedFit, int]:
        """The dynamics from `step` on, and the step where they end."""
        later = [start for start in self.epochs if start > step]
        until = min(later, default=self.library.model.study.time.steps)
        return self.epochs[max(start for start in self.epochs if start <= step)], until
