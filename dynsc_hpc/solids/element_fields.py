"""Strain and von Mises stress in hexahedra, from tensors averaged over each element's reference volume."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import routine
from dynsc_hpc.solids import hexahedra
from dynsc_hpc.study.decks.nimblesm import MATERIALS

_NEOHOOKEAN, _ELASTIC, _STRAIN = MATERIALS.index("neohookean"), MATERIALS.index("elastic"), len(MATERIALS)


@routine
def _average(displacement: Floats, nodes: Ints, gradients: Floats, shares: Floats, kinds: Ints, out: Floats) -> None:
    """Fill `out` (states, elements, 6) with the Green strain, or with the stress over the shear modulus.

    The stress lacks its pressure. No identity is added to the gradient h, so small strains keep their digits.
    """
    for state in range(len(out)):
        u = displacement[state]
        for e in range(len(nodes)):
            xx = yy = zz = xy = yz = zx = 0.0
            for q in range(8):
                a = b = c = d = f = g = k = m = n = 0.0  # the rows of h: (a b c), (d f g), (k m n)
                for corner in range(8):
                    node = nodes[e, corner]
                    ux, uy, uz = u[node, 0], u[node, 1], u[node, 2]
                    x, y, z = gradients[e, q, corner, 0], gradients[e, q, corner, 1], gradients[e, q, corner, 2]
                    a, b, c = a + ux * x, b + ux * y, c + ux * z
                    d, f, g = d + uy * x, f + uy * y, g + uy * z
                    k, m, n = k + uz * x, m + uz * y, n + uz * z
                weight, square = shares[e, q], 0.0 if kinds[e] == _ELASTIC else 1.0
                if kinds[e] == _NEOHOOKEAN:
                    volume = (1 + a) * ((1 + f) * (1 + n) - g * m) - b * (d * (1 + n) - g * k)
                    weight *= (volume + c * (d * m - (1 + f) * k)) ** (-5 / 3)
                elif kinds[e] == _STRAIN:  # (hᵀh) / 2 in the place of h hᵀ
                    weight, b, c, d, g, k, m = weight / 2, d, k, b, m, c, g
                xx += weight * (2 * a + square * (a * a + b * b + c * c))
                yy += weight * (2 * f + square * (d * d + f * f + g * g))
                zz += weight * (2 * n + square * (k * k + m * m + n * n))
                xy += weight * (b + d + square * (a * d + b * f + c * g))
                yz += weight * (g + m + square * (d * k + f * m + g * n))
                zx += weight * (k + c + square * (k * a + m * b + n * c))
            row = out[state, e]
            row[0], row[1], row[2], row[3], row[4], row[5] = xx, yy, zz, xy, yz, zx


def _tensors(displacement: Floats, coordinates: Floats, nodes: Ints, kinds: Ints) -> Floats:
    gradients, volumes = hexahedra.gradients(coordinates[nodes])
    out = np.empty((*displacement.shape[:-2], len(nodes), 6))
    _average(
        np.ascontiguousarray(displacement).reshape(-1, *coordinates.shape),
        np.ascontiguousarray(nodes, np.int64),
        np.ascontiguousarray(gradients),
        np.ascontiguousarray(volumes / volumes.sum(axis=1, keepdims=True)),
        kinds.astype(np.int64),
        out.reshape(-1, len(nodes), 6),
    )
    return out


def strain(displacement: Floats, coordinates: Floats, nodes: Ints) -> Floats:
    """Green-Lagrange, (..., elements, 6), from (..., n, 3) at `coordinates` (n, 3). `nodes` is (elements, 8)."""
    return _tensors(displacement, coordinates, nodes, np.full(len(nodes), _STRAIN))


def von_mises(displacement: Floats, coordinates: Floats, nodes: Ints, materials: Ints, shear: Floats) -> Floats:
    """Of the Cauchy stress: (..., elements). `materials` (elements,) index MATERIALS; `shear` broadcasts."""
    stress = _tensors(displacement, coordinates, nodes, materials)
    xx, yy, zz, xy, yz, zx = np.moveaxis(stress, -1, 0)
    return shear * np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + yz**2 + zx**2))
