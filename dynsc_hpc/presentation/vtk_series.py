"""A time series in VTK's XML formats: an unstructured grid for each time, and a collection that lists them."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.mesh import NO_NODE, Mesh
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.presentation.text import escaped

Readers: TypeAlias = Mapping[str, Callable[[int], Floats]]
"""By name, functions from a time's index to (nodes or elements,) or (nodes or elements, components)."""

_VERTEX, _LINE = 1, 3
_TENSOR = ("XX", "YY", "ZZ", "XY", "YZ", "XZ")
_PRINCIPAL = ("max", "mid", "min")
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}
_OPENING = '<?xml version="1.0"?>\n<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'


def _array(name: str, values: NDArray[Any], kind: str = "Float64", components: Sequence[str] = ()) -> bytes:
    data = np.ascontiguousarray(values, _TYPES[kind]).tobytes()
    width = values.shape[1] if values.ndim > 1 else 1
    named = components if width == len(components) > 1 else ()
    attributes = f'type="{kind}" Name="{escaped(name)}" NumberOfComponents="{width}" NumberOfTuples="{len(values)}"'
    attributes += "".join(f' ComponentName{k}="{escaped(each)}"' for k, each in enumerate(named))
    content = base64.b64encode(len(data).to_bytes(8, "little") + data)
    return f'<DataArray {attributes} format="binary">'.encode() + content + b"</DataArray>\n"


def _cell_array(name: str, values: Floats) -> bytes:
    """Six components are those of a symmetric tensor, and three are principal values."""
    return _array(name, values, components=_TENSOR if values.shape[-1] == len(_TENSOR) else _PRINCIPAL)


def _links(domain: Domain) -> Ints:
    """(links, 2): each pair of neighbours once, less those that wrap around a periodic domain."""
    points, (rows, slots) = domain.coordinates, np.nonzero(domain.neighbours >= 0)
    others = domain.neighbours[rows, slots]
    keys = np.unique((np.minimum(rows, others) * len(points) + np.maximum(rows, others))[rows != others])
    links = np.stack(np.divmod(keys, len(points)), axis=1)
    if not len(links):
        return links
    spans = np.abs(points[links[:, 0]] - points[links[:, 1]])
    lengths = np.linalg.norm(spans, axis=1)
    return links[~((spans > 0.9 * np.ptp(points, axis=0)).any(axis=1) & (lengths > 2 * np.median(lengths)))]


def _solid_cells(mesh: Mesh) -> tuple[Ints, Ints]:
    """Each element's nodes in VTK's order, padded with NO_NODE, and its VTK type."""
    cells, types = np.full_like(mesh.elements, NO_NODE), np.empty(len(mesh.elements), int)
    for element, rows, nodes in mesh.groups():
        if "vtk" not in element.formats:
            raise InputError(f"{mesh.source}: VTK has no {element.name} element. Use --format exodus.")
        cells[rows, : element.node_count] = element.to_file_order(nodes, "vtk")
        types[rows] = element.formats["vtk"].names[0]
    return cells, types


def _graph_cells(domain: Domain) -> tuple[Ints, Ints]:
    """The links, and then the nodes that have none, in the same form."""
    links = _links(domain)
    lone = np.setdiff1d(np.arange(len(domain.coordinates)), links)
    cells = np.vstack([links, np.column_stack([lone, np.full(len(lone), NO_NODE)])])
    return cells, np.repeat([_LINE, _VERTEX], [len(links), len(lone)])


def _geometry(domain: Domain) -> bytes:
    """The start of a piece, which is the same at all times."""
    points, mesh = domain.coordinates, domain.mesh
    cells, types = _solid_cells(mesh) if mesh else _graph_cells(domain)
    parts = [
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n<Points>\n'.encode(),
        _array("Points", np.pad(points, ((0, 0), (0, 3 - points.shape[1])))),
        b"</Points>\n<Cells>\n",
        _array("connectivity", cells[cells != NO_NODE], "Int64"),
        _array("offsets", (cells != NO_NODE).sum(axis=1).cumsum(), "Int64"),
        _array("types", types, "UInt8"),
        b"</Cells>\n<CellData>\n",
        _array("block", np.array(mesh.block_ids)[mesh.element_block], "Int64") if mesh else b"",
    ]
    return b"".join(parts)


def write_series(
    path: Path, domain: Domain, times: Floats, nodal: Readers, elemental: Readers, components: Sequence[str]
) -> None:
    """`path` ends in .pvd. `components` names those of the nodal arrays."""
    geometry, entries = _geometry(domain), []
    active = ' Vectors="displacement"' if domain.mesh and "displacement" in nodal else ""  # what ParaView warps by
    for index, time in enumerate(times.tolist()):
        name = f"{path.stem}_{index:0{len(str(len(times)))}}.vtu"
        entries.append(f'<DataSet timestep="{time!r}" part="0" file="{name}"/>\n')
        with path.with_name(name).open("wb") as file:
            file.write(_OPENING.format("UnstructuredGrid").encode() + b"<UnstructuredGrid>\n")
            file.write(b"<FieldData>\n" + _array("TimeValue", np.array([time])) + b"</FieldData>\n")
            file.write(geometry)
            file.writelines(_cell_array(key, read(index)) for key, read in elemental.items())
            file.write(f"</CellData>\n<PointData{active}>\n".encode())
            file.writelines(_array(key, read(index), components=components) for key, read in nodal.items())
            file.write(b"</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
    path.write_text(f"{_OPENING.format('Collection')}<Collection>\n{''.join(entries)}</Collection>\n</VTKFile>\n")
