"""The exact rates at made-up states of the whole mesh, and at any parameters. A call costs no run."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import RunError
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.kernels.noise import noise
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.team import Team

_STATE_BYTES = 8 << 20  # of the states of one call
_BETWEEN_NEIGHBOURS = 2.0  # the differences of made-up displacements, in their range over the number of nodes


class ModelCalls:
    """Every sample group makes the same calls. Every method is collective over `world`."""

    def __init__(self, model: Model, world: Team, check_stop: Callable[[], None]) -> None:
        self.model, self._world, self._check_stop = model, world, check_stop
        self._seed = 0

    def states(self, box: Floats, count: int) -> Floats:
        """New random states (count, local nodes, components) in `box` (2, components), the same on any ranks."""
        model, (low, high) = self.model, box
        self._seed += 1
        draws = noise(model.region.part.nodes, count * len(low), self._seed).reshape(model.local, count, len(low))
        if model.translation_invariant:  # so that strains are like a run's
            return (2 * draws.swapaxes(0, 1) - 1) * (high - low) * _BETWEEN_NEIGHBOURS / model.total
        return low + draws.swapaxes(0, 1) * (high - low)

    def rates(self, points: Floats, states: Floats) -> Floats:
        """At each of the parameter `points` and each of `states`: (points, states, owned, components).

        They are NaN where the user's function fails, as it may at a state that no run reaches.
        """
        model, count = self.model, len(points) * len(states)
        out = np.empty((count, model.owned, states.shape[2]))
        most = max(1, _STATE_BYTES * model.parts.size // (8 * model.total * states.shape[2]))
        done = 0
        while done < count:
            width = model.widths(min(most, count - done))[0]
            point, state = np.divmod(np.minimum(done + np.arange(width), count - 1), len(states))
            lanes, rates = zeros(model.local, states.shape[2], width), zeros(model.local, states.shape[2], width)
            lanes[...] = states[state].transpose(1, 2, 0)
            with self._world.together(), np.errstate(all="ignore"):
                try:
                    model.dynamics(Batch(tuple(model.study.parameters), points[point])).rates(lanes, rates)
                except RunError:
                    rates[...] = np.nan
                self._check_stop()
            out[done : done + width] = rates[: model.owned].transpose(2, 0, 1)[: count - done]
            done += width
        return (out * model.free).reshape(len(points), len(states), *out.shape[1:])

    def norms(self, values: Floats) -> Floats:
        """The root mean square of `values` (..., states, owned, components) over all states and nodes."""
        squares = self.model.parts.sum(np.einsum("...snc,...snc->...c", values, values))
        return self._world.max(np.sqrt(squares / (values.shape[-3] * self.model.total)))
