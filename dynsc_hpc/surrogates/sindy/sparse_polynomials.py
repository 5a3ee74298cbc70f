"""Finding an ODE's polynomial rates from calls: which states each equation reads, and which products of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.surrogates.sindy.model_calls import ModelCalls
from dynsc_hpc.surrogates.sindy.monomial_terms import MAX_TERMS

Monomial = tuple[int, ...]
"""The states that it multiplies, in rising order."""

_BASE_STATES = 2
_ROUND_OFF = 1e-14  # of an equation's size
_THRESHOLDS = (1e-4, 1e-7, 1e-10, 1e-13)  # a term's share of its equation, below which it may be dropped


def _structure(calls: ModelCalls, points: Floats, box: Floats, degrees: Ints) -> list[set[Monomial]]:
    """For each equation: the states that it reads, and the pairs of states that its terms join."""
    size = len(degrees)
    found: list[set[Monomial]] = [set() for _ in range(size)]
    for base, other in calls.states(box, 2 * _BASE_STATES).reshape(_BASE_STATES, 2, size):

        def rates(
            moves: list[Monomial], shares: tuple[float, ...] = (1.0, 1.0), a: Floats = base, b: Floats = other
        ) -> Floats:
            """With the states of each move taken by these `shares` of the way from a to b."""
            states = np.tile(a, (len(moves), 1))
            for state, move in zip(states, moves, strict=True):
                for index, share in zip(move, shares, strict=False):
                    state[index] = a[index] + share * (b[index] - a[index])
            return calls.rates(points, states[:, None])[:, :, 0]

        singles: list[Monomial] = [(index,) for index in range(size)]
        start, moved, halfway = rates([()]), rates(singles), rates(singles, (0.5,))
        noise = _ROUND_OFF * np.abs(moved).max(axis=(0, 1))
        reads = (moved != start).any(axis=0)
        bends = (np.abs(moved - 2 * halfway + start) > noise).any(axis=0)
        shared = (reads & (degrees > 1)).astype(np.float32)
        first, second = np.nonzero(np.triu(shared @ shared.T, 1))
        pairs = list(zip(first.tolist(), second.tolist(), strict=True))
        mixed = rates([*pairs, ()])[:, :-1] - moved[:, first] - moved[:, second] + start
        squares = [(index, index) for index in range(size)]
        for moves, flags in ((singles, reads), (squares, bends), (pairs, (np.abs(mixed) > noise).any(axis=0))):
            for move, equation in zip(*np.nonzero(flags), strict=True):
                found[equation].add(moves[move])
    return found


def _candidates(structure: set[Monomial], degree: int) -> Iterator[Monomial]:
    """The products up to `degree` in which every two factors are joined."""
    reads, level = sorted(each[0] for each in structure if len(each) == 1), list[Monomial]([()])
    for _ in range(degree + 1):
        yield from level
        level = [(*each, k) for each in level for k in reads if all((j, k) in structure for j in each)][: MAX_TERMS + 1]


def design(states: Floats, monomials: list[Monomial]) -> Floats:
    """(states, monomials), from `states` (states, components)."""
    return np.column_stack([states[:, list(each)].prod(axis=1) for each in monomials] or [np.empty((len(states), 0))])


def least_squares(matrix: Floats, targets: Floats) -> Floats:
    """With columns of unit norm, and one step of refinement, so that each coefficient keeps its last digits."""
    norms = np.linalg.norm(matrix, axis=0)
    inverse = np.linalg.pinv(matrix / norms, rcond=1e-14) / norms[:, None] if norms.size else matrix.T
    solution = inverse @ targets
    return solution + inverse @ (targets - matrix @ solution)


def _needed(matrix: Floats, targets: Floats) -> Flags:
    """The fewest columns that fit `targets` (states, points) as well as all of them do."""
    size = np.linalg.norm(targets) or 1.0

    def residual(kept: Flags) -> float:
        return float(np.linalg.norm(matrix[:, kept] @ least_squares(matrix[:, kept], targets) - targets) / size)

    shares = np.linalg.norm(least_squares(matrix, targets), axis=1) * np.linalg.norm(matrix, axis=0) / size
    allowed = max(_ROUND_OFF / 10, 3 * residual(shares >= 0))
    return next((shares > least for least in _THRESHOLDS if residual(shares > least) <= allowed), shares >= 0)


def find_monomials(calls: ModelCalls, points: Floats, box: Floats, degrees: Ints) -> list[list[Monomial]] | None:
    """Each equation's terms, at some typical parameter `points`, given its degree. None if there are too many."""
    structures = _structure(calls, points, box, degrees)
    candidates = [
        list(itertools.islice(_candidates(structure, degree), MAX_TERMS + 1))
        for structure, degree in zip(structures, degrees.tolist(), strict=True)
    ]
    if (most := max(map(len, candidates))) > MAX_TERMS:
        return None
    states = calls.states(box, 2 * most + 8)
    rates = calls.rates(points, states)[:, :, 0]
    if not np.isfinite(rates).all():
        return None
    return [
        list(itertools.compress(monomials, _needed(design(states[:, 0], monomials), rates[:, :, equation].T)))
        for equation, monomials in enumerate(candidates)
    ]
