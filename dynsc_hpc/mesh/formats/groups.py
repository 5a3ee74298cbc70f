"""Blocks and sets from numbered groups of cells, as Gmsh and VTK files hold them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.surface import as_quadrilaterals, find_sides, sorted_sides


class BoundaryCells(NamedTuple):
    """Points, lines or faces of one type in one group."""

    dimension: int
    group: int
    nodes: Ints
    """Rows of the coordinates: (cells, nodes). Of a face, only the corners."""


def with_numbered_blocks(mesh: Mesh, numbers: Ints, names: Mapping[int, str]) -> Mesh:
    """The mesh with one block for each value of `numbers`, (elements,)."""
    ids, blocks = np.unique(numbers, return_inverse=True)
    block_names = tuple(names.get(number, "") for number in ids.tolist())
    return replace(mesh, element_block=blocks, block_ids=tuple(ids.tolist()), block_names=block_names)


def with_boundary_sets(mesh: Mesh, cells: Iterable[BoundaryCells], names: Mapping[tuple[int, int], str]) -> Mesh:
    """The mesh with a side set for each group of faces, and a node set for each group of points or lines.

    `names` is by dimension and group. A group of lines whose number a group of points has gets a new one.
    """
    groups: dict[tuple[int, int], list[Ints]] = {}
    for dimension, group, nodes in cells:
        groups.setdefault((dimension, group), []).append(as_quadrilaterals(nodes) if dimension == 2 else nodes.ravel())
    merged = {key: np.concatenate(groups[key]) for key in sorted(groups)}
    node_sets, node_set_names = dict(mesh.node_sets), dict(mesh.node_set_names)
    spare = max((group for _, group in merged), default=0)
    for (dimension, group), nodes in merged.items():
        if dimension < 2:
            number = (spare := spare + 1) if group in node_sets else group
            node_sets[number] = np.unique(nodes)
            node_set_names[number] = names.get((dimension, group), "" if number == group else f"curve_{group}")

    faces = {group: corners for (dimension, group), corners in merged.items() if dimension == 2}
    side_sets, notes = {}, list(mesh.notes)
    found = find_sides(mesh, np.concatenate(list(faces.values()))) if faces else np.zeros((0, 2), int)
    for group, sides in zip(faces, np.split(found, np.cumsum([*map(len, faces.values())], dtype=int)), strict=False):
        if (loose := sides[:, 0] < 0).any():
            name = names.get((2, group), group)
            notes.append(
                f"{loose.sum():,} of the {len(sides):,} faces of group {name} are on no solid element and are left "
                "out. Shells are not supported."
            )
        if not loose.all():
            side_sets[group] = sorted_sides(sides[~loose])
    return replace(
        mesh,
        node_sets=node_sets,
        node_set_names=node_set_names,
        side_sets=side_sets,
        side_set_names={group: names.get((2, group), "") for group in side_sets},
        notes=tuple(notes),
    )
