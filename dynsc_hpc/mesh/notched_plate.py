"""Meshes that need no file."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.mesh.mesh import CORNERS, Mesh

# The notched plate, in cubes.
SIDE = 0.05  # cm
CUBES = (70, 18, 1)
NOTCH_COLUMNS = ((15, 19), (33, 38), (52, 56))  # the first, and one past the last
NOTCH_DEPTH = 7
GLASS_ROWS = 5
FIRST_STRUCK_COLUMN = 56


def notched_plate(refine: int = 1) -> Mesh:
    """An aluminium plate (block 1) with three notches, under a strip of glass (block 2).

    Node set 1 is the clamped edge and node set 2 the struck one. Each cube is cut into refine³.
    Nodes and elements are numbered with z fastest, then y, then x, so neighbours are close in memory.
    """
    nx, ny, nz = (count * refine for count in CUBES)
    solid = np.ones((nx, ny, nz), dtype=bool)
    for first, last in NOTCH_COLUMNS:
        solid[first * refine : last * refine, : NOTCH_DEPTH * refine] = False

    windows = [np.s_[i : i + nx, j : j + ny, k : k + nz] for i, j, k in CORNERS]
    used = np.zeros((nx + 1, ny + 1, nz + 1), dtype=bool)
    for window in windows:
        used[window] |= solid
    numbers = np.cumsum(used, dtype=np.int64).reshape(used.shape) - 1
    column, row, layer = np.nonzero(used)

    return Mesh(
        coordinates=np.column_stack([column, row, layer]) / refine * SIDE,
        elements=np.column_stack([numbers[window][solid] for window in windows]),
        element_block=(np.nonzero(solid)[1] >= ny - GLASS_ROWS * refine).astype(np.int64),
        block_ids=(1, 2),
        block_names=("aluminium", "glass"),
        node_sets={
            1: np.flatnonzero(column == 0),
            2: np.flatnonzero((row == 0) & (column >= FIRST_STRUCK_COLUMN * refine)),
        },
        node_set_names={1: "", 2: ""},  # NimbleSM finds nodelist_1 only if that set has no name
        source="the notched plate",
    )
