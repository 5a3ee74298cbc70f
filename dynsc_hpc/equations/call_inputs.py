"""The inputs of a user's function, at many points."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints


class CallInputs(NamedTuple):
    """Every array ends with the axis of the runs. On a graph, the axis of the nodes comes before it."""

    time: float | Floats
    """One for all runs, or (runs,)."""
    states: tuple[Floats, ...]
    """The points' own states, (states, [nodes,] runs). A stencil's rates also get (states, slots, nodes, runs)."""
    values: Mapping[str, Floats]
    """Each parameter, (runs,), and each of the nodes' values, ([slots,] nodes, 1 or runs)."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the rates."""
        return self.states[0].shape

    @property
    def on_graph(self) -> bool:
        return len(self.shape) == 3

    def runs(self, chosen: Ints) -> CallInputs:
        def pick(array: Floats) -> Floats:
            return array if array.ndim > 1 and array.shape[-1] == 1 else array.take(chosen, axis=-1)

        time = self.time[chosen] if isinstance(self.time, np.ndarray) else self.time
        states = tuple(state.take(chosen, axis=-1) for state in self.states)
        return CallInputs(time, states, {name: pick(value) for name, value in self.values.items()})

    def nodes(self, chosen: Ints) -> CallInputs:
        values = {name: value.take(chosen, -2) if value.ndim > 1 else value for name, value in self.values.items()}
        return CallInputs(self.time, tuple(state.take(chosen, -2) for state in self.states), values)

    def with_states(self, change: Callable[[Floats], Floats]) -> CallInputs:
        return self._replace(states=tuple(map(change, self.states)))

    def as_runs(self) -> CallInputs:
        """Every node of every run as a run of its own, on a graph of one node."""

        def flat(array: Floats) -> Floats:
            whole = np.broadcast_to(array, (*array.shape[:-2], *self.shape[1:]))
            return whole.reshape(*array.shape[:-2], 1, whole.shape[-2] * whole.shape[-1])

        time = flat(self.time)[0] if isinstance(self.time, np.ndarray) else self.time
        values = {name: flat(value) if value.ndim > 1 else flat(value)[0] for name, value in self.values.items()}
        return CallInputs(time, tuple(map(flat, self.states)), values)
