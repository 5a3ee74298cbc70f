"""Reading an unstructured grid from a VTK XML file (.vtu): text, base64 or raw, plain or compressed."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats.numbers import read_bytes, refuse_large
from dynsc_hpc.mesh.formats.vtk_cells import GROUP_ARRAYS, mesh_of_cells
from dynsc_hpc.mesh.mesh import Mesh

_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")


def read_mesh(path: Path) -> Mesh:
    file = _XmlFile(path)
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if len(pieces) != 1:
        raise InputError(
            f"{path} holds {len(pieces)} pieces of an UnstructuredGrid, and a solid needs one. "
            "Join or convert them with ParaView's Append Datasets, and save a .vtu file."
        )
    points = file.array(pieces[0].find("Points/DataArray"), "points").astype(float)
    if str(len(points) / 3).removesuffix(".0") != pieces[0].get("NumberOfPoints", "").strip():
        raise InputError(f"{path}: its points do not agree with NumberOfPoints. Export it again.")
    connectivity, ends, types = (
        file.array(pieces[0].find(f"Cells/DataArray[@Name='{name}']"), name, whole=True)
        for name in ("connectivity", "offsets", "types")
    )
    stored = {array.get("Name", "").lower(): array for array in pieces[0].findall("CellData/DataArray")}
    named = [name for name in GROUP_ARRAYS if name in stored and stored[name].get("type") != "String"]
    arrays = {name: file.array(stored[name], name).astype(float) for name in named}
    return mesh_of_cells(path, points.reshape(-1, 3), connectivity, ends, types, arrays)


class _XmlFile:
    def __init__(self, path: Path) -> None:
        self._path, markup = path, read_bytes(path)
        self._appended, self._raw = memoryview(b""), False
        if found := _APPENDED.search(markup):  # raw bytes are not XML, so they are cut off first
            self._appended, self._raw = memoryview(markup)[found.end() :], b"raw" in found[1]
            markup = markup[: found.start()] + b"</VTKFile>"
        try:
            self.root = ElementTree.fromstring(markup.lstrip())
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise InputError(f"{path} is truncated, or is not XML ({error}). Copy or export it again.") from None
        self._byte_order: Any = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._count_type = np.dtype(self._byte_order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))
        self._compressor = self.root.get("compressor")

    def array(self, array: ElementTree.Element | None, name: str, whole: bool = False) -> Any:
        if array is None:
            raise InputError(f"{self._path} has no array of {name}. Export it again.")
        try:
            if array.get("format", "ascii") == "ascii":
                return np.array((array.text or "").split(), np.int64 if whole else float)
            kind = np.dtype(array.attrib["type"].lower()).newbyteorder(self._byte_order)
            if array.get("format") == "appended":
                data = self._unpack(self._appended[int(array.attrib["offset"]) :], self._raw)
            else:
                data = self._unpack(memoryview("".join((array.text or "").split()).encode()), raw=False)
            with np.errstate(invalid="ignore"):
                return np.frombuffer(data, kind).astype(np.int64 if whole else float)
        except (ValueError, LookupError, TypeError, OverflowError, SyntaxError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self._path}: its array of {name} is truncated or damaged ({str(error)[:100]}). Export it again."
            ) from None

    def _unpack(self, stored: memoryview, raw: bool) -> bytes:
        """An array's bytes. They follow their count or, if compressed, the count and the sizes of their blocks."""
        width = self._count_type.itemsize

        def first(size: int) -> bytes:
            data = bytes(stored[:size]) if raw else _from_base64(stored, size)
            if len(data) < size:
                raise ValueError("it ends early")
            return data[:size]

        count = int(np.frombuffer(first(width), self._count_type)[0])
        if not self._compressor:
            return first(width + count)[width:]
        if self._compressor not in _DECOMPRESSORS:
            raise InputError(f"{self._path} is compressed by {self._compressor}. Save it with ZLib, LZMA or none.")
        start = (3 + count) * width
        _, block_size, last_size, *sizes = np.frombuffer(first(start), self._count_type).tolist()
        refuse_large(f"{self._path}, decompressed,", block_size * (count - 1) + (last_size or block_size))
        data, blocks = first(start + sum(sizes)), []
        for size in sizes:
            blocks.append(_DECOMPRESSORS[self._compressor]().decompress(data[start : start + size], block_size or 1))
            start += size
        return b"".join(blocks)


def _from_base64(text: memoryview, size: int) -> bytes:
    """At least `size` bytes, if there are so many. An array's header and its data may be encoded apart."""
    data, position = b"", 0
    while len(data) < size and position < len(text):
        wanted = bytes(text[position : position + 4 * -((len(data) - size) // 3)])
        padding = wanted.find(b"=")
        wanted = wanted if padding < 0 else wanted[: padding // 4 * 4 + 4]
        data, position = data + base64.b64decode(wanted, validate=True), position + len(wanted)
    return data
