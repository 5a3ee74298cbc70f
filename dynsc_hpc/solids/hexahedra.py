"""The geometry of trilinear hexahedra with 2 × 2 × 2 Gauss points."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.mesh.mesh import CORNERS

SIGNS = 2 * np.array(CORNERS) - 1
"""The natural coordinates of an element's nodes, in Exodus order."""

_POINTS = np.array([[x, y, z] for z in (-1, 1) for y in (-1, 1) for x in (-1, 1)]) / np.sqrt(3)
_FACTORS = (1 + _POINTS[:, None, :] * SIGNS) / 2
SHAPES = _FACTORS.prod(axis=2)
"""(Gauss point, node). Point q lies at the signs of its bits, ξ lowest."""

SLOPES = SHAPES[:, :, None] / _FACTORS * SIGNS / 2
"""(Gauss point, node, natural direction)."""


_BATCH = 2048  # elements; a whole number of packs of eight


def jacobians(corners: Floats) -> tuple[Floats, Floats]:
    """From corners (elements, 8, 3): dξ/dX as (elements, 8, 3, 3), and each point's volume (elements, 8)."""
    columns = np.tensordot(SLOPES, corners, axes=(1, 1)).transpose(1, 2, 0, 3)  # dX/dξ_d: (d, elements, 8, 3)
    rows = np.stack([np.cross(columns[d - 2], columns[d - 1]) for d in range(3)], axis=2)
    volumes = np.einsum("eqi,eqi->eq", rows[:, :, 0], columns[0])
    return rows / volumes[:, :, None, None], volumes


def gradients(corners: Floats) -> tuple[Floats, Floats]:
    """The shape functions' gradients (elements, point, node, 3), and each point's volume (elements, 8)."""
    inverse, volumes = jacobians(corners)
    return SLOPES @ inverse, volumes


def batches(coordinates: Floats, elements: Ints) -> Iterator[tuple[slice, Floats]]:
    """Ranges of elements with their corners, few enough that what is derived from them stays small."""
    for start in range(0, len(elements), _BATCH):
        span = slice(start, min(start + _BATCH, len(elements)))
        yield span, coordinates[elements[span]]
