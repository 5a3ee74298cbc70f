"""The equations that each implicit step solves, for a bundle of a tile's lanes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.finite_differences import differences
from dynsc_hpc.stepping.tile import Tile


class SolveGroup:
    """Some `lanes` of a tile, solved for together. Its states are (owned, components, lanes).

    Every method is collective over the mesh parts.
    """

    def __init__(self, tile: Tile, lanes: slice) -> None:
        self.tile, self.model, self.lanes = tile, tile.model, lanes
        self.free = self.model.free[:, :, None]
        inverse_mass = self.model.inverse_mass(tile.batch[lanes])
        self.mass = np.ones((1, 1, 1)) if inverse_mass is None else 1 / inverse_mass[: self.model.owned, None]
        self.linear = tile.dynamics.linear and not tile.external_loads.reads_state
        self._state, self._rates = zeros(*tile.fields[0].shape), zeros(*tile.fields[0].shape)
        self._state[...] = tile.fields[0]

    def rates(self, time: float, state: Floats) -> Floats:
        self._state[: len(state), :, self.lanes] = state
        self.tile.rates(time, self._state, self._rates)
        return self._rates[: len(state), :, self.lanes].copy()

    def tangent(self, time: float, state: Floats) -> Floats:
        """Of the internal rates and the forcing: (lanes, entries, components, components)."""
        model, external_loads = self.model, self.tile.external_loads
        self._state[: len(state), :, self.lanes] = state
        model.halo.exchange(self._state)
        self.tile.dynamics.set_time(time)
        tangent = self.tile.dynamics.tangent(self._state, self.lanes)

        def forcing(inputs: Floats) -> Floats:
            out = np.zeros_like(inputs[0])
            external_loads.add_forcing(time, inputs[0], out)
            return out

        if external_loads.reads_state:
            tangent[:, model.pattern.diagonal] += differences(forcing, self._state[None, : len(state)], self.lanes)[0]
        return tangent


@dataclass(frozen=True, eq=False)
class StepResidual:
    """mass·(inertia·(x − target) − rates(time, x)) = 0 where x is free, and x = target where it is held.

    Held values are unknowns too, so that Newton's first step spreads their motion through the body.
    """

    group: SolveGroup
    time: float
    inertia: float
    target: Floats

    def residual(self, state: Floats, stiffness: float) -> Floats:
        """`stiffness` gives the held rows the size of the others."""
        group, gap = self.group, state - self.target
        forces = group.mass * (self.inertia * gap - group.rates(self.time, state))
        return np.where(group.free, forces, stiffness * gap)

    def jacobian(self, state: Floats) -> Floats:
        """As if no row were held: (lanes, entries, components, components)."""
        group, pattern = self.group, self.group.model.pattern
        jacobian = group.tangent(self.time, state)
        jacobian[:, pattern.diagonal] -= self.inertia * np.eye(state.shape[1])
        jacobian *= -group.mass[:, 0].T.take(pattern.rows, axis=1, mode="clip")[:, :, None, None]
        return jacobian
