"""Sparse grids of collocation nodes, and polynomial interpolation on them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.study.schema import Study
from dynsc_hpc.uncertainty import clenshaw_curtis, levels
from dynsc_hpc.uncertainty.levels import MAX_POINTS, LevelIndex

_TILE = 2**21  # weights worked on at once


class SparseGrid:
    """Nested Clenshaw-Curtis nodes in `box` (P, 2), for a downward-closed set of level indices.

    Each index adds the points that no lower index has, so appending indices only appends points.
    """

    def __init__(self, box: ArrayLike, indices: Iterable[Sequence[int]]) -> None:
        self._box = np.array(box, dtype=float).reshape(-1, 2)
        self._indices = tuple(tuple(int(level) for level in index) for index in indices)
        self._rows: dict[LevelIndex, slice] = {}
        positions: list[tuple[int, ...]] = []
        for index in self._indices:
            if index in self._rows or len(index) != len(self._box) or min(index, default=0) < 0:
                raise ValueError(f"the index {index} is repeated, or is not a level for each parameter")
            if not all(lower in self._rows for lower in levels.backward(index)):
                raise ValueError(f"the index {index} must come after every index below it")
            start = len(positions)
            positions.extend(itertools.product(*map(clenshaw_curtis.added, index)))
            self._rows[index] = slice(start, len(positions))
        self._tops = [max(column) for column in zip(*self._indices, strict=True)]
        self._nodes = [
            clenshaw_curtis.nodes(low, high, top) for (low, high), top in zip(self._box, self._tops, strict=True)
        ]
        self._positions = np.array(positions, dtype=int)  # (J, P): each point's place in `_nodes`
        self._points = np.empty(self._positions.shape)
        for axis, nodes in enumerate(self._nodes):
            self._points[:, axis] = nodes[self._positions[:, axis]]
        self._box.flags.writeable = self._points.flags.writeable = False

    @classmethod
    def of(cls, study: Study, box: Floats) -> SparseGrid:
        """The grid that a study asks for, or the level-1 grid that its adaptive refinement starts from."""
        settings = study.grid
        kind, asked = (settings.kind, settings.level) if settings.tolerance is None else ("smolyak", 1)
        tops = [
            0 if low == high else asked if isinstance(asked, int) else asked.get(name, 1)
            for name, (low, high) in zip(study.parameters, box, strict=True)
        ]
        size = levels.count_points(kind, tops)
        if size is None or size > MAX_POINTS:
            amount = "too many" if size is None else f"{size:,}" if size < 10**30 else f"{Decimal(size):.2e}"
            raise InputError(
                f"{study.source}: grid.level: a {kind} grid of level {max(tops)} in {np.count_nonzero(tops)} "
                f"dimensions has {amount} points, each an exact run; the limit is {MAX_POINTS:,}. "
                "Lower the level, or set grid.tolerance to refine only where it is needed."
            )
        if settings.tolerance is not None and size > settings.max_runs:
            raise InputError(
                f"{study.source}: grid.max_runs is {settings.max_runs}, but refinement starts from the "
                f"level-1 grid of {size} runs. Raise it to {size} or more."
            )
        return cls(box, levels.indices(kind, tops))

    @property
    def box(self) -> Floats:
        """(P, 2): each parameter's lowest and highest value."""
        return self._box

    @property
    def indices(self) -> tuple[LevelIndex, ...]:
        return self._indices

    @property
    def points(self) -> Floats:
        """(J, P): the collocation nodes, centre first, in the order of `indices`."""
        return self._points

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SparseGrid) and self.indices == other.indices and np.array_equal(self.box, other.box)

    def rows(self, index: Sequence[int]) -> slice:
        """The points that an index adds."""
        return self._rows[tuple(index)]

    def weights(self, points: Floats) -> Floats:
        """(n, J): `weights @ values` interpolates values (J, ...) at the nodes to `points` (n, P)."""
        points = np.asarray(points, dtype=float)
        weights = np.empty((len(points), len(self.points)))
        step = max(_TILE // len(self.points), 256)
        for start in range(0, len(points), step):
            tile = slice(start, start + step)
            weights[tile] = self._to_nodal(self._hierarchical_basis(points[tile])).T
        # At a node, the sums above leave round-off where a sample should be that node's run exactly.
        on_lines = np.ones(len(points), dtype=bool)
        for axis, nodes in enumerate(self._nodes):
            on_lines &= np.isin(points[:, axis], nodes)
        for row in np.flatnonzero(on_lines):
            if (same := (self.points == points[row]).all(axis=1)).any():
                weights[row] = np.arange(len(same)) == same.argmax()
        return weights

    def surpluses(self) -> Floats:
        """(J, J): `surpluses @ values` is each node's value less what the indices below it predict there."""
        return self._to_nodal(np.eye(len(self.points))).T

    def _hierarchical_basis(self, points: Floats) -> Floats:
        """(J, n): for each node, the product of its Lagrange polynomials on the levels that add it."""
        basis = np.ones((len(self.points), len(points)))
        for axis, top in enumerate(self._tops):
            factors = np.concatenate(
                [
                    self._lagrange(axis, level, points[:, axis])[clenshaw_curtis.added(level).start :]
                    for level in range(top + 1)
                ]
            )
            off_centre = np.flatnonzero(self._positions[:, axis])
            basis[off_centre] *= factors[self._positions[off_centre, axis]]
        return basis

    def _to_nodal(self, weights: Floats) -> Floats:
        """Turn weights on surpluses (J, n) into weights on values, in place and one parameter at a time.

        A surplus is a value less the coarser rule's interpolant, so its weight is taken off the coarser
        nodes. Coarse indices come first, so each is read before a finer one changes it.
        """
        for axis, nodes in enumerate(self._nodes):
            coarser = {
                level: self._lagrange(axis, level - 1, nodes[clenshaw_curtis.added(level)])
                for level in range(1, self._tops[axis] + 1)
            }
            for index in self.indices:
                if level := index[axis]:
                    lines = math.prod(levels.shape(index[:axis]))
                    own = weights[self._rows[index]].reshape(lines, coarser[level].shape[1], -1)
                    for lower in range(level):
                        share = coarser[level][clenshaw_curtis.added(lower)] @ own
                        weights[self._rows[levels.moved(index, axis, lower)]] -= share.reshape(-1, weights.shape[1])
        return weights

    def _lagrange(self, axis: int, level: int, x: Floats) -> Floats:
        return clenshaw_curtis.lagrange(self._nodes[axis][: clenshaw_curtis.size(level)], x)
