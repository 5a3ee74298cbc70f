"""Reading an unstructured grid from a legacy VTK file (.vtk), as text or binary, up to version 5.1."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats.numbers import BinaryNumbers, TextNumbers, read_text_or_binary
from dynsc_hpc.mesh.formats.vtk_cells import GROUP_ARRAYS, mesh_of_cells
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.text import shorten

_TYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8"},
}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_KEYWORD_LINE = re.compile(rb"\n[ \t]*(?![-+]?(?:nan|inf)\b)[^-+.\d\s]", re.IGNORECASE)
_HEADER = re.compile(rb"\s*# *vtk[^\n]*\n(?:[^\n]*\n)??\s*(?:ASCII|BINARY)\s+DATASET\s+(\w+)", re.IGNORECASE)


def read_mesh(path: Path) -> Mesh:
    file = _LegacyFile(path)
    try:
        file.read()
    except (LookupError, OverflowError, ValueError):
        raise file.error("this line is incomplete, or has an unknown type or count. Export the mesh again.") from None
    if missing := [name for name in ("POINTS", "CONNECTIVITY", "CELL_TYPES") if name not in file.grid]:
        name = missing[0].replace("CONNECTIVITY", "CELLS")
        raise InputError(f"{path} has no {name}, so it is truncated or holds no mesh. Export it again.")
    points, connectivity, ends, types = (
        file.grid[name] for name in ("POINTS", "CONNECTIVITY", "OFFSETS", "CELL_TYPES")
    )
    return mesh_of_cells(path, points, connectivity, ends, types, file.cell_arrays)


class _LegacyFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._data, self._binary = read_text_or_binary(path, rb"^\s*BINARY\s+DATASET")
        self.grid: dict[str, Any] = {}
        self.cell_arrays: dict[str, Any] = {}
        if not (header := _HEADER.match(self._data)):
            raise InputError(f"{path} does not start as a legacy VTK file does, with '# vtk DataFile Version'.")
        if (dataset := header[1].decode().upper()) != "UNSTRUCTURED_GRID":
            raise InputError(
                f"{path} holds a {dataset}, and a solid needs an UNSTRUCTURED_GRID of volume cells. "
                "Mesh the volume, or convert a grid with ParaView's Append Datasets."
            )
        self._position = self._line_start = header.end()
        self._tuples, self._on_cells = 0, False

    def error(self, message: str) -> InputError:
        line = self._data.count(b"\n", 0, self._line_start) + 1
        place = f"byte {self._line_start:,}" if self._binary else f"line {line}"
        return InputError(f"{self._path}, {place}: {message}")

    def _words(self) -> list[str]:
        """The next line that is not empty, passing over the METADATA that may follow an array."""
        line = _LINE.match(self._data, self._position)
        assert line is not None
        self._line_start, self._position = line.start(1), line.end()
        words = line[1][:1000].decode(errors="replace").split()
        if words[:1] == ["METADATA"]:
            blank = re.compile(rb"\n[ \t\r]*\n|\Z").search(self._data, self._position - 1)
            self._position = blank.end() if blank else len(self._data)
            return self._words()
        return words

    def _next_is(self, keyword: bytes) -> bool:
        return re.compile(rb"\s*" + keyword, re.IGNORECASE).match(self._data, self._position) is not None

    def _array(self, count: int, type_name: str, whole: bool = False) -> Any:
        numbers: TextNumbers | BinaryNumbers
        if self._binary:
            numbers = BinaryNumbers(self._data, self._position, self._path, ">")
            values = numbers.take(count, _TYPES[type_name.lower()])
            self._position = numbers.position
        else:
            keyword = _KEYWORD_LINE.search(self._data, self._position - 1)
            end = max(keyword.start(), self._position) if keyword else len(self._data)
            first_line = self._data.count(b"\n", 0, self._position) + 1
            numbers = TextNumbers(self._data[self._position : end], self._path, first_line)
            values, self._position = numbers.take(count), end
            numbers.finish()
        with np.errstate(invalid="ignore"):
            return numbers.whole(values) if whole else values.astype(float)

    def read(self) -> None:
        """Read the grid, and the arrays after it for as long as one of `GROUP_ARRAYS` may follow."""
        group_array = re.compile("|".join(GROUP_ARRAYS).encode(), re.IGNORECASE)
        while words := self._words():
            keyword = words[0].upper()
            if keyword == "POINTS":
                self.grid[keyword] = self._array(3 * int(words[1]), words[2]).reshape(-1, 3)
            elif keyword == "CELLS":
                self._cells(int(words[1]), int(words[2]))
            elif keyword == "CELL_TYPES":
                self.grid[keyword] = self._array(int(words[1]), "int", whole=True)
            elif "CELL_TYPES" in self.grid and not group_array.search(self._data, self._line_start):
                return
            elif keyword in ("POINT_DATA", "CELL_DATA"):
                self._tuples, self._on_cells = int(words[1]), keyword == "CELL_DATA"
            else:
                self._attribute(keyword, words)

    def _cells(self, count: int, size: int) -> None:
        if self._next_is(b"OFFSETS"):  # version 5
            self.grid["OFFSETS"] = self._array(count, self._words()[1], whole=True)[1:]
            self.grid["CONNECTIVITY"] = self._array(size, self._words()[1], whole=True)
            return
        values = self._array(size, "int", whole=True)
        if (starts := _cell_starts(values, count)) is None:
            raise self.error("the cells' counts of points do not add up to the size given here. Export it again.")
        self.grid["OFFSETS"], self.grid["CONNECTIVITY"] = np.cumsum(values[starts]), np.delete(values, starts)

    def _attribute(self, keyword: str, words: list[str]) -> None:
        found = {}
        if keyword == "FIELD":
            for _ in range(int(words[2])):
                name, components, tuples, type_name = self._words()
                if type_name.lower() == "string" and not self._binary:
                    for _ in range(int(components) * int(tuples)):
                        self._position = self._data.index(b"\n", self._position) + 1
                else:
                    found[name.lower()] = self._array(int(components) * int(tuples), type_name)
        elif keyword == "SCALARS":
            if self._next_is(b"LOOKUP_TABLE"):
                self._words()
            found[words[1].lower()] = self._array(self._tuples * int([*words, "1"][3]), words[2])
        elif keyword in _COMPONENTS:
            self._array(self._tuples * _COMPONENTS[keyword], words[2])
        elif keyword == "TEXTURE_COORDINATES":
            self._array(self._tuples * int(words[2]), words[3])
        elif keyword in ("LOOKUP_TABLE", "COLOR_SCALARS"):
            self._array(int(words[2]) * (4 if keyword == "LOOKUP_TABLE" else self._tuples), "unsigned_char")
        else:
            raise self.error(f"{shorten(words[0])} is no keyword of an unstructured grid. Export the mesh again.")
        if self._on_cells:
            self.cell_arrays.update(found)


def _cell_starts(values: Ints, count: int) -> Ints | None:
    """Where each cell begins in a list in which a cell is its count of points and then the points."""
    if count > 0 and (width := values[:1].sum() + 1) * count == len(values) and (values[::width] == width - 1).all():
        return np.arange(count) * width
    starts, position = [], 0
    while position < len(values) and values[position] >= 0:
        starts.append(position)
        position += 1 + int(values[position])
    return np.array(starts, int) if (len(starts), position) == (count, len(values)) else None
