"""Chebyshev series of a function of one variable on [-1, 1], from its values at Chebyshev's points."""

from __future__ import annotations

from functools import cache

import numpy as np

from dynsc_hpc.arrays import Floats, Ints


@cache
def chebyshev_points(count: int) -> Floats:
    """The roots of T_count, in rising order. Neither end of the interval is among them."""
    return np.sin(np.pi * np.arange(1 - count, count, 2) / (2 * count))


@cache
def to_coefficients(count: int) -> Floats:
    """`values @ to_coefficients(count)` are the coefficients of T_0, T_1, ..., from the values at the points."""
    angles = np.outer(np.arange(2 * count - 1, 0, -2), np.arange(count)) % (4 * count)  # reduced as integers
    matrix = np.cos(np.pi * angles / (2 * count)) * (2 / count)
    matrix[:, 0] /= 2
    return matrix


def needed_degree(values: Floats, tolerance: Floats | float) -> Ints:
    """The highest degree whose coefficient passes `tolerance` on any line, from `values` (..., lines, points).

    It is the number of points if a value is not finite.
    """
    count = values.shape[-1]
    sizes = np.abs(values @ to_coefficients(count)).max(axis=-2)
    large = sizes > np.asarray(tolerance)[..., None]
    return np.where(np.isfinite(sizes).all(axis=-1), (large * np.arange(count)).max(axis=-1), count)
