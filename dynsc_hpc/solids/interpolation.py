"""Between an element's nodes and its Gauss points, in a vector kernel.

A field's *slopes* are its derivatives along the natural directions at the points. The transposed map takes what works
against each slope, a stress, back to forces on the nodes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.point_loop import Address, PointLoop, at_each_point
from dynsc_hpc.kernels.tracing import Scalar
from dynsc_hpc.kernels.vector_code import Array, Place, VectorCode

NodalValue: TypeAlias = Callable[[Place], list[Scalar]]
"""Gives the three components of a field at one node."""
NodalForce: TypeAlias = Callable[[Place, list[Scalar]], None]
"""Takes the three components of the force on one node."""


class Interpolation:
    """For any element, by its table of the shape functions' slopes."""

    natural_length = 1.0
    """Slopes are changes over this length of a natural coordinate."""

    def __init__(self, code: VectorCode, element: Any) -> None:
        self.code = code
        self._points, self._nodes, self._directions = element.slopes.shape
        self._slopes = element.slopes
        self._size = 3 * self._directions

    def work_space(self) -> Array:
        """Room for one field's slopes."""
        return self.code.scratch(self._size * self._points)

    def address(self, slopes: Array, component: int, direction: int) -> Address:
        return at_each_point(slopes + VECTOR * (self._directions * component + direction), VECTOR * self._size)

    def spread(self, value: NodalValue) -> Array:
        """The slopes of a field. Differences from the first node make those of a translation exactly zero."""
        code, slopes, others = self.code, self.work_space(), self._nodes - 1
        differences, table = code.scratch(3 * others), code.table(self._slopes[:, 1:])
        first = value(0)
        with code.loop(0, others) as node:
            for i, component in enumerate(value(node + 1)):
                code.store(differences + node * (3 * VECTOR) + VECTOR * i, component - first[i])
        with code.loop(0, self._points) as point:
            sums: Any = np.zeros((3, self._directions), object)
            for a in range(others):
                row = table + point * (others * self._directions) + a * self._directions
                weights = [code.load(row + d, 1, VECTOR) for d in range(self._directions)]
                sums += np.outer([code.load(differences + VECTOR * (3 * a + i)) for i in range(3)], weights)
            for (i, d), total in np.ndenumerate(sums):
                code.store(self.address(slopes, i, d)(point), total)
        return slopes

    def prepare_stresses(self, points: PointLoop) -> tuple[Array, Any]:
        """Room for the stresses, and what a point must add to its own (component, direction) before it stores them."""
        return self.work_space(), np.zeros((3, self._directions), object)

    def collect(self, stresses: Array, add_force: NodalForce) -> None:
        """The forces of `stresses`: minus the transpose of `spread`."""
        code, directions = self.code, self._directions
        table = code.table(-self._slopes.swapaxes(0, 1))
        with code.loop(0, self._nodes) as node:
            sums: Any = np.zeros((3, directions), object)
            for q, d in np.ndindex(self._points, directions):
                weight = code.load(table + node * (self._points * directions) + q * directions + d, 1, VECTOR)
                for i in range(3):
                    sums[i, d] += weight * code.load(stresses + VECTOR * (self._size * q + directions * i + d))
            add_force(node, list(sums.sum(axis=1)))
