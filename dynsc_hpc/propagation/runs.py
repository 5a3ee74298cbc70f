"""The exact runs at the collocation nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.learning.perturbation import off_equilibrium
from dynsc_hpc.learning.snapshots import Segment, segment_length
from dynsc_hpc.propagation.failures import raise_failure
from dynsc_hpc.propagation.pace import Saved
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.stepping.ensemble import Ensemble

Record: TypeAlias = Callable[[int, Floats], None]
"""Takes a saved time's index and this group's runs there, (fields, runs, owned, components). Collective."""


class Runs:
    """The sample groups share the `points`. Every method is collective."""

    def __init__(self, setting: Setting, points: Floats, record: Record) -> None:
        self.setting, self.points, self._record = setting, points, record
        model, study = setting.model, setting.study
        self.mine = setting.spread.share(0, len(points))
        self.ensemble = Ensemble(model, model, setting.batch(points[self.mine]))
        length = segment_length(study, len(points), model.total * len(model.components))
        self.segment = Segment(model, len(self.ensemble), length)
        self._stride = setting.pace.stride()
        self._sound = 0, self.ensemble.fields()

    @property
    def step(self) -> int:
        return self.ensemble.step

    @property
    def finished(self) -> bool:
        return self.step == self.setting.study.time.steps

    def gather(self, advance: Callable[[Ensemble, int], None] = Ensemble.advance_to) -> None:
        """Go on until the segment is full or the time is over, recording each saved time on the way."""
        setting, every, saved = self.setting, self.setting.study.learning.every, self.setting.saved_steps
        with setting.progress.phase("exact runs"):
            if not self.step:
                self._record(0, self.ensemble.fields())
            while not (self.segment.full or self.finished):
                index = int(np.searchsorted(saved, self.step, side="right"))
                stop = min(int(saved[index]), (self.step // every + 1) * every, self.step + self._stride.left)
                if setting.until is not None:
                    stop = max(self.step + 1, min(stop, setting.until))
                with self._stride.timing(stop - self.step):
                    advance(self.ensemble, stop)
                    if stop % every == 0:
                        self._snapshot(stop // every)
                    if stop == saved[index]:
                        self._record(index, self.ensemble.fields())
                arrived = setting.until is not None and stop >= setting.until
                if self._stride.ended() or arrived:
                    self._check()
                    setting.pace.pause(f"the exact runs, at step {stop}", f"--until is {setting.until}" * arrived)
            self._check()

    def _snapshot(self, number: int) -> None:
        """In equilibrium, dynamics that are zero would fit and pass every check. So the state is moved off it."""
        model, (states, rates) = self.setting.model, self.segment.extend(number)
        if model.static:
            states[...] = off_equilibrium(model, model.with_ghosts(self.ensemble.fields()[0]), number)
            self.ensemble.evaluate(states, rates)
        else:
            self.ensemble.snapshot(states, rates)

    def _check(self) -> None:
        """End the study if a run has failed."""
        setting, fields = self.setting, self.ensemble.fields()
        setting.progress.update("exact runs", self.step / setting.study.time.steps)
        if setting.ranks.world.any(not np.isfinite(fields).all()):
            raise_failure(setting, self.ensemble, *self._sound)
        self._sound = self.step, fields

    def state(self) -> dict[str, Any]:
        spread, segment, count = self.setting.spread, self.segment, len(self.points)
        states, rates = segment.states[:, :, : self.setting.model.owned], segment.rates
        return {
            "step": self.step,
            "first": segment.first,
            "count": segment.count,
            "fields": spread.piece(self.ensemble.fields(), 1, self.mine, count),
            "states": spread.piece(states.swapaxes(0, 1), 1, self.mine, count),
            "rates": spread.piece(rates.swapaxes(0, 1), 1, self.mine, count),
        }

    def restore(self, saved: Saved) -> None:
        model = self.setting.model
        self._sound = saved["step"], saved.spread_out("fields", (slice(None),), self.mine)
        self.ensemble.load(*self._sound)
        for k in range(saved["count"]):
            states, rates = self.segment.extend(saved["first"] + k)
            rates[...] = saved.spread_out("rates", (k,), self.mine)
            states[...] = model.with_ghosts(saved.spread_out("states", (k,), self.mine))
