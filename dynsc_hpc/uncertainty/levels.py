"""Sets of level indices: which tensor products of one-dimensional rules make up a grid."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from dynsc_hpc.uncertainty import clenshaw_curtis

LevelIndex: TypeAlias = tuple[int, ...]
"""A level for each parameter."""

MAX_POINTS = 20_000
_MAX_COUNTED_LEVEL = 60


def shape(index: LevelIndex) -> tuple[int, ...]:
    """How many nodes an index adds along each parameter. Its points are their tensor product."""
    return tuple(len(clenshaw_curtis.added(level)) for level in index)


def moved(index: LevelIndex, axis: int, level: int) -> LevelIndex:
    """The index with another level for one parameter."""
    return (*index[:axis], level, *index[axis + 1 :])


def backward(index: LevelIndex) -> Iterator[LevelIndex]:
    """The indices that are one level lower in one parameter."""
    return (moved(index, axis, level - 1) for axis, level in enumerate(index) if level)


def indices(kind: str, levels: Sequence[int]) -> list[LevelIndex]:
    """All i ≤ levels for a tensor grid, or those with Σ i / levels ≤ 1 for Smolyak's; coarse ones first."""
    budget, costs = _costs(kind, levels)
    found: list[tuple[LevelIndex, int]] = [((), 0)]
    for top, cost in zip(levels, costs, strict=True):
        found = [
            ((*index, level), spent + level * cost)
            for index, spent in found
            for level in range(top + 1)
            if spent + level * cost <= budget
        ]
    return sorted((index for index, _ in found), key=lambda index: (sum(index), index[::-1]))


def count_points(kind: str, levels: Sequence[int]) -> int | None:
    """The size of that grid, without building it; None if it is too far past MAX_POINTS to count."""
    if max(levels, default=0) > _MAX_COUNTED_LEVEL:
        return None
    budget, costs = _costs(kind, levels)
    points_by_cost = Counter({0: 1})
    for top, cost in zip(levels, costs, strict=True):
        before, points_by_cost = points_by_cost, Counter()
        for level in range(top + 1):
            new = len(clenshaw_curtis.added(level))
            for spent, points in before.items():
                if spent + level * cost <= budget:
                    points_by_cost[spent + level * cost] += points * new
        if len(points_by_cost) > MAX_POINTS:
            return None
    return sum(points_by_cost.values())


def _costs(kind: str, levels: Sequence[int]) -> tuple[int, list[int]]:
    """What an index may cost, and the cost of one level of each parameter, in whole numbers."""
    budget = 0 if kind == "tensor" else math.lcm(*(level for level in levels if level))
    return budget, [budget // max(level, 1) for level in levels]
