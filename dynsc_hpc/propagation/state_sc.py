"""State SC: each saved time of the collocation runs, interpolated to the samples as it comes."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.result_layout import COLLOCATION
from dynsc_hpc.storage.shared_file import SharedFile

_BLOCK_BYTES = 1 << 22


class StateSC:
    """A `Record` that writes the runs to the result, and their interpolants if trajectories are kept."""

    def __init__(self, context: JobContext, result: SharedFile, weights: Floats) -> None:
        self._context, self._result, self._weights = context, result, weights

    def __call__(self, index: int, fields: Floats) -> None:
        context, result = self._context, self._result
        io, ranks, nodes = context.io, context.ranks, context.io.slabs.nodes
        with context.progress.phase("output"), np.errstate(all="ignore"):
            for name, mine in zip(context.model.fields, io.slabs.to_slab(fields, 2), strict=True):
                result.write(f"{COLLOCATION}/{name}", (index, io.share(0, self._weights.shape[1]), nodes), mine)
                runs = ranks.groups.concatenate(mine)
                size = np.sqrt(ranks.parts.sum(np.einsum("rnc,rnc->r", runs, runs)).max())
                io.write_once(result, f"surrogate/size/{name}", (index,), np.array(size))
                if f"trajectories/state_sc/{name}" in result:
                    self._interpolate(f"trajectories/state_sc/{name}", index, runs)
            for method in ("collocation", "state_sc"):
                if f"valid/{method}" in result:
                    io.write_once(result, f"valid/{method}", (index,), np.array(True))

    def _interpolate(self, name: str, index: int, runs: Floats) -> None:
        io, world = self._context.io, self._context.ranks.world
        stride = max(8, _BLOCK_BYTES * world.size // (8 * io.total * runs.shape[2]), io.ranks.groups.size)
        for start in range(0, len(self._weights), stride):
            mine = io.share(start, min(start + stride, len(self._weights)))
            self._result.write(name, (index, mine, io.slabs.nodes), np.tensordot(self._weights[mine], runs, axes=1))

    def replay(self, index: int, files: list[SharedFile]) -> None:
        """Record a saved time from other files, which hold the collocation runs between them."""
        context, nodes = self._context, self._context.io.slabs.nodes
        mine = context.io.share(0, self._weights.shape[1])
        slabs = [
            np.concatenate([file.read(f"{COLLOCATION}/{name}", (index, slice(None), nodes)) for file in files])[mine]
            for name in context.model.fields
        ]
        self(index, context.io.slabs.from_slab(np.array(slabs), 2))
