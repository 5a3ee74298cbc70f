"""The `Element` seam: what a finite element declares, and the geometry that follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.registry import ELEMENTS
from dynsc_hpc.solids.faces import Face
from dynsc_hpc.solids.quadrature import Quadrature
from dynsc_hpc.solids.reference_cell import ReferenceCell


class FileConvention(NamedTuple):
    """What a file format calls an element, and how it numbers the nodes and the faces."""

    names: tuple[str | int, ...]
    """Type names in upper case, or type numbers. A file is written with the first."""
    nodes: tuple[int, ...] | None = None
    """For each of the element's nodes, its place in the file's list. None if the orders are the same."""
    faces: tuple[int, ...] | None = None
    """For each of the file's faces, its index in `Element.faces`. None if the orders are the same."""


class Element(ReferenceCell):
    """A subclass that sets `name` is a solid element that meshes may hold.

    The methods take `positions`, the coordinates of some elements' nodes: (elements, nodes, 3).
    The bundled elements number their nodes and faces as Exodus II does.
    """

    name: ClassVar[str]
    degree: ClassVar[int]
    """The degree of the polynomials that it reproduces."""
    faces: ClassVar[tuple[Face, ...]]
    mass_quadrature: ClassVar[Quadrature]
    """The rule for volumes and masses, which may need more points than the forces do."""
    lumping: ClassVar[Literal["row sum", "diagonal"]] = "row sum"
    """How the mass is lumped. Row sums are negative at the corners of quadratic elements, which therefore scale the
    diagonal of the consistent mass (Hinton, Rock and Zienkiewicz)."""
    formats: ClassVar[Mapping[str, FileConvention]]
    """Its convention in each of "exodus", "gmsh", "abaqus" and "vtk" that can hold it."""

    def __init_subclass__(cls) -> None:
        ELEMENTS.add(cls)

    def to_file_order(self, nodes: Ints, file_format: str) -> Ints:
        """Rows of a mesh's `elements`, as a file format lists them: (elements, nodes)."""
        return nodes[:, np.argsort(self.formats[file_format].nodes or range(self.node_count))]

    @cached_property
    def extrapolation(self) -> Floats:
        """From values at the quadrature points to the corners: (corners, points).

        It fits the products of natural coordinates that both the corners and the points can tell apart.
        """
        places = (self.natural_nodes[: self.corner_count], self.quadrature.points)
        corners, points = (np.empty((len(each), 0)) for each in places)
        for powers in sorted(product((0, 1), repeat=3), key=sum):
            wider = [np.c_[old, (at**powers).prod(axis=1)] for old, at in zip((corners, points), places, strict=True)]
            if all(np.linalg.matrix_rank(each) == each.shape[1] for each in wider):
                corners, points = wider
        roots = np.sqrt(self.weights)
        return corners @ np.linalg.pinv(points * roots[:, None]) * roots

    def jacobians(self, positions: Floats) -> tuple[Floats, Floats]:
        """dξ/dX at each quadrature point, (elements, points, 3, 3), and each point's volume, (elements, points)."""
        columns = _tangents(self.slopes, positions)
        rows = np.stack([np.cross(columns[axis - 2], columns[axis - 1]) for axis in range(3)], axis=2)
        determinants = np.einsum("eqi,eqi->eq", rows[:, :, 0], columns[0])
        return rows / determinants[:, :, None, None], determinants * self.weights

    def gradients(self, positions: Floats) -> tuple[Floats, Floats]:
        """The shape functions' gradients, (elements, points, nodes, 3), and each point's volume."""
        inverse, volumes = self.jacobians(positions)
        return self.slopes @ inverse, volumes

    def point_volumes(self, positions: Floats, rule: Quadrature | None = None) -> Floats:
        """The volume of each point of `rule`, by default `quadrature`. It is negative where an element is inverted."""
        points, weights = rule or self.quadrature
        first, second, third = _tangents(self.slopes_at(points), positions)
        return np.einsum("eqi,eqi->eq", np.cross(first, second), third) * weights

    def volumes(self, positions: Floats) -> Floats:
        """Each element's volume: (elements,)."""
        return self.point_volumes(positions, self.mass_quadrature).sum(axis=1)

    def lumped_volumes(self, positions: Floats) -> Floats:
        """Each node's share of its element's volume, which is its lumped mass at unit density: (elements, nodes)."""
        volumes = self.point_volumes(positions, self.mass_quadrature)
        shapes = self.shapes_at(self.mass_quadrature.points)
        if self.lumping == "row sum":
            return volumes @ shapes
        diagonal = volumes @ shapes**2
        return diagonal * (volumes.sum(axis=1) / diagonal.sum(axis=1))[:, None]


def _tangents(slopes: Floats, positions: Floats) -> Floats:
    """dX/dξ along each natural axis: (3, elements, points, 3). Offsets from the first node keep their digits."""
    return np.tensordot(slopes, positions - positions[:, :1], axes=(1, 1)).transpose(1, 2, 0, 3)
