"""The compiled step of a tile of reduced samples. The last axis of every array holds the tile's `WIDTH` runs."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import inlined, kernel
from dynsc_hpc.kernels.lanes import intrinsic, load, store
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.vector_code import VectorCode
from dynsc_hpc.solids.point_stress import GROUP

WIDTH = 3 * VECTOR
"""With `ROWS_AT_ONCE`, a product keeps twelve sums in registers, which is enough to keep the processor busy."""
ROWS_AT_ONCE = 4
GROUP_ROWS = 9 * GROUP
FUNCTION, WEIGHTS, CONSTANTS, CONSTANTS_STRIDE, HISTORY, TRIAL, HISTORY_LENGTH, READS_RATE = range(8)
"""The columns of the table of groups. Most are addresses. The stride is in bytes from one step to the next."""
FACE_NUMBERS = 7
"""A face point's two tangents at rest, and its weight."""


@cache
def pressure_kernel() -> Kernel:
    """What a pressure's following adds to the resistance at one group of face points.

    It is called like a material's kernel. "weights" has each point's `FACE_NUMBERS`, and "constants" its pressure.
    """
    code = VectorCode(("gradient", "rate", "weights", "constants", "history", "trial", "out"))
    with code.loop(0, GROUP) as point, code.loop(0, WIDTH // VECTOR) as vector:
        first = point * (9 * WIDTH) + vector * VECTOR
        moved = np.array([code.load(code["gradient"] + first + k * WIDTH) for k in range(6)])
        *rest, weight = (code.load(code["weights"] + point * FACE_NUMBERS + k, 1, VECTOR) for k in range(FACE_NUMBERS))
        force = weight * code.load(code["constants"] + point * WIDTH + vector * VECTOR)
        pairs = (moved[:3], moved[3:] + rest[3:]), (rest[:3], moved[3:])
        for i in range(3):
            area = sum(a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for a, b in pairs)
            for row, value in ((i, 0.0), (3 + i, 0.0), (6 + i, force * area)):
                code.store(code["out"] + first + row * WIDTH, value)
    return code.compile()


@intrinsic
def _call(_: Any, function: Any, addresses: Any) -> Any:
    """Run the kernel at the address `function` on one group of points."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        long, pointer = ir.IntType(64), ir.DoubleType().as_pointer()
        arrays = [builder.inttoptr(builder.extract_value(arguments[1], k), pointer) for k in range(len(addresses))]
        kind = ir.FunctionType(ir.VoidType(), [long, long, *[pointer] * len(arrays)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [long(0), long(1), *arrays])

    return types.void(function, addresses), emit


@inlined
def _three(array: Floats, at: int) -> Any:
    return load(array, at, VECTOR), load(array, at + VECTOR, VECTOR), load(array, at + 2 * VECTOR, VECTOR)


@inlined
def _put(array: Floats, at: int, row: Any) -> None:
    store(array, at, row[0])
    store(array, at + VECTOR, row[1])
    store(array, at + 2 * VECTOR, row[2])


@inlined
def _add_times(row: Any, factor: float, other: Any) -> Any:
    return row[0] + factor * other[0], row[1] + factor * other[1], row[2] + factor * other[2]


@inlined
def _add_product(row: Any, first: Any, second: Any) -> Any:
    return row[0] + first[0] * second[0], row[1] + first[1] * second[1], row[2] + first[2] * second[2]


@inlined
def _multiply(matrix: Floats, first: int, down: int, along: int, right: Floats, start: Floats, out: Floats) -> None:
    """out = start + A right, where A[i, k] is the entry `first + i down + k along` of `matrix`."""
    for i in range(0, len(out), ROWS_AT_ONCE):
        at, entry = i * WIDTH, first + i * down
        a, b = _three(start, at), _three(start, at + WIDTH)
        c, d = _three(start, at + 2 * WIDTH), _three(start, at + 3 * WIDTH)
        for k in range(len(right)):
            row = _three(right, k * WIDTH)
            a = _add_times(a, load(matrix, entry, 1), row)
            b = _add_times(b, load(matrix, entry + down, 1), row)
            c = _add_times(c, load(matrix, entry + 2 * down, 1), row)
            d = _add_times(d, load(matrix, entry + 3 * down, 1), row)
            entry += along
        _put(out, at, a)
        _put(out, at + WIDTH, b)
        _put(out, at + 2 * WIDTH, c)
        _put(out, at + 3 * WIDTH, d)


@kernel
def add_point_forces(
    rows: Floats,
    table: Ints,
    work: Floats,
    step: int,
    position: Floats,
    rate: Floats,
    out: Floats,
    kept: Floats,
    history: Floats,
    trial: Floats,
) -> None:
    """Add the points' resistance onto `out`: for each group, a product, its material, and the transposed product.

    A group's rows stay in the first cache between the two products. `work` is (4, `GROUP_ROWS`, width), and its last
    entry is zero. Unless `kept` is empty, it gets each group's weighted stresses. Unless `history` is empty, each
    group's is committed at once, by way of the start of `trial`, which so stays in the cache too.
    """
    count, gradient, rates, zero = len(position), work[0], work[1], work[3]
    committed = 0
    for group in range(len(table)):
        entry, first = table[group], group * GROUP_ROWS * count
        stress = kept[group] if len(kept) else work[2]
        _multiply(rows, first, count, 1, position, zero, gradient)
        if entry[READS_RATE]:
            _multiply(rows, first, count, 1, rate, zero, rates)
        addresses = (
            np.int64(gradient.ctypes.data),
            np.int64(rates.ctypes.data),
            entry[WEIGHTS],
            entry[CONSTANTS] + step * entry[CONSTANTS_STRIDE],
            entry[HISTORY],
            np.int64(trial.ctypes.data) if len(history) else entry[TRIAL],
            np.int64(stress.ctypes.data),
        )
        _call(entry[FUNCTION], addresses)
        for at in range(0, entry[HISTORY_LENGTH] if len(history) else 0, WIDTH):
            _put(history, committed + at, _three(trial, at))
        committed += entry[HISTORY_LENGTH]
        _multiply(rows, first, 1, count, stress, out, out)


@inlined
def _add_each(matrices: Floats, vector: Floats, out: Floats) -> None:
    """Add each run's own matrix times its `vector`. `matrices` is (rows, columns or 1 if diagonal, width)."""
    columns = matrices.shape[1]
    for i in range(len(matrices)):
        row, shift = _three(out, i * WIDTH), i if columns == 1 else 0
        for k in range(columns):
            row = _add_product(row, _three(matrices, (i * columns + k) * WIDTH), _three(vector, (shift + k) * WIDTH))
        _put(out, i * WIDTH, row)


@inlined
def _add_scaled(out: Floats, factor: float, other: Floats) -> None:
    for at in range(0, out.size, WIDTH):
        _put(out, at, _add_times(_three(out, at), factor, _three(other, at)))


@kernel
def verlet_steps(
    size: float,
    state: Floats,
    modes: int,
    operators: Any,
    patterns: Floats,
    signals: Floats,
    points: Any,
    force: Floats,
    trail: Floats,
) -> None:
    """One step of this `size` for each row of `signals` (steps, channels, width), which holds at the step's end.

    `state` is the position, the velocity and the acceleration. The kernel sums the resistance, so `patterns` are minus
    the loads and, past the free `modes`, minus the prescribed accelerations. `operators` are the linear stiffness, the
    linear damping, and minus the inverse of the mass. Unless `trail` is empty, it gets each position and velocity.
    """
    position, velocity, acceleration = state[0], state[1], state[2]
    stiffness, damping, inverse_mass = operators
    rows, table, work, kept, history, trial = points
    for step in range(len(signals)):
        _add_scaled(velocity, size / 2, acceleration)
        _add_scaled(position, size, velocity)
        zero = _three(work[3], 0)
        for at in range(0, force.size, WIDTH):
            _put(force, at, zero)
            _put(acceleration, at, zero)
        if len(table):
            add_point_forces(rows, table, work, step, position, velocity, force, kept, history, trial)
        _add_each(stiffness, position, force)
        _add_each(damping, velocity, force)
        for i in range(len(force)):
            row = _three(force, i * WIDTH) if i < modes else zero
            for channel in range(len(patterns)):
                signal = _three(signals, (step * len(patterns) + channel) * WIDTH)
                row = _add_product(row, _three(patterns, (channel * len(force) + i) * WIDTH), signal)
            _put(force, i * WIDTH, row)
        _add_each(inverse_mass, force, acceleration)
        _add_scaled(velocity, size / 2, acceleration)
        for at in range(0, 2 * force.size if len(trail) else 0, WIDTH):
            _put(trail, 2 * step * force.size + at, _three(state, at))
