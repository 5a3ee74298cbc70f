"""Solving (s - J) x = r in each lane, for a shift s and the Jacobian J of all the fields' rates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.jacobian import whole_pattern

Solve: TypeAlias = Callable[[Any], Any]

_HELD_ENTRIES = 4_000_000  # of the factors of all lanes that are solved together
_FILL = 10  # the usual growth of a sparse matrix in its factors


class ShiftedSystems(ABC):
    """Each lane has its own factors, so that no lane's rounding depends on another."""

    most_lanes: int

    def __init__(self, model: Model) -> None:
        self._model = model

    def factor(self, jacobians: Floats, shifts: Sequence[Any]) -> list[Solve]:
        """A solver for each array of shifts (lanes,). Collective over the mesh parts, as the solvers are."""
        jacobians = self._model.parts.concatenate(jacobians, axis=1)
        return [self._for_fields(self._factor(jacobians, shift**self._model.order), shift) for shift in shifts]

    def _for_fields(self, solve: Solve, shift: Any) -> Solve:
        def second_order(rates: Any) -> Any:
            """The velocity is eliminated, which leaves the square of the shift."""
            displacement = solve(rates[1] + shift * rates[0])
            return np.array([displacement, shift * displacement - rates[0]])

        return second_order if self._model.order == 2 else lambda rates: solve(rates[0])[None]

    @abstractmethod
    def _factor(self, jacobians: Floats, shift: Any) -> Solve:
        """The solver for one field, (owned, components, lanes). It gives NaN in a lane whose matrix is singular."""


class _DenseSystems(ShiftedSystems):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.most_lanes = max(1, _HELD_ENTRIES // len(model.components) ** 2)

    def _factor(self, jacobians: Floats, shift: Any) -> Solve:
        matrices = shift[:, None, None] * np.eye(jacobians.shape[-1]) - jacobians[:, 0]
        try:
            inverses = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            inverses = np.full_like(matrices, np.nan)
            for inverse, matrix in zip(inverses, matrices, strict=True):
                with suppress(np.linalg.LinAlgError):
                    inverse[...] = np.linalg.inv(matrix)
        return lambda rates: (inverses @ np.ascontiguousarray(rates.T)).T if rates.size else rates


class _SparseSystems(ShiftedSystems):
    """Every mesh part factors the whole matrix, in the order of the whole domain's nodes."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        size, own = len(model.components), np.arange(len(model.components))
        rows, columns = (nodes[:, None, None] * size for nodes in whole_pattern(model))
        rows, columns = (each.ravel() for each in np.broadcast_arrays(rows + own[:, None], columns + own))
        self._order = np.lexsort((rows, columns))
        self._rows = rows[self._order].astype(np.int32)
        self._starts = np.searchsorted(columns[self._order], np.arange(model.total * size + 1)).astype(np.int32)
        self._diagonal = np.flatnonzero((rows == columns)[self._order])
        self._mine = model.region.part.nodes[: model.owned]
        self._places = np.argsort(model.parts.concatenate(self._mine))
        self.most_lanes = max(1, _HELD_ENTRIES // (_FILL * len(rows)))

    def _factor(self, jacobians: Floats, shift: Any) -> Solve:
        factors = [self._factor_one(jacobian, each) for jacobian, each in zip(jacobians, shift, strict=True)]

        def solve(rates: Any) -> Any:
            whole = np.moveaxis(self._model.parts.concatenate(rates)[self._places], -1, 0)
            found = [solve_one(each.ravel()) for solve_one, each in zip(factors, whole, strict=True)]
            return np.moveaxis(np.reshape(found, whole.shape), 0, -1)[self._mine]

        return solve

    def _factor_one(self, jacobian: Floats, shift: Any) -> Solve:
        from scipy.sparse.linalg import splu  # slow to import, and most studies are not stiff

        values = -jacobian.ravel()[self._order].astype(type(shift))
        values[self._diagonal] += shift
        try:
            return splu(scipy.sparse.csc_matrix((values, self._rows, self._starts)), permc_spec="MMD_AT_PLUS_A").solve
        except RuntimeError:
            return lambda rates: rates * np.nan


def shifted_systems(model: Model) -> ShiftedSystems:
    """Collective over the mesh parts."""
    return _SparseSystems(model) if model.spatial else _DenseSystems(model)
