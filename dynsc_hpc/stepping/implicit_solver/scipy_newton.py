"""Newton's method with SciPy's sparse LU factors, for a machine that has no PETSc."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.implicit_solver.step_solver import StepSolver

_CONTRACTION = 0.1  # old factors serve while each iteration leaves at most this share of the residual
_SPARE_ITERATIONS = 20  # they are not tried once fewer are left
_NEARLY_SOLVED = 1e-4  # of the first residual: below it, a tiny change by old factors also means convergence
_PIVOT_THRESHOLD = 0.01  # diagonal pivots keep the ordering, and so the factors small


class ScipyNewton(StepSolver):
    """The lanes are blocks of one matrix. Factors are kept, from step to step and run to run, while they converge.

    On several mesh parts, each gathers the whole matrix and factors it.
    """

    library = "SciPy"

    def __init__(self, model: Model, lanes: int) -> None:
        super().__init__(model, lanes)
        pattern, size = model.pattern, len(model.components)
        self._size = model.total * size
        """The unknowns of one lane, in the mesh file's order."""
        local = model.region.part.nodes[:, None] * size + np.arange(size)
        rows, columns = np.broadcast_arrays(local[pattern.rows, :, None], local[pattern.columns, None])
        self._own = local[: model.owned]
        self._all = model.parts.concatenate(self._own)
        held = model.parts.concatenate(self._own[~model.free])
        rows, columns = (model.parts.concatenate(each.ravel()) for each in (rows, columns))
        places = scipy.sparse.csc_matrix((np.arange(len(rows)), (rows, columns)), (self._size, self._size))
        self._order, self._rows, self._first = places.data, places.indices, places.indptr
        columns = columns[self._order]
        self._diagonal = self._rows == columns
        self._held_row, self._held_column = np.isin(self._rows, held), np.isin(columns, held)
        self._factors: Any = None
        self._made_for: tuple[float, Flags] = (np.nan, np.zeros(lanes, bool))
        self.builds = 0

    def _matrix(self, values: Floats) -> scipy.sparse.csc_matrix:
        """From each lane's entries, (lanes, entries)."""
        lane, count = np.arange(len(values))[:, None], values.shape[1]
        first = np.append(self._first[:-1] + count * lane, values.size)
        shape = (len(values) * self._size,) * 2
        matrix = scipy.sparse.csc_matrix(
            (values.ravel(), (self._rows + self._size * lane).ravel(), first), shape, copy=True
        )
        matrix.eliminate_zeros()
        return matrix

    def _factor(self, values: Floats) -> Any:
        """None if the matrix is singular."""
        from scipy.sparse.linalg import splu  # slow to import, and few studies need it

        try:
            return splu(self._matrix(values), "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
        except RuntimeError:
            return None

    def _refresh(self, state: Floats, unsolved: Flags) -> None:
        """Factor the Jacobian at `state`. A lane that is singular fails, and is taken out of `unsolved`."""
        jacobian = self._equations.jacobian(state).reshape(self._lanes, -1)
        values = self._model.parts.concatenate(np.ascontiguousarray(jacobian.T))[self._order].T
        self._fail(unsolved, ~np.isfinite(values).all(axis=1), "the tangent is not finite")
        values = np.where(unsolved[:, None], values, self._diagonal)
        self._coupling = self._matrix(values * (self._held_column & ~self._held_row) / self._stiffness)
        values[:, self._held_row | self._held_column] = 0.0
        values[:, self._held_row & self._diagonal] = self._stiffness
        self._factors = None  # first, so that two are never in memory at once
        if (factors := self._factor(values)) is None:
            singular = np.array([self._factor(own[None]) is None for own in values])
            self._fail(unsolved, singular, "the tangent is singular")
            factors = self._factor(np.where(singular[:, None], self._diagonal, values))
        self._factors, self._made_for = factors, (self._equations.inertia, unsolved.copy())
        self.builds += 1

    def _fail(self, unsolved: Flags, failed: Flags, reason: str) -> None:
        self._failures.update(dict.fromkeys(np.flatnonzero(unsolved & failed).tolist(), reason))
        unsolved &= ~failed

    def _change(self, residual: Floats, unsolved: Flags) -> Floats:
        whole = np.empty((self._size, self._lanes))
        whole[self._all] = self._model.parts.concatenate(np.where(unsolved, residual, 0.0))
        flat = whole.T.ravel()
        solved = self._factors.solve(flat - self._coupling @ flat)
        return np.asarray(-solved.reshape(self._lanes, -1).T[self._own])

    def _attempt(self, wanted: Flags) -> None:
        time, equations, unsolved = self._model.study.time, self._equations, wanted.copy()
        state = np.where(np.isfinite(self._solution), self._solution, 0.0)
        residual = equations.residual(state, self._stiffness)
        size = self._norms(residual)[0]
        scale, self.history = size if self._scale is None else self._scale, [size]
        refresh = self._made_for[0] != equations.inertia or bool((wanted & ~self._made_for[1]).any())
        while True:
            self._fail(unsolved, ~np.isfinite(size), "the residual is not finite")
            unsolved &= ~(size <= time.tolerance * scale)
            if not unsolved.any() or len(self.history) > time.max_iterations:
                break
            refresh |= time.max_iterations - len(self.history) < _SPARE_ITERATIONS
            if refresh:
                self._refresh(state, unsolved)
            change = self._change(residual, unsolved)
            shares = np.ones(self._lanes)
            if refresh and equations.group.has_kinks:
                shares = self._search_line(state, change, residual, unsolved)
            trial = np.where(unsolved, state + shares * change, state)
            trial_residual = equations.residual(trial, self._stiffness)
            trial_size, moved, extent = self._norms(trial_residual, change, trial)
            settled = (moved <= time.tolerance * extent) & np.isfinite(trial_size)
            settled &= refresh | (trial_size <= _NEARLY_SOLVED * scale)
            slow = unsolved & ~settled & ~(trial_size <= _CONTRACTION * size)
            if refresh or not slow.any():
                state, residual, size = trial, trial_residual, trial_size
                self.history.append(size)
                unsolved &= ~settled
            refresh = bool(slow.any())
        self._fail(unsolved, unsolved.copy(), f"{time.max_iterations} iterations were not enough")
        self._solution[..., wanted] = state[..., wanted]
