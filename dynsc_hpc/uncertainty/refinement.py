"""Dimension-adaptive refinement: a grid grows only in the directions where its surpluses are large."""

from __future__ import annotations

import math

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.uncertainty import levels
from dynsc_hpc.uncertainty.levels import MAX_POINTS, LevelIndex
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid


def refine(grid: SparseGrid, sizes: Floats, tolerance: float, max_runs: int) -> SparseGrid:
    """One step, given the relative size (J,) of each point's surplus. An equal grid means the end."""
    room = min(max_runs, MAX_POINTS) - len(grid.points)
    indices = list(grid.indices)
    for index in _wanted(grid, sizes, tolerance):
        if (runs := math.prod(levels.shape(index))) <= room:
            indices.append(index)
            room -= runs
    return SparseGrid(grid.box, indices)


def unresolved(grid: SparseGrid, sizes: Floats, tolerance: float) -> bool:
    """Whether the grid would grow if runs were free."""
    return bool(_wanted(grid, sizes, tolerance))


def _wanted(grid: SparseGrid, sizes: Floats, tolerance: float) -> list[LevelIndex]:
    """The new indices whose backward neighbours are all above the tolerance, most promising first."""
    sizes = np.where(np.isnan(sizes), np.inf, sizes)  # an unknown surplus is not a small one
    largest = {index: float(sizes[grid.rows(index)].max()) for index in grid.indices}
    largest[grid.indices[0]] = math.inf  # the centre's surplus is its value, which says nothing of change
    varying = np.flatnonzero(grid.box[:, 0] < grid.box[:, 1]).tolist()
    promise = {
        forward: min(largest.get(lower, -math.inf) for lower in levels.backward(forward))
        for index in grid.indices
        if largest[index] > tolerance
        for axis in varying
        if (forward := levels.moved(index, axis, index[axis] + 1)) not in largest
    }
    return sorted((index for index in promise if promise[index] > tolerance), key=lambda index: -promise[index])
