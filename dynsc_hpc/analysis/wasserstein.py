"""The 1-Wasserstein distance between two clouds of samples."""

from __future__ import annotations

import warnings

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.uncertainty import designs

MOST_SAMPLES = 1024
"""A solve's memory grows with the square of the samples, and its time faster. Past this many, a subsample is used."""
_OPTIMAL = 1
_RESOLVED = 1e-2


def _best_plan(costs: Floats, iterations: int) -> Floats | None:
    """The cheapest transport between two sets of unit masses, or None if the solve did not converge."""
    ones = np.ones(len(costs))
    try:  # POT's solver alone, which is internal: its public function adds more than a small problem's whole cost
        from ot.lp.emd_wrap import emd_c

        plan, _, _, _, status = emd_c(ones, ones, costs, iterations, 1)
    except (ImportError, TypeError, ValueError):
        import ot

        with warnings.catch_warnings(action="ignore"):
            plan, log = ot.emd(ones, ones, costs, iterations, log=True)
        status = log["result_code"]
    return plan if status == _OPTIMAL else None


def wasserstein(a: Floats, b: Floats, iterations: int = 10**8) -> float:
    """For clouds (samples, dimensions) of one size, with Euclidean cost. NaN if the solve did not converge.

    It is exact up to `MOST_SAMPLES`. Of larger clouds it takes the same random rows from both.
    """
    from scipy.spatial.distance import cdist  # ot.dist expands the square, which leaves a floor near 1e-7

    if len(a) > MOST_SAMPLES:
        rows = designs.random(len(a), 1, seed=0)[:, 0].argpartition(MOST_SAMPLES)[:MOST_SAMPLES]
        a, b = a[np.sort(rows)], b[np.sort(rows)]
    total = float(np.linalg.norm(a - b, axis=1).sum())  # of the plan that pairs the samples in order
    costs = cdist(a, b)
    while total > 0:
        # No best plan has a move that costs more than a known plan does altogether. Capping the costs there
        # changes nothing, but lets the solver's fixed tolerance resolve clouds that nearly coincide.
        cap = min(2 * total, costs.max())
        if (plan := _best_plan(np.minimum(costs / cap, 1.0), iterations)) is None:
            return np.nan
        total = float(np.vdot(plan, costs))
        if total > _RESOLVED * cap:
            break
    return total / len(a)
