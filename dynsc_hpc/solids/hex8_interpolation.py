"""The fast path of the trilinear hexahedron.

Its slope along a direction does not change along that direction, so a component has 12 distinct slopes in the place
of 24. They follow from the 12 edges by one bilinear interpolation for each direction.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.point_loop import Address, PointLoop
from dynsc_hpc.kernels.tracing import Scalar, matrix
from dynsc_hpc.kernels.vector_code import Array, Index
from dynsc_hpc.solids.interpolation import Interpolation, NodalForce, NodalValue

_EDGES = (((0, 1), (3, 2), (4, 5), (7, 6)), ((0, 3), (1, 2), (4, 7), (5, 6)), ((0, 4), (1, 5), (3, 7), (2, 6)))
"""The four edges along each natural direction, each from its lower to its upper node."""
_SLOPES = 12  # of one component
_NEAR = (1 - 3**-0.5) / 2  # from an edge's end to the Gauss point beside it, in edge lengths


def _to_points(a: Scalar, b: Scalar, c: Scalar, d: Scalar) -> list[Scalar]:
    """From the corners of a square to its Gauss points, bilinearly. The map is its own transpose."""
    ab, cd = b - a, d - c
    a, b, c, d = a + _NEAR * ab, b - _NEAR * ab, c + _NEAR * cd, d - _NEAR * cd
    ac, bd = c - a, d - b
    return [a + _NEAR * ac, b + _NEAR * bd, c - _NEAR * ac, d - _NEAR * bd]


def _edge(point: Index, direction: int) -> Index:
    """Which of a direction's four slopes a point has. The bits of its number are its sides along ξ, η and ζ."""
    return point // 2 if direction == 0 else point % 2 + point // 4 * 2 if direction == 1 else point % 4


class Hex8Interpolation(Interpolation):
    natural_length = 2.0

    def work_space(self) -> Array:
        return self.code.scratch(3 * _SLOPES)

    def address(self, slopes: Array, component: int, direction: int) -> Address:
        first = slopes + VECTOR * (_SLOPES * component + 4 * direction)
        return lambda point: first + _edge(point, direction) * VECTOR

    def spread(self, value: NodalValue) -> Array:
        slopes = self.work_space()
        for i in range(3):
            u = [value(node)[i] for node in range(8)]  # all three at once would not fit into the registers
            for direction, edges in enumerate(_EDGES):
                for k, slope in enumerate(_to_points(*(u[upper] - u[lower] for lower, upper in edges))):
                    self.code.store(slopes + VECTOR * (_SLOPES * i + 4 * direction + k), slope)
        return slopes

    def prepare_stresses(self, points: PointLoop) -> tuple[Array, Any]:
        """Two points share each slope, so their stresses add up."""
        stresses = self.work_space()
        for k in range(3 * _SLOPES):
            self.code.store(stresses + VECTOR * k, 0.0)
        return stresses, matrix(points.input(self.address(stresses, i, d)) for i, d in np.ndindex(3, 3))

    def collect(self, stresses: Array, add_force: NodalForce) -> None:
        pulls: Any = np.zeros((2, 8, 3), object)  # on the lower and on the upper ends of edges
        for i, direction in np.ndindex(3, 3):
            first = stresses + VECTOR * (_SLOPES * i + 4 * direction)
            along = _to_points(*(self.code.load(first + VECTOR * k) for k in range(4)))
            for edge, pull in zip(_EDGES[direction], along, strict=True):
                pulls[(0, 1), edge, i] += pull
        for node, force in enumerate(pulls[0] - pulls[1]):
            add_force(node, list(force))
