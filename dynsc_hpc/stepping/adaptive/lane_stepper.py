"""Taking a tile from one step of the clock to a later one, each lane by its own steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.stepping.adaptive.step_control import StepControl
from dynsc_hpc.stepping.adaptive.tolerance import Tolerance, magnitudes
from dynsc_hpc.stepping.adaptive.trial_step import LaneRates, StepMethod, TrialOutcome, TrialStep
from dynsc_hpc.stepping.tile import Tile

_FIRST_SHARE = 1e-3  # of the clock's step
_LEAST_STEP = 1e-15  # of the time
_LEAST_SHARE = 1e-40  # of the clock's step, where the time is zero
_RUNAWAY = 1e-11, 1e-9  # a growth time between these shares of the time, and falling, means a pole
_REVIEW = 2_000
"""After each so many trials within one step of the clock, a lane must show that it will get to its end."""
_MOST_TRIALS = 500_000


class LaneStepper:
    """Every lane lands on every step of the clock, so its steps are the same wherever a stretch ends."""

    def __init__(self, tile: Tile, start: int, stop: int) -> None:
        self._tile, self._model, self._time, self._start = tile, tile.model, tile.model.study.time, start
        self.control, width = StepControl(tile), tile.fields.shape[-1]
        self._clock = self._time.at(np.arange(start, stop + 1))
        self._spacings = np.diff(self._clock)
        self._windows = None
        if self._time.breaks:
            self._windows = np.array([self._time.between_breaks(step) for step in range(start, stop)]).T
        self._evaluate = LaneRates(tile, self._clock[0])
        self._fields = tile.fields[:, : tile.model.owned]
        self._rates = np.zeros(self._fields.shape)
        self._now, self._reviewed = np.full((2, width), self._clock[0])
        self._passed, self._trials = np.zeros((2, width), int)
        """How many steps of the clock each lane has passed, and its trials since the last."""
        sizes = magnitudes(self._model.parts, self._fields)
        self.going: Flags = np.isfinite(sizes).all(axis=(0, 1, 2)) & (np.arange(width) < len(tile.runs))
        np.maximum(self.control.sizes, sizes, out=self.control.sizes, where=self.going)
        self.control.size[self.control.size == 0] = _FIRST_SHARE * self._spacings[0]
        self._renew_rates(np.flatnonzero(self.going))

    def _window(self, lanes: Ints) -> tuple[Floats, Floats] | None:
        return None if self._windows is None else tuple(self._windows[:, self._passed[lanes]])

    def _renew_rates(self, lanes: Ints) -> None:
        if lanes.size:
            window = self._window(lanes)
            time = self._now[lanes] if window is None else np.clip(self._now[lanes], *window)
            self._rates[..., lanes] = self._evaluate(lanes, time, self._fields.take(lanes, axis=-1))

    def spacing(self, lanes: Ints) -> Floats:
        """The length of the clock's step that these lanes are in."""
        return self._spacings[self._passed[lanes]]

    def try_step(
        self, method: StepMethod, lanes: Ints, note: Callable[[TrialStep, TrialOutcome], None] | None = None
    ) -> None:
        """One trial for each of these lanes. `note` sees it once the next size is chosen."""
        control, step = self.control, self._plan(lanes)
        sizes = control.sizes.take(lanes, axis=-1)
        tolerance = Tolerance(self._time, self._model.parts, step, sizes, control.noise.take(lanes, axis=-1))
        trial = method.attempt(step, tolerance)
        reached = magnitudes(self._model.parts, trial.fields)
        trial.error[~np.isfinite(reached.max(axis=(0, 1, 2)))] = np.nan
        passed = trial.error <= 1
        control.resize(lanes, step.size, trial.error, method.error_order)
        if note:
            note(step, trial)
        self._renew_noise(step, trial, tolerance)
        self._trials[lanes] += 1
        control.trials[lanes] += 1
        if passed.all():
            self._accept(lanes, step.end, trial.fields, trial.rates, np.maximum(sizes, reached))
        else:
            self._reject(step, trial, tolerance)
            kept = (step.end, trial.fields, trial.rates, np.maximum(sizes, reached))
            self._accept(lanes[passed], *(each.compress(passed, axis=-1) for each in kept))
        if (close := passed & (step.size < _RUNAWAY[1] * np.abs(step.time))).any():
            for lane in lanes[close & self._runs_away(step, trial, tolerance)].tolist():
                self._fail(lane, f"its state grows without bound as t nears {self._now[lane]:.9g}")
        if (allowed := self._tile.allowed_trials) and control.trials.max() > allowed:
            for lane in lanes[self.going[lanes] & (control.trials[lanes] > allowed)].tolist():
                self._fail(lane, f"by t = {self._now[lane]:.9g} it took far more steps than any exact run")
        if self._trials.max() >= _REVIEW:
            self._review(lanes[(self._trials[lanes] % _REVIEW == 0) & (self._trials[lanes] > 0)])

    def _plan(self, lanes: Ints) -> TrialStep:
        """The rest of the clock's step is divided evenly, so that no sliver is left at its end."""
        time, target = self._now[lanes], self._clock[self._passed[lanes] + 1]
        size = np.maximum(self.control.size[lanes], _LEAST_STEP * np.abs(time))
        pieces = np.ceil((target - time) / size)
        end = np.where(pieces > 1, time + (target - time) / pieces, target)
        fields, rates = self._fields.take(lanes, axis=-1), self._rates.take(lanes, axis=-1)
        return TrialStep(self._evaluate, lanes, time, end, end - time, fields, rates, self._window(lanes))

    def _accept(self, lanes: Ints, time: Floats, fields: Floats, rates: Floats, sizes: Floats) -> None:
        chosen = slice(None) if len(lanes) == len(self._now) else lanes
        self._fields[..., chosen], self._rates[..., chosen], self.control.sizes[..., chosen] = fields, rates, sizes
        self._now[chosen] = time
        self._tile.note_range()
        landed = lanes[time == self._clock[self._passed[lanes] + 1]]
        if landed.size:
            self._passed[landed] += 1
            self._trials[landed], self._reviewed[landed] = 0, self._now[landed]
            self.going[landed] = self._passed[landed] < len(self._spacings)
            if self._windows is not None:
                landed = landed[self.going[landed]]
                earliest, passed = self._windows[0], self._passed[landed]
                self._renew_rates(landed[earliest[passed] != earliest[passed - 1]])

    def _renew_noise(self, step: TrialStep, trial: TrialOutcome, tolerance: Tolerance) -> None:
        """Where round-off may be what limits the steps, measure it: at a rejection, and when the step has doubled."""
        control, lanes = self.control, step.lanes
        if (wanted := tolerance.may_be_noise()).any():
            wanted &= (trial.error > 1) | (trial.error <= 1) & (step.size > 2 * control.size_at_noise[lanes])
        if wanted.any():
            nodes = self._model.region.part.nodes[: self._model.owned].astype(float)
            control.noise[..., lanes[wanted]] = tolerance.find_noise(trial, wanted, nodes)[..., wanted]
            control.size_at_noise[lanes[wanted]] = step.size[wanted]

    def _reject(self, step: TrialStep, trial: TrialOutcome, tolerance: Tolerance) -> None:
        lanes, rejected = step.lanes, ~(trial.error <= 1)
        least = np.maximum(_LEAST_STEP * np.abs(step.time), _LEAST_SHARE * self.spacing(lanes))
        for index in np.flatnonzero(rejected & (step.size <= 2 * least)).tolist():
            lane = int(lanes[index])
            largest = float(tolerance.sizes[..., index].max())
            cause = "its rates are NaN or infinite" if np.isnan(trial.error[index]) else "its rates are singular"
            self._fail(lane, f"no step from t = {self._now[lane]:.9g} is small enough: {cause} just after it, "
                             f"where its largest state has reached {largest:.3g}")  # fmt: skip

    def _runs_away(self, step: TrialStep, trial: TrialOutcome, tolerance: Tolerance) -> Flags:
        """Whether a state grows ever faster, at a pace that the time can hardly resolve. No step may cross a pole."""
        before, after = step.fields / step.rates, trial.fields / trial.rates
        least, most = (share * np.abs(step.time) for share in _RUNAWAY)
        growing = (least < after) & (after < before) & (before < most) & (np.abs(trial.fields) > tolerance.sizes)
        return tolerance.largest(growing.astype(float)) > 0

    def _review(self, lanes: Ints) -> None:
        for lane in lanes[self.going[lanes]].tolist():
            now, trials = self._now[lane], self._trials[lane]
            pace = (now - self._reviewed[lane]) / _REVIEW
            self._reviewed[lane] = now
            if pace * (_MOST_TRIALS - trials) < self._clock[self._passed[lane] + 1] - now and trials > _REVIEW:
                self._fail(
                    lane,
                    f"its steps have fallen to {pace:.3g} at t = {now:.9g}, too small to go on. Rates that switch "
                    "back and forth, such as dry friction, need smoothing or a fixed time.step; a stiff model needs "
                    'time.scheme = "adaptive"; very many oscillations need a larger output.count',
                )

    def _fail(self, lane: int, account: str) -> None:
        self._tile.failures[lane] = self._start + min(int(self._passed[lane]) + 1, len(self._spacings)), account
        self._tile.fields[..., lane], self.going[lane], self._trials[lane] = np.nan, False, 0
        self.control.forget(np.array([lane]))
