"""Many runs through time, a wave at a time, so that memory does not grow with their number."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.errors import Interrupted
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import LANES, round_up
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import DynamicsSource
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.solve_warnings import warn_of_unsolved
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble
from dynsc_hpc.stepping.chebyshev import Chebyshev
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.ensemble_checkpoint import ensemble_state, restore_ensemble

WAVE_BYTES = 8 << 20
"""The state of a wave on each rank, unless that is less than the fewest runs that fill a tile."""
FIRST_WAVE_BYTES = 128 << 20
LEAP_BYTES = 256 << 20
"""The saved times that one Chebyshev series holds, on each rank, unless that is less than the fewest."""
_FEWEST_FRAMES = 8  # each further series starts from two fields, and so costs twice as much
_MOST_FRAMES = 16  # each costs the series a pass over memory
_FULL_TILE = 2 * VECTOR
_SERIES: WeakKeyDictionary[DynamicsSource, dict[str, Chebyshev]] = WeakKeyDictionary()
"""By the sweep's label, so that all rounds share one bound on the spectrum."""


@dataclass(frozen=True)
class Frame:
    """One wave at one saved time."""

    index: int
    wave: range
    mine: slice
    """This sample group's rows of the wave."""
    fields: Floats
    """(fields, runs, owned, components). The receiver may change it."""
    records: Mapping[str, Floats] | None = None
    extrapolated: Flags | None = None
    """At the last saved time: which runs have left the region where their dynamics were learned."""


def wave_size(state_bytes: int, groups: int, budget: int = WAVE_BYTES) -> int:
    """For runs of `state_bytes` on each rank."""
    fewest = _FULL_TILE if _FULL_TILE * state_bytes <= LEAP_BYTES else LANES
    return groups * max(fewest, budget // (16 * state_bytes) * 16)


def frame_room(state_bytes: int, runs: int) -> int:
    """How many saved times one Chebyshev series may hold, for a group's `runs`."""
    fewest = _FEWEST_FRAMES if runs <= _FULL_TILE else 1
    return min(_MOST_FRAMES, max(fewest, LEAP_BYTES // (state_bytes * round_up(runs or 1))))


class Sweep:
    """Takes each run of `batch`, in ensembles that `start` makes, through the whole time, and hands every saved time
    to `receive`.

    `begin`, if given, is (index, read): the runs start from that saved time, at `read(rows)`.
    Every method is collective, and so are the calls of `receive` and `read`.
    If it `warns`, it names the runs whose solves fail. A group's wave is a `multiple` of runs, if those fit the memory.
    """

    def __init__(
        self,
        context: JobContext,
        label: str,
        batch: Batch,
        start: Callable[[Batch], AbstractEnsemble],
        receive: Callable[[Frame], None],
        begin: tuple[int, Callable[[slice], Floats]] | None = None,
        warns: bool = True,
        multiple: int = 1,
    ) -> None:
        self._context, self._label, self._batch = context, label, batch
        self._make, self._receive, self._begin, self._warns = start, receive, begin, warns
        self._wave = range(0)
        self._ensemble: AbstractEnsemble | None = None
        self._stride = context.checkpointer.stride()
        self._until = None if context.space.names else context.until  # a lone run stands for the collocation runs
        model = context.model
        self._state_bytes = 8 * model.order * len(model.components) * -(-model.total // model.parts.size)
        self._multiple = context.ranks.groups.size * (multiple if multiple * self._state_bytes <= LEAP_BYTES else 1)

    @property
    def _mine(self) -> slice:
        return self._context.io.share(self._wave.start, self._wave.stop)

    @property
    def step(self) -> int:
        """Of the wave that is under way."""
        return 0 if self._ensemble is None else self._ensemble.step

    def first_wave_size(self, lane_bytes: int) -> int:
        """It waits in memory beside the exact runs, with dynamics of `lane_bytes` at each node of a run."""
        model = self._context.model
        each = self._state_bytes + lane_bytes * -(-model.total // model.parts.size)
        return wave_size(each, self._context.ranks.groups.size, FIRST_WAVE_BYTES)

    def _open(self, wave: range) -> AbstractEnsemble:
        self._wave, self._stride = wave, self._context.checkpointer.stride()
        self._ensemble = self._make(self._batch[self._mine])
        return self._ensemble

    def _start(self, size: int) -> AbstractEnsemble:
        self._ensemble = None  # let the last wave's memory go first
        ensemble = self._open(range(self._wave.stop, min(self._wave.stop + size, len(self._batch))))
        if self._begin is None:
            self._emit(0, ensemble)
        else:
            assert isinstance(ensemble, Ensemble)
            ensemble.load(int(self._context.saved_steps[self._begin[0]]), self._begin[1](self._mine))
        return ensemble

    def advance_first_wave(self, step: int, size: int) -> None:
        """Bring the first wave, of at most `size` runs, to `step`."""
        if self._ensemble is not None or not self._wave:
            self._advance(self._start(size) if self._ensemble is None else self._ensemble, step)

    def finish(self, size: int | None = None) -> None:
        """Bring every run to the end, in waves of `size`."""
        context = self._context
        size = size or round_up(wave_size(self._state_bytes, context.ranks.groups.size), self._multiple)
        while self._ensemble is not None or self._wave.stop < len(self._batch):
            self._advance(self._start(size) if self._ensemble is None else self._ensemble, context.study.time.steps)
            self._ensemble = None

    def _emit(self, index: int, ensemble: AbstractEnsemble, fields: Floats | None = None) -> None:
        """`fields` are given after a leap, when the ensemble itself is already past this saved time."""
        with np.errstate(all="ignore"):
            fields, records = (ensemble.fields(), ensemble.records()) if fields is None else (fields, None)
            extrapolated = ensemble.extrapolated() if index == len(self._context.saved_steps) - 1 else None
            with self._context.progress.phase("output"):
                self._receive(Frame(index, self._wave, self._mine, fields, records, extrapolated))

    def _advance(self, ensemble: AbstractEnsemble, target: int) -> None:
        context, saved = self._context, self._context.saved_steps
        with context.progress.phase(self._label):
            while ensemble.step < target:
                until = ensemble.begin_stretch() if isinstance(ensemble, Ensemble) else target
                index, stop = int(np.searchsorted(saved, ensemble.step, side="right")), min(target, until)
                if not (isinstance(ensemble, Ensemble) and self._leap(ensemble, index, stop)):
                    while ensemble.step < min(stop, saved[index]):
                        self._stride_on(ensemble, index, stop)

    def _stride_on(self, ensemble: AbstractEnsemble, index: int, stop: int) -> None:
        saved_step = int(self._context.saved_steps[index])
        stop = min(stop, saved_step, ensemble.step + self._stride.left)
        if self._until is not None:
            stop = max(ensemble.step + 1, min(stop, self._until))
        with self._stride.timing(stop - ensemble.step):
            ensemble.advance_to(stop)
            if stop == saved_step:
                self._emit(index, ensemble)
        if self._stride.ended() or stop in (self._context.study.time.steps, self._until):
            self._pause(ensemble)

    def _leap(self, ensemble: Ensemble, index: int, stop: int) -> bool:
        """Go toward `stop` by one Chebyshev series, if it holds in every sample group."""
        context, world, saved = self._context, self._context.ranks.world, self._context.saved_steps
        series = _SERIES.setdefault(ensemble.source, {}).setdefault(self._label, Chebyshev())
        stop = world.min(min(stop, ensemble.step + series.reach(ensemble)) if len(ensemble) else stop)
        if stop == ensemble.step:
            return False
        widest = -(-len(self._wave) // context.ranks.groups.size)
        room = frame_room(self._state_bytes, widest)
        ahead = [int(step) for step in saved[index : index + room] if step <= stop]
        steps = ahead if len(ahead) == room or stop in ahead else [*ahead, stop]
        try:
            frames = series.leap(
                ensemble, steps, lambda: context.ranks.parts.any(context.checkpointer.clock.wants_stop())
            )
        except Interrupted:
            frames = None
        if world.any(frames is None) or frames is None:
            self._pause(ensemble)
            return False
        ensemble.step = steps[-1]
        for tile, sums in zip(ensemble.tiles, frames.sums, strict=True):
            tile.fields[:, : context.model.owned], tile.acceleration = sums[-1], None
        for k in range(len(ahead)):
            self._emit(index + k, ensemble, frames.fields(k))
        self._pause(ensemble)
        return True

    def _pause(self, ensemble: AbstractEnsemble) -> None:
        context = self._context
        if self._warns:
            warn_of_unsolved(context, self._label, ensemble)
        share = ensemble.step / context.study.time.steps
        context.progress.update(self._label, (self._wave.start + share * len(self._wave)) / len(self._batch))
        arrived = self._until is not None and ensemble.step >= self._until
        reason = f"--until is {self._until}" if arrived else ""
        context.checkpointer.pause(f"the {self._label}, at step {ensemble.step}", reason)

    def state(self) -> dict[str, Any]:
        ensemble, wave = self._ensemble, self._wave
        if ensemble is None or ensemble.step == self._context.study.time.steps:
            return {"wave": (wave.start, wave.stop), "step": None}
        return {"wave": (wave.start, wave.stop), **ensemble_state(self._context.io, ensemble, len(wave))}

    def restore(self, saved: SavedState) -> None:
        self._wave = range(*saved["wave"])
        if saved["step"] is not None:
            restore_ensemble(saved, self._open(self._wave), len(self._wave))
