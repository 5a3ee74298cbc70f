"""The implicit Runge-Kutta method Radau IIA of order 5 (Hairer and Wanner, Solving ODEs II, section IV.8).

Its three stages are found by a simplified Newton iteration. In the eigenvectors of the method's matrix, that takes
one real and one complex linear system of the model's own size.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.jacobian import Jacobians
from dynsc_hpc.stepping.adaptive.lane_arrays import combine
from dynsc_hpc.stepping.adaptive.shifted_systems import shifted_systems
from dynsc_hpc.stepping.adaptive.trial_step import ErrorMeasure, TrialOutcome, TrialStep

_ROOT_6 = math.sqrt(6)
_TIMES = np.array([(4 - _ROOT_6) / 10, (4 + _ROOT_6) / 10, 1.0])
_POWERS = np.arange(1, 4)
_INVERSE = _TIMES[:, None] ** (_POWERS - 1) @ np.linalg.inv(_TIMES[:, None] ** _POWERS / _POWERS)
"""The inverse of the method's matrix: it takes the stages' increments to the slopes of the cubic through them."""
_VALUES, _VECTORS = np.linalg.eig(_INVERSE)
_REAL, _COMPLEX = np.abs(_VALUES.imag).argmin(), _VALUES.imag.argmax()
_TO_EIGENVECTORS = np.linalg.inv(_VECTORS)
_ERROR = np.array([-13 - 7 * _ROOT_6, -13 + 7 * _ROOT_6, -1]) / 3

_MOST_ITERATIONS = 10
_CONVERGED = 0.05  # of the tolerated error
_UNSOLVED = 100.0  # stands for the error of a step whose iteration failed, and cuts it to about a third


class RadauMethod:
    error_order = 4

    def __init__(self, model: Model) -> None:
        self._jacobians, self._systems = Jacobians(model), shifted_systems(model)
        self.most_lanes = self._systems.most_lanes

    def attempt(self, step: TrialStep, measure: ErrorMeasure) -> TrialOutcome:
        shifts = _VALUES[_REAL].real / step.size, _VALUES[_COMPLEX] / step.size
        solve, solve_complex = self._systems.factor(self._jacobians.at(step, measure.sizes), shifts)
        increments, solved = _find_stages(step, measure, solve, solve_complex)
        fields = step.fields + increments[-1]
        estimate = solve(step.rates + combine(_ERROR, increments) / step.size)
        # The estimate is of order 3 and the method of order 5, so it is compared with a wider tolerance.
        widening = max(1.0, 0.1 * measure.rtol ** (-1 / 4))
        error = measure.largest(estimate / measure.tolerated(fields)) / widening
        error = np.where(solved | np.isnan(error), error, _UNSOLVED)
        if not (passed := error <= 1).any():
            return TrialOutcome(fields, step.rates, error, solve)
        rates = step.rates_at(1, fields, passed)
        return TrialOutcome(fields, rates, np.where(np.isfinite(measure.largest(rates)), error, np.nan), solve)


def _find_stages(
    step: TrialStep, measure: ErrorMeasure, solve: Callable[[Floats], Floats], solve_complex: Callable[[Floats], Floats]
) -> tuple[Floats, Flags]:
    """Each stage less the step's start, and whether each lane converged. A lane stops when it has."""
    increments = np.zeros((len(_TIMES), *step.fields.shape))
    going, solved = np.ones(len(step.lanes), bool), np.zeros(len(step.lanes), bool)
    last = np.full(len(step.lanes), np.nan)
    for iteration in range(_MOST_ITERATIONS):
        residuals = np.array(
            [
                step.rates_at(share, step.fields + stage, going) - combine(row, increments) / step.size
                for share, stage, row in zip(_TIMES, increments, _INVERSE, strict=True)
            ]
        )
        weights = _TO_EIGENVECTORS[_COMPLEX]
        real = solve(combine(_TO_EIGENVECTORS[_REAL].real, residuals))
        pair = solve_complex(combine(weights.real, residuals) + 1j * combine(weights.imag, residuals))
        parts = np.array([real, pair.real, pair.imag])
        rows = np.array([_VECTORS[:, _REAL].real, 2 * _VECTORS[:, _COMPLEX].real, -2 * _VECTORS[:, _COMPLEX].imag]).T
        change = np.array([combine(row, parts) for row in rows])
        np.add(increments, change, out=increments, where=going)
        size = measure.largest(np.abs(change).max(axis=0) / measure.tolerated(step.fields + increments[-1]))
        rate, last = size / last, size
        solved |= going & ((size < _CONVERGED) | (rate < 1) & (size * rate < _CONVERGED * (1 - rate)) & (iteration > 1))
        going &= ~solved & np.isfinite(size) & ((rate < 1) | (iteration < 3))
        if not going.any():
            break
    return increments, solved
