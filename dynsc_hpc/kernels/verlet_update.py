"""The update of velocity Verlet, for a number or a vector. Every loop that takes Verlet steps calls it."""

from __future__ import annotations

from typing import Any

from dynsc_hpc.kernels.cache import inlined


@inlined
def verlet_update(u: Any, v: Any, a: Any, owed: float, step: float) -> tuple[Any, Any]:
    """End the last step with the half kick that is `owed`, and begin the next. Return the new u and v.

    The two half kicks stay apart, so that where a run pauses does not change its round-off.
    """
    speed = v + owed * a + (0.5 * step) * a
    return u + step * speed, speed
