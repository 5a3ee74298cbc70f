"""The derivative of a solid's accelerations by its displacements.

Let g be a shape function's gradient, and s = F⁻ᵀg. For both materials, the force on node a along i
changes with the displacement of node b along k by minus the integral of

    δᵢₖ A_a·g_b + s_ai B_bk + C_ai s_bk + D_bi s_ak.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import inlined, routine
from dynsc_hpc.solids.hex8_kernel import NEOHOOKEAN
from dynsc_hpc.solids.hexahedra import SLOPES

_G, _S, _A, _B, _C, _D = range(6)  # the rows of `vectors` (6, 3, 8 corners)


@inlined
def _apply(m: Floats, vectors: Floats, source: int, i: int, a: int) -> float:
    return m[i, 0] * vectors[source, 0, a] + m[i, 1] * vectors[source, 1, a] + m[i, 2] * vectors[source, 2, a]


@inlined
def _deform(u: Floats, vectors: Floats, f: Floats, spare: Floats) -> float:
    """From g and the corners' displacements `u` (3, 8), fill F and s, and return det F."""
    for i in range(3):
        for j in range(3):
            f[i, j] = i == j
            for a in range(8):
                f[i, j] += u[i, a] * vectors[_G, j, a]
    for i in range(3):
        for j in range(3):
            spare[i, j] = f[i - 2, j - 2] * f[i - 1, j - 1] - f[i - 2, j - 1] * f[i - 1, j - 2]
    volume = f[0, 0] * spare[0, 0] + f[0, 1] * spare[0, 1] + f[0, 2] * spare[0, 2]
    for i in range(3):
        for a in range(8):
            vectors[_S, i, a] = _apply(spare, vectors, _G, i, a) / volume
    return volume


@inlined
def _neohookean(vectors: Floats, f: Floats, volume: float, bulk: float, shear: float) -> None:
    """The first Piola stress is βF + pF⁻ᵀ."""
    beta, stretch = shear * volume ** (-2 / 3), 0.0
    for i in range(3):
        stretch += f[i, 0] ** 2 + f[i, 1] ** 2 + f[i, 2] ** 2
    p = bulk / 2 * (volume**2 - 1) - beta * stretch / 3
    for i in range(3):
        for a in range(8):
            vectors[_A, i, a] = beta * vectors[_G, i, a]
            vectors[_C, i, a] = -2 / 3 * beta * _apply(f, vectors, _G, i, a)
            vectors[_B, i, a] = (bulk * volume**2 + 2 / 9 * beta * stretch) * vectors[_S, i, a] + vectors[_C, i, a]
            vectors[_D, i, a] = -p * vectors[_S, i, a]


@inlined
def _elastic(vectors: Floats, f: Floats, volume: float, bulk: float, shear: float, stress: Floats) -> None:
    """The first Piola stress is JσF⁻ᵀ."""
    lame = bulk - 2 / 3 * shear
    for i in range(3):
        for j in range(3):
            stress[i, j] = shear * (f[i, j] + f[j, i])
        stress[i, i] += lame * (f[0, 0] + f[1, 1] + f[2, 2] - 3) - 2 * shear
    for i in range(3):
        for a in range(8):
            vectors[_A, i, a] = volume * shear * vectors[_S, i, a]
            vectors[_B, i, a] = volume * lame * vectors[_G, i, a]
            vectors[_C, i, a] = volume * _apply(stress, vectors, _S, i, a)
            vectors[_D, i, a] = volume * shear * vectors[_G, i, a] - vectors[_C, i, a]


@inlined
def _accumulate(points: Floats, element: Floats) -> None:
    """From `points` (6, 3, 8 corners, 8 Gauss points), with the weights in A to D, to (a, b, i, k)."""
    for a in range(8):
        for b in range(8):
            same = 0.0
            for i in range(3):
                for q in range(8):
                    same += points[_A, i, a, q] * points[_G, i, b, q]
            for i in range(3):
                for k in range(3):
                    total = same if i == k else 0.0
                    for q in range(8):
                        total += points[_S, i, a, q] * points[_B, k, b, q] + points[_C, i, a, q] * points[_S, k, b, q]
                        total += points[_D, i, b, q] * points[_S, k, a, q]
                    element[a, b, i, k] = total


@routine
def add_tangent(
    nodes: Ints, blocks: Ints, geometry: Floats, materials: Ints, moduli: Floats, inverse_mass: Floats,
    first: Ints, columns: Ints, state: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add one run's tangent onto `out` (entries, 3, 3), for packs of elements and a pattern.

    `moduli` is (bulk or shear, blocks), `inverse_mass` (local nodes,) and `state` (local nodes, 3).
    """
    u, f, spare = np.empty((3, 8)), np.empty((3, 3)), np.empty((3, 3))
    vectors, points, element = np.empty((6, 3, 8)), np.empty((6, 3, 8, 8)), np.empty((8, 8, 3, 3))
    for pack in range(len(blocks)):
        bulk, shear = moduli[0, blocks[pack]], moduli[1, blocks[pack]]
        for e in range(8):
            for a in range(8):
                for i in range(3):
                    u[i, a] = state[nodes[pack, a, e], i]
            for q in range(8):
                for j in range(3):
                    for a in range(8):
                        vectors[_G, j, a] = 0.0
                        for d in range(3):
                            vectors[_G, j, a] += 2 * SLOPES[q, a, d] * geometry[pack, q, 3 * d + j, e]
                volume = _deform(u, vectors, f, spare)
                if materials[blocks[pack]] == NEOHOOKEAN:
                    _neohookean(vectors, f, volume, bulk, shear)
                else:
                    _elastic(vectors, f, volume, bulk, shear, spare)
                for row in range(6):
                    weight = geometry[pack, q, 9, e] if row >= _A else 1.0
                    for i in range(3):
                        for a in range(8):
                            points[row, i, a, q] = weight * vectors[row, i, a]
            _accumulate(points, element)
            for a in range(8):
                node = np.int64(nodes[pack, a, e])
                for b in range(8 if node < len(first) - 1 else 0):
                    entry = first[node]
                    while columns[entry] != nodes[pack, b, e]:
                        entry += 1
                    for i in range(3):
                        for k in range(3):
                            out[entry, i, k] -= inverse_mass[node] * element[a, b, i, k]
