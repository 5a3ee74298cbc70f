"""Reading Exodus II meshes and results."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.element_types import element_in_file
from dynsc_hpc.mesh.formats.tables import ElementTable, finished, mesh_of_tables, sides_in_file, supported
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.netcdf import open_dataset, read_names, reading
from dynsc_hpc.mesh.surface import sorted_sides

MAX_COUNT = 200_000_000
"""The most nodes, and the most elements, of a mesh. One rank holds it whole while it is cut."""
_UNWRITTEN = 9.9e36  # netCDF fills what was never written with 9.97e36
_SPELLINGS = {
    "displacement": ("displacement", "displ", "disp", "dis"),
    "velocity": ("velocity", "vel"),
    "acceleration": ("acceleration", "accel", "accl", "acc"),
}


def read_mesh(path: Path | str) -> Mesh:
    """A checked mesh. Elements come block after block; an empty block keeps its id."""
    path = Path(path)
    with open_dataset(path) as dataset, reading(path):
        for dimension, what in (("num_nodes", "nodes"), ("num_elem", "elements")):
            if dimension in dataset.dimensions and (count := dataset.dimensions[dimension].size) > MAX_COUNT:
                raise InputError(f"{path} has {count:,} {what}, and the limit is {MAX_COUNT:,}. Use a coarser mesh.")
        coordinates = _coordinates(dataset, path)
        blocks = _labels(dataset, "eb", "num_el_blk", path)
        node_sets = _labels(dataset, "ns", "num_node_sets", path)
        side_sets = _labels(dataset, "ss", "num_side_sets", path)
        tables = [_block(dataset, place, *block, path) for place, block in enumerate(blocks.items(), start=1)]
        mesh = mesh_of_tables(coordinates, tables, "exodus", str(path))
        mesh = replace(
            mesh,
            element_block=np.repeat(np.arange(len(blocks)), [len(table.nodes) for table in tables]),
            block_ids=tuple(blocks),
            block_names=tuple(blocks.values()),
            node_sets={
                number: np.unique(_from_one(dataset, f"node_ns{place}"))
                for place, number in enumerate(node_sets, start=1)
            },
            node_set_names=node_sets,
            node_labels=_number_map(dataset, "node_num_map", len(coordinates)),
            element_labels=_number_map(dataset, "elem_num_map", len(mesh.elements)),
        )
        mesh = _with_side_sets(mesh, dataset, side_sets)
    return finished(mesh)


def _floats(stored: Any) -> Floats:
    values = np.asarray(stored, dtype=np.float64)
    return np.where(np.abs(values) < _UNWRITTEN, values, np.nan)


def _coordinates(dataset: Any, path: Path, nodes: slice = slice(None)) -> Floats:
    if "num_nodes" not in dataset.dimensions:
        raise InputError(f"{path} has no nodes, so it is not an Exodus II mesh. Check the path.")
    if (dimensions := dataset.dimensions["num_dim"].size) != 3:
        raise InputError(f"{path} is a {dimensions}-D mesh. Only 3-D meshes of solid elements are supported.")
    axes = dataset["coord"][:, nodes] if "coord" in dataset.variables else [dataset[f"coord{a}"][nodes] for a in "xyz"]
    return _floats(np.column_stack(list(axes)))


def _labels(dataset: Any, prefix: str, dimension: str, path: Path) -> dict[int, str]:
    """The id and the name of each block or node set, in the file's order."""
    count = dataset.dimensions[dimension].size if dimension in dataset.dimensions else 0
    ids = dataset[f"{prefix}_prop1"][:].tolist() if count else []
    if len(set(ids)) < len(ids):
        what = {"eb": "blocks", "ns": "node sets", "ss": "side sets"}[prefix]
        raise InputError(f"{path}: two {what} have the id {max(ids, key=ids.count)}. Give each its own.")
    return dict(zip(ids, read_names(dataset, f"{prefix}_names", count) if count else [], strict=True))


def _block(dataset: Any, place: int, number: int, name: str, path: Path) -> ElementTable:
    stored = dataset.variables.get(f"connect{place}")
    if stored is None or stored.size == 0:
        return ElementTable(None, np.empty((0, 0), dtype=np.int64))
    kind = str(getattr(stored, "elem_type", "HEX")).strip("\0 ").upper()
    if (element := element_in_file("exodus", kind, stored.shape[-1])) is None:
        block = f"{number} ({name})" if name else number
        raise InputError(
            f"{path}: block {block} has {kind} elements of {stored.shape[-1]} nodes. {supported('exodus')}"
        )
    return ElementTable(element, np.asarray(stored[:], dtype=np.int64) - 1)


def _from_one(dataset: Any, variable: str) -> Ints:
    """Numbers that the file counts from 1, counted from 0. An empty set has no variable."""
    stored = dataset.variables.get(variable)
    return np.asarray([] if stored is None else stored[:], dtype=np.int64) - 1


def _with_side_sets(mesh: Mesh, dataset: Any, names: dict[int, str]) -> Mesh:
    """A set that names a face which is not there is left out, so that only a study that uses it is refused."""
    side_sets, notes = {}, []
    for place, number in enumerate(names, start=1):
        elements, faces = _from_one(dataset, f"elem_ss{place}"), _from_one(dataset, f"side_ss{place}")
        known = len(elements) == len(faces) and ((elements >= 0) & (elements < len(mesh.elements))).all()
        if known and ((sides := sides_in_file(mesh, elements, faces, "exodus")) >= 0).all():
            side_sets[number] = sorted_sides(sides)
        else:
            notes.append(f"Side set {number} names an element or a side that the mesh lacks, and is left out.")
    return replace(mesh, side_sets=side_sets, side_set_names={k: names[k] for k in side_sets}, notes=tuple(notes))


def _number_map(dataset: Any, variable: str, count: int) -> Ints | None:
    """The user's own numbers of the nodes or the elements, if the file has them and they are positive."""
    labels = _from_one(dataset, variable) + 1
    return labels if len(labels) == count and (labels > 0).all() else None


class ExodusResult:
    """The nodal fields in a solver's output, read a piece at a time. Use it in a `with` statement."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._dataset = dataset = open_dataset(self.path)
        try:
            with reading(self.path):
                _coordinates(dataset, self.path, slice(1))  # refuses what is no 3-D mesh
                self.node_count: int = dataset.dimensions["num_nodes"].size
                self.times = _floats(dataset["time_whole"][:] if "time_whole" in dataset.variables else [])
                count = dataset.dimensions["num_nod_var"].size if "num_nod_var" in dataset.dimensions else 0
                self._names = read_names(dataset, "name_nod_var", count)
            if not np.isfinite(self.times).all():
                raise InputError(f"{self.path}: some of its times were never written. Make that run again.")
        except InputError:
            dataset.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._dataset.close()

    def places(self, nodes: slice = slice(None)) -> Floats:
        """The coordinates: (nodes, 3)."""
        with reading(self.path):
            return _coordinates(self._dataset, self.path, nodes) if range(self.node_count)[nodes] else np.empty((0, 3))

    def shape(self, field: str) -> tuple[int, ...]:
        return len(self.times), self.node_count, len(self._variables(field))

    def has(self, field: str) -> bool:
        """Whether all three components of "displacement", "velocity" or "acceleration" were saved."""
        return bool(self._variables(field))

    def read(self, field: str, times: slice = slice(None), nodes: slice = slice(None)) -> Floats:
        """Finite values: (times, nodes, 3)."""
        if not (variables := self._variables(field)):
            held = ", ".join(self._names) or "none"
            raise InputError(f"{self.path} has no {field}. Add it to the solver's output fields. It has: {held}.")
        saved = self.times[times]
        values = np.empty((len(saved), len(range(self.node_count)[nodes]), 3))
        with reading(self.path):
            joined = self._dataset.variables.get("vals_nod_var")
            for axis, index in enumerate(variables if values.size else []):
                if joined is None:
                    values[..., axis] = _floats(self._dataset[f"vals_nod_var{index + 1}"][times, nodes])
                else:
                    values[..., axis] = _floats(joined[times, index, nodes])
        if (bad := ~np.isfinite(values).all(axis=(1, 2))).any():
            raise InputError(f"{self.path}: its {field} is not finite at time {saved[bad][0]:g}. Make that run again.")
        return values

    def _variables(self, field: str) -> list[int]:
        names = [name.lower().replace("_", "") for name in self._names]
        for stem in _SPELLINGS.get(field, (field.lower().replace("_", ""),)):
            if all(stem + axis in names for axis in "xyz"):
                return [names.index(stem + axis) for axis in "xyz"]
        return []
