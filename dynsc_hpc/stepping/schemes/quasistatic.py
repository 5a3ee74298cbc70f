"""A sequence of equilibria, one at each step's loads."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.stepping.implicit_scheme import ImplicitScheme, Outcome
from dynsc_hpc.stepping.implicit_solver.residual import SolveGroup, StepResidual

_DIGITS = 6  # of the share of a step that is left, so that at its end that is exactly zero


class Quasistatic(ImplicitScheme):
    name = "quasistatic"
    order = 1
    model_orders = (2,)
    static = True

    def begin(self, group: SolveGroup, step: int, fields: Floats, wanted: Flags) -> None:
        """The prescribed motion, and a load that is on from the start, grow evenly over a step that is cut."""
        time = group.model.study.time
        self._end, self._size = time.at(step + 1), time.size(step)
        self._imbalance = None if step else group.rates(time.at(0), fields[0])
        fields[1] = group.prescribed_velocity(self._end, self._size, fields)

    def step(self, group: SolveGroup, time: float, size: float, fields: Floats, wanted: Flags) -> Outcome:
        """The velocity is the last step's mean, and gives the next its guess."""
        u, v = fields
        if group.tile.commits and time > group.tile.time(0):  # the start need not be an equilibrium
            group.rates(time, u)
            group.commit(wanted)
        ahead, left = u + size * v, round((self._end - time - size) / self._size, _DIGITS)
        withheld = 0.0 if self._imbalance is None else left * np.nan_to_num(self._imbalance, posinf=0.0, neginf=0.0)
        guesses = [u] if group.tile.dynamics.remembers else [u, ahead]  # a wrong guess yields, and misleads the tangent
        moved, failures = self.solve(StepResidual(group, time + size, 0.0, ahead, withheld=withheld), guesses, wanted)
        return np.array([moved, np.where(group.free, (moved - u) / size, v)]), failures
