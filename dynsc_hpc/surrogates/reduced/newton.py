"""Newton's method for many small, dense systems at once, one for each run."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dynsc_hpc.arrays import Flags, Floats

Residual: TypeAlias = Callable[[Floats], Floats]
"""From the unknowns (runs, n) to their residuals. No run's depends on another's."""

_CONVERGED = 1e-9  # of the unknowns' scale
_DIFFERENCE = 1e-9  # likewise
_MOST_ITERATIONS, _MOST_SEARCHES = 40, 5
_SLOW = 0.3  # a correction that is this share of the last one calls for a new Jacobian
_OVERSHOOT = 0.8


class ReducedNewton:
    """It keeps its Jacobians, which it finds by differences, for as long as they serve."""

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._inverse: Floats | None = None

    def _invert(self, residual: Residual, unknowns: Floats, values: Floats) -> Floats:
        nudges = _DIFFERENCE * self._scale * np.eye(unknowns.shape[1])
        jacobians = np.stack([residual(unknowns + nudge) - values for nudge in nudges], axis=2) / nudges[0, 0]
        regular = np.isfinite(np.linalg.slogdet(jacobians)[1])
        inverse = np.full_like(jacobians, np.nan)
        inverse[regular] = np.linalg.inv(jacobians[regular])
        return inverse

    def solve(self, residual: Residual, unknowns: Floats, wanted: Flags) -> Flags:
        """Which of the `wanted` runs converge. The last call of `residual` is at their solutions."""
        values, last = residual(unknowns), np.full(len(unknowns), np.inf)
        going = wanted & np.isfinite(values).all(axis=1)
        solved = np.zeros_like(going)
        if not unknowns.shape[1]:
            return going
        for _ in range(_MOST_ITERATIONS):
            if self._inverse is None or (going & ~(self._size(values) < _SLOW * last)).any():
                self._inverse = self._invert(residual, unknowns, values)
            last = self._size(values)
            solved |= going & (last <= _CONVERGED * self._scale)
            going &= ~solved & np.isfinite(last)
            if not going.any():
                break
            change = np.where(going[:, None], -(self._inverse @ values[..., None])[..., 0], 0.0)
            unknowns, values = _search(residual, unknowns, values, change)
        residual(unknowns)
        return solved

    def _size(self, values: Floats) -> Floats:
        """Of the correction that these residuals call for."""
        assert self._inverse is not None
        return np.asarray(np.linalg.norm(self._inverse @ values[..., None], axis=(1, 2)))


def _search(residual: Residual, unknowns: Floats, values: Floats, change: Floats) -> tuple[Floats, Floats]:
    """Shorten a change that goes far past the least energy along its line, as one does where a yielded body unloads."""
    first, shares = (values * change).sum(axis=1), np.ones(len(change))
    for _ in range(_MOST_SEARCHES):
        moved = unknowns + shares[:, None] * change
        values = residual(moved)
        slope = (values * change).sum(axis=1)
        if not (past := (first < 0) & ~(slope < -_OVERSHOOT * first)).any():
            break
        shares = np.where(past, shares * np.clip(np.nan_to_num(first / (first - slope), nan=0.5), 0.1, 0.9), shares)
    return moved, values
