"""What a finished result says of its own accuracy and cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dynsc_hpc.storage.result import Result

EXACT_FIT = 1e-9
"""A relative misfit of the rates below this is round-off: the library holds the true dynamics."""
_TOLERANCE_OF_VERSION_1 = 0.05  # above which its release warned
_TIMES_READ = 16


@dataclass(frozen=True)
class Accuracy:
    """Errors are relative, averaged over the samples, and the largest over time and over states and quantities."""

    tolerance: float
    met: bool
    error: float
    """Of the answer, in which some samples may be exact runs. NaN if it is unknown."""
    surrogate_error: float
    """Of the surrogate alone, or the part of that which is known."""
    state_sc_error: float
    round_off: bool
    """Whether the surrogate's rates equal the model's to round-off."""
    checked: bool
    """Whether the estimates come from check runs."""
    samples: int
    solved: int
    extrapolated: int
    run_seconds: float
    """What one exact run would take in a Monte Carlo study. NaN if that is unknown."""

    @classmethod
    def of(cls, result: Result) -> Accuracy:
        """For a result that used a surrogate."""
        attributes, field = result.file.attrs, result.fields[0]
        solved, extrapolated = (
            int(result[name][()].sum()) if name in result else 0 for name in ("solved_exactly", "extrapolated")
        )
        rest = len(result.failed), solved, extrapolated, float(result["cost"].attrs.get("run_seconds", math.nan))
        if "accuracy_met" not in attributes:  # format version 1
            error, scale = float(result[f"estimates/{field}"][()].max()), result[f"surrogate/size/{field}"][()].max()
            known = float(result[f"surrogate/fit_error/{field}"][()].max() / (scale or 1.0))
            exact = (
                result["surrogate/misfits"][-1] <= EXACT_FIT and not result[f"surrogate/grid_error/{field}"][()].any()
            )
            limit = _TOLERANCE_OF_VERSION_1
            return cls(limit, error <= limit, error, known, math.nan, bool(exact), False, *rest)
        return cls(
            result.study.accuracy.tolerance,
            bool(attributes["accuracy_met"]),
            float(attributes["estimated_error"]),
            float(attributes["surrogate_error"]),
            float(attributes["state_sc_error"]),
            bool(attributes["matches_to_round_off"]),
            "checks/made" in result and bool(result["checks/made"][()].all()),
            *rest,
        )


def sampling_error(result: Result, field: str) -> float:
    """The standard error of a field's mean at its largest, against the field's largest norm, as the estimates are."""
    spread, count = result[f"statistics/dynamics_sc/{field}/std"], int((~result.failed).sum())
    times = np.unique(np.linspace(0, len(spread) - 1, _TIMES_READ).round().astype(int))
    largest = max(float(np.linalg.norm(spread[index])) for index in times)
    return largest / math.sqrt(max(count, 1)) / (result[f"surrogate/size/{field}"][()].max() or 1.0)
