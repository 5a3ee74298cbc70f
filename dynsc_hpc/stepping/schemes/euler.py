"""The forward Euler method."""

from __future__ import annotations

from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.stepping.runge_kutta import RungeKutta


class Euler(RungeKutta):
    name = "euler"
    order = 1
    tableau = Tableau(matrix=((),), weights=(1.0,))
