"""The linear wedge, or triangular prism."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from dynsc_hpc.solids.element import Element, FileConvention
from dynsc_hpc.solids.faces import QUAD4, TRI3, Face
from dynsc_hpc.solids.quadrature import gauss, product, simplex_quadratic


class Wedge6(Element):
    name = "wedge6"
    degree = 1
    natural_nodes = np.array([[x, y, z] for z in (-1.0, 1.0) for x, y in TRI3.natural_nodes])
    corner_count = 6
    monomials = np.array([[x, y, z] for z in (0, 1) for x, y in TRI3.monomials])
    quadrature = mass_quadrature = product(simplex_quadratic(2), gauss(2, 1))
    faces = (
        Face(QUAD4, (0, 1, 4, 3)),
        Face(QUAD4, (1, 2, 5, 4)),
        Face(QUAD4, (0, 3, 5, 2)),
        Face(TRI3, (0, 2, 1)),
        Face(TRI3, (3, 4, 5)),
    )
    formats: ClassVar = {
        "exodus": FileConvention(("WEDGE6", "WEDGE")),
        "gmsh": FileConvention((6,)),
        "abaqus": FileConvention(("C3D6", "C3D6H"), faces=(3, 4, 0, 1, 2)),
        "vtk": FileConvention((13,)),
    }
