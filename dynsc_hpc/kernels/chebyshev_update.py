"""One term of a Chebyshev series, for one vector of lanes. Every kernel that sums such a series calls it."""

from __future__ import annotations

from typing import Any, NamedTuple

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.kernels.cache import inlined
from dynsc_hpc.kernels.lanes import load, store


class SeriesTerm(NamedTuple):
    """How to go from Tₖ and its rates to Tₖ₊₁ = factor·(scale·rates + Tₖ) − Tₖ₋₁, and which sums to add it to.

    A sum is read and written only at every third term, when it takes the last three.
    """

    scale: float
    factor: float
    previous: Floats
    """Tₖ₋₁, which is replaced by Tₖ₊₁."""
    sums: Floats
    """(sums, numbers)."""
    due: Flags
    """Which sums are added to."""
    weights: Floats
    """(sums, 3, width): of Tₖ₋₁, Tₖ and Tₖ₊₁."""


@inlined
def chebyshev_update(term: Any, rates: Any, current: Any, at: int, lane: int, lanes: int) -> None:
    """`term` is a `SeriesTerm` as a plain tuple. The vector begins at `lane`, and at the number `at` of `current`."""
    scale, factor, previous, sums, due, weights = term
    before, now, width = load(previous, at, lanes), load(current, at, lanes), weights.shape[2]
    after = factor * (scale * rates + now) - before
    store(previous, at, after)
    for k in range(len(due)):
        if due[k]:
            w, place = 3 * width * k + lane, k * sums.shape[1] + at
            change = load(weights, w, lanes) * before + load(weights, w + width, lanes) * now
            store(sums, place, load(sums, place, lanes) + (change + load(weights, w + 2 * width, lanes) * after))
