"""Any field of some samples at some nodes or elements, read from the files a patch of the mesh at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dynsc_hpc.analysis.block_pass import DataBlock, SampleSet, room
from dynsc_hpc.analysis.output_requests import LocatedQuantity, OutputRequests
from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch

PATCH = 4096
"""The nodes or elements that are read at once."""
_GAP = 512  # nodes; reading over fewer is cheaper than reading twice
_MANY_RUNS, _RUNS_A_SHAPE, _SCATTERED = 64, 4, 4  # for factors to be cheaper than the fields themselves
_REDUCE = {"max": np.maximum, "min": np.minimum, "mean": np.add, "sum": np.add}


def _gather(read: Callable[[slice], Floats], ids: Ints, longest: int) -> Floats:
    """The ascending `ids` along the last axis but one, from ranges of at most `longest`."""
    if ids[-1] - ids[0] + 1 == len(ids):
        return read(slice(int(ids[0]), int(ids[-1]) + 1))
    cuts = np.flatnonzero((np.diff(ids) > _GAP) | (np.diff((ids - ids[0]) // longest) > 0)) + 1
    parts = [read(slice(int(run[0]), int(run[-1]) + 1)).take(run - run[0], axis=-2) for run in np.split(ids, cuts)]
    return np.concatenate(parts, axis=-2)


@dataclass(frozen=True)
class _SavedRuns:
    """Some `rows` of the samples, by one `method` and at some `times`."""

    samples: SampleSet
    method: str
    times: slice
    rows: slice
    batch: Batch

    def field(self, name: str, ids: Ints) -> Floats:
        samples, times, rows = self.samples, self.times, self.rows
        longest = max(64, room((times.stop - times.start) * (rows.stop - rows.start)))
        values = _gather(lambda span: samples.read_rows(self.method, name, DataBlock(times, span), rows), ids, longest)
        values[:, ~samples.sound_in(self.method)[rows]] = np.nan
        return values

    def factors(self, name: str, ids: Ints) -> list[tuple[Floats, Floats]] | None:
        samples, span, found = self.samples, slice(int(ids[0]), int(ids[-1]) + 1), []
        if len(self.batch) < _MANY_RUNS or span.stop - span.start > _SCATTERED * len(ids):
            return None
        for time in range(self.times.start, self.times.stop):
            factors = samples.factors(self.method, name, time, span)
            if factors is None or factors.others is not None or len(factors.amounts) < len(samples.rows):
                return None
            if len(self.batch) < _RUNS_A_SHAPE * len(factors.shapes):
                return None
            found.append((factors.amounts[self.rows], factors.shapes[:, ids - span.start]))
        return found

    def mesh(self, name: str, ids: Ints) -> Floats:
        def read(span: slice) -> Floats:
            return self.samples.result.read(f"mesh/{name}", (span,)).reshape(span.stop - span.start, -1)

        values = _gather(read, ids, room(3))
        return values[:, 0] if values.shape[1] == 1 else values


@dataclass(frozen=True)
class FieldReader:
    """It reads the `samples`, whose parameters are `batch`. Failed samples read NaN. Nothing here is collective."""

    requests: OutputRequests
    samples: SampleSet
    batch: Batch

    def field(self, method: str, field: str, times: slice, rows: slice, ids: Ints) -> Floats:
        """At the ascending nodes or elements `ids`: (times, rows, ids, components)."""
        runs, derived = _SavedRuns(self.samples, method, times, rows, self.batch[rows]), self.requests.derived
        return derived.compute(field, ids, runs) if field in derived.offered else runs.field(field, ids)

    def quantity(self, method: str, probe: LocatedQuantity, times: slice, rows: slice) -> Floats:
        """At each time by itself, or with the steps before it if they were followed: (times, rows)."""
        quantity, parts = probe.quantity, []
        reduce = _REDUCE[quantity.reduce].reduce
        for start in range(0, len(probe.members), PATCH):
            if len(ids := start + np.flatnonzero(probe.members[start : start + PATCH])):
                values = self.field(method, quantity.field, times, rows, ids)
                if probe.component is None and quantity.field in ("strain", "stress"):
                    values[..., 3:] *= np.sqrt(2)  # each stands twice in the tensor
                scalar = np.linalg.norm(values, axis=3) if probe.component is None else values[..., probe.component]
                parts.append(reduce(scalar, axis=2))
        saved = np.asarray(reduce(parts) / (probe.members.sum() if quantity.reduce == "mean" else 1))
        if probe.recorded_peak is None:
            return saved
        followed = self.field(method, probe.recorded_peak, times, rows, np.zeros(1, int))[:, :, 0, 0]
        return np.asarray((np.fmin if quantity.reduce == "min" else np.fmax)(saved, followed))

    def scale(self, field: str) -> float:
        """A size of the field as a whole, against which round-off is judged."""
        result, derived = self.samples.result, self.requests.derived
        if field in derived.offered:
            return derived.scale(field, self.scale("displacement"), self.batch)
        return float(result.read(f"surrogate/size/{field}").max() / np.sqrt(result.shape("mesh/coordinates")[0]))
