"""The checks that a mesh from outside must pass. Messages call nodes and elements by the file's own numbers."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.surface import node_tokens

_LISTED = 5
_FLAT = 1e-14
"""A point's volume over the cube of its element's extent, below which rounding decides its sign."""


def check_mesh(mesh: Mesh) -> None:
    count = len(mesh.coordinates)
    broken = np.asarray(~np.isfinite(mesh.coordinates).all(axis=1))
    _refuse(mesh, broken, "node", "a coordinate is NaN or infinite. Export the mesh again.")
    outside = np.zeros(len(mesh.elements), bool)
    for _, numbers, nodes in mesh.groups():
        outside[numbers] = ((nodes < 0) | (nodes >= count)).any(axis=1)
    _refuse(mesh, outside, "element", f"its connectivity names a node outside 1 to {count}. Export the mesh again.")
    for number, nodes in mesh.node_sets.items():
        if ((nodes < 0) | (nodes >= count)).any():
            raise InputError(f"{mesh.source}: node set {number} names a node outside 1 to {count}. Export it again.")
    problem = "inverted or flat (its Jacobian is not positive). Mend its shape or node order."
    _refuse(mesh, _inverted(mesh), "element", problem)


def _inverted(mesh: Mesh) -> Flags:
    """Whether each element's Jacobian is zero or negative at one of its quadrature points: (elements,)."""
    inverted = np.empty(len(mesh.elements), dtype=bool)
    for element, numbers, nodes in mesh.batches():
        positions = mesh.coordinates[nodes]
        with np.errstate(all="ignore"):
            least = _FLAT * np.abs(positions - positions[:, :1]).max(axis=(1, 2)) ** 3
            inverted[numbers] = ~(element.point_volumes(positions).min(axis=1) > least)
    return inverted


def repeated_elements(mesh: Mesh) -> Flags:
    """Whether an earlier element has the same nodes, which would double the mass and the stiffness there."""
    tokens = node_tokens(len(mesh.coordinates) + 1)  # the last is for NO_NODE
    sums = sum(tokens[column] for column in mesh.elements.T)
    repeated = np.ones(len(mesh.elements), bool)
    repeated[np.unique(sums, return_index=True)[1]] = False
    return repeated


def _refuse(mesh: Mesh, bad: Flags, what: str, problem: str) -> None:
    if not len(rows := np.flatnonzero(bad)):
        return
    labels = mesh.element_labels if what == "element" else mesh.node_labels
    listed = ", ".join(map(str, rows[:_LISTED] + 1 if labels is None else labels[rows[:_LISTED]]))
    if len(rows) > _LISTED:
        listed += f", ... ({len(rows):,} in all)"
    if what == "element":
        block = mesh.element_block[rows[0]]
        listed += f" (block {mesh.block_ids[block]} {mesh.block_names[block]}".rstrip() + ")"
    raise InputError(f"{mesh.source}: {what} {listed}: {problem}")
