"""The motions of a solid that strain nothing."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.partition import element_graph

_MOTIONS = [f"{verb} {axis}" for verb in ("slide along", "turn about") for axis in "xyz"]
_LOOSE = 1e-12  # the squared share of a motion that the conditions see


def rigid_modes(coordinates: Floats) -> Floats:
    """Three translations, then three rotations about the origin: (6, nodes, 3)."""
    axes = np.eye(3)[:, None]
    return np.concatenate([np.broadcast_to(axes, (3, *coordinates.shape)), np.cross(axes, coordinates)])


def loose_body(mesh: Mesh, free: Flags) -> str:
    """Which piece of the whole `mesh` the conditions leave free to move, and how; "" if there is none."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and few studies need it

    count, labels = connected_components(element_graph(mesh.elements, len(free)), directed=False)
    for piece in range(count):
        nodes = np.flatnonzero(labels == piece)
        places = mesh.coordinates[nodes] - mesh.coordinates[nodes].mean(axis=0)
        seen = rigid_modes(places / (np.abs(places).max() or 1.0))[:, ~free[nodes]]
        sizes, motions = np.linalg.eigh(seen @ seen.T)
        loose = motions[:, sizes <= _LOOSE * sizes[-1]]
        if loose.size:
            likeliest = np.sort(np.argsort(-(loose**2).sum(axis=1), kind="stable")[: loose.shape[1]])
            body = "the body" if count == 1 else f"the piece of the mesh with node {nodes[0] + 1}"
            return f"{body} is free to move rigidly: it can {', '.join(_MOTIONS[k] for k in likeliest)}"
    return ""
