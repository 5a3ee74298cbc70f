"""Noise in a saved series: how large it is, and local polynomial fits that see through it.

A derivative by differences multiplies noise by about one over the time step. With 1% of noise, that can be as large
as the derivative itself. So a noisy series is fitted, around each time, by a polynomial over many times, and its
values and derivatives are that polynomial's.
"""

from __future__ import annotations

import math

import numpy as np

from dynsc_hpc.arrays import Floats, Ints

STENCIL = 7
"""The coefficients of each local polynomial. Over so many times, it passes through every value."""
_WIDEST = 2001
_WIDTH_RATIO = 1.4
_TRIED_ROWS = 60
_BIASED = 2.5  # times the variance that noise gives
_NEAREST = 61
_MISSES = 3
_FEWEST_TIMES = 3 * STENCIL
_MEDIAN_TO_DEVIATION = 1.4826  # for a normal distribution
_LEVELLED = 1.5  # the differences of a smooth series shrink by more than this, two orders further on
_LARGEST_SHARE = 0.17  # of a series' spread; differences as large as that are motion that the times do not resolve


def polynomial_weights(offsets: Floats, order: int) -> Floats:
    """The weights that give a series' derivative of this `order` at offset 0, from its values at `offsets`."""
    reach = np.abs(offsets).max()
    powers = np.vander(offsets / reach, min(STENCIL, len(offsets)), increasing=True)
    if len(offsets) <= STENCIL:
        fit = np.linalg.inv(powers)
    else:
        taper = 1 - (offsets / reach * len(offsets) / (len(offsets) + 2)) ** 2  # far times count less
        fit = np.linalg.pinv(powers * taper[:, None]) * taper
    return fit[order] * math.factorial(order) / reach**order


def _differences(times: Floats, series: Floats, order: int) -> Floats:
    """The sizes of the divided differences of this `order`, scaled so that pure noise keeps its standard deviation."""
    windows = np.lib.stride_tricks.sliding_window_view(times, order + 1)
    gaps = (windows[:, :, None] - windows[:, None, :]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    values = np.lib.stride_tricks.sliding_window_view(series, order + 1, axis=0)
    return np.abs(np.einsum("tk,t...k->t...", weights, values - values[..., :1]))


def noise_level(times: Floats, series: Floats) -> Floats:
    """The standard deviation of the noise in `series` (times, ...) at each time, or 0 where none shows.

    Noise often grows with the signal, so it is taken over the nearest times. A median is not misled by a jump.
    """
    if len(times) < _FEWEST_TIMES:
        return np.zeros(series.shape)
    from scipy.ndimage import median_filter

    lower, higher = (_differences(times, series, order) for order in (STENCIL - 1, STENCIL + 1))
    typical = np.median(higher, axis=0)
    is_noise = (np.median(lower, axis=0) < _LEVELLED * typical) & (typical < _LARGEST_SHARE * series.std(axis=0))
    local = median_filter(higher, size=(min(_NEAREST, len(higher)), *[1] * (series.ndim - 1)), mode="reflect")
    centres = np.clip(np.arange(len(times)) - (STENCIL + 1) // 2, 0, len(local) - 1)
    return _MEDIAN_TO_DEVIATION * local[centres] * is_noise


def best_width(times: Floats, series: Floats, noise: Floats) -> int:
    """How many times each polynomial should span, for `series` with this `noise`, both (times, nodes).

    A wider fit has less noise and more bias. The width grows until the fit's slope moves by more than noise explains
    (Lepski's rule), several times in a row.
    """
    rows = np.linspace(0, len(times) - 1, _TRIED_ROWS + 2)[1:-1].astype(int)
    best = width = STENCIL
    slopes, misses = _slope_weights(times, rows, width), 0
    while misses < _MISSES and (width := int(width * _WIDTH_RATIO) | 1) <= min(_WIDEST, len(times)):
        changes = (wider := _slope_weights(times, rows, width)) - slopes
        moved, explained = ((changes @ (series - series[0])) ** 2).sum(), (changes**2 @ noise**2).sum()
        best, misses = (width, 0) if moved <= _BIASED * explained else (best, misses + 1)
        slopes = wider
    return best


def window_start(row: int, width: int, count: int) -> int:
    """The first of the `width` times around `row`, in a series of `count`."""
    return min(max(row - width // 2, 0), count - width)


def _slope_weights(times: Floats, rows: Ints, width: int) -> Floats:
    """(rows, times): the matrix that takes a series to its local polynomials' slopes."""
    weights = np.zeros((len(rows), len(times)))
    for out, row in zip(weights, rows, strict=True):
        window = slice(first := window_start(row, width, len(times)), first + width)
        out[window] = polynomial_weights(times[window] - times[row], 1)
    return weights
