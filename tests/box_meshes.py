"""Boxes meshed with each element."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from dynsc_hpc.mesh.element_types import element_named
from dynsc_hpc.mesh.mesh import CORNERS, NO_NODE, Mesh
from dynsc_hpc.mesh.surface import outer_sides

KINDS = ("hex8", "hex20", "tet4", "tet10", "wedge6")
SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


def _corners_in_a_cube(corner_count):
    if corner_count == 8:
        return [np.array(CORNERS)]
    if corner_count == 6:
        return [np.array(CORNERS)[[*base, *np.add(base, 4)]] for base in ([0, 1, 2], [0, 2, 3])]
    paths = [np.vstack([np.zeros(3), np.eye(3)[list(order)].cumsum(axis=0)]) for order in permutations(range(3))]
    return [path if np.linalg.det(path[1:]) > 0 else path[[0, 2, 1, 3]] for path in paths]


def box(kind, counts, size=None) -> Mesh:
    """Cubes cut into elements, with a side set for each of `SIDES`. "mixed" has HEX8 at even x and wedges at odd."""
    names = ("hex8", "wedge6") if kind == "mixed" else (kind,)
    numbers, elements, types = {}, [], []
    for origin in np.ndindex(*counts):
        element = element_named(names[origin[0] % len(names)])
        linear = element_named({4: "tet4", 6: "wedge6", 8: "hex8"}[element.corner_count])
        for corners in _corners_in_a_cube(element.corner_count):
            doubled = np.rint(2 * (origin + linear.shapes_at(element.natural_nodes) @ corners))
            elements.append([numbers.setdefault(tuple(point), len(numbers)) for point in doubled])
            types.append(origin[0] % len(names))
    width = max(map(len, elements))
    table = np.array([nodes + [NO_NODE] * (width - len(nodes)) for nodes in elements])
    unit = np.array(list(numbers)) / 2 / counts
    mesh = Mesh(unit * (size or counts), table, np.zeros(len(table), int), (1,), ("body",), {}, {}, "box", names)
    mesh = replace(mesh, element_type=np.array(types) if kind == "mixed" else None)
    faces = mesh.faces(outer_sides(mesh))
    side_sets = {
        1 + number: np.concatenate([g.sides[(unit[g.nodes, number // 2] == number % 2).all(axis=1)] for g in faces])
        for number in range(len(SIDES))
    }
    return replace(mesh, side_sets=side_sets, side_set_names=dict(enumerate(SIDES, start=1)))
