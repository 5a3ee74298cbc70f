"""The explicit Runge-Kutta method of order 8 of Dormand and Prince, with its error estimates of orders 5 and 3.

It is DOP853 of Hairer, Nørsett and Wanner (Solving ODEs I, section II.10), and its coefficients are SciPy's.
"""

from __future__ import annotations

import sys
from functools import cache

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.stepping.adaptive.lane_arrays import advance, combine
from dynsc_hpc.stepping.adaptive.trial_step import ErrorMeasure, TrialOutcome, TrialStep

_WEIGHT_OF_ORDER_3 = 0.1


@cache
def _coefficients() -> tuple[list[tuple[float, Floats]], Floats, Floats]:
    """The time and the row of each stage after the first, and the rows of the two error estimates."""
    from scipy.integrate import DOP853  # slow to import, and a scheme is also looked up just for its traits

    stages = [(float(DOP853.C[stage]), DOP853.A[stage, :stage].copy()) for stage in range(1, len(DOP853.C))]
    return [*stages, (1.0, DOP853.B.copy())], DOP853.E5, DOP853.E3


class DormandPrinceMethod:
    """The last stage is the outcome, so its rates begin the next step."""

    error_order = 8
    most_lanes = sys.maxsize

    def attempt(self, step: TrialStep, measure: ErrorMeasure) -> TrialOutcome:
        stages, *estimates = _coefficients()
        rates = np.empty((len(stages) + 1, *step.fields.shape))
        rates[0] = step.rates
        fields = before = step.fields
        for stage, (share, row) in enumerate(stages, 1):
            before, fields = fields, advance(step.fields, step.size, row, rates)
            step.evaluate(step.lanes, step.time_at(share), fields, rates[stage])
        tolerated = measure.tolerated(fields)
        fine, coarse = (step.size * measure.largest(combine(row, rates) / tolerated) for row in estimates)
        error = np.where(fine == 0, 0.0, fine * (fine / np.hypot(fine, _WEIGHT_OF_ORDER_3 * coarse)))

        def stiffness() -> Floats:
            """The last two stages share their time, so their rates differ by the Jacobian times their difference."""
            scale = np.where(measure.sizes > 0, measure.sizes, np.inf)
            change, cause = rates[-1] - rates[-2], fields - before
            return step.size * measure.largest(change / scale) / measure.largest(cause / scale)

        return TrialOutcome(fields, rates[-1], error, lambda change: step.size * change, stiffness)
