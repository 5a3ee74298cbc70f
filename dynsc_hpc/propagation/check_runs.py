"""Check runs: exact runs off the grid, on which surrogates are judged. No surrogate learns from them."""

from __future__ import annotations

import math

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.study.schema import Study
from dynsc_hpc.uncertainty import designs
from dynsc_hpc.uncertainty.space import ParameterSpace

_MOST_CHEAP, _MOST_SPATIAL, _MOST_COSTLY, _FEWEST = 32, 16, 4, 3
_WITH_CORNERS = 8  # from so many check runs on, a quarter lie in corners of the box


def exact_budget(study: Study, runs: int) -> float:
    """The exact runs that a study may spend beyond the `runs` of its grid."""
    asked = study.accuracy.max_exact
    return math.inf if asked == "all" else 2 * runs if asked is None else int(asked)


def check_count(study: Study, runs: int) -> int:
    """How many check runs to make, if any is needed. Most of a finite budget is left for the samples."""
    budget = exact_budget(study, runs)
    if study.solver and study.solver.runs:  # no sample can be solved on demand
        return int(min(budget, _MOST_SPATIAL))
    cheap = study.model.runs_are_cheap and study.solver is None
    most = _MOST_COSTLY if not cheap else _MOST_SPATIAL if study.model.spatial else _MOST_CHEAP
    return int(min(most, budget, max(_FEWEST, budget / 4)))


def typical_count(count: int) -> int:
    """How many of the check runs, from the first, stand for the samples. The rest show only the worst case."""
    return count - count // 4 if count >= _WITH_CORNERS else count


def check_points(space: ParameterSpace, count: int) -> Floats:
    """(count, P): points that are spread as the samples are, then corners where a sample could lie."""
    if not count:
        return np.empty((0, len(space.names)))
    corners = count - typical_count(count)
    unit = np.where(designs.latin_hypercube(corners, len(space.names), seed=0) < 0.5, 0.02, 0.98)
    return np.vstack([space.typical(typical_count(count)), space.from_unit(unit)])
