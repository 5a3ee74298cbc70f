"""Sequentially thresholded least squares, with the degree and the threshold chosen on held-out data.

Columns and the target are scaled to unit norm. A coefficient is then its term's share of its own
equation, so no threshold depends on units.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.kernels.cache import routine
from dynsc_hpc.surrogates.sindy.triangular import TINY

EXACT = 1e-9
"""A relative residual below this is round-off: the library holds the true dynamics."""

DEPENDENT = 1e-11  # a column with less than this outside the span of the earlier ones adds nothing
_ROUND_OFF = 1e-13


@routine
def _solve(block: Floats, rows: int, kept: Flags, shares: Floats, work: Floats) -> float:
    """Fit the last column of `block` by the `kept` ones on its first `rows`; return the residual on all.

    A column that depends on earlier ones leaves `kept`. Columns come in rising degree, so where
    a conserved quantity allows several fits, the one of lowest degree is taken.
    """
    terms = len(kept)
    order = np.array([k for k in range(terms + 1) if k == terms or kept[k]])
    for k in order:
        for i in range(rows):
            work[k, i] = block[k, i]
    rank = 0
    for place in range(len(order) - 1):
        k = order[place]
        column = work[k, rank:rows]
        squares = 0.0
        for i in range(len(column)):
            squares += column[i] * column[i]
        if squares < DEPENDENT**2:
            kept[k] = False
            continue
        diagonal = -np.sqrt(squares) if column[0] >= 0 else np.sqrt(squares)
        column[0] -= diagonal
        weight = 1 / (diagonal * column[0])
        for j in order[place + 1 :]:
            other, along = work[j, rank:rows], 0.0
            for i in range(len(column)):
                along += column[i] * other[i]
            along *= weight
            for i in range(len(column)):
                other[i] += along * column[i]
        column[0] = diagonal
        rank += 1
    for k in range(terms - 1, -1, -1):
        shares[k] = 0.0
        if kept[k]:
            rank -= 1
            shares[k] = work[terms, rank] / work[k, rank]
            for i in range(rank):
                work[terms, i] -= shares[k] * work[k, i]
    squares = 0.0
    for i in range(block.shape[1]):
        rest = block[terms, i]
        for k in order[:-1]:
            rest -= shares[k] * block[k, i]
        squares += rest * rest
    return np.sqrt(squares)


@routine
def _good_enough(best: float) -> float:
    """The residual that a sparser fit may have. At round-off, residuals scatter more."""
    return max(_ROUND_OFF, best * (10.0 if best < EXACT else 1.5))


@routine
def _select(block: Floats, rows: int, degrees: Ints, shares: Floats, work: Floats) -> tuple[Flags, float]:
    """The terms to keep, and their residual. Only the first `rows` are fitted, so the rest validate."""
    by_degree = np.full(degrees[-1] + 1, np.inf)
    for degree in range(degrees[0], len(by_degree)):
        by_degree[degree] = _solve(block, rows, degrees <= degree, shares, work)
        if by_degree[degree] <= _ROUND_OFF:
            break
    kept = degrees <= np.argmax(by_degree <= _good_enough(by_degree.min()))
    best = residual = _solve(block, rows, kept, shares, work)
    chosen, chosen_residual = kept.copy(), residual
    for exponent in range(-28, 1):  # thresholds rise by half decades, each going on from the last
        while True:
            dropped = False
            for k in range(len(kept)):
                if kept[k] and abs(shares[k]) < 10.0 ** (exponent / 2):
                    kept[k], dropped = False, True
            if not dropped:
                break
            residual = _solve(block, rows, kept, shares, work)
        best = min(best, residual)
        if residual <= _good_enough(best):
            chosen, chosen_residual = kept.copy(), residual
    return chosen, chosen_residual


@routine
def sparse_fits(fitted: Floats, held_out: Floats, degrees: Ints) -> tuple[Floats, Floats]:
    """Coefficients (nodes, targets, terms) and relative residuals (nodes, targets), from two sets of factors.

    `degrees` (terms,) does not fall. The chosen terms are fitted once more on both sets.
    """
    nodes, size, terms = len(fitted), fitted.shape[1], len(degrees)
    coefficients, misfits = np.zeros((nodes, size - terms, terms)), np.zeros((nodes, size - terms))
    block, work = np.empty((terms + 1, 2 * size)), np.empty((terms + 1, 2 * size))
    scales, shares = np.empty(terms + 1), np.empty(terms)
    for node in range(nodes):
        for target in range(size - terms):
            for k in range(0 if target == 0 else terms, terms + 1):
                source, squares = k if k < terms else terms + target, 0.0
                for i in range(size):
                    block[k, i], block[k, size + i] = fitted[node, i, source], held_out[node, i, source]
                    squares += block[k, i] ** 2 + block[k, size + i] ** 2
                scales[k] = 1 / np.sqrt(squares) if squares > TINY else 0.0
                for i in range(2 * size):
                    block[k, i] *= scales[k]
            if scales[terms] > 0:
                kept, misfits[node, target] = _select(block, size, degrees, shares, work)
                _solve(block, 2 * size, kept, shares, work)
                for k in range(terms):
                    coefficients[node, target, k] = shares[k] * scales[k] / scales[terms]
    return coefficients, misfits
