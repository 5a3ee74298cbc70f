"""One run's snapshots, as they arrive."""

from __future__ import annotations

import hashlib

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.outside.run_history import SAME_TIME, between
from dynsc_hpc.outside.snapshot_feed import fold_snapshots
from dynsc_hpc.outside.study_agreement import ROUND_OFF, allowed_at_start, other_start
from dynsc_hpc.surrogates.sindy.regression import Regression
from dynsc_hpc.surrogates.snapshots import segment_length


class SnapshotStream:
    """Folds them a segment at a time, and keeps the `frames` (fields, owned, components) at the saved times."""

    def __init__(self, regression: Regression, run: int) -> None:
        model = regression.library.model
        self._regression, self._run, self._free = regression, run, model.free
        self._saved = model.study.time.at(model.study.saved_steps())
        self._slack = SAME_TIME * model.study.time.step
        self._length = segment_length(model.study, len(regression.batch), model.total * len(model.components))
        self._waiting: list[tuple[float, Floats, Floats]] = []
        self._last: tuple[float, Floats] | None = None
        self.frames: list[Floats] = []
        self.count = 0

    @property
    def finished(self) -> bool:
        return len(self.frames) == len(self._saved)

    def objection(self, time: float) -> str:
        """Why no snapshot can come at `time`, or nothing."""
        if self._last is not None:
            return "" if time > self._last[0] else f"its times must rise, and the last was {self._last[0]:g}"
        start = self._saved[0]
        return "" if abs(time - start) <= self._slack else f"its first snapshot must be at time.start, {start:g}"

    def start_flaw(self, derivatives: Floats) -> str:
        """How a first snapshot differs from the study's start, or nothing. Collective over the mesh parts."""
        model, point = self._regression.library.model, self._regression.batch[self._run : self._run + 1]
        expected = np.broadcast_to(model.start(point), (model.order, *self._free.shape, 1))[..., 0] * self._free
        sizes = np.abs(derivatives * self._free).max(axis=1, initial=0.0)
        flaws = []
        for k, name in enumerate(model.fields):
            size = sizes[k] + np.ptp(self._saved) * sizes[k + 1]
            allowed = allowed_at_start(model, expected[k], size, ROUND_OFF)
            if difference := other_start(derivatives[k] * self._free, expected[k], allowed, model.components):
                flaws.append(f"it starts its {name} at {difference}")
        return flaws[0] if flaws else ""

    def digest(self) -> bytes:
        """The same for two runs whose frames are."""
        return hashlib.sha256(np.array(self.frames).tobytes()).digest()

    def add(self, time: float, derivatives: Floats) -> None:
        """`derivatives` is (fields + 1, owned, components). Collective over the mesh parts."""
        for due in self._saved[len(self.frames) : np.searchsorted(self._saved, time + self._slack, side="right")]:
            if self._last is None or due >= time - self._slack:
                self.frames.append(derivatives[:-1])
            else:
                times, ends = np.array([self._last[0], time]), np.array([self._last[1], derivatives])
                self.frames.append(between(times, ends, due, self._free))
        self._last, self.count = (time, derivatives), self.count + 1
        self._waiting.append((time, derivatives[0], derivatives[-1]))
        if len(self._waiting) == self._length or self.finished:
            self._fold()

    def _fold(self) -> None:
        columns = map(np.array, zip(*self._waiting, strict=True))
        fold_snapshots(self._regression, self._run, self.count - len(self._waiting), *columns)
        self._waiting = []
