"""The moments of samples that are combinations of a few shapes, without holding the samples themselves."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.cache import inlined, kernel
from dynsc_hpc.kernels.lanes import greater, lesser, load, store
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import aligned, zeros

_SAMPLES, _COLUMNS = 4, 2 * VECTOR
"""So many values are made at once, in registers."""


@inlined
def _add_times(pair: Any, factor: float, other: Any) -> Any:
    return pair[0] + factor * other[0], pair[1] + factor * other[1]


@inlined
def _take_in(sums: Floats, at: int, a: Any, b: Any, c: Any, d: Any) -> None:
    """`sums` has the squares, the least and the greatest, `_COLUMNS` apart."""
    store(sums, at, load(sums, at, VECTOR) + ((a * a + b * b) + (c * c + d * d)))
    store(sums, at + _COLUMNS, lesser(load(sums, at + _COLUMNS, VECTOR), lesser(lesser(a, b), lesser(c, d))))
    at += 2 * _COLUMNS
    store(sums, at, greater(load(sums, at, VECTOR), greater(greater(a, b), greater(c, d))))


@kernel
def _describe(amounts: Floats, shapes: Floats, sums: Floats, nothing: Floats) -> None:
    """`amounts` is (groups, k, `_SAMPLES`), `shapes` (panels, k, `_COLUMNS`), and `sums` (panels, 3, `_COLUMNS`)."""
    count, zero = shapes.shape[1], load(nothing, 0, VECTOR)
    for panel in range(len(shapes)):
        for group in range(len(amounts)):
            a = b = c = d = zero, zero
            for k in range(count):
                at, entry = (panel * count + k) * _COLUMNS, (group * count + k) * _SAMPLES
                row = load(shapes, at, VECTOR), load(shapes, at + VECTOR, VECTOR)
                a = _add_times(a, load(amounts, entry, 1), row)
                b = _add_times(b, load(amounts, entry + 1, 1), row)
                c = _add_times(c, load(amounts, entry + 2, 1), row)
                d = _add_times(d, load(amounts, entry + 3, 1), row)
            _take_in(sums, 3 * panel * _COLUMNS, a[0], b[0], c[0], d[0])
            _take_in(sums, 3 * panel * _COLUMNS + VECTOR, a[1], b[1], c[1], d[1])


def _in_panels(rows: Floats, width: int) -> Floats:
    """From (k, n) to (panels, k, width), filled up with zeros."""
    return aligned(np.pad(rows, ((0, 0), (0, -rows.shape[1] % width))).reshape(len(rows), -1, width).swapaxes(0, 1))


def describe_product(amounts: Floats, shapes: Floats) -> Floats:
    """For the rows of `amounts @ shapes`: the mean, the sum of squared deviations, the least and the greatest."""
    mean = amounts[0] + (amounts - amounts[0]).mean(axis=0)  # so that equal samples have no spread
    panels, out = _in_panels(shapes, _COLUMNS), np.empty((4, shapes.shape[1]))
    sums = zeros(len(panels), 3, _COLUMNS)  # a deviation of zero changes none of them
    _describe(_in_panels((amounts - mean).T, _SAMPLES), panels, sums, zeros(VECTOR))
    out[0], out[1:] = mean @ shapes, sums.swapaxes(0, 1).reshape(3, -1)[:, : shapes.shape[1]]
    out[2:] += out[0]
    return out
