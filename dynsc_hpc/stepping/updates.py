"""The array updates of the explicit schemes, each in one pass over flat arrays of one length."""

from __future__ import annotations

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.verlet_update import verlet_update


@kernel
def add_scaled(x: Floats, factor: float, rate: Floats) -> None:
    for i in range(x.size):
        x[i] += factor * rate[i]


@kernel
def zero_rows(array: Floats, rows: Ints, width: int) -> None:
    for row in rows:
        for i in range(row * width, (row + 1) * width):
            array[i] = 0.0


@kernel
def move_rows(array: Floats, rows: Ints, out: Floats) -> None:
    """Copy these rows to `out` (rows, width), and leave zeros."""
    width = out.shape[1]
    for k in range(len(rows)):
        for lane in range(width):
            out[k, lane], array[rows[k] * width + lane] = array[rows[k] * width + lane], 0.0


@kernel
def add_by_lane(x: Floats, factors: Floats, rate: Floats) -> None:
    """`add_scaled`, with factors that repeat along the arrays. Many repeats of each lane's make the loop a vector's."""
    for start in range(0, x.size, factors.size):
        piece, slope = x[start : start + factors.size], rate[start : start + factors.size]
        for i in range(piece.size):
            piece[i] += factors[i] * slope[i]


@kernel
def kick_and_drift(u: Floats, v: Floats, a: Floats, owed: float, step: float) -> None:
    """Apply `verlet_update` to whole arrays."""
    for i in range(u.size):
        u[i], v[i] = verlet_update(u[i], v[i], a[i], owed, step)
