"""Reading Exodus II meshes and results."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Self

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.netcdf import open_dataset, read_names, reading
from dynsc_hpc.mesh.validity import check_mesh

_UNWRITTEN = 9.9e36  # netCDF fills what was never written with 9.97e36
_SPELLINGS = {
    "displacement": ("displacement", "displ", "disp", "dis"),
    "velocity": ("velocity", "vel"),
    "acceleration": ("acceleration", "accel", "accl", "acc"),
}


def read_mesh(path: Path | str) -> Mesh:
    """A checked mesh of hexahedra. Elements come block after block; an empty block keeps its id."""
    path = Path(path)
    with open_dataset(path) as dataset, reading(path):
        coordinates = _coordinates(dataset, path)
        blocks = _labels(dataset, "eb", "num_el_blk", path)
        sets = _labels(dataset, "ns", "num_node_sets", path)
        connectivity = [_block(dataset, place, number, path) for place, number in enumerate(blocks, start=1)]
        if not sum(map(len, connectivity)):
            raise InputError(f"{path} has no elements. Export a volume mesh of hexahedra.")
        mesh = Mesh(
            coordinates=coordinates,
            elements=np.concatenate(connectivity),
            element_block=np.repeat(np.arange(len(blocks)), [len(block) for block in connectivity]),
            block_ids=tuple(blocks),
            block_names=tuple(blocks.values()),
            node_sets={number: _node_set(dataset, place) for place, number in enumerate(sets, start=1)},
            node_set_names=sets,
            source=str(path),
        )
    check_mesh(mesh)
    return mesh


def _floats(stored: Any) -> Floats:
    values = np.asarray(stored, dtype=np.float64)
    return np.where(np.abs(values) < _UNWRITTEN, values, np.nan)


def _coordinates(dataset: Any, path: Path, nodes: slice = slice(None)) -> Floats:
    if "num_nodes" not in dataset.dimensions:
        raise InputError(f"{path} has no nodes, so it is not an Exodus II mesh. Check the path.")
    if (dimensions := dataset.dimensions["num_dim"].size) != 3:
        raise InputError(f"{path} is a {dimensions}-D mesh. Only 3-D meshes of HEX8 elements are supported.")
    axes = dataset["coord"][:, nodes] if "coord" in dataset.variables else [dataset[f"coord{a}"][nodes] for a in "xyz"]
    return _floats(np.column_stack(list(axes)))


def _labels(dataset: Any, prefix: str, dimension: str, path: Path) -> dict[int, str]:
    """The id and the name of each block or node set, in the file's order."""
    count = dataset.dimensions[dimension].size if dimension in dataset.dimensions else 0
    ids = dataset[f"{prefix}_prop1"][:].tolist() if count else []
    if len(set(ids)) < len(ids):
        what = "blocks" if prefix == "eb" else "node sets"
        raise InputError(f"{path}: two {what} have the id {max(ids, key=ids.count)}. Give each its own.")
    return dict(zip(ids, read_names(dataset, f"{prefix}_names", count) if count else [], strict=True))


def _block(dataset: Any, place: int, number: int, path: Path) -> Ints:
    stored = dataset.variables.get(f"connect{place}")
    if stored is None or stored.size == 0:
        return np.empty((0, 8), dtype=np.int64)
    kind = str(getattr(stored, "elem_type", "HEX")).strip("\0 ").upper()
    if kind not in ("HEX", "HEX8", "HEXAHEDRON") or stored.shape[1] != 8:
        raise InputError(
            f"{path}: block {number} has {kind} elements of {stored.shape[1]} nodes, "
            "and only HEX8 is supported. Mesh it with 8-node hexahedra."
        )
    return np.asarray(stored[:], dtype=np.int64) - 1


def _node_set(dataset: Any, place: int) -> Ints:
    stored = dataset.variables.get(f"node_ns{place}")
    return np.unique(np.asarray([] if stored is None else stored[:], dtype=np.int64)) - 1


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
