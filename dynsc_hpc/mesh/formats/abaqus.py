"""Reading the nodes, elements and sets of an Abaqus or CalculiX input file (.inp)."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Flags, Ints
from dynsc_hpc.mesh.element_types import element_in_file
from dynsc_hpc.mesh.formats.abaqus_cards import Card, CardRow, InputFile, to_name
from dynsc_hpc.mesh.formats.abaqus_parts import MARKER_TYPES, Elements, Scope, read_scopes, refuse_element
from dynsc_hpc.mesh.formats.abaqus_sets import SetTable, qualified
from dynsc_hpc.mesh.formats.tables import ElementTable, finished, mesh_of_tables, sides_in_file
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.surface import as_quadrilaterals, find_sides, outer_sides, sorted_sides

_JOINTS = ("TIE", "EQUATION", "MPC", "RIGIDBODY", "COUPLING", "CONTACTPAIR", "CONTACT", "EMBEDDEDELEMENT")
_SOFT_TYPES = ("C3D8R", "C3D8RH", "C3D8I", "C3D8IH")
_PLAIN_TYPE = re.compile(r"C3D\d+")


def read_mesh(path: Path) -> Mesh:
    """The mesh alone, whatever else the file holds."""
    model = AbaqusMesh(path)
    if joints := sorted({card.title for card in model.cards if card.keyword in _JOINTS}):
        model.notes.append(f"{', '.join(joints)} is not part of the mesh, so bodies are joined only by shared nodes.")
    return model.mesh()


class SolidSection(NamedTuple):
    """A section card, and the elements that it is given to in all instances of its part."""

    card: Card
    name: str
    elements: Ints


class AbaqusMesh:
    """A file's `cards` and what they define. A deck reader may add sets before it asks for the `mesh`.

    A set of an instance is named INSTANCE.SET. Plain SET, unless the assembly has one, joins those of all instances.
    """

    def __init__(self, path: Path) -> None:
        self.cards, source = InputFile(path).cards, str(path)
        self._scopes = scopes = read_scopes(self.cards)
        self.notes: list[str] = []
        self.surfaces: dict[str, Ints] = {}
        self.nodes = SetTable("node", {each.name: _joined(n.labels for n in each.nodes) for each in scopes}, source)
        self.elements = SetTable(
            "element", {each.name: _joined(e.labels for e in each.elements) for each in scopes}, source
        )
        self._tables = [
            table._replace(nodes=self._node_rows(scope, table)) for scope in scopes for table in scope.elements
        ]
        self._bare = self._solid_elements(source)
        self._marker_sides = self._match_markers()
        for scope in scopes:
            self._read_sets(scope)
        self._add_plain_names()
        self.section_cards = [card for scope in scopes for card in scope.sections]
        self.sections = self._read_sections()

    def _node_rows(self, scope: Scope, table: Elements) -> Ints:
        found = self.nodes.labels(scope.name).find_nodes(table.nodes, table.labels, table.card.place)
        return self.nodes.first[scope.name] + found

    def _solid_elements(self, source: str) -> Mesh:
        """The mesh without blocks or sets. Also notes the mesh's row of each of the file's elements, or -1."""
        solids = [table for table in self._tables if table.type not in MARKER_TYPES]
        if self._tables and not solids:
            raise refuse_element(self._tables[-1].card)
        solid = _joined(np.full(len(table.labels), table.type not in MARKER_TYPES) for table in self._tables) > 0
        self._rows = np.where(solid, np.cumsum(solid) - 1, -1)
        for name in dict.fromkeys(table.type for table in solids if not _PLAIN_TYPE.fullmatch(table.type)):
            element = element_in_file("abaqus", name)
            assert element is not None
            stiffer = " It is stiffer in bending, so use several through a thin wall." if name in _SOFT_TYPES else ""
            self.notes.append(f"{name} is run as {element.name.upper()}, with that element's own integration.{stiffer}")
        coordinates = np.concatenate([scope.coordinates() for scope in self._scopes])
        tables = [ElementTable(element_in_file("abaqus", table.type), table.nodes) for table in solids]
        return replace(
            mesh_of_tables(coordinates, tables, "abaqus", source),
            node_labels=_joined(nodes.labels for scope in self._scopes for nodes in scope.nodes),
            element_labels=_joined(table.labels for table in solids),
        )

    def _match_markers(self) -> Ints:
        """For each of the file's elements, the solid's side that it marks, or (-1, -1).

        A line or a face that does not lie on the solid is a truss or a plane element, and is refused.
        """
        sides = np.full((len(self._rows), 2), -1)
        corners, spans, start = [], [], 0
        for table in self._tables:
            if table.type in MARKER_TYPES:
                dimension, _, count = MARKER_TYPES[table.type]
                if not self.used_nodes[table.nodes].all():
                    raise refuse_element(table.card)
                if dimension == 2:
                    corners.append(as_quadrilaterals(table.nodes[:, :count]))
                    spans.append(start + np.arange(len(table.labels)))
            start += len(table.labels)
        if corners:
            faces = _joined(spans)
            sides[faces] = find_sides(self._bare, np.concatenate(corners))
            for loose in faces[sides[faces, 0] < 0][:1]:
                raise refuse_element(self._table_of(loose).card)
        return sides

    def _table_of(self, element: int) -> Elements:
        return self._tables[np.searchsorted(np.cumsum([len(t.labels) for t in self._tables]), element, side="right")]

    @cached_property
    def used_nodes(self) -> Flags:
        """Whether each node belongs to a solid element."""
        return np.isin(np.arange(len(self._bare.coordinates)), self._bare.elements)

    @cached_property
    def _outer_sides(self) -> Ints:
        return outer_sides(self._bare)

    def solid_rows(self, elements: Ints) -> Ints:
        """The mesh's rows of those of the file's `elements` that are solid."""
        return self._rows[elements][self._rows[elements] >= 0]

    def nodes_of_elements(self, elements: Ints) -> Ints:
        starts = np.cumsum([0, *(len(table.labels) for table in self._tables)])
        pieces = zip(self._tables, starts, np.split(elements, np.searchsorted(elements, starts[1:])), strict=False)
        return _joined(table.nodes[members - start].ravel() for table, start, members in pieces)

    def _read_sets(self, scope: Scope) -> None:
        for table, option, definitions in ((self.nodes, "NSET", scope.nodes), (self.elements, "ELSET", scope.elements)):
            start = table.first[scope.name]
            for each in definitions:
                if name := to_name(each.card.options.get(option, "")):
                    table.add(qualified(scope.name, name), start + np.arange(len(each.labels)))
                start += len(each.labels)
        for card in sorted(scope.set_cards, key=lambda card: card.keyword == "SURFACE"):
            name = qualified(scope.name, card.name("NAME" if card.keyword == "SURFACE" else card.keyword))
            if card.keyword == "ELSET":
                self.elements.add(name, self.elements.read(card, scope.name))
            elif card.keyword == "SURFACE":
                self._read_surface(card, name, scope.name)
            elif "ELSET" in card.options:
                elements = self.elements.find(CardRow([], card.place), card.name("ELSET"), scope.name)
                self.nodes.add(name, self.nodes_of_elements(elements))
            else:
                self.nodes.add(name, self.nodes.read(card, scope.name))

    def _read_surface(self, card: Card, name: str, scope: str) -> None:
        kind = "COMBINE" if {"COMBINE", "CROP"} & card.options.keys() else card.choice("TYPE", "ELEMENT")
        if kind == "ELEMENT":
            sides = [self.sides(row, row.text(1), scope) for row in card.rows()]
            self.surfaces[name] = sorted_sides(np.concatenate([self.surfaces.get(name, np.zeros((0, 2), int)), *sides]))
        elif kind != "NODE":
            self.notes.append(f"The surface {name} on line {card.line} is not a list of faces, and is left out.")
        elif name not in self.nodes:
            self.nodes.add(name, _joined(self.nodes.find(row, row.text(0), scope) for row in card.rows()))

    def sides(self, row: CardRow, face: str, scope: str = "") -> Ints:
        """The faces such as S3 or P3 of the elements in the row's first field, or with no `face` their outer ones."""
        named = self.elements.find(row, row.text(0), scope)
        elements, marked = self.solid_rows(named), self._marker_sides[named]
        if len(named) and (marked >= 0).all() and not face:
            return marked
        if not face:
            return self._outer_sides[np.isin(self._outer_sides[:, 0], elements)]
        number = int(face[1]) if re.fullmatch("[SsPp][1-9]", face) else 0
        sides = sides_in_file(self._bare, elements, np.full(len(elements), number - 1), "abaqus")
        if len(elements) < len(named) or (sides < 0).any():
            raise row.error(f"{row.text(0)} has no face {face[:20]}. A solid's faces are S1, S2 and so on.")
        return sides

    def _add_plain_names(self) -> None:
        instances = [scope.name for scope in self._scopes[:-1]]

        def plain(sets: dict[str, Ints]) -> Iterable[tuple[str, Ints]]:
            for name, members in sets.items():
                instance = next((each for each in instances if name.startswith(f"{each}.")), None)
                if instance and (short := name[len(instance) + 1 :]) not in sets:
                    yield short, members

        for table in (self.nodes, self.elements):
            for name, members in plain(table.sets()):
                table.add(name, members)
        for name, sides in plain(dict(self.surfaces)):
            self.surfaces[name] = sorted_sides(np.concatenate([self.surfaces.get(name, sides[:0]), sides]))

    def _read_sections(self) -> list[SolidSection]:
        """The sections whose element sets exist. Each is named for its set, as briefly as is exact."""
        names: dict[Card, list[str]] = {}
        for scope in self._scopes:
            for card in scope.sections:
                if (name := qualified(scope.name, card.name("ELSET"))) in self.elements:
                    names.setdefault(card, []).append(name)
        sections = []
        for card, sets in names.items():
            together = np.unique(_joined(map(self.elements.members, sets)))
            for marker in together[self._rows[together] < 0][:1]:
                raise refuse_element(self._table_of(marker).card)
            short = card.name("ELSET")
            for name in [short] if np.array_equal(together, self.elements.members(short)) else sets:
                sections.append(SolidSection(card, name, self._rows[self.elements.members(name)]))
        return sections

    @cached_property
    def blocks(self) -> tuple[Ints, list[str]]:
        """Each solid element's block, and the blocks' names.

        An element's block is its last section's set, or else the set on its *ELEMENT line, or else its instance.
        """
        names: dict[str, int] = {}
        blocks = []
        for scope in self._scopes:
            for table in (table for table in scope.elements if table.type not in MARKER_TYPES):
                name = to_name(table.card.options.get("ELSET", "")) or scope.name
                blocks.append(np.full(len(table.labels), names.setdefault(name, len(names))))
        numbers = _joined(blocks)
        for section in self.sections:
            numbers[section.elements] = names.setdefault(section.name, len(names))
        kept, numbers = np.unique(numbers, return_inverse=True)
        return numbers, [list(names)[index] for index in kept]

    def mesh(self) -> Mesh:
        blocks, block_names = self.blocks
        node_sets, side_sets, element_sets = self.nodes.sets(), dict(self.surfaces), {}
        for name, members in self.elements.sets().items():
            marked = self._marker_sides[members]
            if len(rows := self.solid_rows(members)):
                element_sets[name] = rows
            elif (marked >= 0).any():
                side_sets.setdefault(name, sorted_sides(marked[marked[:, 0] >= 0]))
            elif len(members):
                node_sets.setdefault(name, np.unique(self.nodes_of_elements(members)))
        for scope in self._scopes[:-1]:
            whole = self.elements.first[scope.name] + np.arange(len(self.elements.labels(scope.name).labels))
            element_sets.setdefault(scope.name, self.solid_rows(whole))
        notes = list(self.notes)
        if undefined := self.nodes.undefined + self.elements.undefined:
            notes.append(f"Sets list numbers that are not defined, such as {undefined[0]}. Those are left out.")
        node_set_ids, side_set_ids = _ids(node_sets, side_sets), _ids(side_sets, node_sets)
        mesh = replace(
            self._bare,
            element_block=blocks,
            block_ids=tuple(_ids(block_names, element_sets)),
            block_names=tuple(block_names),
            node_sets=dict(zip(node_set_ids, node_sets.values(), strict=True)),
            node_set_names=dict(zip(node_set_ids, node_sets, strict=True)),
            side_sets=dict(zip(side_set_ids, side_sets.values(), strict=True)),
            side_set_names=dict(zip(side_set_ids, side_sets, strict=True)),
            element_sets=element_sets,
            notes=tuple(notes),
        )
        return finished(mesh)


def _ids(names: Collection[str], others: Collection[str]) -> list[int]:
    """Ids from 1. A name that is a number is its own id, and no other set gets such a number of `names` or `others`."""
    numbered = {name: int(name) for name in (*names, *others) if re.fullmatch("[1-9][0-9]{0,17}", name)}
    free = itertools.filterfalse(set(numbered.values()).__contains__, itertools.count(1))
    return [numbered.get(name) or next(free) for name in names]


def _joined(arrays: Iterable[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, int), *arrays])
