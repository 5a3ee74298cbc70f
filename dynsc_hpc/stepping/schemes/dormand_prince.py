"""The explicit pair of Dormand and Prince alone, for models that are not stiff."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.adaptive_scheme import AdaptiveScheme
from dynsc_hpc.stepping.adaptive.dormand_prince_method import DormandPrinceMethod
from dynsc_hpc.stepping.adaptive.lane_stepper import LaneStepper


class DormandPrince(AdaptiveScheme):
    name = "dormand-prince"
    order = 8

    def try_steps(self, model: Model, stepper: LaneStepper) -> None:
        stepper.try_step(DormandPrinceMethod(), np.flatnonzero(stepper.going))
