"""The `mesh` group of a result, which is all that a later command needs of the mesh or the graph."""

from __future__ import annotations

import h5py
import numpy as np

from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.models.domain import Domain

TEXT = h5py.string_dtype()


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
    sets = group.create_group("node_sets")
    for number, nodes in mesh.node_sets.items():
        sets[str(number)] = nodes
        sets[str(number)].attrs["name"] = mesh.node_set_names.get(number, "")


def read_domain(file: h5py.File) -> Domain:
    group = file["mesh"]
    coordinates = group["coordinates"][()]
    if "elements" not in group:
        neighbours = group["neighbours"][()] if "neighbours" in group else np.zeros((len(coordinates), 0), int)
        data = {values.attrs["name"]: values[()] for values in group.get("data", {}).values()}
        return Domain(coordinates, neighbours, data=data)
    sets = sorted((int(number), nodes) for number, nodes in group["node_sets"].items())
    mesh = Mesh(
        coordinates=coordinates,
        elements=group["elements"][()],
        element_block=group["element_block"][()],
        block_ids=tuple(group["block_ids"][()].tolist()),
        block_names=tuple(group["block_names"].asstr()[()]),
        node_sets={number: nodes[()] for number, nodes in sets},
        node_set_names={number: nodes.attrs["name"] for number, nodes in sets},
        source=group.attrs["source"],
    )
    return Domain.of_mesh(mesh)
