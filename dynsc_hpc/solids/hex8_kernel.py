"""The internal force of hexahedra, a vector register at a time.

The V lanes of a vector hold V runs of one element, or half as many of two, and so on, so that no lane
idles whatever the number of runs. Stresses are written in H = F − I and never subtract numbers near 1:
a body at rest feels no force at all, and a tiny strain keeps its digits.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from dynsc_hpc.kernels.cache import inlined, kernel
from dynsc_hpc.kernels.lanes import gather, keep_positive, load, repeat, rough_inverse_cube_root, scatter_add, store
from dynsc_hpc.kernels.machine import VECTOR as V
from dynsc_hpc.study.decks.nimblesm import MATERIALS

NEOHOOKEAN = MATERIALS.index("neohookean")
WIDTHS = tuple(width for width in (8, 4, 2, 1) if width <= V)
ABREAST = 4 * V
SCRATCH = V * (36 + 72 + 72 + 16)
"""The numbers of work space that the kernel needs."""

_STRAIN, _COFACTOR, _FIRST, _SECOND = V * 36, V * 108, V * 180, V * 188  # where each begins in it, after 36 slopes
_NEAR = (1 - 3**-0.5) / 2  # from an edge's end to the Gauss point beside it, in edge lengths
Vector = Any


@inlined
def _to_points(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """From the corners of a square to its Gauss points, bilinearly. The map is its own transpose."""
    ab, cd = b - a, d - c
    a, b, c, d = a + _NEAR * ab, b - _NEAR * ab, c + _NEAR * cd, d - _NEAR * cd
    ac, bd = c - a, d - b
    return a + _NEAR * ac, b + _NEAR * bd, c - _NEAR * ac, d - _NEAR * bd


@inlined
def _put(work: Any, at: int, values: Vector) -> None:
    for k in range(len(values)):
        store(work, at + V * k, values[k])


@inlined
def _row(work: Any, at: int) -> Vector:
    return load(work, at, V), load(work, at + V, V), load(work, at + 2 * V, V)


@inlined
def _matrix(work: Any, at: int) -> Vector:
    return _row(work, at) + _row(work, at + 3 * V) + _row(work, at + 6 * V)


@inlined
def _times(a: Vector, b: Vector, c: Vector, m: Vector) -> Vector:
    """The row (a, b, c) times a 3 × 3 matrix."""
    return a * m[0] + b * m[3] + c * m[6], a * m[1] + b * m[4] + c * m[7], a * m[2] + b * m[5] + c * m[8]


@inlined
def _cofactor(h: Vector) -> Vector:
    """cof(I + H) − I."""
    return (
        h[4] + h[8] + h[4] * h[8] - h[5] * h[7],
        h[5] * h[6] - h[3] - h[3] * h[8],
        h[3] * h[7] - h[6] - h[4] * h[6],
        h[2] * h[7] - h[1] - h[1] * h[8],
        h[0] + h[8] + h[0] * h[8] - h[2] * h[6],
        h[1] * h[6] - h[7] - h[0] * h[7],
        h[1] * h[5] - h[2] - h[2] * h[4],
        h[2] * h[3] - h[5] - h[0] * h[5],
        h[0] + h[4] + h[0] * h[4] - h[1] * h[3],
    )


@inlined
def inverse_cube_root(x: Vector) -> Vector:
    """To round-off for any x > 0, by a fifth-order and a third-order step. NaN for the rest."""
    y = rough_inverse_cube_root(x)
    x = keep_positive(x)
    r = 1.0 - (x * y) * (y * y)
    y = y + (y * r) * (1 / 3 + r * (2 / 9 + r * (14 / 81 + r * (35 / 243))))
    r = 1.0 - (x * y) * (y * y)
    return y + (y * r) * (1 / 3 + r * (2 / 9))


@inlined
def _places(q: int) -> tuple[int, int, int]:
    """Where Gauss point q finds its three slopes: each is constant along its own direction."""
    return V * (q >> 1), V * (4 + (q & 1) + (q >> 2 << 1)), V * (8 + (q & 3))


@inlined
def _spread(work: Any, at: int, u: Vector) -> None:
    """One component's slopes along ξ, η and ζ at the Gauss points, from its values at the nodes."""
    _put(work, at, _to_points(u[1] - u[0], u[2] - u[3], u[5] - u[4], u[6] - u[7]))
    _put(work, at + 4 * V, _to_points(u[3] - u[0], u[2] - u[1], u[7] - u[4], u[6] - u[5]))
    _put(work, at + 8 * V, _to_points(u[4] - u[0], u[5] - u[1], u[7] - u[3], u[6] - u[2]))


@inlined
def _edges(work: Any, at: int) -> Vector:
    a, b, c = _row(work, at)
    return _to_points(a, b, c, load(work, at + 3 * V, V))


@inlined
def _collect(work: Any, at: int) -> Vector:
    """One component of the force on each node: minus the transpose of `_spread`."""
    x, y, z = _edges(work, at), _edges(work, at + 4 * V), _edges(work, at + 8 * V)
    return (
        x[0] + y[0] + z[0], y[1] + z[1] - x[0], z[3] - x[1] - y[1], x[1] + z[2] - y[0],
        x[2] + y[2] - z[0], y[3] - x[2] - z[1], 0.0 - (x[3] + y[3] + z[3]), x[3] - y[2] - z[2],
    )  # fmt: skip


@inlined
def _strain(work: Any, q: int, inverse: Vector) -> None:
    """Keep H, cof F − I, J − 1 and tr(F Fᵀ) − 3 at Gauss point q."""
    x, y, z = _places(q)
    h = (
        _times(load(work, x, V), load(work, y, V), load(work, z, V), inverse)
        + _times(load(work, x + 12 * V, V), load(work, y + 12 * V, V), load(work, z + 12 * V, V), inverse)
        + _times(load(work, x + 24 * V, V), load(work, y + 24 * V, V), load(work, z + 24 * V, V), inverse)
    )
    c = _cofactor(h)
    _put(work, _STRAIN + 9 * V * q, h)
    _put(work, _COFACTOR + 9 * V * q, c)
    growth = h[0] + c[0] + h[0] * c[0] + h[1] * c[1] + h[2] * c[2]
    stretch = h[0] * (h[0] + 2.0) + h[1] * h[1] + h[2] * h[2] + h[3] * h[3]
    stretch += h[4] * (h[4] + 2.0) + h[5] * h[5] + h[6] * h[6] + h[7] * h[7] + h[8] * (h[8] + 2.0)
    store(work, _FIRST + V * q, growth)
    store(work, _SECOND + V * q, stretch)


@inlined
def _neohookean_factors(work: Any, q: int, bulk: Vector, shear: Vector) -> None:
    """Replace the invariants at Gauss points q to q + 3 by the two factors of their stress: NaN if J ≤ 0.

    A cube root is one long chain of operations, so four go side by side.
    """
    growth, stretch = load(work, _FIRST + V * q, ABREAST), load(work, _SECOND + V * q, ABREAST)
    root = inverse_cube_root(growth + 1.0)
    beta = shear * (root * root)
    pressure = (0.5 * bulk) * (growth * (growth + 2.0)) - beta * (stretch * (1 / 3) - growth)
    store(work, _FIRST + V * q, beta)
    store(work, _SECOND + V * q, pressure * (root * (root * root)))


@inlined
def _neohookean_point(work: Any, q: int, inverse: Vector, volume: Vector) -> None:
    """The first Piola stress is β(F − cof F) + p cof F."""
    beta, p = volume * load(work, _FIRST + V * q, V), volume * load(work, _SECOND + V * q, V)
    s = p - beta
    for i in range(3):
        h, c = _row(work, _STRAIN + 9 * V * q + 3 * V * i), _row(work, _COFACTOR + 9 * V * q + 3 * V * i)
        x, y, z = beta * h[0], beta * h[1], beta * h[2]
        x, y, z = x + p if i == 0 else x, y + p if i == 1 else y, z + p if i == 2 else z
        _add_stress(work, q, i, (x + s * c[0], y + s * c[1], z + s * c[2]), inverse)


@inlined
def _elastic_point(work: Any, q: int, inverse: Vector, volume: Vector, bulk: Vector, shear: Vector) -> None:
    """The first Piola stress is σ cof F, with σ = G(H + Hᵀ) + pI. It is NaN if J ≤ 0."""
    h, c = _matrix(work, _STRAIN + 9 * V * q), _matrix(work, _COFACTOR + 9 * V * q)
    p = (bulk - shear * (2 / 3)) * (h[0] + h[4] + h[8]) + 0.0 * keep_positive(load(work, _FIRST + V * q, V) + 1.0)
    p, shear = volume * p, volume * shear
    f = (c[0] + 1.0, c[1], c[2], c[3], c[4] + 1.0, c[5], c[6], c[7], c[8] + 1.0)
    xy, xz, yz = shear * (h[1] + h[3]), shear * (h[2] + h[6]), shear * (h[5] + h[7])
    twice = shear + shear
    _add_stress(work, q, 0, _times(twice * h[0] + p, xy, xz, f), inverse)
    _add_stress(work, q, 1, _times(xy, twice * h[4] + p, yz, f), inverse)
    _add_stress(work, q, 2, _times(xz, yz, twice * h[8] + p, f), inverse)


@inlined
def _add_stress(work: Any, q: int, i: int, p: Vector, inverse: Vector) -> None:
    """Add row i of Gauss point q's stress, in natural directions, onto the slopes that it works against."""
    places = _places(q)
    for d in range(3):
        at, row = 12 * V * i + places[d], (inverse[3 * d], inverse[3 * d + 1], inverse[3 * d + 2])
        store(work, at, load(work, at, V) + p[0] * row[0] + p[1] * row[1] + p[2] * row[2])


@inlined
def _inverse(geometry: Any, at: int, count: int, width: int) -> Vector:
    return (
        repeat(load(geometry, at, count), width), repeat(load(geometry, at + 8, count), width),
        repeat(load(geometry, at + 16, count), width), repeat(load(geometry, at + 24, count), width),
        repeat(load(geometry, at + 32, count), width), repeat(load(geometry, at + 40, count), width),
        repeat(load(geometry, at + 48, count), width), repeat(load(geometry, at + 56, count), width),
        repeat(load(geometry, at + 64, count), width),
    )  # fmt: skip


@cache
def force_kernel(width: int) -> Any:
    """The kernel for tiles of `width` runs."""
    count = V // width  # elements in a vector

    def add_accelerations(
        start: int, stop: int, nodes: Any, blocks: Any, geometry: Any, materials: Any, moduli: Any,
        inverse_mass: Any, u: Any, out: Any, work: Any,
    ) -> bool:  # fmt: skip
        """Add the packs of elements start..stop onto `out`, and say whether an element was inverted.

        nodes (packs, 8 corners, 8); blocks (packs,); geometry (packs, 8 points, 10, 8): half of dξ/dX,
        then the volume; moduli (blocks, 2, ABREAST); inverse_mass (nodes, width); u and out (nodes, 3, width).
        """
        health = repeat(0.0, V)
        for pack in range(start, stop):
            block = blocks[pack]
            bulk, shear = 2 * ABREAST * block, 2 * ABREAST * block + ABREAST
            for first in range(0, 8, count):
                at, size = 64 * pack + first, 3 * width
                for i in range(3):
                    shift = i * width
                    corners = (
                        gather(u, nodes, at, size, shift, width), gather(u, nodes, at + 8, size, shift, width),
                        gather(u, nodes, at + 16, size, shift, width), gather(u, nodes, at + 24, size, shift, width),
                        gather(u, nodes, at + 32, size, shift, width), gather(u, nodes, at + 40, size, shift, width),
                        gather(u, nodes, at + 48, size, shift, width), gather(u, nodes, at + 56, size, shift, width),
                    )  # fmt: skip
                    _spread(work, 12 * V * i, corners)
                for q in range(8):
                    _strain(work, q, _inverse(geometry, 640 * pack + 80 * q + first, count, width))
                for k in range(36):
                    store(work, V * k, repeat(0.0, V))
                if materials[block] == NEOHOOKEAN:
                    for q in range(0, 8, ABREAST // V):
                        _neohookean_factors(work, q, load(moduli, bulk, ABREAST), load(moduli, shear, ABREAST))
                    for q in range(8):
                        place = 640 * pack + 80 * q + first
                        volume = repeat(load(geometry, place + 72, count), width)
                        _neohookean_point(work, q, _inverse(geometry, place, count, width), volume)
                else:
                    for q in range(8):
                        place = 640 * pack + 80 * q + first
                        volume = repeat(load(geometry, place + 72, count), width)
                        inverse = _inverse(geometry, place, count, width)
                        _elastic_point(work, q, inverse, volume, load(moduli, bulk, V), load(moduli, shear, V))
                forces = _collect(work, 0), _collect(work, 12 * V), _collect(work, 24 * V)
                health += forces[0][0]
                for a in range(8):
                    scale = gather(inverse_mass, nodes, at + 8 * a, width, 0, width)
                    for i in range(3):
                        scatter_add(out, nodes, at + 8 * a, size, i * width, width, scale * forces[i][a])
        store(work, 0, health)
        total = 0.0
        for lane in range(V):
            total += work[lane]
        return total != total

    return kernel(add_accelerations)
