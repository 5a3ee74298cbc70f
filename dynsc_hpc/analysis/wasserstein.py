"""The exact 1-Wasserstein distance between two clouds of samples."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats

_OPTIMAL = 1
_RESOLVED = 1e-2


def wasserstein(a: Floats, b: Floats, iterations: int = 10**8) -> float:
    """For clouds (samples, dimensions) of one size, with Euclidean cost. NaN if the solve did not converge."""
    # The solver alone: ot.emd2 adds more overhead than a small problem's whole cost.
    from ot.lp.emd_wrap import emd_c
    from scipy.spatial.distance import cdist  # ot.dist expands the square, which leaves a floor near 1e-7

    total = float(np.linalg.norm(a - b, axis=1).sum())  # of the plan that pairs the samples in order
    costs, ones = cdist(a, b), np.ones(len(a))
    while total > 0:
        # No best plan has a move that costs more than a known plan does altogether. Capping the costs there
        # changes nothing, but lets the solver's fixed tolerance resolve clouds that nearly coincide.
        cap = min(2 * total, costs.max())
        plan, *_, status = emd_c(ones, ones, np.minimum(costs / cap, 1.0), iterations, 1)
        if status != _OPTIMAL:
            return np.nan
        total = float(np.vdot(plan, costs))
        if total > _RESOLVED * cap:
            break
    return total / len(a)
