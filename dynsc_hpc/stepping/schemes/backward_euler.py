"""The backward Euler method, for stiff first-order models."""

from __future__ import annotations

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.stepping.implicit_scheme import ImplicitScheme, Outcome
from dynsc_hpc.stepping.implicit_solver.residual import SolveGroup, StepResidual


class BackwardEuler(ImplicitScheme):
    name = "backward-euler"
    order = 1
    model_orders = (1,)

    def step(self, group: SolveGroup, time: float, size: float, fields: Floats, wanted: Flags) -> Outcome:
        state, failures = self.solve(StepResidual(group, time + size, 1 / size, fields[0]), [fields[0]], wanted)
        return state[None], failures
