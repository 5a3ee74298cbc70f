"""Newmark's implicit method for second-order models."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.stepping.implicit_scheme import ImplicitScheme, Outcome
from dynsc_hpc.stepping.implicit_solver.residual import SolveGroup, StepResidual


class Newmark(ImplicitScheme):
    name = "newmark"
    order = 2
    model_orders = (2,)

    def step(self, group: SolveGroup, time: float, size: float, fields: Floats, wanted: Flags) -> Outcome:
        """With the average acceleration, which is stable at any step and damps nothing."""
        u, v = fields
        acceleration = group.rates(time, u, v)
        group.commit(wanted)
        drifted, prescribed = group.prescribed_end(time + size, size, fields)
        target = drifted + size**2 / 4 * acceleration
        velocity = np.where(group.free, v + size / 2 * acceleration, prescribed)
        equations = StepResidual(group, time + size, 4 / size**2, target, velocity, 2 / size)
        moved, failures = self.solve(equations, [u], wanted)
        return np.array([moved, np.where(group.free, 2 * (moved - u) / size - v, prescribed)]), failures
