"""The quadratic tetrahedron."""

from __future__ import annotations

from typing import ClassVar

from dynsc_hpc.solids.element import Element, FileConvention
from dynsc_hpc.solids.elements.tet4 import ABAQUS_FACES, Tet4
from dynsc_hpc.solids.faces import TRI6, Face
from dynsc_hpc.solids.quadrature import simplex_gauss, simplex_quadratic
from dynsc_hpc.solids.reference_cell import complete_monomials, with_midpoints


class Tet10(Element):
    name = "tet10"
    degree = 2
    natural_nodes = with_midpoints(Tet4.natural_nodes, [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])
    corner_count = 4
    monomials = complete_monomials(2, 3)
    quadrature = simplex_quadratic(3)
    mass_quadrature = simplex_gauss(4, 3)
    lumping = "diagonal"
    faces = (
        Face(TRI6, (0, 1, 3, 4, 8, 7)),
        Face(TRI6, (1, 2, 3, 5, 9, 8)),
        Face(TRI6, (0, 3, 2, 7, 9, 6)),
        Face(TRI6, (0, 2, 1, 6, 5, 4)),
    )
    formats: ClassVar = {
        "exodus": FileConvention(("TETRA10", "TETRA", "TET10", "TET", "TETRAHEDRON")),
        "gmsh": FileConvention((11,), (0, 1, 2, 3, 4, 5, 6, 7, 9, 8)),
        "abaqus": FileConvention(("C3D10", "C3D10M", "C3D10H", "C3D10MH", "C3D10HS", "C3D10I"), faces=ABAQUS_FACES),
        "vtk": FileConvention((24,)),
    }
