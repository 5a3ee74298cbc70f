"""A sequence of equilibria, one at each step's loads."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.stepping.implicit_scheme import ImplicitScheme, Outcome
from dynsc_hpc.stepping.implicit_solver.residual import SolveGroup, StepResidual


class Quasistatic(ImplicitScheme):
    name = "quasistatic"
    order = 1
    model_orders = (2,)
    static = True

    def step(self, group: SolveGroup, time: float, size: float, fields: Floats, wanted: Flags) -> Outcome:
        """The velocity is the last step's mean, and gives the next its guess."""
        if group.tile.commits and time > group.tile.time(
            0
        ):  # the start is no equilibrium under a load that is already on
            group.rates(time, fields[0])
            group.commit(wanted)
        u, v = fields[0], group.prescribed_velocity(time + size, size, fields)
        ahead = u + size * v
        moved, failures = self.solve(StepResidual(group, time + size, 0.0, ahead), [u, ahead], wanted)
        return np.array([moved, np.where(group.free, (moved - u) / size, v)]), failures
