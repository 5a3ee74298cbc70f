"""The moments of samples that are combinations of a few shapes, without holding the samples themselves."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.cache import kernel

_SAMPLES_AT_ONCE, _COLUMNS_AT_ONCE = 128, 256  # their values stay in the processor's cache


@kernel
def _take_in(deviations: Floats, squares: Floats, low: Floats, high: Floats) -> None:
    for sample in range(len(deviations)):
        row = deviations[sample]
        for i in range(len(row)):
            squares[i] += row[i] * row[i]
            low[i] = row[i] if row[i] < low[i] else low[i]
            high[i] = row[i] if row[i] > high[i] else high[i]


def describe_product(amounts: Floats, shapes: Floats) -> Floats:
    """For the rows of `amounts @ shapes`: the mean, the sum of squared deviations, the least and the greatest."""
    mean = amounts[0] + (amounts - amounts[0]).mean(axis=0)  # so that equal samples have no spread
    amounts, out = amounts - mean, np.zeros((4, shapes.shape[1]))
    for first in range(0, shapes.shape[1], _COLUMNS_AT_ONCE):
        columns = slice(first, first + _COLUMNS_AT_ONCE)
        some, sums = np.ascontiguousarray(shapes[:, columns]), [row[columns] for row in out[1:]]
        for start in range(0, len(amounts), _SAMPLES_AT_ONCE):
            _take_in(amounts[start : start + _SAMPLES_AT_ONCE] @ some, *sums)
    out[0] = mean @ shapes
    out[2:] += out[0]
    return out
