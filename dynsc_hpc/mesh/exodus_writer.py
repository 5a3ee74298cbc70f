"""Writing Exodus II, in the 64-bit-offset form that NimbleSM and ParaView read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.mesh.mesh import Mesh


def write_mesh(
    path: Path | str,
    mesh: Mesh,
    times: Sequence[float] | Floats = (),
    nodal: Mapping[str, Callable[[int], Floats]] | None = None,
    elemental: Mapping[str, Callable[[int], Floats]] | None = None,
) -> None:
    """Write a mesh, its elements grouped by block. With `times` and `nodal` it is a result.

    Each function in `nodal` takes a time's index and returns (nodes,) or (nodes, components). Three
    components are stored as NAME_x, NAME_y and NAME_z. `elemental` is the same for elements.
    The file appears only once it is whole.
    """
    import netCDF4

    def columns(index: int, fields: Mapping[str, Callable[[int], Floats]] | None = nodal) -> dict[str, Floats]:
        return {k: v for name, field in (fields or {}).items() for k, v in _components(name, field(index)).items()}

    first = columns(0) if len(times) else {}
    on_elements = list(columns(0, elemental)) if len(times) else []
    partial = Path(f"{path}.partial")
    try:
        with netCDF4.Dataset(partial.absolute(), "w", format="NETCDF3_64BIT_OFFSET") as dataset:
            dataset.set_fill_off()
            # A classic file moves its data whenever its header grows, so everything is defined first.
            for name, values in _define(dataset, mesh, list(first), on_elements).items():
                dataset[name][:] = values
            for index, time in enumerate(times):
                dataset["time_whole"][index] = time
                for place, values in enumerate((columns(index) if index else first).values(), start=1):
                    dataset[f"vals_nod_var{place}"][index] = values
                for place, values in enumerate(columns(index, elemental).values(), start=1):
                    for block in np.unique(mesh.element_block):
                        dataset[f"vals_elem_var{place}eb{block + 1}"][index] = values[mesh.element_block == block]
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _components(name: str, values: Floats) -> dict[str, Floats]:
    columns = np.reshape(values, (len(values), -1)).T
    suffixes = {1: [""], 3: ["_x", "_y", "_z"]}.get(len(columns), [f"_{i + 1}" for i in range(len(columns))])
    return {name + suffix: column for suffix, column in zip(suffixes, columns, strict=True)}


def _define(dataset: Any, mesh: Mesh, fields: list[str], on_elements: list[str]) -> dict[str, Any]:
    """Lay out the file. Returns the values of the variables that do not change in time."""
    set_names = [mesh.node_set_names.get(number, "") for number in mesh.node_sets]
    longest = max(32, *(len(name.encode()) for name in [*mesh.block_names, *set_names, *fields, *on_elements]))
    dataset.setncatts(
        {
            "api_version": np.float32(6.02),
            "version": np.float32(6.02),
            "floating_point_word_size": np.int32(8),
            "file_size": np.int32(1),
            "maximum_name_length": np.int32(longest),
            "int64_status": np.int32(0),
            "title": "dynsc-hpc",
        }
    )
    sizes = {"len_string": 33, "len_line": 81, "four": 4, "len_name": longest + 1, "time_step": None}
    for dimension, size in {**sizes, "num_elem": len(mesh.elements)}.items():
        dataset.createDimension(dimension, size)
    dataset.createVariable("time_whole", "f8", ("time_step",))
    contents: dict[str, Any] = {}

    def add(name: str, kind: str, values: Any, /, *dimensions: str, **attributes: str) -> None:
        if kind == "S1":
            values = np.array([text.encode() for text in values], dtype=f"S{longest + 1}")[:, None].view("S1")
        if len(values):  # Exodus leaves out whatever is empty
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            dataset.createVariable(name, kind, dimensions).setncatts(attributes)
            contents[name] = values

    blocks = [mesh.elements[mesh.element_block == index] for index in range(len(mesh.block_ids))]
    add("coor_names", "S1", "xyz", "num_dim", "len_name")
    add("eb_status", "i4", [min(len(block), 1) for block in blocks], "num_el_blk")
    add("eb_prop1", "i4", mesh.block_ids, "num_el_blk", name="ID")
    add("eb_names", "S1", mesh.block_names, "num_el_blk", "len_name")
    add("ns_status", "i4", [min(len(nodes), 1) for nodes in mesh.node_sets.values()], "num_node_sets")
    add("ns_prop1", "i4", list(mesh.node_sets), "num_node_sets", name="ID")
    add("ns_names", "S1", set_names, "num_node_sets", "len_name")
    add("name_nod_var", "S1", fields, "num_nod_var", "len_name")
    add("name_elem_var", "S1", on_elements, "num_elem_var", "len_name")
    for axis, values in zip("xyz", mesh.coordinates.T, strict=True):
        add(f"coord{axis}", "f8", values, "num_nodes")
    for place, block in enumerate(blocks, start=1):
        add(f"connect{place}", "i4", block + 1, f"num_el_in_blk{place}", f"num_nod_per_el{place}", elem_type="HEX8")
        for number in range(1, len(on_elements) + 1) if len(block) else ():
            dataset.createVariable(f"vals_elem_var{number}eb{place}", "f8", ("time_step", f"num_el_in_blk{place}"))
    for place, nodes in enumerate(mesh.node_sets.values(), start=1):
        add(f"node_ns{place}", "i4", nodes + 1, f"num_nod_ns{place}")
        add(f"dist_fact_ns{place}", "f8", np.ones(len(nodes)), f"num_nod_ns{place}")  # NimbleSM needs these
    for place in range(1, len(fields) + 1):
        dataset.createVariable(f"vals_nod_var{place}", "f8", ("time_step", "num_nodes"))
    return contents
