"""From the points and cells of a VTK unstructured grid, in either of its file formats, to a `Mesh`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.element_types import element_in_file, element_named
from dynsc_hpc.mesh.formats.groups import BoundaryCells, with_boundary_sets, with_numbered_blocks
from dynsc_hpc.mesh.formats.tables import ElementTable, finished, mesh_of_tables, supported
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.surface import as_quadrilaterals, find_sides

GROUP_ARRAYS = (
    "block",
    "block_id",
    "elementblockids",
    "objectid",
    "gmsh:physical",
    "cellentityids",
    "mat_id",
    "material",
    "material_id",
    "materialid",
    "materialids",
    "medit:ref",
    "region",
    "regionid",
)
"""The names, in lower case, of cell arrays whose values number the blocks. The first that a file has is used."""

_BOUNDARY_TYPES = {  # the dimension, the nodes and the corners
    1: (0, 1, 1),
    3: (1, 2, 2),
    21: (1, 3, 2),
    5: (2, 3, 3),
    22: (2, 6, 3),
    9: (2, 4, 4),
    23: (2, 8, 4),
    28: (2, 9, 4),
}
_REFUSED_TYPES = {7: "a polygon", 14: "PYRAMID5", 26: "WEDGE15", 27: "PYRAMID13", 29: "HEX27", 42: "a polyhedron"}
_VOXEL, _HEXAHEDRON, _WEDGE = 11, 12, 13
_VOXEL_AS_HEXAHEDRON = [0, 1, 3, 2, 4, 5, 7, 6]
_MIRRORED_WEDGE = [0, 2, 1, 3, 5, 4]


def mesh_of_cells(
    path: Path, points: Floats, connectivity: Ints, ends: Ints, types: Ints, arrays: dict[str, Floats]
) -> Mesh:
    """Cell n has the points `connectivity[ends[n - 1]:ends[n]]`. `arrays` are cell arrays, by lower-case name.

    Nodes and elements are labelled from 1, so element n is VTK's cell n − 1.
    """
    lengths = np.diff(ends, prepend=0)
    if len(ends) != len(types) or (lengths < 0).any() or lengths.sum() != len(connectivity):
        raise InputError(f"{path}: its cells, offsets and cell types do not agree in number. Export it again.")
    groups = _groups(path, arrays, len(types))
    tables, solids, boundary, faces = [], [], [], []
    for number in np.unique(types).tolist():
        cells = np.flatnonzero(types == number)
        element = element_in_file("vtk", _HEXAHEDRON if number == _VOXEL else number)
        if element is None and number not in _BOUNDARY_TYPES:
            name = _REFUSED_TYPES.get(number, "not supported")
            raise InputError(f"{path}: element {cells[0] + 1} is {name} (VTK type {number}). {supported('vtk')}")
        dimension, width, corners = _BOUNDARY_TYPES[number] if element is None else (3, element.node_count, 0)
        for odd in cells[lengths[cells] != width][:1]:
            raise InputError(f"{path}: element {odd + 1} has {lengths[odd]} nodes, but its type has {width}.")
        nodes = connectivity[ends[cells, None] - width + np.arange(width)]
        for odd in cells[((nodes < 0) | (nodes >= len(points))).any(axis=1)][:1]:
            raise InputError(f"{path}: element {odd + 1} names a point that the file lacks. Export it again.")
        if element is not None:
            tables.append(ElementTable(element, _in_usual_order(number, nodes, points)))
            solids.append(cells)
            continue
        if dimension == 2:
            nodes = nodes[:, :corners]
            faces.append((cells, as_quadrilaterals(nodes)))
        for group in () if groups is None else np.unique(groups[cells]).tolist():
            assert groups is not None
            if group > 0:
                boundary.append(BoundaryCells(dimension, group, nodes[groups[cells] == group]))

    cells = np.concatenate([ends[:0], *solids])
    mesh = mesh_of_tables(points, tables, "vtk", str(path), np.argsort(np.argsort(cells)))
    mesh = replace(mesh, element_labels=np.sort(cells) + 1)
    if groups is not None and groups[cells].min() >= 0:
        mesh = with_numbered_blocks(mesh, groups[np.sort(cells)], {})
    for cells, quadrilaterals in faces:
        for odd in cells[find_sides(mesh, quadrilaterals)[:, 0] < 0][:1]:
            raise InputError(f"{path}: element {odd + 1} is a shell, on no solid's face. {supported('vtk')}")
    return finished(with_boundary_sets(mesh, boundary, {}))


def _groups(path: Path, arrays: dict[str, Floats], count: int) -> Ints | None:
    for name in GROUP_ARRAYS:
        if (values := arrays.get(name)) is not None and len(values) == count:
            if not (np.abs(values) < 2**53).all() or (values != np.floor(values)).any():
                raise InputError(f"{path}: the cell array {name} numbers the blocks, so it must hold whole numbers.")
            return values.astype(np.int64)
    return None


def _in_usual_order(number: int, nodes: Ints, points: Floats) -> Ints:
    """A voxel becomes a hexahedron. Writers disagree on which way a wedge's triangles run, so the majority decides."""
    if number == _VOXEL:
        return nodes[:, _VOXEL_AS_HEXAHEDRON]
    if number == _WEDGE:
        wedge = element_named("wedge6")
        with np.errstate(all="ignore"):
            if np.mean(wedge.volumes(points[nodes]) < 0) > 0.5:
                return nodes[:, _MIRRORED_WEDGE]
    return nodes
