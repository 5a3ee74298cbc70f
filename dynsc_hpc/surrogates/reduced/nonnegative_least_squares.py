"""Sparse non-negative least squares: Lawson and Hanson's method, with several columns added at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints

_GROWTH = 8  # one new column for so many that are in use
_FEWEST_NEW, _SHORTLIST = 4, 4
_INDEPENDENT = 1e-9  # a unit column must have this much of its square outside the span of those in use
_TIE_BREAK = 1e-3
_GOLDEN = (5**0.5 - 1) / 2
_STALLED = 1 - 1e-6


class ImplicitMatrix(Protocol):
    """A matrix that is too large to hold."""

    def norms(self) -> Floats:
        """Each column's length."""

    def products(self, vector: Floats) -> Floats:
        """Each column's inner product with `vector`."""

    def take(self, columns: Ints) -> Floats:
        """Some columns, as rows."""


def sparse_fit(
    matrix: ImplicitMatrix, target: Floats, allowed: float, check_stop: Callable[[], None]
) -> tuple[Ints, Floats]:
    """Few columns, and positive weights, that miss `target` by at most `allowed`, or else by as little as any can."""
    norms = matrix.norms()
    scales = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
    # A symmetric body has columns that are equally good. Round-off must not choose among them.
    preference = 1 + _TIE_BREAK * (np.arange(len(norms)) * _GOLDEN % 1)
    chosen, weights, columns, gram = np.zeros(0, int), np.zeros(0), np.zeros((0, len(target))), np.zeros((0, 0))
    residual, before = target, np.inf
    while allowed < (size := float(np.linalg.norm(residual))) < _STALLED * before:
        check_stop()
        before, count = size, max(_FEWEST_NEW, len(chosen) // _GROWTH)
        gains = matrix.products(residual) * scales
        gains[chosen] = 0.0
        shortlist = np.argsort(-gains * preference, kind="stable")[: _SHORTLIST * count]
        if not len(shortlist := shortlist[gains[shortlist] > 0]):
            break
        offered = matrix.take(shortlist) * scales[shortlist, None]
        across, among = columns @ offered.T, offered @ offered.T
        inside = scipy.linalg.solve_triangular(np.linalg.cholesky(gram), across, lower=True) if len(chosen) else across
        new = _greedy(among - inside.T @ inside, gains[shortlist], preference[shortlist], count, size**2 - allowed**2)
        chosen, columns = np.r_[chosen, shortlist[new]], np.vstack([columns, offered[new]])
        gram = np.block([[gram, across[:, new]], [across[:, new].T, among[np.ix_(new, new)]]])
        kept, weights = _positive_solution(gram, columns @ target, np.r_[weights, np.zeros(len(new))])
        chosen, columns, gram = chosen[kept], columns[kept], gram[np.ix_(kept, kept)]
        residual = target - weights @ columns
    return chosen, weights * scales[chosen]


def _greedy(gram: Floats, gains: Floats, preference: Floats, count: int, excess: float) -> Ints:
    """The columns that lower the squared residual most, one after another, until it has fallen by `excess`."""
    picked: list[int] = []
    while len(picked) < count and excess > 0:
        squares = gram.diagonal()
        falls = np.where((gains > 0) & (squares > _INDEPENDENT), gains**2 / np.maximum(squares, _INDEPENDENT), 0.0)
        if not falls[best := int((falls * preference).argmax())]:
            break
        picked.append(best)
        share = gram[best] / squares[best]
        excess, gains, gram = excess - falls[best], gains - gains[best] * share, gram - np.outer(share, gram[best])
    return np.array(picked, int)


def _positive_solution(gram: Floats, products: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """Go from `weights` toward the least squares, and drop each column whose weight reaches zero on the way."""
    kept = np.arange(len(weights))
    while len(kept):
        best = scipy.linalg.cho_solve((np.linalg.cholesky(gram[np.ix_(kept, kept)]), True), products[kept])
        if (best > 0).all():
            return kept, best
        with np.errstate(all="ignore"):
            reach = np.where(best > 0, np.inf, np.nan_to_num(weights / (weights - best)))
        first = reach.argmin()
        kept, weights = np.delete(kept, first), np.delete(weights + reach[first] * (best - weights), first)
    return kept, weights
