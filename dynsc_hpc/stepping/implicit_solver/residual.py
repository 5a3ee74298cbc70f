"""The equations that each implicit step solves, for some of a tile's lanes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.kernels.memory import aligned, zeros
from dynsc_hpc.models.finite_differences import differences
from dynsc_hpc.stepping.tile import Tile


class SolveGroup:
    """Some `lanes` of a tile, solved for together. Its states are (owned, components, lanes).

    Every method is collective over the mesh parts.
    """

    def __init__(self, tile: Tile, lanes: slice) -> None:
        self.tile, self.model, self.lanes = tile, tile.model, lanes
        self.free, self.contact = self.model.free[:, :, None], tile.external_loads.contact
        inverse_mass = self.model.inverse_mass(tile.batch[lanes])
        self.mass = np.ones((1, 1, 1)) if inverse_mass is None else 1 / inverse_mass[: self.model.owned, None]
        self.linear = tile.dynamics.linear and not (tile.external_loads.reads_state or self.contact)
        self.has_kinks = tile.dynamics.remembers or self.contact is not None
        """Whether the tangent jumps, as at yield or contact, so that Newton's full steps may never settle."""
        self._state, self._velocity = aligned(tile.fields[0]), aligned(tile.fields[-1])
        self._rates, self._own = zeros(*self._state.shape), np.s_[: self.model.owned, :, lanes]

    def _take(self, state: Floats, velocity: Floats | None) -> None:
        self._state[self._own] = state
        if velocity is not None:
            self._velocity[self._own] = velocity

    def rates(self, time: float, state: Floats, velocity: Floats | None = None) -> Floats:
        self._take(state, velocity)
        self.tile.rates(time, self._state, self._rates, velocity=self._velocity)
        return self._rates[self._own].copy()

    def commit(self, accepted: Flags) -> None:
        """Accept the state of the last call of `rates` in these lanes."""
        lanes = np.zeros(self._state.shape[2], bool)
        lanes[self.lanes] = accepted
        self.tile.commit(self._state, lanes)

    def prescribed_velocity(self, time: float, size: float, fields: Floats) -> Floats:
        """The velocity of `fields`, with that of the conditions for the step that ends at `time`."""
        self._take(*fields)
        if self.tile.external_loads.moving:
            self.tile.external_loads.constrain(time, size, self._state, self._velocity)
        return self._velocity[self._own].copy()

    def prescribed_end(self, time: float, size: float, fields: Floats) -> tuple[Floats, Floats]:
        """The displacement and the velocity that the conditions give at the end of that step, to second order."""
        self._take(fields[0] + size * fields[1], fields[1])
        if self.tile.external_loads.moving:
            self.tile.external_loads.end_of_step(time, size, self._state, self._velocity)
        return self._state[self._own].copy(), self._velocity[self._own].copy()

    def tangent(self, time: float, state: Floats, velocity: Floats | None = None, velocity_rate: float = 0.0) -> Floats:
        """Of the internal rates and the forcing: (lanes, entries, components, components)."""
        model, external_loads = self.model, self.tile.external_loads
        self._take(state, velocity)
        model.halo.exchange(self._state)
        self.tile.dynamics.set_time(time)
        tangent = self.tile.dynamics.tangent(self._state, self.lanes)

        def forcing(inputs: Floats) -> Floats:
            out = np.zeros_like(inputs[0])
            external_loads.add_forcing(time, inputs[0], out)
            return out

        if external_loads.reads_state:
            external_loads.set_velocity(self._velocity)
            if not external_loads.add_tangent(time, self._state, self.lanes, velocity_rate, tangent):
                changes = differences(forcing, self._state[None, : len(state)], self.lanes)[0]
                tangent[:, model.pattern.diagonal] += changes
        return tangent


@dataclass(frozen=True, eq=False)
class StepResidual:
    """mass·(inertia·(x − target) − rates(time, x)) = contact force where x is free, and x = target where it is held.

    Held values are unknowns too, so that Newton's first step spreads their motion through the body.
    """

    group: SolveGroup
    time: float
    inertia: float
    target: Floats
    velocity: Floats | None = None
    """The velocity if x is `target`. It grows by `velocity_rate` times their difference."""
    velocity_rate: float = 0.0
    withheld: Floats | float = 0.0
    """A part of the rates that does not act yet."""

    def _velocity_at(self, state: Floats) -> Floats | None:
        if self.velocity is None or not self.group.tile.external_loads.reads_velocity:
            return None
        return self.velocity + self.velocity_rate * (state - self.target)

    def residual(self, state: Floats, stiffness: float) -> Floats:
        """`stiffness` gives the held rows the size of the others."""
        group, gap = self.group, state - self.target
        forces = group.mass * (
            self.inertia * gap + self.withheld - group.rates(self.time, state, self._velocity_at(state))
        )
        if group.contact:
            forces -= group.contact.spring_force(state, group.lanes)
        return np.where(group.free, forces, stiffness * gap)

    def jacobian(self, state: Floats) -> Floats:
        """As if no row were held: (lanes, entries, components, components)."""
        group, pattern = self.group, self.group.model.pattern
        jacobian = group.tangent(self.time, state, self._velocity_at(state), self.velocity_rate)
        jacobian[:, pattern.diagonal] -= self.inertia * np.eye(state.shape[1])
        jacobian *= -group.mass[:, 0].T.take(pattern.rows, axis=1, mode="clip")[:, :, None, None]
        if group.contact:
            jacobian[:, pattern.diagonal] -= group.contact.spring_tangent(state, group.lanes)
        return jacobian
