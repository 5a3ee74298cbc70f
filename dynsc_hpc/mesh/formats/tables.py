"""The steps from a file's tables of nodes and elements to a `Mesh`, which the formats share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.element_types import ElementType, elements_of_format
from dynsc_hpc.mesh.mesh import NO_NODE, Mesh
from dynsc_hpc.mesh.validity import check_mesh, repeated_elements


class ElementTable(NamedTuple):
    """Elements of one type that follow each other in a file."""

    element: ElementType
    nodes: Ints
    """Rows of the coordinates, in the file format's own order: (elements, nodes)."""


class Labels:
    """The numbers that a file gives to its nodes or its elements, which may have gaps and come in any order."""

    def __init__(self, labels: Ints, what: str, source: str) -> None:
        self.labels = labels
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        if len(repeated := self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]):
            raise InputError(f"{source}: {what} {repeated[0]} is defined twice. Give each {what} its own number.")

    def find(self, labels: Ints) -> Ints:
        """The place of each label, and -1 for one that is not defined."""
        if not len(self.labels):
            return np.full(np.shape(labels), -1)
        nearest = self._order.take(np.searchsorted(self._sorted, labels), mode="clip")
        return np.where(self.labels[nearest] == labels, nearest, -1)

    def find_nodes(self, nodes: Ints, elements: Ints, source: str) -> Ints:
        """The places of the `nodes` (elements, nodes), all of which must be defined. `elements` are labels."""
        found = self.find(nodes)
        for row, column in np.argwhere(found < 0)[:1]:
            raise InputError(
                f"{source}: element {elements[row]} names node {nodes[row, column]}, which is not defined. "
                "Add the node, or export the mesh again."
            )
        return found


def supported(file_format: str) -> str:
    """The sentence that ends the refusal of an element."""
    names = ", ".join(element.name.upper() for element in elements_of_format(file_format))
    return f"Only these solid elements are supported: {names}. Mesh the part with them."


def mesh_of_tables(
    coordinates: Floats, tables: Sequence[ElementTable], file_format: str, source: str, places: Ints | None = None
) -> Mesh:
    """A mesh of one block and no sets. `places` gives each element's row, if that is not in the tables' order."""
    tables = [table for table in tables if len(table.nodes)]
    if not tables:
        raise InputError(f"{source} has no solid elements. {supported(file_format)}")
    names = tuple(dict.fromkeys(table.element.name for table in tables))
    count = sum(len(table.nodes) for table in tables)
    elements = np.full((count, max(table.element.node_count for table in tables)), NO_NODE)
    types, start = np.empty(count, np.int8), 0
    for element, nodes in tables:
        span = slice(start, start + len(nodes))
        rows = span if places is None else places[span]
        order = element.formats[file_format].nodes
        elements[rows, : element.node_count] = nodes if order is None else nodes[:, order]
        types[rows], start = names.index(element.name), span.stop
    blocks = np.zeros(count, int)
    return Mesh(coordinates, elements, blocks, (1,), ("",), {}, {}, source, names, types if len(names) > 1 else None)


def sides_in_file(mesh: Mesh, elements: Ints, faces: Ints, file_format: str) -> Ints:
    """Sides from elements and the file format's face numbers, both from 0. A face that is not there becomes -1."""
    sides = np.column_stack([elements, np.full(len(elements), -1)])
    types = mesh.types[elements]
    for index, element in enumerate(mesh.element_types):
        order = np.array(element.formats[file_format].faces or range(len(element.faces)))
        chosen = (types == index) & (faces >= 0) & (faces < len(order))
        sides[chosen, 1] = order[faces[chosen]]
    return sides


def finished(mesh: Mesh) -> Mesh:
    """The checked mesh without the nodes that no element uses, which would have no mass."""
    check_mesh(mesh)
    for repeated in np.flatnonzero(repeated_elements(mesh))[:1]:
        note = f"Element {mesh.element_label(repeated)} has the nodes of an earlier one, so both act there."
        mesh = replace(mesh, notes=(*mesh.notes, note))
    used = np.zeros(len(mesh.coordinates) + 1, bool)  # the last entry takes NO_NODE
    used[mesh.elements] = True
    used = used[:-1]
    if not used.all():
        labels = np.arange(1, len(used) + 1) if mesh.node_labels is None else mesh.node_labels
        renumbered = np.r_[np.cumsum(used) - 1, NO_NODE]
        note = f"{np.sum(~used):,} of its nodes, such as node {labels[~used][0]}, are in no element and are left out."
        mesh = replace(
            mesh,
            coordinates=mesh.coordinates[used],
            elements=renumbered[mesh.elements],
            node_sets={number: renumbered[nodes[used[nodes]]] for number, nodes in mesh.node_sets.items()},
            node_labels=labels[used],
            notes=(*mesh.notes, note),
        )
    return replace(
        mesh, node_labels=_unless_counting(mesh.node_labels), element_labels=_unless_counting(mesh.element_labels)
    )


def _unless_counting(labels: Ints | None) -> Ints | None:
    return None if labels is None or np.array_equal(labels, np.arange(1, len(labels) + 1)) else labels
