"""The nodes or elements that a quantity names."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.mesh import NO_NODE, Mesh
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.study.sections import QuantityConfig

_MARGIN = 0.01  # of the mesh's size: a point may be rounded, but not in other units


def locate(quantity: QuantityConfig, domain: Domain, per_element: bool) -> tuple[Flags, str]:
    """Which nodes or elements, and words for the place. A refusal's message begins with its key."""
    mesh = domain.mesh
    connectivity = mesh.elements if mesh is not None and per_element else None
    members = np.zeros(len(domain.coordinates if connectivity is None else connectivity), bool)
    if quantity.point is not None:
        point, spots = np.array(quantity.point), domain.coordinates
        _check_point(point, spots)
        if connectivity is not None:
            spots = np.column_stack(
                [axis[connectivity].mean(axis=1, where=connectivity != NO_NODE) for axis in spots.T]
            )
        nearest = int(np.linalg.norm(spots[:, : len(point)] - point, axis=1).argmin())
        members[nearest] = True
        return members, f" {'in the element' if per_element else 'at the node'} at {_show(spots[nearest])}"
    if quantity.nodeset is None and quantity.block is None:
        return ~members, " over the mesh" if len(members) > 1 else ""
    key, given = ("block", quantity.block) if quantity.nodeset is None else ("nodeset", quantity.nodeset)
    if mesh is None:
        raise InputError(f"{key}: only a solid has node sets and blocks. Give a point, or no place.")
    try:
        members = (_block if key == "block" else _node_set)(mesh, str(given), per_element)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if not members.any():
        raise InputError(f"{key}: '{given}' is empty in {mesh.source}. Name another place.")
    return members, f" over {key.replace('nodeset', 'node set')} {given}"


def _block(mesh: Mesh, key: str, per_element: bool) -> Flags:
    """A block, or else an element set."""
    members = {name.lower(): rows for name, rows in mesh.element_sets.items()}.get(key.lower())
    inside: Flags = (
        mesh.element_block == mesh.block(key) if members is None else np.isin(np.arange(len(mesh.elements)), members)
    )
    return inside if per_element else np.isin(np.arange(len(mesh.coordinates)), mesh.elements[inside])


def _node_set(mesh: Mesh, key: str, per_element: bool) -> Flags:
    inside = np.isin(np.arange(len(mesh.coordinates)), mesh.nodes_of(key))
    return np.asarray(inside[mesh.elements].any(axis=1, where=mesh.elements != NO_NODE)) if per_element else inside


def _check_point(point: Floats, coordinates: Floats) -> None:
    low, high = coordinates.min(axis=0), coordinates.max(axis=0)
    if len(point) > len(low):
        raise InputError(f"point: it has {len(point)} coordinates, and the mesh has {len(low)}. Give no more.")
    margin = _MARGIN * (high - low).max()
    if (point < low[: len(point)] - margin).any() or (point > high[: len(point)] + margin).any():
        raise InputError(f"point: {_show(point)} is outside the mesh. Give one from {_show(low)} to {_show(high)}.")


def _show(point: Floats) -> str:
    return f"({', '.join(f'{value:.6g}' for value in point)})"
