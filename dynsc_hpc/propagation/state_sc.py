"""State SC: each saved time of the collocation runs, interpolated to the samples as it comes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.recorded_fields import recorded_slabs, write_totals
from dynsc_hpc.storage.result_layout import COLLOCATION
from dynsc_hpc.storage.shared_file import SharedFile

_BLOCK_BYTES = 1 << 22


class StateSC:
    """A `RecordRuns` that writes the runs to the result, and their interpolants if trajectories are kept."""

    def __init__(self, context: JobContext, result: SharedFile, weights: Floats) -> None:
        self._context, self._result, self._weights = context, result, weights
        self._mine = context.io.share(0, weights.shape[1])

    def __call__(self, index: int, fields: Floats, records: Mapping[str, Floats] | None = None) -> None:
        model, io = self._context.model, self._context.io
        with self._context.progress.phase("output"), np.errstate(all="ignore"):
            for name, slab in zip(model.fields, io.slabs.to_slab(fields, 2), strict=True):
                self._write(index, name, io.slabs.nodes, slab)
            for name, rows, values in recorded_slabs(model, io, records):
                shape = self._mine.stop - self._mine.start, rows.stop - rows.start, self._components(name)
                self._write(index, name, rows, np.full(shape, np.nan) if values is None else values)
            write_totals(model, self._result, index, self._mine, records)
            self._mark_valid(index)

    def replay(self, index: int, files: list[SharedFile]) -> None:
        """Record a saved time from other files, which hold the collocation runs between them."""
        model, io, result = self._context.model, self._context.io, self._result
        with self._context.progress.phase("output"), np.errstate(all="ignore"):
            for name in (*model.fields, *model.recorded_fields()):
                if (path := f"{COLLOCATION}/{name}") in files[0]:
                    rows = model.parts.share(result.shape(path)[2])
                    runs = np.concatenate([file.read(path, (index, slice(None), rows)) for file in files])
                    self._write(index, name, rows, runs[self._mine])
            for path in model.recorded_totals():
                if path in files[0]:
                    io.write_once(result, path, (index,), np.concatenate([file.read(path, (index,)) for file in files]))
            self._mark_valid(index)

    def _components(self, name: str) -> int:
        return self._result.shape(f"{COLLOCATION}/{name}")[3]

    def _write(self, index: int, name: str, rows: slice, mine: Floats) -> None:
        io, ranks, result = self._context.io, self._context.ranks, self._result
        result.write(f"{COLLOCATION}/{name}", (index, self._mine, rows), mine)
        runs = ranks.groups.concatenate(mine)
        if name in self._context.model.fields:
            size = np.sqrt(ranks.parts.sum(np.einsum("rnc,rnc->r", runs, runs)).max())
            io.write_once(result, f"surrogate/size/{name}", (index,), np.array(size))
        if (path := f"trajectories/state_sc/{name}") not in result:
            return
        sample_bytes = 8 * result.shape(path)[2] * runs.shape[2]
        stride = max(8, _BLOCK_BYTES * ranks.world.size // sample_bytes, ranks.groups.size)
        for start in range(0, len(self._weights), stride):
            samples = io.share(start, min(start + stride, len(self._weights)))
            result.write(path, (index, samples, rows), np.tensordot(self._weights[samples], runs, axes=1))

    def _mark_valid(self, index: int) -> None:
        for method in ("collocation", "state_sc"):
            if f"valid/{method}" in self._result:
                self._context.io.write_once(self._result, f"valid/{method}", (index,), np.array(True))
