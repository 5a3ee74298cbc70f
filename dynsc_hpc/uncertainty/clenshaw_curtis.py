"""The nested Clenshaw-Curtis rules on one interval, with nodes in the order in which levels add them."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats


def size(level: int) -> int:
    """The number of nodes of a level: 1, 3, 5, 9, 17, ..."""
    return 2**level + 1 if level else 1


def added(level: int) -> range:
    """The positions of the nodes that a level adds to the one below."""
    return range(size(level - 1) if level else 0, size(level))


def nodes(low: float, high: float, level: int) -> Floats:
    """(size,): the centre, the two ends, and then each level's new nodes from low to high."""
    angles = _angles(level)
    # Measured from the nearer end, so that the ends are exact even where the interval spans decades.
    inset = (high - low) * np.sin(np.pi / 2 * np.minimum(angles, 1 - angles)) ** 2
    points = np.where(angles < 0.5, low + inset, high - inset)
    points[0] = (low + high) / 2
    return points


def lagrange(rule: Floats, x: Floats) -> Floats:
    """(size, n): the Lagrange polynomials of the nodes `rule` at `x` (n,), by the barycentric formula."""
    if len(rule) == 1:
        return np.ones((1, len(x)))
    # Signs alternate along the interval, so they set the nodes of the last level apart from all others.
    factors = np.ones(len(rule))
    factors[1:3] = 0.5
    factors[slice(0, 1) if len(rule) == 3 else slice(len(rule) // 2 + 1, None)] *= -1
    gaps = (x - rule[:, None]) / (rule[2] - rule[1])
    on_node = np.abs(gaps) < 1e-100
    terms = np.where(on_node.any(axis=0), on_node, factors[:, None] / np.where(on_node, 1.0, gaps))
    return terms / terms.sum(axis=0)


def is_node(x: Floats, low: float, high: float, level: int) -> Flags:
    """(n,): which of `x` are nodes of a level, to the six digits that a table might keep."""
    return np.abs(x - nodes(low, high, level)[:, None]).min(axis=0) <= 1e-6 * (high - low)


def _angles(level: int) -> Floats:
    """Each node's angle on the half circle over the interval, as a fraction of π."""
    finer = [np.arange(1, 2**step, 2) / 2**step for step in range(2, level + 1)]
    return np.concatenate([[0.5, 0.0, 1.0], *finer])[: size(level)]
