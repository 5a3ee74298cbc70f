"""Shape functions on a reference domain, which elements and their faces both have."""

from __future__ import annotations

from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.solids.quadrature import Quadrature


def complete_monomials(degree: int, dimensions: int) -> Ints:
    """The exponents of all monomials up to a total degree: (monomials, dimensions)."""
    return np.array([powers for powers in product(range(degree + 1), repeat=dimensions) if sum(powers) <= degree])


def serendipity_monomials(degree: int, dimensions: int) -> Ints:
    """The exponents of the serendipity space, whose degree is counted without the linear factors."""
    candidates = product(range(degree + 1), repeat=dimensions)
    return np.array([powers for powers in candidates if sum(power for power in powers if power > 1) <= degree])


def with_midpoints(corners: ArrayLike, edges: list[tuple[int, int]]) -> Floats:
    """The corners, and then the midpoint of each edge."""
    points = np.asarray(corners, float)
    return np.vstack([points, points[np.array(edges)].mean(axis=1)])


class ReferenceCell:
    """Shape function n is the combination of `monomials` that is 1 at node n and 0 at the other nodes.

    A cell whose shape functions are not polynomials overrides `shapes_at` and `slopes_at`.
    """

    natural_nodes: ClassVar[Floats]
    """The nodes' natural coordinates, corners first: (nodes, dimensions)."""
    corner_count: ClassVar[int]
    monomials: ClassVar[Ints]
    """The exponents of the natural coordinates in each monomial: (nodes, dimensions)."""
    quadrature: ClassVar[Quadrature]
    """The rule for forces and stiffness."""

    @property
    def node_count(self) -> int:
        return len(self.natural_nodes)

    @property
    def point_count(self) -> int:
        return len(self.quadrature.weights)

    @property
    def weights(self) -> Floats:
        return self.quadrature.weights

    @cached_property
    def _coefficients(self) -> Floats:
        return np.linalg.inv((self.natural_nodes[:, None] ** self.monomials).prod(axis=2))

    def shapes_at(self, points: Floats) -> Floats:
        """The shape functions at natural coordinates (points, dimensions): (points, nodes)."""
        return (points[:, None] ** self.monomials).prod(axis=2) @ self._coefficients

    def slopes_at(self, points: Floats) -> Floats:
        """The shape functions' derivatives by the natural coordinates: (points, nodes, dimensions)."""
        slopes = []
        for axis, unit in enumerate(np.eye(points.shape[1], dtype=int)):
            lowered = np.maximum(self.monomials - unit, 0)
            slopes.append(self.monomials[:, axis] * (points[:, None] ** lowered).prod(axis=2) @ self._coefficients)
        return np.stack(slopes, axis=2)

    @cached_property
    def shapes(self) -> Floats:
        """The shape functions at the quadrature points: (points, nodes)."""
        return self.shapes_at(self.quadrature.points)

    @cached_property
    def slopes(self) -> Floats:
        """The shape functions' derivatives at the quadrature points: (points, nodes, dimensions)."""
        return self.slopes_at(self.quadrature.points)
