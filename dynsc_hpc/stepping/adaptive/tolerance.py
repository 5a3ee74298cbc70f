"""How large an error a step may make in each state."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.stepping.adaptive.trial_step import TrialOutcome, TrialStep
from dynsc_hpc.study.time_config import TimeConfig

_OWN_SIZE = 1e-6  # a state is followed to rtol until it falls to this share of the largest value that it has had
_NOTHING = 1e-22  # a state is taken as zero below this share of the largest state
_TIME_RESOLUTION = 1e-13  # an error that amounts to shifting the time by this share of itself is round-off
_NUDGE = 1e-15  # a change of the states that shows how round-off in them reaches the rates
_NOISE_MARGIN = 30.0  # leaves room for the step to grow
_KEPT_NOISE = 0.2  # a nudge may by chance change nothing, so this share of the last finding is kept
_MAY_BE_NOISE = 1e-12  # of the largest state: a tolerance under this may be below the rates' round-off
_TINY = 1e-290


class Tolerance:
    """The tolerance of one step: `atol + rtol * |y|`, and no less than what round-off allows.

    `sizes` and `noise` are (fields, 1, components, lanes): the largest magnitude that each state has had, and the
    round-off that was last found in it.
    """

    def __init__(self, time: TimeConfig, parts: Team, step: TrialStep, sizes: Floats, noise: Floats) -> None:
        self.rtol, self.sizes, self._parts, self._step = step.rtol, sizes, parts, step
        self._noise = noise
        self._largest = sizes.max(axis=(0, 1, 2))
        if time.atol is None:
            self._floor = self.rtol * (_OWN_SIZE * sizes + _NOTHING * self._largest) + (noise + _TINY)
        else:
            self._floor = np.resize(time.atol, sizes.shape[:3])[..., None] + noise
        if not (begun := self._largest > 0).all() and time.atol is None:  # nothing gives a scale yet
            self._floor = np.where(begun | (step.size > _TIME_RESOLUTION * time.step), self._floor, np.inf)
        self._before = np.abs(step.fields)
        self._blur = _TIME_RESOLUTION * np.abs(step.time) / step.size

    def tolerated(self, reached: Floats) -> Floats:
        allowed = np.abs(reached)
        np.maximum(allowed, self._before, out=allowed)
        allowed *= self.rtol
        allowed += self._floor
        blurred = np.abs(reached - self._step.fields)
        blurred *= self._blur
        allowed += blurred
        return allowed

    def largest(self, values: Floats) -> Floats:
        return self._parts.max(np.abs(values).max(axis=(0, 1, 2), initial=0.0))

    def may_be_noise(self) -> Flags:
        """The lanes with a state so small beside the others that its rates may be nothing but their round-off."""
        return self.rtol * self.sizes.min(axis=(0, 1, 2)) <= _MAY_BE_NOISE * self._largest

    def find_noise(self, trial: TrialOutcome, wanted: Flags, nodes: Floats) -> Floats:
        """How far round-off in the states moves each state in this step. `nodes` numbers the owned nodes."""
        step = self._step
        entries = np.arange(len(step.fields) * step.fields.shape[2]).reshape(len(step.fields), 1, -1, 1)
        irregular = np.sin((1.0 + entries) ** 2 + 2.4 * nodes[:, None, None] + 1e3 * np.frexp(step.size)[0])
        change = step.rates_at(0, step.fields * (1 + _NUDGE * irregular), wanted) - step.rates
        noise = np.maximum(_NOISE_MARGIN * magnitudes(self._parts, trial.response(change)), _KEPT_NOISE * self._noise)
        return np.where(wanted & np.isfinite(noise), noise, 0.0)


def magnitudes(parts: Team, fields: Floats) -> Floats:
    """The largest magnitude of each state over all nodes: (fields, 1, components, lanes)."""
    return parts.max(np.abs(fields).max(axis=1, keepdims=True, initial=0.0))
