"""The `mesh` group of a result, which is all that a later command needs of the mesh or the graph."""

from __future__ import annotations

from collections.abc import Mapping

import h5py
import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.models.domain import Domain

TEXT = h5py.string_dtype()
_LABELS = ("node_labels", "element_labels")


def write_domain(file: h5py.File, domain: Domain) -> None:
    group = file.create_group("mesh")
    group["coordinates"] = domain.coordinates
    if domain.neighbours.size:
        group["neighbours"] = domain.neighbours
    for number, (name, values) in enumerate(domain.data.items()):
        group[f"data/{number}"] = values
        group[f"data/{number}"].attrs["name"] = name
    if (mesh := domain.mesh) is None:
        return
    group.attrs["source"] = mesh.source
    group["elements"] = mesh.elements.astype(np.int32 if len(mesh.coordinates) < 2**31 else np.int64)
    group["element_block"] = mesh.element_block.astype(np.int32)
    group["block_ids"] = np.array(mesh.block_ids, np.int64)
    group["block_names"] = np.array(mesh.block_names, TEXT)
    group["element_volumes"] = mesh.element_volumes()
    group["element_type"] = mesh.types.astype(np.int8)
    group["element_type_names"] = np.array(mesh.type_names, TEXT)
    for name in _LABELS:
        if (labels := getattr(mesh, name)) is not None:
            group[name] = labels
    _write_sets(group.create_group("node_sets"), mesh.node_sets, mesh.node_set_names)
    _write_sets(group.create_group("side_sets"), mesh.side_sets, mesh.side_set_names)
    element_sets = dict(enumerate(mesh.element_sets.values())), dict(enumerate(mesh.element_sets))
    _write_sets(group.create_group("element_sets"), *element_sets)


def _write_sets(group: h5py.Group, sets: Mapping[int, Ints], names: Mapping[int, str]) -> None:
    for number, members in sets.items():
        group[str(number)] = members
        group[str(number)].attrs["name"] = names.get(number, "")


def _read_sets(group: h5py.Group, kind: str) -> tuple[dict[int, Ints], dict[int, str]]:
    """The members and the name of each set. Format version 1 has node sets alone."""
    sets = sorted((int(number), members) for number, members in group.get(kind, {}).items())
    return {number: stored[()] for number, stored in sets}, {number: stored.attrs["name"] for number, stored in sets}


def read_domain(file: h5py.File) -> Domain:
    group = file["mesh"]
    coordinates = group["coordinates"][()]
    if "elements" not in group:
        neighbours = group["neighbours"][()] if "neighbours" in group else np.zeros((len(coordinates), 0), int)
        data = {values.attrs["name"]: values[()] for values in group.get("data", {}).values()}
        return Domain(coordinates, neighbours, data=data)
    node_sets, node_set_names = _read_sets(group, "node_sets")
    side_sets, side_set_names = _read_sets(group, "side_sets")
    element_sets, element_set_names = _read_sets(group, "element_sets")
    type_names = tuple(group["element_type_names"].asstr()[()]) if "element_type_names" in group else ("hex8",)
    mesh = Mesh(
        coordinates=coordinates,
        elements=group["elements"][()],
        element_block=group["element_block"][()],
        block_ids=tuple(group["block_ids"][()].tolist()),
        block_names=tuple(group["block_names"].asstr()[()]),
        node_sets=node_sets,
        node_set_names=node_set_names,
        source=group.attrs["source"],
        type_names=type_names,
        element_type=group["element_type"][()] if len(type_names) > 1 else None,
        side_sets=side_sets,
        side_set_names=side_set_names,
        element_sets={element_set_names[number]: members for number, members in element_sets.items()},
        **{name: group[name][()] for name in _LABELS if name in group},
    )
    return Domain.of_mesh(mesh)
