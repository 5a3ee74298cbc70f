"""The trilinear hexahedron."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from dynsc_hpc.solids.element import Element, FileConvention
from dynsc_hpc.solids.faces import QUAD4, Face
from dynsc_hpc.solids.quadrature import gauss
from dynsc_hpc.solids.reference_cell import serendipity_monomials

ABAQUS_FACES = (4, 5, 0, 1, 2, 3)


class Hex8(Element):
    name = "hex8"
    degree = 1
    natural_nodes = np.array([[x, y, z] for z in (-1.0, 1.0) for x, y in QUAD4.natural_nodes])
    corner_count = 8
    monomials = serendipity_monomials(1, 3)
    quadrature = mass_quadrature = gauss(2, 3)
    faces = (
        Face(QUAD4, (0, 1, 5, 4)),
        Face(QUAD4, (1, 2, 6, 5)),
        Face(QUAD4, (2, 3, 7, 6)),
        Face(QUAD4, (0, 4, 7, 3)),
        Face(QUAD4, (0, 3, 2, 1)),
        Face(QUAD4, (4, 5, 6, 7)),
    )
    formats: ClassVar = {
        "exodus": FileConvention(("HEX8", "HEX", "HEXAHEDRON")),
        "gmsh": FileConvention((5,)),
        "abaqus": FileConvention(("C3D8", "C3D8R", "C3D8I", "C3D8H", "C3D8RH", "C3D8IH"), faces=ABAQUS_FACES),
        "vtk": FileConvention((12,)),
    }
