"""The samples, learned and exact, on their way into a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.shared_file import SharedFile

_BLOWN_UP = 1e12  # times the largest collocation run so far


class SampleFlags:
    """Which samples have blown up. Each rank notes what it sees, until they `agree`."""

    def __init__(self, context: JobContext, count: int) -> None:
        self._context, self.flags = context, np.zeros(count, bool)

    def agree(self) -> None:
        """Collective."""
        self.flags[:] = self._context.ranks.world.max(self.flags.astype(np.uint8))

    def state(self) -> dict[str, Any]:
        self.agree()
        return {"flags": self._context.io.once(self.flags)}

    def restore(self, saved: SavedState) -> None:
        self.flags[:] = saved.whole("flags")


class TrajectoryWriter:
    """Receives the frames of a sweep over `points`, and writes them to `file` as the trajectories of `method`."""

    def __init__(self, context: JobContext, file: SharedFile, method: str, points: Floats, failed: Flags) -> None:
        self._context, self._file, self._method = context, file, method
        self._points, self._failed = points, failed

    def __call__(self, frame: Frame) -> None:
        io, file = self._context.io, self._file
        for name, slab in zip(self._context.model.fields, io.slabs.to_slab(frame.fields, 2), strict=True):
            limit = self._adjust(frame, name, slab)
            self._failed[frame.mine] |= ~(np.einsum("rnc,rnc->r", slab, slab) < limit**2)
            file.write(f"trajectories/{self._method}/{name}", (frame.index, frame.mine, io.slabs.nodes), slab)
        if frame.wave.stop == len(self._points) and f"valid/{self._method}" in file:
            io.write_once(file, f"valid/{self._method}", (frame.index,), np.array(True))

    def _adjust(self, frame: Frame, field: str, slab: Floats) -> np.float64:
        """Change `slab` before it is written, and return the norm at which a sample has blown up."""
        return np.float64(np.inf)

    def exact(self, known: int) -> Sweep:
        """The sweep of the exact model, from the last of the `known` saved times that the file already has."""
        context = self._context

        def read(rows: slice) -> Floats:
            names = (f"trajectories/exact/{name}" for name in context.model.fields)
            fields = np.array([context.io.read(self._file, name, (known - 1,), rows) for name in names])
            self._failed[rows] |= ~np.isfinite(fields).all(axis=(0, 2, 3))
            return fields

        timeline = lambda step: (context.model, context.study.time.steps)  # noqa: E731
        begin = (known - 1, read) if known else None
        return Sweep(context, "exact samples", context.batch(self._points), timeline, self, begin)


class CorrectedWriter(TrajectoryWriter):
    """For the surrogate's samples. `result` holds the defects."""

    def __init__(
        self,
        context: JobContext,
        file: SharedFile,
        points: Floats,
        failed: Flags,
        result: SharedFile,
        correction: Correction,
    ) -> None:
        super().__init__(context, file, "dynamics_sc", points, failed)
        self._result, self._correction = result, correction

    def _adjust(self, frame: Frame, field: str, slab: Floats) -> np.float64:
        if self._correction.applies(frame.index):
            defect = self._correction.defect(frame.index, field)
            if defect.weight:
                weights = self._correction.surrogate.weigh(self._points[frame.mine])
                slab += np.tensordot(defect.weight * weights, defect.values, axes=1)
        largest = self._result.read(f"surrogate/size/{field}", (slice(frame.index + 1),)).max()
        return np.float64(_BLOWN_UP * largest or np.inf)

    def learned(self, label: str) -> Sweep:
        surrogate = self._correction.surrogate
        return Sweep(self._context, label, self._context.batch(self._points), surrogate.at, self)
