"""Tensor-train cross approximation (Oseledets and Tyrtyshnikov 2010), with ranks that adapt to a tolerance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.surrogates.function_train.axis_search import NoTrain

MOST_RANK = 60
_SWEEPS = 12
_TESTS = 300
_ALLOWED = 10  # times the tolerance, in the worst of the test entries
_NOISE = 4e-16  # of the largest singular value


def _pivots(basis: Floats) -> Ints:
    """Rows of `basis` (rows, rank) that span the others with small coefficients: a submatrix of large volume."""
    rows = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]].astype(np.int64)
    for _ in range(2 * len(rows)):
        weights = np.abs(np.linalg.solve(basis[rows].T, basis.T))
        column, row = np.unravel_index(weights.argmax(), weights.shape)
        if weights[column, row] < 1.05:
            break
        rows[column] = row
    return rows


def _sweep(
    entries: Callable[[Ints], Floats], sizes: list[int], tails: list[Ints], tolerance: float
) -> tuple[list[Floats], list[Ints]]:
    """The cores from first to last, and the leading indices chosen after each. `tails[k]` are indices after core k."""
    heads, cores, chosen = np.zeros((1, 0), np.int64), [], []
    for size, tail in zip(sizes, tails, strict=True):
        rows = np.column_stack([np.repeat(heads, size, axis=0), np.tile(np.arange(size), len(heads))])
        values = entries(np.hstack([np.repeat(rows, len(tail), axis=0), np.tile(tail, (len(rows), 1))]))
        if not tail.shape[1]:
            cores.append(values.reshape(len(heads), size, 1))
            break
        basis, singular, _ = np.linalg.svd(values.reshape(len(rows), len(tail)), full_matrices=False)
        least = max(tolerance * np.sqrt(len(rows)), _NOISE * np.sqrt(len(tail)) * singular[0])
        if (rank := max(1, int((singular > least).sum()))) > MOST_RANK:
            raise NoTrain(f"a train would need a rank above {MOST_RANK}")
        pivots = _pivots(basis := basis[:, :rank])
        cores.append(np.linalg.solve(basis[pivots].T, basis.T).T.reshape(len(heads), size, rank))
        chosen.append(heads := rows[pivots])
    return cores, chosen


def _at(cores: list[Floats], indices: Ints) -> Floats:
    product = np.ones((len(indices), 1))
    for core, column in zip(cores, indices.T, strict=True):
        product = np.einsum("na,anb->nb", product, core[:, column])
    return product[:, 0]


def cross(entries: Callable[[Ints], Floats], sizes: list[int], tolerance: float) -> list[Floats]:
    """Cores (rank, size, rank) for the tensor whose `entries` are given at rows of indices.

    Sweeps go back and forth. Each starts from the indices that the last one chose, from those where it was worst,
    and from a few random ones, so that the ranks can grow.
    """
    random, count = np.random.default_rng(0), len(sizes)

    def drawn(number: int) -> Ints:
        return (random.random((number, count)) * sizes).astype(np.int64)

    def backward(indices: Ints) -> Floats:
        return entries(indices[:, ::-1])

    tests = drawn(_TESTS)
    exact, worst, best = entries(tests), tests[:0], (np.inf, list[Floats]())
    chosen: list[Ints] = [np.zeros((0, k), np.int64) for k in range(1, count)]
    threshold = tolerance
    for sweep in range(_SWEEPS):
        order = slice(None, None, -1 if sweep % 2 else 1)
        tails = []
        for k, earlier in enumerate(reversed(chosen)):
            more = np.vstack([worst, drawn(4 + len(earlier) // 2)])[:, order][:, k + 1 :]
            tails.append(np.unique(np.vstack([earlier[:, ::-1], more]), axis=0))
        ranks = [len(each) for each in reversed(chosen)]
        tails.append(np.zeros((1, 0), np.int64))
        cores, chosen = _sweep(backward if sweep % 2 else entries, sizes[order], tails, threshold)
        cores = [core.T for core in reversed(cores)] if sweep % 2 else cores
        errors = np.abs(_at(cores, tests) - exact)
        worst, best = tests[np.argsort(-errors)[:2]], min(best, (errors.max(), cores), key=lambda pair: pair[0])
        if best[0] <= _ALLOWED * tolerance:
            break
        if all(len(each) <= rank for each, rank in zip(chosen, ranks, strict=True)):
            if threshold < tolerance / 50:
                break
            threshold /= 5
    return best[1]
