"""The quadratic serendipity hexahedron."""

from __future__ import annotations

from typing import ClassVar

from dynsc_hpc.solids.element import Element, FileConvention
from dynsc_hpc.solids.elements.hex8 import ABAQUS_FACES, Hex8
from dynsc_hpc.solids.faces import QUAD8, Face
from dynsc_hpc.solids.quadrature import gauss
from dynsc_hpc.solids.reference_cell import serendipity_monomials, with_midpoints

_BOTTOM_EDGES = [(0, 1), (1, 2), (2, 3), (3, 0)]
_UPRIGHT_EDGES = [(0, 4), (1, 5), (2, 6), (3, 7)]
_TOP_EDGES = [(4, 5), (5, 6), (6, 7), (7, 4)]
_TOP_BEFORE_UPRIGHT = (*range(12), 16, 17, 18, 19, 12, 13, 14, 15)


class Hex20(Element):
    name = "hex20"
    degree = 2
    natural_nodes = with_midpoints(Hex8.natural_nodes, _BOTTOM_EDGES + _UPRIGHT_EDGES + _TOP_EDGES)
    corner_count = 8
    monomials = serendipity_monomials(2, 3)
    quadrature = mass_quadrature = gauss(3, 3)
    lumping = "diagonal"
    faces = (
        Face(QUAD8, (0, 1, 5, 4, 8, 13, 16, 12)),
        Face(QUAD8, (1, 2, 6, 5, 9, 14, 17, 13)),
        Face(QUAD8, (2, 3, 7, 6, 10, 15, 18, 14)),
        Face(QUAD8, (0, 4, 7, 3, 12, 19, 15, 11)),
        Face(QUAD8, (0, 3, 2, 1, 11, 10, 9, 8)),
        Face(QUAD8, (4, 5, 6, 7, 16, 17, 18, 19)),
    )
    formats: ClassVar = {
        "exodus": FileConvention(("HEX20", "HEX", "HEXAHEDRON")),
        "gmsh": FileConvention((17,), (*range(8), 8, 11, 13, 9, 10, 12, 14, 15, 16, 18, 19, 17)),
        "abaqus": FileConvention(("C3D20", "C3D20R", "C3D20H", "C3D20RH"), _TOP_BEFORE_UPRIGHT, ABAQUS_FACES),
        "vtk": FileConvention((25,), _TOP_BEFORE_UPRIGHT),
    }
