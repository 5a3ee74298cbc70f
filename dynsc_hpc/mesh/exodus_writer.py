"""Writing Exodus II, in the 64-bit-offset form that NimbleSM and ParaView read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.element_types import ElementType
from dynsc_hpc.mesh.mesh import Mesh

_LARGEST_32_BIT = 2**31 - 1
_ALL_64_BIT = 0x0400 | 0x0800 | 0x1000  # Exodus's flags for 64-bit maps, ids and connectivity
_ON_NODES = {1: [""], 3: ["_x", "_y", "_z"]}
_ON_ELEMENTS = {1: [""], 3: ["_max", "_mid", "_min"]}


class _Block(NamedTuple):
    id: int
    name: str
    element: ElementType
    rows: Ints


def write_mesh(
    path: Path | str,
    mesh: Mesh,
    times: Sequence[float] | Floats = (),
    nodal: Mapping[str, Callable[[int], Floats]] | None = None,
    elemental: Mapping[str, Callable[[int], Floats]] | None = None,
) -> None:
    """Write a mesh, its elements grouped by block. With `times` and `nodal` it is a result.

    Each function in `nodal` takes a time's index and returns (nodes,) or (nodes, components). Three components are
    stored as NAME_x, NAME_y and NAME_z. `elemental` is the same for elements, where three are principal values.
    A mesh whose ids need 64 bits is written as netCDF-4. The file appears only once it is whole.
    """
    import netCDF4

    def columns(index: int, fields: Mapping[str, Callable[[int], Floats]] | None = nodal) -> dict[str, Floats]:
        suffixes = _ON_ELEMENTS if fields is elemental else _ON_NODES
        named = (_components(name, field(index), suffixes) for name, field in (fields or {}).items())
        return {name: column for each in named for name, column in each.items()}

    first = columns(0) if len(times) else {}
    on_elements = list(columns(0, elemental)) if len(times) else []
    blocks = _blocks(mesh)
    labels = [each.max() for each in (mesh.node_labels, mesh.element_labels) if each is not None]
    wide = max([*(block.id for block in blocks), *mesh.node_sets, *mesh.side_sets, *labels]) > _LARGEST_32_BIT
    partial = Path(f"{path}.partial")
    try:
        with netCDF4.Dataset(partial.absolute(), "w", format="NETCDF4" if wide else "NETCDF3_64BIT_OFFSET") as dataset:
            dataset.set_fill_off()
            # A classic file moves its data whenever its header grows, so everything is defined first.
            for name, values in _define(dataset, mesh, blocks, list(first), on_elements, wide).items():
                dataset[name][:] = values
            for index, time in enumerate(times):
                dataset["time_whole"][index] = time
                for place, values in enumerate((columns(index) if index else first).values(), start=1):
                    dataset[f"vals_nod_var{place}"][index] = values
                for place, values in enumerate(columns(index, elemental).values(), start=1):
                    for number, block in enumerate(blocks, start=1):
                        if len(block.rows):
                            dataset[f"vals_elem_var{place}eb{number}"][index] = values[block.rows]
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _components(name: str, values: Floats, by_count: Mapping[int, list[str]]) -> dict[str, Floats]:
    columns = np.reshape(values, (len(values), -1)).T
    suffixes = by_count.get(len(columns), [f"_{i + 1}" for i in range(len(columns))])
    return {name + suffix: column for suffix, column in zip(suffixes, columns, strict=True)}


def _blocks(mesh: Mesh) -> list[_Block]:
    """An Exodus block has one type of element and a positive id, so a block that lacks either gets new ids."""
    for element in mesh.element_types:
        if "exodus" not in element.formats:
            raise InputError(f"{mesh.source}: Exodus has no {element.name} element. Use another format.")
    blocks, spare = [], max(0, *mesh.block_ids)
    for index, (number, name) in enumerate(zip(mesh.block_ids, mesh.block_names, strict=True)):
        rows = np.flatnonzero(mesh.element_block == index)
        pieces = [group[:2] for group in mesh.groups(rows)] or [(mesh.element_types[0], rows)]
        for count, (element, members) in enumerate(pieces):
            own_id = (spare := spare + 1) if count or number < 1 else number
            own_name = f"{name or f'block_{number}'}_{element.name}" if count else name
            blocks.append(_Block(own_id, own_name, element, members))
    return blocks


def _unique_labels(labels: Ints | None, count: int) -> Ints:
    """The file's own numbers, or the places from 1 where those repeat, as they do across Abaqus instances."""
    usable = labels is not None and labels.min() > 0 and len(np.unique(labels)) == count
    return labels if labels is not None and usable else np.arange(1, count + 1)


def _define(
    dataset: Any, mesh: Mesh, blocks: list[_Block], fields: list[str], on_elements: list[str], wide: bool
) -> dict[str, Any]:
    """Lay out the file, with 64-bit integers if `wide`. Returns the values of the variables that stay in time."""
    block_names = [block.name for block in blocks]
    set_names = [*mesh.node_set_names.values(), *mesh.side_set_names.values()]
    longest = max(32, *(len(name.encode()) for name in [*block_names, *set_names, *fields, *on_elements]))
    dataset.setncatts(
        {
            "api_version": np.float32(6.02),
            "version": np.float32(6.02),
            "floating_point_word_size": np.int32(8),
            "file_size": np.int32(1),
            "maximum_name_length": np.int32(longest),
            "int64_status": np.int32(_ALL_64_BIT if wide else 0),
            "title": "dynsc-hpc",
        }
    )
    sizes = {"len_string": 33, "len_line": 81, "four": 4, "len_name": longest + 1, "time_step": None}
    for dimension, size in {**sizes, "num_elem": len(mesh.elements)}.items():
        dataset.createDimension(dimension, size)
    dataset.createVariable("time_whole", "f8", ("time_step",))
    contents: dict[str, Any] = {}
    integer = "i8" if wide else "i4"

    def add(name: str, kind: str, values: Any, /, *dimensions: str, **attributes: str) -> None:
        if kind == "S1":
            values = np.array([text.encode() for text in values], dtype=f"S{longest + 1}")[:, None].view("S1")
        if len(values):  # Exodus leaves out whatever is empty
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            dataset.createVariable(name, kind, dimensions).setncatts(attributes)
            contents[name] = values

    def add_list(prefix: str, dimension: str, members: Mapping[int, Ints], names: Mapping[int, str]) -> None:
        add(f"{prefix}_status", "i4", [min(len(each), 1) for each in members.values()], dimension)
        add(f"{prefix}_prop1", integer, list(members), dimension, name="ID")
        add(f"{prefix}_names", "S1", [names.get(number, "") for number in members], dimension, "len_name")

    add("coor_names", "S1", "xyz", "num_dim", "len_name")
    add_list("eb", "num_el_blk", {each.id: each.rows for each in blocks}, {each.id: each.name for each in blocks})
    add_list("ns", "num_node_sets", mesh.node_sets, mesh.node_set_names)
    add_list("ss", "num_side_sets", mesh.side_sets, mesh.side_set_names)
    add("name_nod_var", "S1", fields, "num_nod_var", "len_name")
    add("name_elem_var", "S1", on_elements, "num_elem_var", "len_name")
    for axis, values in zip("xyz", mesh.coordinates.T, strict=True):
        add(f"coord{axis}", "f8", values, "num_nodes")
    order = np.concatenate([block.rows for block in blocks])
    add("node_num_map", integer, _unique_labels(mesh.node_labels, len(mesh.coordinates)), "num_nodes")
    add("elem_num_map", integer, _unique_labels(mesh.element_labels, len(order))[order], "num_elem")
    for place, (_, _, element, rows) in enumerate(blocks, start=1):
        dimensions = f"num_el_in_blk{place}", f"num_nod_per_el{place}"
        nodes = element.to_file_order(mesh.elements[rows], "exodus")
        add(f"connect{place}", integer, nodes + 1, *dimensions, elem_type=element.formats["exodus"].names[0])
        for number in range(1, len(on_elements) + 1) if len(rows) else ():
            dataset.createVariable(f"vals_elem_var{number}eb{place}", "f8", ("time_step", dimensions[0]))
    for place, nodes in enumerate(mesh.node_sets.values(), start=1):
        add(f"node_ns{place}", integer, nodes + 1, f"num_nod_ns{place}")
        add(f"dist_fact_ns{place}", "f8", np.ones(len(nodes)), f"num_nod_ns{place}")  # NimbleSM needs these
    places = np.argsort(order)
    for place, sides in enumerate(mesh.side_sets.values(), start=1):
        add(f"elem_ss{place}", integer, places[sides[:, 0]] + 1, f"num_side_ss{place}")
        add(f"side_ss{place}", integer, _exodus_faces(mesh, sides) + 1, f"num_side_ss{place}")
    for place in range(1, len(fields) + 1):
        dataset.createVariable(f"vals_nod_var{place}", "f8", ("time_step", "num_nodes"))
    return contents


def _exodus_faces(mesh: Mesh, sides: Ints) -> Ints:
    faces = sides[:, 1].copy()
    for index, element in enumerate(mesh.element_types):
        if order := element.formats["exodus"].faces:
            chosen = mesh.types[sides[:, 0]] == index
            faces[chosen] = np.argsort(order)[faces[chosen]]
    return faces
