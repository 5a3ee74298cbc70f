"""One term of a Chebyshev series, for one vector of lanes. Every kernel that sums such a series calls it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.kernels.cache import inlined
from dynsc_hpc.kernels.lanes import load, store


class SeriesTerms(NamedTuple):
    """How to go, some times over, from Tₖ and its rates to Tₖ₊₁ = factor·(scale·rates + Tₖ) − Tₖ₋₁.

    Each new term replaces the one before the last. A sum is read and written only at every third term, when it takes
    the last three.
    """

    scale: float
    factors: Floats
    previous: Floats
    """Tₖ₋₁."""
    sums: Floats
    """(sums, numbers)."""
    due: Flags
    """(terms, sums): which are added to."""
    weights: Floats
    """(terms, sums, 3, width): of Tₖ₋₁, Tₖ and Tₖ₊₁."""

    def one_by_one(self, current: Floats) -> Iterator[tuple[Floats, SeriesTerms]]:
        """Each single term, with the array that holds Tₖ by then."""
        previous = self.previous
        for k in range(len(self.factors)):
            one = slice(k, k + 1)
            yield (
                current,
                SeriesTerms(self.scale, self.factors[one], previous, self.sums, self.due[one], self.weights[one]),
            )
            current, previous = previous, current


@inlined
def chebyshev_update(term: Any, rates: Any, current: Any, at: int, lane: int, lanes: int) -> None:
    """`term` is one of `SeriesTerms`, as a tuple. The vector begins at `lane`, and at the number `at` of `current`."""
    scale, factor, previous, sums, due, weights = term
    before, now, width = load(previous, at, lanes), load(current, at, lanes), weights.shape[2]
    after = factor * (scale * rates + now) - before
    store(previous, at, after)
    for k in range(len(due)):
        if due[k]:
            w, place = 3 * width * k + lane, k * sums.shape[1] + at
            change = load(weights, w, lanes) * before + load(weights, w + width, lanes) * now
            store(sums, place, load(sums, place, lanes) + (change + load(weights, w + 2 * width, lanes) * after))
