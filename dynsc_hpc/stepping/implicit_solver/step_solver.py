"""What solving a step's equations needs, whichever library does it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.implicit_solver.residual import StepResidual

_SEARCHES = 10  # residuals along one line
_OVERSHOOT = 0.5  # the slope past the least energy may be this share of that at the start
_SHRINK = 0.25, 0.8  # the bounds on the factor by which one search shortens the change
_HELD = 1e-8  # a change that moves held nodes by this share of itself spreads their motion, and is taken whole


class StepSolver(ABC):
    """Newton's method for so many `lanes`, each of which converges or fails on its own.

    Every method is collective over the mesh parts.
    """

    library: str

    def __init__(self, model: Model, lanes: int) -> None:
        self._model, self._lanes = model, lanes
        self.history: list[Floats] = []
        """Each lane's residual norm, at each iteration of the last solve."""
        self._stiffness = 0.0 if model.parts.any(not model.free.all()) else 1.0  # of the held rows, found once

    @classmethod
    def of(cls, model: Model, lanes: int) -> Self:
        """The one that all of the model's runs share."""
        return model.shared((cls, lanes), lambda: cls(model, lanes))

    def solve(self, equations: StepResidual, guesses: Sequence[Floats], wanted: Flags) -> tuple[Floats, dict[int, str]]:
        """The states of the `wanted` lanes, each from the best of `guesses`; and the reason where there is none.

        The tolerance is relative to the residual at the first guess.
        """
        self._equations, self._stiffness = equations, self._stiffness or self._largest_diagonal(equations, guesses[0])
        self._solution, self._failures = guesses[0].copy(), dict[int, str]()
        self._scale: Floats | None = None
        if len(guesses) > 1:
            norms = self._norms(*(equations.residual(guess, self._stiffness) for guess in guesses))
            self._solution = np.choose(np.nan_to_num(norms, nan=np.inf).argmin(axis=0), guesses)
            self._scale = norms[0]
        self._attempt(wanted)
        del self._equations  # which would keep a finished tile alive
        reasons = {lane: f"{self.library}: {reason}" for lane, reason in self._failures.items()}
        return np.where(equations.group.free, self._solution, equations.target), reasons

    @abstractmethod
    def _attempt(self, wanted: Flags) -> None:
        """Bring these lanes of `_solution` to the solution of `_equations`, or put them into `_failures`."""

    def _search_line(self, state: Floats, change: Floats, residual: Floats, unsolved: Flags) -> Floats:
        """Each lane's share of Newton's `change`: all of it, unless that passes far over the least energy on its line.

        The residual's component along the line is the energy's slope there.
        """

        def slope(forces: Floats) -> Floats:
            return np.asarray(self._model.parts.sum(np.einsum("ncl,ncl->l", forces, change)))

        first, shares = slope(residual), np.ones(self._lanes)
        spreads = self._norms(np.where(self._equations.group.free, 0.0, change))[0] > _HELD * self._norms(change)[0]
        for _ in range(_SEARCHES):
            found = slope(self._equations.residual(state + shares * change, self._stiffness))
            too_far = unsolved & (~np.isfinite(found) | (~spreads & (first < 0) & (found > -_OVERSHOOT * first)))
            if not too_far.any():
                break
            shares[too_far] *= np.clip(np.nan_to_num(first / (first - found)), *_SHRINK)[too_far]
        return shares

    def _largest_diagonal(self, equations: StepResidual, state: Floats) -> float:
        diagonal = np.abs(equations.jacobian(state)[:, self._model.pattern.diagonal])
        return self._model.parts.max(float(diagonal[np.isfinite(diagonal)].max(initial=0.0))) or 1.0

    def _norms(self, *arrays: Floats) -> Floats:
        """(arrays, lanes)."""
        return np.sqrt(self._model.parts.sum(np.array([np.einsum("ncl,ncl->l", each, each) for each in arrays])))
