"""A grid on which the rates are interpolated to round-off. It takes calls of the model, and no further run."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.surrogates.sindy.model_calls import ModelCalls
from dynsc_hpc.uncertainty.refinement import refine
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

_ROUND_OFF = 2e-14


def coefficient_grid(calls: ModelCalls, grid: SparseGrid, probes: Floats, states: Floats, most: int) -> SparseGrid:
    """`grid`, refined until it gives the rates at the parameter points `probes`, or has `most` points."""
    exact, values = calls.rates(probes, states), calls.rates(grid.points, states)
    scales = calls.norms(exact).max(axis=0)

    def sizes(differences: Floats) -> Floats:
        return (calls.norms(differences) / np.where(scales > 0, scales, 1.0)).max(axis=1)

    while sizes(np.tensordot(grid.weights(probes), values, axes=1) - exact).max() > _ROUND_OFF:
        surpluses = sizes(np.tensordot(grid.surpluses(), values, axes=1))
        finer = refine(grid, surpluses, _ROUND_OFF / 2, most)
        if finer == grid and len(grid.points) < most // 4:  # a product of parameters that are centred on zero hides
            finer = refine(grid, np.ones(len(surpluses)), 0.0, most)
        if finer == grid:
            break
        grid, values = finer, np.concatenate([values, calls.rates(finer.points[len(values) :], states)])
    return grid
