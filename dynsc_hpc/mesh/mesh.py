"""A mesh of solid elements, with its blocks and sets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.mesh.element_types import ElementType, element_named

CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))
"""The corners of the unit cube, in Exodus node order."""

NO_NODE = -1
"""What fills the row of an element that has fewer nodes than the mesh's largest."""

_BATCH = 2048  # elements


class ElementGroup(NamedTuple):
    """Elements of one type."""

    element: ElementType
    numbers: Ints
    """Their rows in the mesh, ascending."""
    nodes: Ints
    """(elements, the type's nodes)."""


class FaceGroup(NamedTuple):
    """Faces of one shape."""

    shape: Any
    """A `solids.faces.FaceShape`."""
    sides: Ints
    """Each face's element, and its index in that element's `faces`: (faces, 2)."""
    nodes: Ints
    """(faces, the shape's nodes), anticlockwise as seen from outside."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes and elements are counted from 0, in the file's order. A block or a set with no name has the name ""."""

    coordinates: Floats  # (nodes, 3)
    elements: Ints  # (elements, the most nodes of any), each in its type's order and then NO_NODE
    element_block: Ints  # (elements,), an index into block_ids
    block_ids: tuple[int, ...]
    block_names: tuple[str, ...]
    node_sets: dict[int, Ints]
    node_set_names: dict[int, str]
    source: str  # where it came from, for messages
    type_names: tuple[str, ...] = ("hex8",)
    element_type: Ints | None = None  # (elements,), an index into type_names; None if there is only one
    side_sets: dict[int, Ints] = field(default_factory=dict)  # each (faces, 2), as FaceGroup.sides
    side_set_names: dict[int, str] = field(default_factory=dict)
    element_sets: dict[str, Ints] = field(default_factory=dict)  # these may overlap; see with_blocks
    node_labels: Ints | None = None  # the file's own numbers; None if they are 1, 2, 3, ...
    element_labels: Ints | None = None
    notes: tuple[str, ...] = ()  # what the reader left out or changed, for the user

    @property
    def types(self) -> Ints:
        """Each element's index in `type_names`."""
        return np.zeros(len(self.elements), np.int8) if self.element_type is None else self.element_type

    @property
    def element_types(self) -> list[ElementType]:
        return [element_named(name) for name in self.type_names]

    def groups(self, numbers: Ints | None = None) -> list[ElementGroup]:
        """The elements by type, or only those of `numbers`. A type that has none is left out."""
        groups, types = [], self.types
        for index, element in enumerate(self.element_types):
            rows = np.flatnonzero(types == index) if numbers is None else numbers[types[numbers] == index]
            whole = numbers is None and len(rows) == len(types)
            if len(rows):
                nodes = self.elements if whole else self.elements[rows]
                groups.append(ElementGroup(element, rows, nodes[:, : element.node_count]))
        return groups

    def batches(self, numbers: Ints | None = None) -> Iterator[ElementGroup]:
        """The `groups` in pieces, so that what is derived from each stays small."""
        for element, rows, nodes in self.groups(numbers):
            for start in range(0, len(rows), _BATCH):
                yield ElementGroup(element, rows[start : start + _BATCH], nodes[start : start + _BATCH])

    def element_volumes(self) -> Floats:
        volumes = np.empty(len(self.elements))
        for element, numbers, nodes in self.batches():
            volumes[numbers] = element.volumes(self.coordinates[nodes])
        return volumes

    def faces(self, sides: Ints) -> list[FaceGroup]:
        """The faces of `sides`, such as a side set, by shape."""
        found: dict[Any, list[tuple[Ints, Ints]]] = {}
        types = self.types[sides[:, 0]]
        for index, element in enumerate(self.element_types):
            for number, face in enumerate(element.faces):
                if len(chosen := sides[(types == index) & (sides[:, 1] == number)]):
                    found.setdefault(face.shape, []).append((chosen, self.elements[chosen[:, :1], face.nodes]))
        return [FaceGroup(shape, *map(np.concatenate, zip(*pieces, strict=True))) for shape, pieces in found.items()]

    def sides(self) -> Ints:
        """Every face of every element: (faces, 2)."""
        counts = np.array([len(element.faces) for element in self.element_types])[self.types]
        return np.argwhere(np.arange(counts.max(initial=0)) < counts[:, None])

    def element_label(self, number: int) -> int:
        """What the mesh file calls an element."""
        return int(number + 1 if self.element_labels is None else self.element_labels[number])

    def block(self, key: int | str) -> int:
        """The index of the block given as 1, "1", "block_1" or by its name."""
        names = dict(zip(self.block_ids, self.block_names, strict=True))
        return self.block_ids.index(self._find(key, names, "block", "block", self.element_sets))

    def node_set(self, key: int | str) -> int:
        """The id of the node set given as 1, "1", "nodelist_1" or by its name."""
        names = {number: self.node_set_names.get(number, "") for number in self.node_sets}
        return self._find(key, names, "node set", "nodelist", filter(None, self.side_set_names.values()))

    def side_set(self, key: int | str) -> int:
        """The id of the side set given as 1, "1", "surface_1" or by its name."""
        names = {number: self.side_set_names.get(number, "") for number in self.side_sets}
        return self._find(key, names, "side set", "surface")

    def nodes_of(self, key: int | str) -> Ints:
        """The nodes of a node set or, if no node set has that key, of a side set. In a part these include ghosts."""
        try:
            return self.node_sets[self.node_set(key)]
        except InputError as no_node_set:
            try:
                return self.nodes_of_sides(self.side_sets[self.side_set(key)])
            except InputError:
                raise no_node_set from None

    def nodes_of_sides(self, sides: Ints) -> Ints:
        return np.unique(np.concatenate([np.zeros(0, int), *(group.nodes.ravel() for group in self.faces(sides))]))

    def with_blocks(self, keys: Iterable[int | str]) -> Mesh:
        """The mesh in which each of `keys` that names an element set is a block. Other keys are passed over."""
        by_name = {name.lower(): name for name in self.element_sets}
        chosen = [key if key in self.element_sets else by_name.get(key.lower()) for key in map(str, keys)]
        ids, names, blocks = list(self.block_ids), list(self.block_names), self.element_block.copy()
        taken = np.zeros(len(blocks), bool)
        for name in dict.fromkeys(filter(None, chosen)):
            members = self.element_sets[name]
            if len(shared := members[taken[members]]):
                raise InputError(
                    f"{self.source}: element {self.element_label(shared[0])} is in both '{names[blocks[shared[0]]]}' "
                    f"and '{name}', so it would have two materials. Name element sets that do not overlap."
                )
            if name.isdecimal() and int(name) in ids:  # a group that has a number and no name
                block = ids.index(int(name))
            elif name in names:
                block = names.index(name)
            else:
                block = len(ids)
                ids.append(int(name) if name.isdecimal() else max(ids, default=0) + 1)
                names.append(name)
            blocks[members], taken[members] = block, True
        if not taken.any():
            return self
        kept, blocks = np.unique(blocks, return_inverse=True)
        return replace(
            self, element_block=blocks, block_ids=tuple(ids[k] for k in kept), block_names=tuple(names[k] for k in kept)
        )

    def _find(self, key: int | str, names: Mapping[int, str], what: str, prefix: str, also: Iterable[str] = ()) -> int:
        """The id of `key` among `names`. The message for an unknown key may also suggest one of `also`."""
        text = str(key).strip()
        if text and not text.isdecimal():
            named = [number for number, name in names.items() if name == text]
            named = named or [number for number, name in names.items() if name.lower() == text.lower()]
            if len(named) > 1:
                raise InputError(f"{self.source}: {what}s {named} are all named '{text}'. Give the id.")
            if named:
                return named[0]
        numbered = re.fullmatch(rf"(?:{prefix}_)?(\d{{1,19}})", text.lower())
        if numbered and int(numbered[1]) in names:
            return int(numbered[1])
        if numbered:
            listed = ", ".join(f"{number} ({name})" if name else str(number) for number, name in names.items())
            hint = f"Its {what}s are: {listed}." if names else f"It has no {what}s."
        else:
            others = [name for name in also if name.lower() != text.lower()]
            hint = suggestion(text, [*(name or f"{prefix}_{number}" for number, name in names.items()), *others])
        raise InputError(f"{self.source} has no {what} '{text}'. {hint}")
