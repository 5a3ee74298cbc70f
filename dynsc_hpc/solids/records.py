"""What an exact run of a solid records at each saved time, besides its displacement and its velocity."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import aligned, zeros
from dynsc_hpc.solids.element_kernels import corner_kernel, energy_kernel, stress_kernel
from dynsc_hpc.solids.external_forces import SolidLoads
from dynsc_hpc.solids.internal_force import SolidDynamics

ENERGIES = ("energy/kinetic", "energy/stored", "energy/dissipated", "energy/external")


class FieldRecorder:
    """One tile at one time. It changes nothing that the run depends on. Collective over the mesh parts."""

    def __init__(self, time: float, fields: Floats, dynamics: SolidDynamics, loads: SolidLoads) -> None:
        self._model, self._dynamics, self._loads, self._time = dynamics.model, dynamics, loads, time
        self._displacement, self._velocity = aligned(fields[0]), aligned(fields[1])
        rates = zeros(*fields[0].shape)
        dynamics.rates(self._displacement, rates)
        if loads.forced:
            loads.set_velocity(self._velocity)
            loads.add_forcing(time, self._displacement, rates)
        self._rates, self._mass = rates[: self._model.owned], loads.mass[: self._model.owned]

    def fields(self, names: Collection[str]) -> dict[str, Floats]:
        found = {"reaction": self._reaction()} if "reaction" in names else {}
        if "stress" in names:
            means = self._dynamics.sections.per_element(stress_kernel, 7, self._displacement)
            found |= {"stress": means[:, :6], "plastic_strain": means[:, 6:]}
        if "corner_von_mises" in names:
            found["corner_von_mises"] = self._dynamics.sections.per_element(corner_kernel, 1, self._displacement)
        return {name: found[name] for name in names}

    def _reaction(self) -> Floats:
        """The force of the supports and the walls on each node."""
        model, loads, prescribed = self._model, self._loads, np.zeros_like(self._rates)
        if not model.static:
            loads.prescribed.add_acceleration(self._time, model.study.time.step, prescribed)
        on_wall = loads.contact.force if loads.contact else 0.0
        return np.where(model.free[:, :, None], on_wall, self._mass * (prescribed - self._rates))

    def energies(self) -> dict[str, Floats]:
        """Each as (1, 1, width). The kinetic, the stored and the dissipated energy add up to the first and the work."""
        model, loads, held = self._model, self._loads, ~self._model.free
        elements = self._dynamics.sections.per_element(energy_kernel, 2, self._displacement)
        stored, dissipated = elements[model.region.owned_elements].sum(axis=0)
        kinetic = self._mass * self._velocity[: model.owned] ** 2 / 2 * (0.0 if model.static else 1.0)
        external = np.zeros_like(stored)
        for name, work in loads.work.items():
            done = work.until(self._displacement, loads.force_of(name, self._rates[held]))
            if name == "damping":
                dissipated -= done.sum(axis=0)
            elif name == "loads":
                external += done.sum(axis=0)
            else:
                external -= (self._mass[work.freedoms // 3, 0] * done).sum(axis=0)
        if loads.moving and not model.static:  # the supports also accelerate their own nodes
            external += (kinetic - self._mass * model.start(loads.batch)[1] ** 2 / 2)[held].sum(axis=0)
        if loads.contact:
            dissipated += loads.contact.energy.sum(axis=0)
        totals = model.parts.sum(np.array([kinetic.sum(axis=(0, 1)), stored, dissipated, external]))
        return dict(zip(ENERGIES, totals[:, None, None], strict=True))
