"""The reduced samples' own steps, which may be longer than the mesh's, and how they see the study's clock."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats
from dynsc_hpc.study.schema import Study

_LONGEST_SEGMENT = 4096  # steps of the clock, whose loads are held at once
_SLACK = 1e-9


class StepInterval:
    """Equal explicit steps between two steps of the clock. The loads are needed at the end of each.

    `nodes` has the time before the first step, the end of each, and then the end of the following step.
    """

    def __init__(self, nodes: Floats, clock: Floats | None) -> None:
        """Loads are evaluated on the `clock`, as the exact runs' are; or with none, at the nodes."""
        self.nodes, self.size = nodes, float(nodes[1] - nodes[0])
        self.times = nodes
        """The times at which loads and conditions are evaluated."""
        if clock is not None:
            slack = _SLACK * (nodes[-1] - nodes[0])
            first, last = np.searchsorted(clock, [nodes[0] + slack, nodes[-1] - slack])
            self.times = clock[max(first - 1, 0) : last + 1]

    @cached_property
    def _averages(self) -> scipy.sparse.csr_matrix:
        """Each time's impulse is shared between the nodes around it, so that no short pulse is lost or moved."""
        gaps = np.diff(self.times, prepend=self.times[0], append=self.times[-1])
        inside = (self.times >= self.nodes[0]) & (self.times <= self.nodes[-1])
        weights = _interpolation(self.nodes, self.times).T.multiply(inside * (gaps[1:] + gaps[:-1])).tocsr()[1:-1]
        return scipy.sparse.csr_matrix(weights.multiply(1 / weights.sum(axis=1)))

    def averaged(self, values: Floats) -> Floats:
        """From `values` at the `times`, along the first axis, to each step's end."""
        return _apply(self._averages, values)

    @cached_property
    def _to_nodes(self) -> scipy.sparse.csr_matrix:
        return _interpolation(self.times, self.nodes)

    def speeds(self, displacements: Floats) -> Floats:
        """The mean over each step and over the following one, from `displacements` at the `times`."""
        return np.diff(_apply(self._to_nodes, displacements), axis=0) / np.diff(self.nodes)[:, None, None]


def _apply(matrix: scipy.sparse.csr_matrix, values: Floats) -> Floats:
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(matrix.shape[0], *values.shape[1:])


def _interpolation(known: Floats, wanted: Floats) -> scipy.sparse.csr_matrix:
    left = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, len(known) - 2)
    share = (wanted - known[left]) / (known[left + 1] - known[left])
    entries = np.column_stack([1 - share, share]).ravel(), np.column_stack([left, left + 1]).ravel()
    return scipy.sparse.csr_matrix((*entries, 2 * np.arange(len(wanted) + 1)), (len(wanted), len(known)))


class Timeline:
    """The samples advance from one of its `stops` to the next. Those are the saved steps, and `fewest` at least."""

    def __init__(self, study: Study, longest_step: float, fewest: int) -> None:
        time, stops = study.time, [0]
        gap = min(_LONGEST_SEGMENT, -(-time.steps // fewest))
        for first, last in pairwise(study.saved_steps().tolist()):
            stops += np.linspace(first, last, 1 + -(-(last - first) // gap)).round().astype(int).tolist()[1:]
        self.stops, self._longest = stops, longest_step
        self._at = time.at
        self._on_clock = longest_step >= time.step * (1 - _SLACK)
        self._segments: dict[int, StepInterval] = {}

    @cached_property
    def clock(self) -> Floats:
        """The time of each step of the study."""
        return np.asarray(self._at(np.arange(self.stops[-1] + 1)), float)

    def _nodes(self, index: int) -> Floats:
        first, last = self.stops[index : index + 2]
        count = max(1, math.ceil((self.clock[last] - self.clock[first]) / self._longest * (1 - _SLACK)))
        return np.linspace(self.clock[first], self.clock[last], count + 1)

    @property
    def steps(self) -> int:
        """How many explicit steps there are."""
        return sum(len(self._nodes(index)) - 1 for index in range(len(self.stops) - 1))

    def segment(self, index: int) -> StepInterval:
        """The one that begins at this stop. Past the end, the following step is only extrapolated."""
        if index not in self._segments:
            nodes, last = self._nodes(index), index == len(self.stops) - 2
            following = 2 * nodes[-1] - nodes[-2] if last else self._nodes(index + 1)[1]
            self._segments[index] = StepInterval(np.append(nodes, following), self.clock if self._on_clock else None)
        return self._segments[index]
