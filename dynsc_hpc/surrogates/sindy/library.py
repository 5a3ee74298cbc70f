"""What the learner needs of a library of candidate terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.model import Model
from dynsc_hpc.surrogates.sindy.triangular import column_norms, shrink

DynamicsFactory: TypeAlias = Callable[[Floats, Batch], Dynamics]
"""From weights (collocation nodes, lanes) and the lanes' parameters, to their learned dynamics."""

_QUIET = 1e-7  # a node whose data is this small, beside the mesh's, may hold only round-off


class RunFit(NamedTuple):
    coefficients: Floats
    """(owned, targets, terms)."""
    shown: Floats | None = None
    """Where no prior fills the gaps, (owned, terms + targets): how much of each column the data showed.
    For a term, that is its part outside the span of the terms before it."""


class Library(ABC):
    """Each node has `targets` equations over the same terms. Where the model has a known mass, the
    equations are for the force, so that an uncertain density needs no interpolation."""

    model: Model
    names: list[str]
    targets: int
    holds_out = True
    """Whether some snapshots are kept apart, to choose between fits."""
    snapshot_multiple = 1
    """`design` takes snapshots in multiples of this, filled up with zeros."""
    snapshots_at_once = 128
    """The most that `design` is given."""

    @property
    def columns(self) -> int:
        return len(self.names) + self.targets

    @property
    @abstractmethod
    def fewest_snapshots(self) -> tuple[int, int]:
        """How many snapshots determine a node's linear terms, and how many all of its terms."""

    @abstractmethod
    def design(self, states: Floats, rates: Floats, nodes: slice) -> Floats:
        """The blocks (nodes, columns, equations a target × snapshots) at these owned nodes.

        `states` is (local nodes, components, snapshots), and `rates` is the same at `nodes`.
        """

    def blocks(self, states: Floats, rates: Floats, nodes: slice, known: Mapping[str, Any]) -> Floats:
        """As `design`, for a library whose terms may also use what is `known`: the run's parameters, and `t`."""
        return self.design(states, rates, nodes)

    @abstractmethod
    def solve(self, factors: Floats) -> RunFit:
        """From one run's factors (fitted or held out, owned, columns, columns). Collective over the parts."""

    def solve_run(self, factors: Floats, run: Batch | None) -> RunFit:
        """As `solve`, for a library that may also use the parameters of the `run`."""
        return self.solve(factors)

    @abstractmethod
    def compile(self, coefficients: Floats) -> DynamicsFactory:
        """For `coefficients` (collocation nodes, owned, targets, terms). Collective over the parts."""

    @abstractmethod
    def describe(self, coefficients: Floats) -> list[str]:
        """One run's learned model, in a few lines. Collective over the parts."""

    def widths(self, runs: int) -> list[int]:
        return self.model.vector_widths(runs)

    def lane_bytes(self) -> int:
        """The most memory that one run's learned dynamics take, at each node."""
        return 8 * self.targets * len(self.names)

    def shrunk(self, factors: Floats, priors: Floats, ridge: float) -> Floats:
        """Each node's fit, drawn toward `priors`; `ridge` is relative to each column's own norm.

        Collective over the parts.
        """
        norms = column_norms(factors)[:, : len(self.names)]
        loudest = self.model.parts.max(norms.max(axis=0, initial=0.0))
        return shrink(factors, priors, np.hypot(np.sqrt(ridge) * norms, _QUIET * loudest))
