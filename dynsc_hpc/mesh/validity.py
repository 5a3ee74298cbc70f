"""The checks that a mesh from outside must pass. Messages count nodes and elements from 1, as Exodus does."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dynsc_hpc.arrays import Flags
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.mesh import Mesh


def check_mesh(mesh: Mesh) -> None:
    count = len(mesh.coordinates)

    def refuse(bad: ArrayLike, what: str, problem: str) -> None:
        if len(numbers := np.flatnonzero(bad) + 1):
            listed = ", ".join(map(str, numbers[:5])) + (f", ... ({len(numbers):,} in all)" if numbers[5:].size else "")
            block = f" (block {mesh.block_ids[mesh.element_block[numbers[0] - 1]]})" if what == "element" else ""
            raise InputError(f"{mesh.source}: {what} {listed}{block}: {problem}")

    refuse(
        ~np.isfinite(mesh.coordinates).all(axis=1), "node", "a coordinate is NaN or infinite. Export the mesh again."
    )
    outside = ((mesh.elements < 0) | (mesh.elements >= count)).any(axis=1)
    refuse(outside, "element", f"its connectivity names a node outside 1 to {count}. Export the mesh again.")
    for number, nodes in mesh.node_sets.items():
        if ((nodes < 0) | (nodes >= count)).any():
            raise InputError(f"{mesh.source}: node set {number} names a node outside 1 to {count}. Export it again.")
    refuse(_inverted(mesh), "element", "inverted or flat (its Jacobian is not positive). Mend its shape or node order.")
    unused = np.bincount(mesh.elements.ravel(), minlength=count) == 0
    refuse(unused, "node", "it belongs to no element, so it has no mass. Remove unused nodes from the mesh.")


def _inverted(mesh: Mesh) -> Flags:
    """Whether each element's Jacobian is zero or negative at one of its Gauss points: (elements,)."""
    inverted = np.empty(len(mesh.elements), dtype=bool)
    for element, numbers, nodes in mesh.batches():
        inverted[numbers] = (element.point_volumes(mesh.coordinates[nodes]) <= 0).any(axis=1)
    return inverted
