"""The exact 1-Wasserstein distance between two clouds of samples."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats

_OPTIMAL = 1


def wasserstein(a: Floats, b: Floats, iterations: int = 10**8) -> float:
    """For clouds (samples, dimensions) of one size, with Euclidean cost. NaN if the solve did not converge."""
    # The solver alone: ot.emd2 adds more overhead than a small problem's whole cost.
    from ot.lp.emd_wrap import emd_c
    from scipy.spatial.distance import cdist  # ot.dist expands the square, which leaves a floor near 1e-7

    paired = float(np.linalg.norm(a - b, axis=1).sum())
    if paired == 0:
        return 0.0
    # No best plan has a move that costs more than pairing the samples in order does altogether. Capping the
    # costs there changes nothing, but lets the solver's fixed tolerance resolve clouds that nearly coincide.
    costs = cdist(a, b)
    scale = min(2 * paired, costs.max())
    ones = np.ones(len(a))
    plan, *_, status = emd_c(ones, ones, np.minimum(costs / scale, 1.0), iterations, 1)
    return float(np.vdot(plan, costs)) / len(a) if status == _OPTIMAL else np.nan
