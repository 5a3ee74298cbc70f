"""Noise in a saved series: how large it is, and local polynomial fits that see through it.

A derivative by differences multiplies noise by about one over the time step. With 1% of noise, that can be as large
as the derivative itself. So a noisy series is fitted, around each time, by a polynomial over many times, and its
values and derivatives are that polynomial's.
"""

from __future__ import annotations

import math

import numpy as np

from dynsc_hpc.arrays import Floats

STENCIL = 7
"""The coefficients of each local polynomial. Over so many times, it passes through every value."""
_WIDEST = 2001
_WIDTH_RATIO = 1.4
_TRIED_ROWS = 240
_FEWEST_TIMES = 3 * STENCIL
_MEDIAN_TO_DEVIATION = 1.4826  # for a normal distribution
_LEVELLED = 1.5  # the differences of a smooth series shrink by more than this, two orders further on
_LARGEST_SHARE = 0.25  # of a series' spread; differences as large as that are motion that the times do not resolve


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


def _scatter(times: Floats, series: Floats, order: int) -> Floats:
    """The typical divided difference of this `order`, scaled so that pure noise gives its standard deviation."""
    windows = np.lib.stride_tricks.sliding_window_view(times, order + 1)
    gaps = (windows[:, :, None] - windows[:, None, :]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    values = np.lib.stride_tricks.sliding_window_view(series, order + 1, axis=0)
    differences = np.einsum("tk,t...k->t...", weights, values - values[..., :1])
    return _MEDIAN_TO_DEVIATION * np.median(np.abs(differences), axis=0)


def noise_level(times: Floats, series: Floats) -> Floats:
    """The standard deviation of the noise in `series` (times, ...), or 0 where none shows: (...)."""
    if len(times) < _FEWEST_TIMES:
        return np.zeros(series.shape[1:])
    lower, higher = _scatter(times, series, STENCIL - 1), _scatter(times, series, STENCIL + 1)
    return np.where((lower < _LEVELLED * higher) & (higher < _LARGEST_SHARE * series.std(axis=0)), higher, 0.0)


def best_width(times: Floats, series: Floats, noise: Floats) -> int:
    """How many times each polynomial should span, for `series` (times, nodes) with this `noise` (nodes,).

    It is the width with the least expected error, by Mallows's Cp: the residuals, plus twice the noise it follows.
    """
    widths = [STENCIL]
    while (width := int(widths[-1] * _WIDTH_RATIO) | 1) <= min(_WIDEST, len(times)):
        widths.append(width)
    rows = np.linspace(0, len(times) - 1, min(len(times), _TRIED_ROWS)).astype(int)
    risks = []
    for width in widths[1:]:
        risk = 0.0
        for row in rows:
            first = min(max(row - width // 2, 0), len(times) - width)
            weights = polynomial_weights(times[first : first + width] - times[row], 0)
            residual = weights @ series[first : first + width] - series[row]
            risk += float((residual**2).sum() + 2 * weights[row - first] * (noise**2).sum())
        risks.append(risk)
    return widths[1 + int(np.argmin(risks))] if risks else STENCIL
