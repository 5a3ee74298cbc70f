"""A nonlinear bar, σ = ε1·u_X·(1 + ε2·u_X²), that hits a wall: linear elements and lumped mass."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.equations.formula import RateFormula
from dynsc_hpc.equations.formula_dynamics import FormulaDynamics
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.model import Model
from dynsc_hpc.models.positivity import require_positive
from dynsc_hpc.study.equation_config import BarConfig
from dynsc_hpc.study.schema import Study

# The stress is odd in the strain, so both elements pull toward their far node by one formula.
_FORMULA = RateFormula.parsed("c0 * (d0_0 * (1.0 + c1 * d0_0 * d0_0) + d1_0 * (1.0 + c1 * d1_0 * d1_0))")
_FREE_END, _INSIDE, _WALL = range(3)


def bar_domain(keys: BarConfig, nominal: Batch) -> Domain:
    nodes = np.arange(keys.elements + 1)
    neighbours = np.stack([nodes - 1, np.where(nodes < keys.elements, nodes + 1, -1)], axis=1)
    return Domain(np.linspace(0, nominal.of(keys.length)[0], len(nodes))[:, None], neighbours)


class Bar(Model):
    keys: BarConfig
    components = ("u",)
    translation_invariant = True

    @classmethod
    def make_domain(cls, study: Study, nominal: Batch) -> Domain:
        assert isinstance(study.model, BarConfig)
        return bar_domain(study.model, nominal)

    @cached_property
    def _kinds(self) -> Ints:
        nodes = self.region.part.nodes[: self.owned]
        return np.where(nodes == self.total - 1, _WALL, np.where(nodes == 0, _FREE_END, _INSIDE))

    @cached_property
    def free(self) -> Flags:
        return self._kinds[:, None] != _WALL

    def start(self, batch: Batch) -> Floats:
        velocity = self.free[:, :, None] * batch.of(self.keys.speed)
        return np.array([np.zeros_like(velocity), velocity])

    def _constants(self, batch: Batch) -> Floats:
        keys = self.keys
        size = batch.of(keys.length) / keys.elements
        stiffness = batch.of(keys.eps1) / (batch.of(keys.density) * size**2)
        return np.array([[stiffness * over_mass, batch.of(keys.eps2) / size**2] for over_mass in (2, 1, 0)])

    def dynamics(self, batch: Batch) -> Dynamics:
        return FormulaDynamics(self, _FORMULA, self.region.neighbours, self._kinds, self._constants(batch))

    def stiffest(self, batch: Batch) -> Dynamics:
        run = int(self._constants(batch)[_INSIDE, 0].argmax())
        return self.dynamics(batch[run : run + 1].padded(self.widths(1)[0]))

    def check(self, batch: Batch) -> None:
        for key in ("length", "density", "eps1"):
            require_positive(self.study, f"model.{key}", getattr(self.keys, key), batch)
