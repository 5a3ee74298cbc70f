"""The Lorenz system."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.equations.formula import RateFormula
from dynsc_hpc.equations.formula_dynamics import FormulaDynamics
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.model import Model
from dynsc_hpc.study.equation_config import LorenzConfig

_FORMULA = RateFormula.parsed("c0 * (x1 - x0)", "x0 * (c1 - x2) - x1", "x0 * x1 - c2 * x2")


class Lorenz(Model):
    keys: LorenzConfig
    components = ("x", "y", "z")

    def start(self, batch: Batch) -> Floats:
        return np.array([batch.of(value) for value in self.keys.initial])

    def dynamics(self, batch: Batch) -> Dynamics:
        constants = np.array([[batch.of(value) for value in (self.keys.sigma, self.keys.rho, self.keys.beta)]])
        return FormulaDynamics(self, _FORMULA, self.region.neighbours, np.zeros(self.owned, int), constants)
