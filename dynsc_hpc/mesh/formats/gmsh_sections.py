"""The sections of a Gmsh file, versions 2.2 and 4.1, as text or binary."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.element_types import element_in_file
from dynsc_hpc.mesh.formats.numbers import BinaryNumbers, Numbers, TextNumbers, read_text_or_binary, take_integers
from dynsc_hpc.mesh.formats.tables import supported


class CellType(NamedTuple):
    dimension: int
    nodes: int
    corners: int


_BOUNDARY_TYPES = {
    15: CellType(0, 1, 1),
    1: CellType(1, 2, 2),
    8: CellType(1, 3, 2),
    2: CellType(2, 3, 3),
    9: CellType(2, 6, 3),
    3: CellType(2, 4, 4),
    16: CellType(2, 8, 4),
    10: CellType(2, 9, 4),
}
_INCOMPLETE = "Set Mesh.SecondOrderIncomplete = 1 in Gmsh to get HEX20. "
_REFUSED_TYPES = {7: "PYRAMID5", 12: "HEX27", 13: "WEDGE18", 14: "PYRAMID14", 18: "WEDGE15", 19: "PYRAMID13"}
_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*$\n?", re.MULTILINE)


class Cells(NamedTuple):
    """Gmsh elements of one type, in one geometrical entity and the same physical groups."""

    type: int
    shape: CellType
    entity: int
    groups: tuple[int, ...]
    labels: Ints
    nodes: Ints
    """Node labels: (cells, nodes)."""
    places: Ints
    """Numbers that ascend through the file."""


class GmshFile:
    """A file's `node_labels`, `coordinates`, `cells`, and the `names` of its groups by dimension and number."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._data, self._binary = read_text_or_binary(path, rb"^\$MeshFormat\s+[\d.]+ 1 ")
        self._byte_order, self._size_type, self._version = "<", "u8", 0
        self._entity_groups: dict[tuple[int, int], tuple[int, ...]] = {}
        self.names: dict[tuple[int, int], str] = {}
        self.node_labels: Ints = np.zeros(0, int)
        self.coordinates: Floats = np.zeros((0, 3))
        self.cells: list[Cells] = []
        position = 0
        while section := _SECTION.search(self._data, position):
            position = self._read_section(section[1].decode(), section.end())
        if not self._version:
            raise InputError(f"{path} has no $MeshFormat, so it is no Gmsh file of version 2.2 or 4.1. Save it as one.")
        del self._data

    def _line(self, position: int) -> int:
        return self._data.count(b"\n", 0, position) + 1

    def _read_section(self, name: str, start: int) -> int:
        """Read the section whose content begins at `start`, and return where it ends."""
        closing = f"$End{name}".encode()
        if (end := self._data.find(closing, start)) < 0:
            raise InputError(
                f"{self._path}, line {self._line(start) - 1}: ${name} has no {closing.decode()}, so the file is "
                "truncated or damaged. Copy or export it again."
            )
        readers: dict[tuple[int, str], Callable[[Numbers], None]] = {
            (2, "Nodes"): self._nodes_2,
            (2, "Elements"): self._elements_2,
            (4, "Entities"): self._entities,
            (4, "Nodes"): self._nodes_4,
            (4, "Elements"): self._elements_4,
        }
        if name == "MeshFormat":
            self._format(start, end)
        elif name == "PhysicalNames":
            self._physical_names(start, end)
        elif name in ("PartitionedEntities", "ParametricNodes"):
            raise InputError(f"{self._path} has ${name}. Save the mesh whole, and without parametric coordinates.")
        elif reader := readers.get((self._version, name)):
            numbers: Numbers
            if self._binary:
                numbers = BinaryNumbers(self._data, start, self._path, self._byte_order)
            else:
                numbers = TextNumbers(self._data[start:end], self._path, self._line(start))
            reader(numbers)
            numbers.finish()
        return end + len(closing)

    def _format(self, start: int, end: int) -> None:
        header, _, one = self._data[start:end].lstrip().partition(b"\n")
        version, _, size = [*header.decode(errors="replace").split(), "", "", ""][:3]
        if not re.fullmatch(r"2(\.[012]0*)?|4\.10*", version):
            raise InputError(
                f"{self._path} is a Gmsh file of version {version[:20]}, and only 2.2 and 4.1 are read. "
                "Convert it with 'gmsh FILE -save -format msh41 -o NEW.msh'."
            )
        self._version, self._size_type = int(version[0]), "u4" if size == "4" else "u8"
        self._byte_order = ">" if one.startswith(b"\0\0\0\1") else "<"

    def _physical_names(self, start: int, end: int) -> None:
        for offset, line in enumerate(self._data[start:end].decode(errors="replace").split("\n")):
            if found := re.fullmatch(r"\s*([0-3])\s+-?(\d{1,18})\s+(.*?)\s*", line):
                self.names[int(found[1]), int(found[2])] = found[3].strip('"“”').strip()
            elif len(line.split()) > 1:
                raise InputError(
                    f"{self._path}, line {self._line(start) + offset}: expected a dimension, a number and a name, "
                    'as in 2 1 "clamp".'
                )

    def _cell_type(self, number: int, label: int) -> CellType:
        if element := element_in_file("gmsh", number):
            return CellType(3, element.node_count, element.corner_count)
        if number not in _BOUNDARY_TYPES:
            name = _REFUSED_TYPES.get(number, "of an order above 2, or unknown")
            hint = _INCOMPLETE if name == "HEX27" else ""
            raise InputError(f"{self._path}: element {label} is {name} (Gmsh type {number}). {hint}{supported('gmsh')}")
        return _BOUNDARY_TYPES[number]

    def _count_2(self, numbers: Numbers) -> int:
        """The count that starts a section of version 2, which is text even in a binary file."""
        if isinstance(numbers, TextNumbers):
            return take_integers(numbers, 1, "")[0]
        if not (found := re.compile(rb"\s*(\d{1,18})[ \r]*\n").match(self._data, numbers.position)):
            raise numbers.error("expected a count. Copy or export the file again.")
        numbers.position = found.end()
        return int(found[1])

    def _nodes_2(self, numbers: Numbers) -> None:
        count = self._count_2(numbers)
        if isinstance(numbers, BinaryNumbers):
            records = numbers.take(count, [("label", "i4"), ("place", "f8", 3)])
            self.node_labels, self.coordinates = numbers.whole(records["label"]), records["place"].astype(float)
        else:
            table = numbers.rows(count, 4)
            self.node_labels, self.coordinates = numbers.whole(table[:, 0]), table[:, 1:].copy()

    def _elements_2(self, numbers: Numbers) -> None:
        """Each element has a label, a type, a count of tags, the tags and its nodes."""
        count = self._count_2(numbers)
        if isinstance(numbers, TextNumbers):
            starts, lengths = numbers.lines()
            values = numbers.whole(numbers.take(int(lengths.sum())))
            if len(starts) != count:
                raise numbers.error(f"{count:,} elements were announced, and {len(starts):,} follow.", 0)
            starts = starts - 1
            types, tags = (values.take(starts + column, mode="clip") for column in (1, 2))
            tags = np.where(lengths > 3, tags, -1)
            widths = np.zeros(count, int)
            for number, first in zip(*np.unique(types[tags >= 0], return_index=True), strict=True):
                widths[types == number] = self._cell_type(int(number), values[starts[tags >= 0][first]]).nodes
            for odd in np.flatnonzero((tags < 0) | (lengths != 3 + tags + widths))[:1]:
                raise numbers.error("this element has too few or too many nodes for its type.", starts[odd] + 1)
            self._add_cells_2(values, starts, starts + 3, types, tags)
        else:
            self._binary_elements_2(numbers, count)

    def _binary_elements_2(self, numbers: BinaryNumbers, count: int) -> None:
        """Runs of elements follow a header of their type, their count and their count of tags."""
        values = numbers.take((len(self._data) - numbers.position) // 4, "i4").astype(np.int64)
        runs, position, shapes = [], 0, dict[int, CellType]()
        while count > 0:
            number, length, tags, label = [*values[position : position + 4].tolist(), 0, 0, 0, 0][:4]
            if length > 0 and number not in shapes:
                shapes[number] = self._cell_type(number, label)
            width = 1 + tags + shapes[number].nodes if length > 0 and tags >= 0 else 0
            if not width or position + 3 + length * width > len(values):
                raise InputError(f"{self._path}: its $Elements are truncated or damaged. Copy or export it again.")
            runs.append((position + 3, length, width, number, tags))
            position, count = position + 3 + length * width, count - length
        table = np.array(runs, int).reshape(-1, 5)
        first, _, widths, types, tag_counts = np.repeat(table, table[:, 1], axis=0).T
        within = np.arange(len(first)) - np.repeat(np.cumsum(table[:, 1]) - table[:, 1], table[:, 1])
        starts = first + within * widths
        self._add_cells_2(values, starts, starts + 1, types, tag_counts)

    def _add_cells_2(self, values: Ints, labels_at: Ints, tags_at: Ints, types: Ints, tag_counts: Ints) -> None:
        """Gather elements by type, group and entity. The first tag is the group, and the second the entity."""
        groups, entities = (np.where(tag_counts > k, values.take(tags_at + k, mode="clip"), 0) for k in (0, 1))
        keys = np.column_stack([types, np.abs(groups), entities])
        order = np.lexsort(keys.T)
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1):
            if len(rows):
                (number, group, entity), labels = keys[rows[0]].tolist(), values[labels_at[rows]]
                shape = self._cell_type(number, labels[0])
                nodes = values[(tags_at + tag_counts)[rows, None] + np.arange(shape.nodes)]
                self.cells.append(Cells(number, shape, entity, (group,) if group else (), labels, nodes, rows))

    def _entities(self, numbers: Numbers) -> None:
        def counted() -> list[int]:
            return take_integers(numbers, take_integers(numbers, 1, self._size_type)[0], "i4")

        for dimension, count in enumerate(take_integers(numbers, 4, self._size_type)):
            for _ in range(count):
                (entity,) = take_integers(numbers, 1, "i4")
                numbers.take(6 if dimension else 3, "f8")  # its bounding box, or a point's place
                self._entity_groups[dimension, entity] = tuple(dict.fromkeys(map(abs, counted())))
                if dimension:
                    counted()  # the entities that bound it

    def _block_header(self, numbers: Numbers) -> list[int]:
        header = take_integers(numbers, 3, "i4") + take_integers(numbers, 1, self._size_type)
        if not 0 <= header[0] <= 3 or header[3] < 0:
            raise numbers.error("expected the header of an entity's block. Copy or export the file again.")
        return header

    def _nodes_4(self, numbers: Numbers) -> None:
        labels, places = [self.node_labels], [self.coordinates]
        for _ in range(take_integers(numbers, 4, self._size_type)[0]):
            dimension, _, parametric, count = self._block_header(numbers)
            labels.append(numbers.whole(numbers.rows(count, 1, self._size_type))[:, 0])
            places.append(numbers.rows(count, 3 + dimension if parametric else 3, "f8")[:, :3])
        self.node_labels, self.coordinates = np.concatenate(labels), np.concatenate(places)

    def _elements_4(self, numbers: Numbers) -> None:
        place = 0
        for _ in range(take_integers(numbers, 4, self._size_type)[0]):
            dimension, entity, number, count = self._block_header(numbers)
            if not count:
                continue
            start, (label,) = numbers.position, take_integers(numbers, 1, self._size_type)
            numbers.position, shape = start, self._cell_type(number, label)
            table = numbers.whole(numbers.rows(count, 1 + shape.nodes, self._size_type))
            groups = self._entity_groups.get((dimension, entity), ())
            self.cells.append(Cells(number, shape, entity, groups, table[:, 0], table[:, 1:], place + np.arange(count)))
            place += count
