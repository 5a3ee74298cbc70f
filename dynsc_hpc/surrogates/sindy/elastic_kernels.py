"""The kernels that apply a `UnitStiffness`: to snapshots, and to the samples of the elastic library.

Those that take several steps, or terms of a series, would be bound by memory if each went through the whole mesh. So
they go through it once, a chunk of nodes at a time, with each step one chunk behind the step before. That is valid if
no node reads further than the length of a chunk, and it changes no result.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from dynsc_hpc.kernels.cache import inlined, kernel
from dynsc_hpc.kernels.chebyshev_update import chebyshev_update
from dynsc_hpc.kernels.lanes import load, repeat, store
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.verlet_update import verlet_update

WIDEST = 16 if VECTOR == 8 else VECTOR
"""The most runs in a tile. With the 32 registers of AVX-512, each number of the table can serve two vectors."""


@inlined
def _neighbour(u: Any, node: int, lane: int, lanes: int) -> Any:
    width = u.shape[2]
    at = node * 3 * width + lane
    return load(u, at, lanes), load(u, at + width, lanes), load(u, at + 2 * width, lanes)


@inlined
def _pulls(row: int, tables: Any, u: Any, lane: int, zero: Any, lanes: int) -> Any:
    """One row's forces for Lamé's two constants, λ = K − ⅔G and G: the sums of −S·u and of −(Sᵀ + tr(S)·I)·u."""
    _, first, columns, symmetric, skew_first, skew_columns, skew, bulk = tables
    start, stop = np.int64(first[row]), np.int64(first[row + 1])
    px = py = pz = ax = ay = az = tx = ty = tz = zero
    for entry in range(start, stop):
        x, y, z = _neighbour(u, columns[np.uint64(entry)], lane, lanes)
        s = symmetric[np.uint64(entry)]
        px, py, pz = px + s[0] * x, py + s[1] * y, pz + s[2] * z
        ax, ay, az = ax + s[3] * y, ay + s[4] * z, az + s[5] * x
        tx, ty, tz = tx + s[6] * x, ty + s[6] * y, tz + s[6] * z
        px, py, pz = px + s[5] * z, py + s[3] * x, pz + s[4] * y
    px, py, pz = px + ax, py + ay, pz + az
    qx, qy, qz = px + tx, py + ty, pz + tz
    ax = ay = az = tx = ty = tz = zero
    for entry in range(np.int64(skew_first[row]), np.int64(skew_first[row + 1])):
        x, y, z = _neighbour(u, skew_columns[np.uint64(entry)], lane, lanes)
        w = skew[np.uint64(entry)]
        ax, ay, az = ax + w[0] * y, ay + w[1] * z, az + w[2] * x
        tx, ty, tz = tx + w[2] * z, ty + w[0] * x, tz + w[1] * y
    ax, ay, az = ax - tx, ay - ty, az - tz
    px, py, pz, qx, qy, qz = px + ax, py + ay, pz + az, qx - ax, qy - ay, qz - az
    if len(bulk):
        ax = ay = az = zero
        for entry in range(start, stop):
            x, y, z = _neighbour(u, columns[np.uint64(entry)], lane, lanes)
            s = bulk[np.uint64(entry)]
            ax = ax + (s[0] * x + s[1] * y + s[2] * z)
            ay = ay + (s[3] * x + s[4] * y + s[5] * z)
            az = az + (s[6] * x + s[7] * y + s[8] * z)
        px, py, pz, qx, qy, qz = px + ax, py + ay, pz + az, qx + (2 / 3) * ax, qy + (2 / 3) * ay, qz + (2 / 3) * az
    return (px, py, pz), (qx, qy, qz)


@kernel
def unit_forces(start: int, tables: Any, observed: Any, u: Any, forces: Any, out: Any) -> None:
    """Fill `out` (nodes from `start`, columns, 3, width): a bulk and a shear term for each row, and last the `forces`.

    What is not `observed` is zero, since the force there is a condition's and not the material's.
    """
    width, first_row, zero, columns = u.shape[2], tables[0], repeat(0.0, VECTOR), out.shape[1]
    for k in range(len(out)):
        first, stop = np.int64(first_row[start + k]), np.int64(first_row[start + k + 1])
        for lane in range(0, width, VECTOR):
            at = k * columns * 3 * width + lane
            for row in range(first, first + columns // 2):
                p, q = (zero, zero, zero), (zero, zero, zero)
                if row < stop:
                    p, q = _pulls(row, tables, u, lane, zero, VECTOR)
                for i in range(3):
                    store(out, at + i * width, p[i] if observed[start + k, i] else zero)
                    store(out, at + (3 + i) * width, q[i] - (2 / 3) * p[i] if observed[start + k, i] else zero)
                at += 6 * width
            for i in range(3):
                force = load(forces, (3 * k + i) * width + lane, VECTOR)
                store(out, at + i * width, force if observed[start + k, i] else zero)


@inlined
def _node_rates(node: int, tables: Any, lame: Any, u: Any, lanes: int) -> Any:
    """`lame` is (rows, 2, lanes): Lamé's two constants, each over the node's mass."""
    x = y = z = zero = repeat(0.0, lanes)
    for row in range(np.int64(tables[0][node]), np.int64(tables[0][node + 1])):
        p, q = _pulls(row, tables, u, 0, zero, lanes)
        a, b = load(lame, 2 * lanes * row, lanes), load(lame, 2 * lanes * row + lanes, lanes)
        x, y, z = x + a * p[0] + b * q[0], y + a * p[1] + b * q[1], z + a * p[2] + b * q[2]
    return x, y, z


@cache
def rates_kernel(lanes: int) -> Any:
    """The kernel for tiles of `lanes` runs."""

    def rates(start: int, stop: int, tables: Any, lame: Any, u: Any, out: Any) -> None:
        for node in range(start, stop):
            x, y, z = _node_rates(node, tables, lame, u, lanes)
            store(out, 3 * lanes * node, x)
            store(out, 3 * lanes * node + lanes, y)
            store(out, 3 * lanes * node + 2 * lanes, z)

    return kernel(rates)


@cache
def terms_kernel(lanes: int) -> Any:
    """The same, with the rates going straight into `SeriesTerms`."""

    def add_terms(start: int, stop: int, tables: Any, lame: Any, u: Any, free: Any, terms: Any, chunk: int) -> None:
        scale, factors, previous, sums, due, weights = terms
        for front in range(start, stop + (len(factors) - 1) * chunk, chunk):
            for k in range(len(factors)):
                current, other = (previous, u) if k % 2 else (u, previous)
                term, first = (scale, factors[k], other, sums, due[k], weights[k]), front - k * chunk
                for node in range(max(first, start), min(first + chunk, stop)):
                    x, y, z = _node_rates(node, tables, lame, current, lanes)
                    chebyshev_update(term, free[node, 0] * x, current, 3 * lanes * node, 0, lanes)
                    chebyshev_update(term, free[node, 1] * y, current, 3 * lanes * node + lanes, 0, lanes)
                    chebyshev_update(term, free[node, 2] * z, current, 3 * lanes * node + 2 * lanes, 0, lanes)

    return kernel(add_terms)


@cache
def verlet_kernel(lanes: int) -> Any:
    """The same, with the rates going straight into Verlet steps. After an odd number, `spare` has the displacement."""

    def verlet(
        tables: Any, lame: Any, free: Any, u: Any, spare: Any, v: Any, owed: float, step: float, steps: int, chunk: int
    ) -> None:
        for front in range(0, len(free) + (steps - 1) * chunk, chunk):
            for k in range(steps):
                current, moved = (spare, u) if k % 2 else (u, spare)
                first = front - k * chunk
                for node in range(max(first, 0), min(first + chunk, len(free))):
                    rates = _node_rates(node, tables, lame, current, lanes)
                    for i in range(3):
                        at, rate = (3 * node + i) * lanes, rates[i] if free[node, i] else repeat(0.0, lanes)
                        place, speed = verlet_update(load(current, at, lanes), load(v, at, lanes), rate, owed, step)
                        store(moved, at, place)
                        store(v, at, speed)

    return kernel(verlet)
