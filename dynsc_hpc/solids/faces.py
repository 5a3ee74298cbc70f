"""The faces of elements, on which pressures and tractions act."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.solids.quadrature import gauss, simplex_gauss, simplex_quadratic
from dynsc_hpc.solids.reference_cell import ReferenceCell, complete_monomials, serendipity_monomials, with_midpoints


class FaceShape(ReferenceCell):
    """Corners run anticlockwise as seen from outside the element, and the edges' midpoints follow in that order."""

    name: ClassVar[str]
    triangles: ClassVar[tuple[tuple[int, int, int], ...]]
    """Triangles of its nodes that cover it, for pictures."""

    def area_vectors(self, positions: Floats) -> Floats:
        """Each quadrature point's outward normal times its area, from (faces, nodes, 3): (faces, points, 3)."""
        tangents = np.einsum("qnd,fni->dfqi", self.slopes, positions)
        return np.cross(tangents[0], tangents[1]) * self.weights[:, None]


class Tri3(FaceShape):
    name = "tri3"
    natural_nodes = np.array([[0.0, 0], [1, 0], [0, 1]])
    corner_count = 3
    monomials = complete_monomials(1, 2)
    quadrature = simplex_quadratic(2)
    triangles = ((0, 1, 2),)


class Tri6(FaceShape):
    name = "tri6"
    natural_nodes = with_midpoints(Tri3.natural_nodes, [(0, 1), (1, 2), (2, 0)])
    corner_count = 3
    monomials = complete_monomials(2, 2)
    quadrature = simplex_gauss(3, 2)
    triangles = ((0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5))


class Quad4(FaceShape):
    name = "quad4"
    natural_nodes = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    corner_count = 4
    monomials = serendipity_monomials(1, 2)
    quadrature = gauss(2, 2)
    triangles = ((0, 1, 2), (0, 2, 3))


class Quad8(FaceShape):
    name = "quad8"
    natural_nodes = with_midpoints(Quad4.natural_nodes, [(0, 1), (1, 2), (2, 3), (3, 0)])
    corner_count = 4
    monomials = serendipity_monomials(2, 2)
    quadrature = gauss(3, 2)
    triangles = ((0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6), (4, 5, 6), (4, 6, 7))


TRI3, TRI6, QUAD4, QUAD8 = Tri3(), Tri6(), Quad4(), Quad8()


class Face(NamedTuple):
    """One face of an element."""

    shape: FaceShape
    nodes: tuple[int, ...]
    """The element's nodes that lie on it, in the order of `shape`."""
