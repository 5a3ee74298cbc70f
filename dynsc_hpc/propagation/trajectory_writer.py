"""The frames of a sweep, on their way into a file."""

from __future__ import annotations

from functools import partial

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.recorded_fields import recorded_slabs, write_totals
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.shared_file import SharedFile

_BLOWN_UP = 1e12  # times the largest collocation run so far


class TrajectoryWriter:
    """Writes the runs at `points` to the datasets under `group`, and marks in `failed` those that blow up.

    With `rows`, only those of the points are run, and the others keep what the file has.
    """

    def __init__(
        self, context: JobContext, file: SharedFile, group: str, points: Floats, failed: Flags, rows: Ints | None = None
    ) -> None:
        self._context, self._file, self._group, self._failed = context, file, group, failed
        self._rows = np.arange(len(points)) if rows is None else rows
        self._scattered = rows is not None
        self.points = points[self._rows]
        self.places = self._rows
        """Each run's row in the datasets."""
        self.totals_file = file
        """Where a lone run's recorded totals go."""

    def __call__(self, frame: Frame) -> None:
        model, io, file = self._context.model, self._context.io, self._file
        self._write_fields(frame)
        for name, span, values in recorded_slabs(model, io, frame.records):
            self._write(frame, name, span, self._recorded(frame, name, span, values))
        if not self._context.space.names:  # a lone run stands for the collocation runs
            write_totals(model, self.totals_file, frame.index, frame.mine, frame.records)
        valid = self._group.replace("trajectories/", "valid/")
        if frame.wave.stop == len(self.points) and valid in file:
            io.write_once(file, valid, (frame.index,), np.array(True))

    def _write_fields(self, frame: Frame) -> None:
        model, io = self._context.model, self._context.io
        for name, slab in zip(model.fields, io.slabs.to_slab(frame.fields, 2), strict=True):
            limit = self._adjust(frame, name, slab)
            self._failed[self._rows[frame.mine]] |= ~(np.einsum("rnc,rnc->r", slab, slab) < limit**2)
            self._write(frame, name, io.slabs.nodes, slab)

    def _write(self, frame: Frame, name: str, span: slice, values: Floats | None) -> None:
        """Each stretch of consecutive rows is one write, and every rank makes as many as the rank with most."""
        rows, path = self.places[frame.mine], f"{self._group}/{name}"
        cuts = [0, *(np.flatnonzero(np.diff(rows) > 1) + 1).tolist(), len(rows)] if len(rows) else [0]
        for k in range(self._context.ranks.world.max(len(cuts) - 1) if self._scattered else 1):
            if values is None or k >= len(cuts) - 1:
                self._file.write(path, (), None)
            else:
                runs = slice(int(rows[cuts[k]]), int(rows[cuts[k + 1] - 1]) + 1)
                self._file.write(path, (frame.index, runs, span), values[cuts[k] : cuts[k + 1]])

    def _adjust(self, frame: Frame, field: str, slab: Floats) -> np.float64:
        """Change `slab` before it is written, and return the norm at which a sample has blown up."""
        return np.float64(np.inf)

    def _recorded(self, frame: Frame, name: str, span: slice, values: Floats | None) -> Floats | None:
        """What to write of a recorded field. `values` is None if the runs do not give it."""
        return values

    def exact(self, label: str, known: int = 0) -> Sweep:
        """The sweep of the exact model, from the last of the `known` saved times that the file already has."""
        context, model = self._context, self._context.model
        batch, start = context.batch(self.points), partial(Ensemble, model, model)

        def read(rows: slice) -> Floats:
            names = (f"{self._group}/{name}" for name in model.fields)
            fields = np.array([context.io.read(self._file, name, (known - 1,), rows) for name in names])
            self._failed[rows] |= ~np.isfinite(fields).all(axis=(0, 2, 3))
            return fields

        if 0 < known < len(context.saved_steps) and start(batch[:1]).state().histories:
            known = 0  # the saved fields are not the runs' whole state
        return Sweep(context, label, batch, start, self, (known - 1, read) if known else None)


class CorrectedWriter(TrajectoryWriter):
    """For a surrogate's samples. It also marks in `outside` those that leave the learned region."""

    def __init__(
        self,
        context: JobContext,
        file: SharedFile,
        group: str,
        points: Floats,
        flags: tuple[Flags, Flags],
        correction: Correction,
    ) -> None:
        """`flags` are `failed` and `outside`."""
        super().__init__(context, file, group, points, flags[0])
        self._outside, self._correction = flags[1], correction

    def __call__(self, frame: Frame) -> None:
        super().__call__(frame)
        if frame.extrapolated is not None:
            self._outside[frame.mine] |= frame.extrapolated

    def _weights(self, frame: Frame) -> Floats:
        return self._correction.surrogate.grid.weights(self.points[frame.mine])

    def _adjust(self, frame: Frame, field: str, slab: Floats) -> np.float64:
        if self._correction.applies(frame.index):
            defect = self._correction.defect(frame.index, field)
            if defect.weight:
                slab += np.tensordot(defect.weight * self._weights(frame), defect.values, axes=1)
        return self._limit(frame, field)

    def _limit(self, frame: Frame, field: str) -> np.float64:
        return np.float64(_BLOWN_UP * self._correction.largest(frame.index, field) or np.inf)

    def _recorded(self, frame: Frame, name: str, span: slice, values: Floats | None) -> Floats:
        """One that the surrogate does not give is interpolated from the collocation runs, as in State SC."""
        correction = self._correction
        if values is None:
            return np.tensordot(self._weights(frame), correction.runs(frame.index, name, span), axes=1)
        if self._context.model.recorded_fields()[name].corrected and correction.applies(frame.index):
            defect = correction.defect(frame.index, name, span)
            if defect.weight:
                return values + np.tensordot(defect.weight * self._weights(frame), defect.values, axes=1)
        return values

    def learned(self, label: str, warns: bool = True) -> Sweep:
        surrogate, batch = self._correction.surrogate, self._context.batch(self.points)
        return Sweep(self._context, label, batch, surrogate.start, self, warns=warns, multiple=surrogate.full_batch())
