"""Reading Gmsh meshes. Physical volumes are blocks, surfaces are side sets, and curves and points are node sets."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.element_types import element_in_file
from dynsc_hpc.mesh.formats.gmsh_sections import Cells, GmshFile
from dynsc_hpc.mesh.formats.groups import BoundaryCells, with_boundary_sets, with_numbered_blocks
from dynsc_hpc.mesh.formats.tables import ElementTable, Labels, finished, mesh_of_tables
from dynsc_hpc.mesh.mesh import Mesh


def read_mesh(path: Path) -> Mesh:
    file, source = GmshFile(path), str(path)
    labels = Labels(file.node_labels, "node", source)
    cells = [each._replace(nodes=labels.find_nodes(each.nodes, each.labels, source)) for each in file.cells]
    solids = [each for each in cells if each.shape.dimension == 3]
    if not solids:
        raise InputError(
            f"{path} has no solid elements, and shells, beams and 2-D meshes are not supported. Mesh the volume "
            "(gmsh -3). If there are physical groups, Gmsh saves only those, so add a Physical Volume."
        )
    ranks = np.argsort(np.argsort(np.concatenate([each.places for each in solids])))
    tables = [ElementTable(element_in_file("gmsh", each.type), each.nodes) for each in solids]
    mesh = mesh_of_tables(file.coordinates, tables, "gmsh", source, ranks)
    rows: list[Ints] = np.split(ranks, np.cumsum([len(each.labels) for each in solids])[:-1])
    mesh = _with_volumes(replace(mesh, node_labels=file.node_labels), solids, rows, file.names)
    boundary = []
    for each in (each for each in cells if each.shape.dimension < 3):
        nodes = each.nodes[:, : each.shape.corners] if each.shape.dimension == 2 else each.nodes
        boundary += [BoundaryCells(each.shape.dimension, group, nodes) for group in each.groups]
    return finished(with_boundary_sets(mesh, boundary, file.names))


def _with_volumes(mesh: Mesh, solids: list[Cells], rows: list[Ints], names: dict[tuple[int, int], str]) -> Mesh:
    """The mesh with its element labels and blocks. `rows` has the mesh's rows for each of `solids`.

    An element's block is its first physical group. In a file that has no physical volume, it is its entity.
    """
    spare = 1 + max(max(each.groups, default=0) for each in solids)
    labels, blocks = np.empty((2, len(mesh.elements)), int)
    members: dict[int, list[Ints]] = {}
    for each, places in zip(solids, rows, strict=True):
        labels[places] = each.labels
        blocks[places] = each.groups[0] if each.groups else spare if spare > 1 else each.entity or 1
        for group in each.groups:
            members.setdefault(group, []).append(places)

    # Version 2.2 lists an element again for each further group that holds it.
    kept = merged = np.arange(len(labels))
    if len({(each.entity, each.groups) for each in solids}) > len({each.entity for each in solids}):
        _, first, same = np.unique(mesh.elements, axis=0, return_index=True, return_inverse=True)
        kept = np.sort(first)
        merged = np.searchsorted(kept, first)[same.ravel()]
    sets = {names.get((3, group), str(group)): np.unique(merged[np.concatenate(members[group])]) for group in members}
    overlap = sum(map(len, sets.values())) > len(np.unique(np.concatenate([kept[:0], *sets.values()])))
    mesh = replace(
        mesh,
        elements=mesh.elements[kept],
        element_type=None if mesh.element_type is None else mesh.element_type[kept],
        element_labels=labels[kept],
        element_sets=sets if overlap else {},
    )
    return with_numbered_blocks(mesh, blocks[kept], {group: names.get((3, group), "") for group in members})
