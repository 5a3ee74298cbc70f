"""The linear tetrahedron, whose strain is constant."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from dynsc_hpc.solids.element import Element, FileConvention
from dynsc_hpc.solids.faces import TRI3, Face
from dynsc_hpc.solids.quadrature import simplex_centroid
from dynsc_hpc.solids.reference_cell import complete_monomials

ABAQUS_FACES = (3, 0, 1, 2)


class Tet4(Element):
    name = "tet4"
    degree = 1
    natural_nodes = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    corner_count = 4
    monomials = complete_monomials(1, 3)
    quadrature = mass_quadrature = simplex_centroid(3)
    faces = (Face(TRI3, (0, 1, 3)), Face(TRI3, (1, 2, 3)), Face(TRI3, (0, 3, 2)), Face(TRI3, (0, 2, 1)))
    formats: ClassVar = {
        "exodus": FileConvention(("TETRA4", "TETRA", "TET4", "TET", "TETRAHEDRON")),
        "gmsh": FileConvention((4,)),
        "abaqus": FileConvention(("C3D4", "C3D4H"), faces=ABAQUS_FACES),
        "vtk": FileConvention((10,)),
    }
