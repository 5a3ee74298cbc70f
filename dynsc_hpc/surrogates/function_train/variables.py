"""The variables of a model's local rule, in the order that trains take them, and calls of the rule at any values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import RunError
from dynsc_hpc.models.model import Model

_POINTS_A_CALL = 1 << 14


class Variables:
    """The parameters, the node's own values, the time, the node's states, and then each neighbour's states."""

    def __init__(self, model: Model) -> None:
        self.model, self.parameters = model, list(model.study.parameters)
        self.size, self.slots = len(model.components), model.region.neighbours.shape[1]
        self.node_values = dict(sorted(model.node_values.items()))
        self.names = list(self.parameters)
        for name, values in self.node_values.items():
            self.names += [name] if values.ndim == 1 else [f"{name}[{slot}]" for slot in range(self.slots)]
        self.time = len(self.names)
        """The time's place. The variables before it are fixed at each node of a sample."""
        self.names += ["t", *model.components]
        self.names += [f"{name} at neighbour {slot}" for slot in range(self.slots) for name in model.components]
        self.calls = 0

    def at_nodes(self) -> Floats:
        """The variables between the parameters and the time, at this rank's nodes: (variables, owned)."""
        rows = [np.atleast_2d(values.T) for values in self.node_values.values()]
        return np.vstack([np.empty((0, self.model.owned)), *rows])

    def rates(self, values: Floats, check_stop: Callable[[], None]) -> Floats:
        """The exact rates (components, n) at `values` (variables, n); NaN where the user's function fails."""
        out = np.empty((self.size, values.shape[1]))
        self.calls += values.shape[1]
        for start in range(0, values.shape[1], _POINTS_A_CALL):
            check_stop()
            some = values[:, start : start + _POINTS_A_CALL]
            try:
                with np.errstate(all="ignore"):
                    out[:, start : start + _POINTS_A_CALL] = self._call(some)
            except RunError:
                out[:, start : start + _POINTS_A_CALL] = np.nan
        return out

    def _call(self, values: Floats) -> Floats:
        named, row = dict(zip(self.parameters, values, strict=False)), len(self.parameters)
        for name, given in self.node_values.items():
            named[name] = values[row] if given.ndim == 1 else values[row : row + self.slots]
            row += 1 if given.ndim == 1 else self.slots
        states = values[self.time + 1 :].reshape(1 + self.slots, self.size, -1)
        return self.model.call_rule(values[self.time], states[0], states[1:].swapaxes(0, 1), named)
