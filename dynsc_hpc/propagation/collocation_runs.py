"""The exact runs at the collocation nodes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.run_failures import raise_failure
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.ensemble_checkpoint import ensemble_state, restore_ensemble
from dynsc_hpc.surrogates.perturbation import off_equilibrium
from dynsc_hpc.surrogates.snapshots import SnapshotBuffer, segment_length
from dynsc_hpc.surrogates.surrogate import Surrogate


class RecordRuns(Protocol):
    def __call__(self, index: int, fields: Floats, records: Mapping[str, Floats] | None = None) -> None:
        """Take a saved time's index and this group's runs there, (fields, runs, owned, components). Collective."""


class CollocationRuns:
    """The runs at `points`, which the sample groups share and the `observers` learn from.

    Every method is collective.
    """

    def __init__(self, context: JobContext, points: Floats, record: RecordRuns, observers: Sequence[Surrogate]) -> None:
        self.context, self.points, self._record, self._observers = context, points, record, observers
        model, study = context.model, context.study
        self.mine = context.io.share(0, len(points))
        self.ensemble = Ensemble(model, model, context.batch(points[self.mine]))
        # The built-in models would lose their compiled loops, and their saved times serve as well.
        if study.model.reads_all_parameters and any(each.reads_range for each in observers):
            self.ensemble.track_range()
        self._takes_snapshots = any(each.reads_snapshots for each in observers)
        length = segment_length(study, len(points), model.total * len(model.components))
        self.segment = SnapshotBuffer(model, len(self.ensemble), length if self._takes_snapshots else 1)
        self._stride = context.checkpointer.stride()
        self._sound = self.ensemble.state()
        for each in observers:
            each.prepare(self.ensemble)

    def train(self, advance_samples: Callable[[int], None]) -> None:
        """Bring the runs to their end, and show each segment to the observers. Samples may follow the first one.

        After a restart this is entered again, and goes on where it was.
        """
        while not self.finished or self.segment.count:
            advance_samples(self._observers[0].trusted_until)
            self._gather()
            with self.context.progress.phase("learning"):
                for each in reversed(self._observers) if self.segment.count else ():  # SINDy moves the snapshots
                    each.observe(self.segment, self.ensemble)
            self.segment.clear()
        self.segment.release()

    @property
    def step(self) -> int:
        return self.ensemble.step

    @property
    def finished(self) -> bool:
        return self.step == self.context.study.time.steps

    def _gather(self) -> None:
        """Go on until the segment is full or the time is over, recording each saved time on the way."""
        context, every, saved = self.context, self.context.study.learning.every, self.context.saved_steps
        with context.progress.phase("exact runs"):
            if not self.step:
                self._record(0, self.ensemble.fields(), self.ensemble.records())
            while not (self.segment.full or self.finished):
                index = int(np.searchsorted(saved, self.step, side="right"))
                stop = min(int(saved[index]), (self.step // every + 1) * every, self.step + self._stride.left)
                if context.until is not None:
                    stop = max(self.step + 1, min(stop, context.until))
                with self._stride.timing(stop - self.step):
                    self._observers[0].advance_runs(self.ensemble, stop)
                    if stop % every == 0:
                        self._snapshot(stop // every)
                    if stop == saved[index]:
                        self._record(index, self.ensemble.fields(), self.ensemble.records())
                arrived = context.until is not None and stop >= context.until
                if self._stride.ended() or arrived:
                    self._check()
                    reason = f"--until is {context.until}" if arrived else ""
                    context.checkpointer.pause(f"the exact runs, at step {stop}", reason)
            self._check()

    def _snapshot(self, number: int) -> None:
        """In equilibrium, dynamics that are zero would fit and pass every check. So the state is moved off it."""
        for each in self._observers:
            each.observe_step(self.ensemble)
        if not self._takes_snapshots:
            return
        model, (states, rates) = self.context.model, self.segment.extend(number)
        if model.static:
            states[...] = off_equilibrium(model, model.with_ghosts(self.ensemble.fields()[0]), number)
            self.ensemble.evaluate(states, rates)
        else:
            self.ensemble.snapshot(states, rates)

    def _check(self) -> None:
        """End the study if a run has failed."""
        context, state = self.context, self.ensemble.state()
        context.progress.update("exact runs", self.step / context.study.time.steps)
        if context.ranks.world.any(not np.isfinite(np.asarray(state.fields)).all()):
            raise_failure(context, self.ensemble, self._sound)
        self._sound = state

    def state(self) -> dict[str, Any]:
        io, segment, count = self.context.io, self.segment, len(self.points)
        states, rates = segment.states[:, :, : self.context.model.owned], segment.rates
        return {
            **ensemble_state(io, self.ensemble, count),
            "first": segment.first,
            "count": segment.count,
            "states": io.piece(states.swapaxes(0, 1), 1, self.mine, count),
            "rates": io.piece(rates.swapaxes(0, 1), 1, self.mine, count),
        }

    def restore(self, saved: SavedState) -> None:
        model = self.context.model
        restore_ensemble(saved, self.ensemble, len(self.points))
        self._sound = self.ensemble.state()
        for k in range(saved["count"]):
            states, rates = self.segment.extend(saved["first"] + k)
            rates[...] = saved.distributed("rates", (k,), self.mine)
            states[...] = model.with_ghosts(saved.distributed("states", (k,), self.mine))
