"""The Lorenz system."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.interface import Dynamics, Model
from dynsc_hpc.models.rule import RuleDynamics
from dynsc_hpc.models.rule_source import Rule
from dynsc_hpc.study.schema import LorenzModel

_RULE = Rule(("c0 * (x1 - x0)", "x0 * (c1 - x2) - x1", "x0 * x1 - c2 * x2"))


class Lorenz(Model):
    keys: LorenzModel
    components = ("x", "y", "z")

    def start(self, batch: Batch) -> Floats:
        return np.array([batch.of(value) for value in self.keys.initial])

    def dynamics(self, batch: Batch) -> Dynamics:
        constants = np.array([[batch.of(value) for value in (self.keys.sigma, self.keys.rho, self.keys.beta)]])
        return RuleDynamics(self, _RULE, self.region.neighbours, np.zeros(self.owned, int), constants)
