"""The box of states in which a surrogate is learned from calls of the model, and the samples that leave it."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.stepping.ensemble import Ensemble

MARGIN = 0.25
_AT_REST = 1e-3  # the least width of a state's range, as a share of its size
_SLACK = 1e-5  # of the width: a state that decays to an end of its range may pass it by the surrogate's error


def widened(reached: Floats, margin: float = MARGIN) -> Floats:
    """The ranges `reached` (2, components), each widened by `margin` of its width but kept to its own sign."""
    low, high = reached
    size = np.abs(reached).max(axis=0)
    step = margin * np.maximum(high - low, _AT_REST * np.where(size > 0, size, 1.0))
    round_off = _SLACK * (high - low)
    never_negative, never_positive = (low >= -round_off) & (high > 0), (high <= round_off) & (low < 0)
    return np.array(
        [
            np.where(never_negative, np.maximum(low - step, 0.0), low - step),
            np.where(never_positive, np.minimum(high + step, 0.0), high + step),
        ]
    )


def overshoot(reached: Floats, region: Floats) -> Flags:
    """Whether each run has passed each side of `region`: (2, runs, components), as `reached` is."""
    slack = _SLACK * (region[1] - region[0])
    return np.array([reached[0] < region[0] - slack, reached[1] > region[1] + slack])


def outside_region(ensemble: Ensemble, region: Floats) -> Flags:
    """Which runs of an ensemble that tracks its range have left `region`. Collective over the mesh parts."""
    here = overshoot(ensemble.ranges(), region).any(axis=(0, 2))
    return ensemble.model.parts.max(np.array(here, np.uint8)).astype(bool)
