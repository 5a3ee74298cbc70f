"""Quantiles and probabilities of exceedance, with 95% intervals that hold for any distribution.

Both leave out values that are not finite, such as those of failed samples, and give NaN where none is left.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dynsc_hpc.arrays import Floats

_TAIL = 0.025  # the chance that the truth lies beyond one end of an interval


def quantiles(values: Floats, levels: Sequence[float]) -> Floats:
    """(levels, 3, ...) from values (n, ...): the estimate, and two order statistics around the truth.

    Where n is too small for any sample to bound the quantile, that end is infinite: the 0.95 quantile
    needs 72 samples for an upper end, and the 0.99 quantile needs 368.
    """
    from scipy.special import bdtr

    finite = np.isfinite(values)
    ordered = np.sort(np.where(finite, values, np.nan), axis=0)  # NaN sorts last
    counts = finite.sum(axis=0)
    result = np.full((len(levels), 3, *values.shape[1:]), np.nan)
    for n in np.unique(counts[counts > 0]):
        for row, level in zip(result, levels, strict=True):
            position = level * (n - 1)
            before, after = ordered[int(np.floor(position))], ordered[int(np.ceil(position))]
            at_most = bdtr(np.arange(n + 1), n, level)  # the chance of so many samples below the quantile
            lower, upper = np.sum(at_most <= _TAIL) - 1, np.sum(at_most < 1 - _TAIL)
            found = np.broadcast_arrays(
                before + position % 1 * (after - before),
                ordered[lower] if lower >= 0 else -np.inf,
                ordered[upper] if upper < n else np.inf,
            )
            np.copyto(row, found, where=counts == n)
    return result


def exceedance(values: Floats, limit: Floats | float) -> Floats:
    """(3, ...) from values (n, ...): the share above `limit`, and its Clopper-Pearson interval."""
    finite = np.isfinite(values)
    return share_interval((finite & (values > limit)).sum(axis=0), finite.sum(axis=0))


def share_interval(above: Floats, n: Floats) -> Floats:
    """`exceedance`, from how many of `n` values lie `above` the limit."""
    from scipy.special import betaincinv

    rest = n - above
    lower = np.where(above > 0, betaincinv(np.maximum(above, 1), rest + 1, _TAIL), 0.0)
    upper = np.where(rest > 0, betaincinv(above + 1, np.maximum(rest, 1), 1 - _TAIL), 1.0)
    return np.where(n > 0, np.array([above / np.maximum(n, 1), lower, upper]), np.nan)
