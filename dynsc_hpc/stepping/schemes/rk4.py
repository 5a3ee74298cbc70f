"""The classical Runge-Kutta method of order 4."""

from __future__ import annotations

import math

from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.stepping.runge_kutta import RungeKutta


class RK4(RungeKutta):
    name = "rk4"
    order = 4
    stability_limit = math.sqrt(8)
    tableau = Tableau(matrix=((), (0.5,), (0.0, 0.5), (0.0, 0.0, 1.0)), weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6))
