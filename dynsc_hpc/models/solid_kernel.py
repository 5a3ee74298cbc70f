"""The internal force of hexahedra, eight at a time.

The eight lanes of a vector hold 8, 4, 2 or 1 runs of 1, 2, 4 or 8 elements, so that no lane idles
whatever the number of runs. Stresses are written in H = F − I and never subtract numbers near 1:
a body at rest feels no force at all, and a tiny strain keeps its digits.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from dynsc_hpc.kernels.cache import inlined, kernel
from dynsc_hpc.kernels.lanes import gather, keep_positive, load, repeat, rough_inverse_cube_root, scatter_add, store
from dynsc_hpc.study.models import MATERIALS

NEOHOOKEAN = MATERIALS.index("neohookean")
WIDTHS = (8, 4, 2, 1)
SCRATCH = 8 * (36 + 72 + 72 + 16)
"""The numbers of work space that the kernel needs."""

_STRAIN, _COFACTOR, _SCALARS = 8 * 36, 8 * 108, 8 * 180  # where each begins in it, after 36 slopes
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
        store(work, at + 8 * k, values[k])


@inlined
def _row(work: Any, at: int) -> Vector:
    return load(work, at, 8), load(work, at + 8, 8), load(work, at + 16, 8)


@inlined
def _matrix(work: Any, at: int) -> Vector:
    return _row(work, at) + _row(work, at + 24) + _row(work, at + 48)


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
def _neohookean(h: Vector, c: Vector, beta: Vector, q: Vector) -> Vector:
    """The first Piola stress β(F − cof F) + q cof F."""
    s = q - beta
    return (
        beta * h[0] + q + s * c[0], beta * h[1] + s * c[1], beta * h[2] + s * c[2],
        beta * h[3] + s * c[3], beta * h[4] + q + s * c[4], beta * h[5] + s * c[5],
        beta * h[6] + s * c[6], beta * h[7] + s * c[7], beta * h[8] + q + s * c[8],
    )  # fmt: skip


@inlined
def _elastic(h: Vector, c: Vector, shear: Vector, pressure: Vector) -> Vector:
    """The first Piola stress σ cof F, with σ = G(H + Hᵀ) + pI."""
    f = (c[0] + 1.0, c[1], c[2], c[3], c[4] + 1.0, c[5], c[6], c[7], c[8] + 1.0)
    xy, xz, yz = shear * (h[1] + h[3]), shear * (h[2] + h[6]), shear * (h[5] + h[7])
    twice = shear + shear
    return (
        _times(twice * h[0] + pressure, xy, xz, f)
        + _times(xy, twice * h[4] + pressure, yz, f)
        + _times(xz, yz, twice * h[8] + pressure, f)
    )


@inlined
def _places(q: int) -> tuple[int, int, int]:
    """Where Gauss point q finds its three slopes: each is constant along its own direction."""
    return 8 * (q >> 1), 8 * (4 + (q & 1) + (q >> 2 << 1)), 8 * (8 + (q & 3))


@inlined
def _spread(work: Any, at: int, u: Vector) -> None:
    """One component's slopes along ξ, η and ζ at the Gauss points, from its values at the nodes."""
    _put(work, at, _to_points(u[1] - u[0], u[2] - u[3], u[5] - u[4], u[6] - u[7]))
    _put(work, at + 32, _to_points(u[3] - u[0], u[2] - u[1], u[7] - u[4], u[6] - u[5]))
    _put(work, at + 64, _to_points(u[4] - u[0], u[5] - u[1], u[7] - u[3], u[6] - u[2]))


@inlined
def _edges(work: Any, at: int) -> Vector:
    a, b, c = _row(work, at)
    return _to_points(a, b, c, load(work, at + 24, 8))


@inlined
def _collect(work: Any, at: int) -> Vector:
    """One component of the force on each node: minus the transpose of `_spread`."""
    x, y, z = _edges(work, at), _edges(work, at + 32), _edges(work, at + 64)
    return (
        x[0] + y[0] + z[0], y[1] + z[1] - x[0], z[3] - x[1] - y[1], x[1] + z[2] - y[0],
        x[2] + y[2] - z[0], y[3] - x[2] - z[1], 0.0 - (x[3] + y[3] + z[3]), x[3] - y[2] - z[2],
    )  # fmt: skip


@inlined
def _strain(work: Any, q: int, inverse: Vector) -> None:
    """Keep H, cof F − I, J − 1 and tr(F Fᵀ) − 3 at Gauss point q."""
    x, y, z = _places(q)
    h = (
        _times(load(work, x, 8), load(work, y, 8), load(work, z, 8), inverse)
        + _times(load(work, x + 96, 8), load(work, y + 96, 8), load(work, z + 96, 8), inverse)
        + _times(load(work, x + 192, 8), load(work, y + 192, 8), load(work, z + 192, 8), inverse)
    )
    c = _cofactor(h)
    _put(work, _STRAIN + 72 * q, h)
    _put(work, _COFACTOR + 72 * q, c)
    growth = h[0] + c[0] + h[0] * c[0] + h[1] * c[1] + h[2] * c[2]
    stretch = h[0] * (h[0] + 2.0) + h[1] * h[1] + h[2] * h[2] + h[3] * h[3]
    stretch += h[4] * (h[4] + 2.0) + h[5] * h[5] + h[6] * h[6] + h[7] * h[7] + h[8] * (h[8] + 2.0)
    _put(work, _SCALARS + 16 * q, (growth, stretch))


@inlined
def _moduli(work: Any, q: int, material: int, bulk: Vector, shear: Vector) -> None:
    """Replace the invariants at Gauss point q by the two factors of its stress: NaN if J ≤ 0."""
    at = _SCALARS + 16 * q
    growth, stretch = load(work, at, 8), load(work, at + 8, 8)
    if material == NEOHOOKEAN:
        root = inverse_cube_root(growth + 1.0)
        beta = shear * (root * root)
        pressure = (0.5 * bulk) * (growth * (growth + 2.0)) - beta * (stretch * (1 / 3) - growth)
        _put(work, at, (beta, pressure * (root * (root * root))))
    else:
        h = _matrix(work, _STRAIN + 72 * q)
        pressure = (bulk - shear * (2 / 3)) * (h[0] + h[4] + h[8])
        _put(work, at, (shear, pressure + 0.0 * keep_positive(growth + 1.0)))


@inlined
def _stress(work: Any, q: int, material: int, inverse: Vector, volume: Vector) -> None:
    """Add Gauss point q's stress, in natural directions, onto the slopes that it works against."""
    h, c = _matrix(work, _STRAIN + 72 * q), _matrix(work, _COFACTOR + 72 * q)
    first, second = volume * load(work, _SCALARS + 16 * q, 8), volume * load(work, _SCALARS + 16 * q + 8, 8)
    p = _neohookean(h, c, first, second) if material == NEOHOOKEAN else _elastic(h, c, first, second)
    places = _places(q)
    for i in range(3):
        for d in range(3):
            at, row = 96 * i + places[d], (inverse[3 * d], inverse[3 * d + 1], inverse[3 * d + 2])
            store(work, at, load(work, at, 8) + p[3 * i] * row[0] + p[3 * i + 1] * row[1] + p[3 * i + 2] * row[2])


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
    count = 8 // width  # elements in a vector

    def add_accelerations(
        start: int, stop: int, nodes: Any, blocks: Any, geometry: Any, materials: Any, moduli: Any,
        inverse_mass: Any, u: Any, out: Any, work: Any,
    ) -> bool:  # fmt: skip
        """Add the packs of elements start..stop onto `out`, and say whether an element was inverted.

        nodes (packs, 8 corners, 8); blocks (packs,); geometry (packs, 8 points, 10, 8): half of dξ/dX,
        then the volume; moduli (blocks, 2, 8 lanes); inverse_mass (nodes, width); u and out (nodes, 3, width).
        """
        health = repeat(0.0, 8)
        for pack in range(start, stop):
            block = blocks[pack]
            material = materials[block]
            bulk, shear = load(moduli, 16 * block, 8), load(moduli, 16 * block + 8, 8)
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
                    _spread(work, 96 * i, corners)
                # Three short loops, not one long one: the processor then overlaps the cube roots.
                for q in range(8):
                    _strain(work, q, _inverse(geometry, 640 * pack + 80 * q + first, count, width))
                for q in range(8):
                    _moduli(work, q, material, bulk, shear)
                for k in range(36):
                    store(work, 8 * k, repeat(0.0, 8))
                for q in range(8):
                    place = 640 * pack + 80 * q + first
                    volume = repeat(load(geometry, place + 72, count), width)
                    _stress(work, q, material, _inverse(geometry, place, count, width), volume)
                forces = _collect(work, 0), _collect(work, 96), _collect(work, 192)
                health += forces[0][0]
                for a in range(8):
                    scale = gather(inverse_mass, nodes, at + 8 * a, width, 0, width)
                    for i in range(3):
                        scatter_add(out, nodes, at + 8 * a, size, i * width, width, scale * forces[i][a])
        store(work, 0, health)
        total = 0.0
        for lane in range(8):
            total += work[lane]
        return total != total

    return kernel(add_accelerations)
