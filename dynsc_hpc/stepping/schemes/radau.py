"""Radau IIA alone, for models that are stiff throughout."""

from __future__ import annotations

from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.adaptive_scheme import AdaptiveScheme, in_groups, stiff_method
from dynsc_hpc.stepping.adaptive.lane_stepper import LaneStepper


class Radau(AdaptiveScheme):
    name = "radau"
    order = 5

    def try_steps(self, model: Model, stepper: LaneStepper) -> None:
        method = stiff_method(model)
        for lanes in in_groups(stepper.going, method):
            stepper.try_step(method, lanes)
