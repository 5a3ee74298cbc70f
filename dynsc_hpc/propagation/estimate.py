"""The estimate of Dynamics SC's average error, from no exact sample."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.shared_file import SharedFile

_SAMPLES = 512  # enough for a mean
_ROUND_OFF = 2e-16


def write_estimate(context: JobContext, result: SharedFile, correction: Correction) -> None:
    """The error of the fit and that of the grid, against the largest run. Collective.

    It is NaN where the grid's part is unknown, or where some runs could not show a term.
    """
    surrogate, groups = correction.surrogate, context.ranks.groups
    weights = surrogate.weigh(context.space.samples[:_SAMPLES])
    mine = range(len(context.saved_steps))[groups.share(len(context.saved_steps))]
    for name in context.model.fields:
        defects = (correction.defect(index, name) for index in mine)
        found = np.array([(defect.error(weights), defect.weight) for defect in defects]).reshape(-1, 2)
        fit, applied = groups.concatenate(found).T
        scale = result.read(f"surrogate/size/{name}").max() or 1.0
        estimate = np.hypot(fit / scale, _ROUND_OFF) + result.read(f"surrogate/grid_error/{name}") / scale
        if surrogate.latest.fit.undetermined:
            estimate[1:] = np.nan
        for group, values in {
            "estimates": estimate,
            "surrogate/fit_error": fit,
            "surrogate/correction": applied,
        }.items():
            context.io.write_once(result, f"{group}/{name}", (), values)
