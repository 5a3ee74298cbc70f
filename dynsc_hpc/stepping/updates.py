"""The array updates of the explicit schemes, each in one pass over flat arrays of one length."""

from __future__ import annotations

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import kernel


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
def kick_and_drift(u: Floats, v: Floats, a: Floats, owed: float, step: float) -> None:
    """End the last step with the kick that is `owed`, and begin the next.

    The two half kicks stay apart, so that where a run pauses does not change its round-off.
    """
    for i in range(u.size):
        speed = v[i] + owed * a[i] + (0.5 * step) * a[i]
        v[i] = speed
        u[i] += step * speed


@kernel
def stage(x: Floats, rate: Floats, total: Floats, weight: float, trial: Floats, reach: float) -> None:
    """One Runge-Kutta stage: add the rate to the total, and find where the next is taken."""
    for i in range(x.size):
        total[i] += weight * rate[i]
        trial[i] = x[i] + reach * rate[i]
