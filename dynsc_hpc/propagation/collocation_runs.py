"""The exact runs at the collocation nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.run_failures import raise_failure
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.surrogates.perturbation import off_equilibrium
from dynsc_hpc.surrogates.snapshots import SnapshotBuffer, segment_length

RecordRuns: TypeAlias = Callable[[int, Floats], None]
"""Takes a saved time's index and this group's runs there, (fields, runs, owned, components). Collective."""


class CollocationRuns:
    """The sample groups share the `points`. Every method is collective."""

    def __init__(self, context: JobContext, points: Floats, record: RecordRuns) -> None:
        self.context, self.points, self._record = context, points, record
        model, study = context.model, context.study
        self.mine = context.io.share(0, len(points))
        self.ensemble = Ensemble(model, model, context.batch(points[self.mine]))
        length = segment_length(study, len(points), model.total * len(model.components))
        self.segment = SnapshotBuffer(model, len(self.ensemble), length)
        self._stride = context.checkpointer.stride()
        self._sound = 0, self.ensemble.fields()

    @property
    def step(self) -> int:
        return self.ensemble.step

    @property
    def finished(self) -> bool:
        return self.step == self.context.study.time.steps

    def gather(self, advance: Callable[[Ensemble, int], None] = Ensemble.advance_to) -> None:
        """Go on until the segment is full or the time is over, recording each saved time on the way."""
        context, every, saved = self.context, self.context.study.learning.every, self.context.saved_steps
        with context.progress.phase("exact runs"):
            if not self.step:
                self._record(0, self.ensemble.fields())
            while not (self.segment.full or self.finished):
                index = int(np.searchsorted(saved, self.step, side="right"))
                stop = min(int(saved[index]), (self.step // every + 1) * every, self.step + self._stride.left)
                if context.until is not None:
                    stop = max(self.step + 1, min(stop, context.until))
                with self._stride.timing(stop - self.step):
                    advance(self.ensemble, stop)
                    if stop % every == 0:
                        self._snapshot(stop // every)
                    if stop == saved[index]:
                        self._record(index, self.ensemble.fields())
                arrived = context.until is not None and stop >= context.until
                if self._stride.ended() or arrived:
                    self._check()
                    context.checkpointer.pause(
                        f"the exact runs, at step {stop}", f"--until is {context.until}" * arrived
                    )
            self._check()

    def _snapshot(self, number: int) -> None:
        """In equilibrium, dynamics that are zero would fit and pass every check. So the state is moved off it."""
        model, (states, rates) = self.context.model, self.segment.extend(number)
        if model.static:
            states[...] = off_equilibrium(model, model.with_ghosts(self.ensemble.fields()[0]), number)
            self.ensemble.evaluate(states, rates)
        else:
            self.ensemble.snapshot(states, rates)

    def _check(self) -> None:
        """End the study if a run has failed."""
        context, fields = self.context, self.ensemble.fields()
        context.progress.update("exact runs", self.step / context.study.time.steps)
        if context.ranks.world.any(not np.isfinite(fields).all()):
            raise_failure(context, self.ensemble, *self._sound)
        self._sound = self.step, fields

    def state(self) -> dict[str, Any]:
        io, segment, count = self.context.io, self.segment, len(self.points)
        states, rates = segment.states[:, :, : self.context.model.owned], segment.rates
        return {
            "step": self.step,
            "first": segment.first,
            "count": segment.count,
            "fields": io.piece(self.ensemble.fields(), 1, self.mine, count),
            "states": io.piece(states.swapaxes(0, 1), 1, self.mine, count),
            "rates": io.piece(rates.swapaxes(0, 1), 1, self.mine, count),
        }

    def restore(self, saved: SavedState) -> None:
        model = self.context.model
        self._sound = saved["step"], saved.distributed("fields", (slice(None),), self.mine)
        self.ensemble.load(*self._sound)
        for k in range(saved["count"]):
            states, rates = self.segment.extend(saved["first"] + k)
            rates[...] = saved.distributed("rates", (k,), self.mine)
            states[...] = model.with_ghosts(saved.distributed("states", (k,), self.mine))
