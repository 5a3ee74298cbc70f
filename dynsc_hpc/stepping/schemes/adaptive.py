"""The default under `time.end`: each lane takes explicit steps, and Radau's while it is stiff."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.adaptive_scheme import AdaptiveScheme, in_groups, stiff_method
from dynsc_hpc.stepping.adaptive.dormand_prince_method import DormandPrinceMethod
from dynsc_hpc.stepping.adaptive.lane_stepper import LaneStepper
from dynsc_hpc.stepping.adaptive.trial_step import TrialOutcome, TrialStep

_SPARSE_COST = 20.0
_LEAST_GAIN = 1.5
_WORTH_A_TRY = 200.0  # with so much to gain, the stiff method is tried even if no stiffness shows


class Adaptive(AdaptiveScheme):
    name = "adaptive"
    order = 5

    def try_steps(self, model: Model, stepper: LaneStepper) -> None:
        control, cost = stepper.control, _cost_of_stiff_step(model)

        def note_explicit(step: TrialStep, trial: TrialOutcome) -> None:
            possible_gain = stepper.spacing(step.lanes) / (cost * step.size)
            limited = possible_gain > _LEAST_GAIN
            if limited.any() and trial.stiffness:
                limited &= (trial.stiffness() > _stiffness_limit(step.rtol)) | (possible_gain > _WORTH_A_TRY)
            passed = trial.error <= 1
            control.note_explicit_step(step.lanes[passed], limited[passed])

        stiff = stepper.going & control.stiff
        if (lanes := np.flatnonzero(stepper.going & ~stiff)).size:
            stepper.try_step(DormandPrinceMethod(), lanes, note_explicit)
        if stiff.any():
            for group in in_groups(stiff, stiff_method(model)):
                stepper.try_step(stiff_method(model), group, lambda step, _: control.note_stiff_step(step.lanes, cost))


def _cost_of_stiff_step(model: Model) -> float:
    """Roughly, in explicit steps: its stages, its Jacobian and its factors. No clock is read, so a run repeats."""
    states = len(model.components)
    return _SPARSE_COST if model.spatial else 2 + states / 12 + (states / 22) ** 2


def _stiffness_limit(rtol: float) -> float:
    """A step this many times the fastest time scale could not be accurate, unless that motion has died out."""
    return min(4.5, 10 * rtol ** (1 / DormandPrinceMethod.error_order))
