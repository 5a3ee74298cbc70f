"""Checks of the values that a model's constants take over the uncertain parameters."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.errors import InputError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.schema import Study


def require_positive(study: Study, key: str, constant: Expression, batch: Batch) -> None:
    values = batch.of(constant)
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))).size:
        raise InputError(
            f"{study.source}: {key}: must be positive, but is {values[bad[0]]:.6g} at {batch.describe(bad[0])}. "
            "Narrow the parameter's range, or give it a distribution that stays positive, such as lognormal."
        )
