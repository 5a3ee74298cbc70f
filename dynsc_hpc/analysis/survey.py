"""One pass over saved trajectories, in blocks of times and nodes that the ranks take in turn.

A block holds every sample at a few nodes, so the ensemble is never gathered, and the mesh
partition plays no part.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.propagation.pace import Saved
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.storage.result_layout import COLLOCATION, Sizes
from dynsc_hpc.storage.shared_file import Index, SharedFile

_BLOCK_NUMBERS = 1 << 19


class Block(NamedTuple):
    times: slice
    nodes: slice


Outputs: TypeAlias = Mapping[str, tuple[Index, Floats]]
"""For each dataset, where to write and what."""


def blocks(sizes: Sizes, runs: int, most_cells: int | None = None) -> list[Block]:
    """Blocks of a few megabytes for so many runs, and of at most `most_cells` pairs of a time and a node."""
    cells = max(1, min(_BLOCK_NUMBERS // (runs * sizes.components), most_cells or _BLOCK_NUMBERS))
    nodes = -(-sizes.nodes // -(-sizes.nodes // cells))
    times = max(1, cells // nodes)
    return [
        Block(slice(t, min(t + times, sizes.times)), slice(n, min(n + nodes, sizes.nodes)))
        for t in range(0, sizes.times, times)
        for n in range(0, sizes.nodes, nodes)
    ]


@dataclass(frozen=True)
class Cohort:
    """The samples that one file holds, by each method, less those that failed."""

    file: SharedFile
    result: SharedFile
    rows: range
    """Their places among all samples."""
    weights: Floats
    sound: Flags

    def read(self, method: str, field: str, block: Block, count: int | None = None) -> Floats:
        """The sound ones of the first `count`: (times, samples, nodes, components)."""
        sound = self.sound[:count]
        if method == "state_sc":  # cheaper to interpolate again than to read
            runs = self.result.read(f"{COLLOCATION}/{field}", (block.times, slice(None), block.nodes))
            values = self.weights[:count][sound] @ runs.reshape(*runs.shape[:2], -1)
            return values.reshape(len(runs), -1, *runs.shape[2:]) if sound.any() else runs[:, :0]
        values = self.file.read(f"trajectories/{method}/{field}", (block.times, slice(len(sound)), block.nodes))
        return values if sound.all() else values[:, sound]


class Survey:
    """`work` is called on one rank for each block. It may add onto `sums` and raise `peaks`, which hold
    the totals over all blocks after `run`."""

    def __init__(
        self,
        setting: Setting,
        todo: Sequence[Any],
        sums: tuple[int, ...] = (0,),
        peaks: tuple[int, ...] = (0,),
    ) -> None:
        self._setting, self._todo, self._done = setting, todo, 0
        self._totalled = False
        self.sums, self.peaks = np.zeros(sums), np.full(peaks, -np.inf)

    def run(self, label: str, work: Callable[[Any], Outputs], target: SharedFile, names: Sequence[str]) -> None:
        """Write the `names` of each block's outputs to `target`. Collective."""
        setting, world = self._setting, self._setting.ranks.world
        with setting.pace.keeping(f"survey of {label}", self), setting.progress.phase("analysis"):
            while self._done < len(self._todo):
                turn = self._done + world.rank
                with world.together(), np.errstate(all="ignore"):
                    outputs = work(self._todo[turn]) if turn < len(self._todo) else {}
                for name in names:
                    target.write(name, *outputs.get(name, ((), None)))
                self._done = min(self._done + world.size, len(self._todo))
                setting.progress.update(label, self._done / len(self._todo))
                setting.pace.pause(f"the analysis ({label})")
            self.sums, self.peaks = world.sum(self.sums), world.max(self.peaks)
            self._totalled = True
            target.flush()

    def state(self) -> dict[str, Any]:
        spread, world = self._setting.spread, self._setting.ranks.world
        sums = self.sums if self._totalled else world.sum(self.sums)
        return {"done": self._done, "sums": spread.once(sums), "peaks": spread.once(world.max(self.peaks))}

    def restore(self, saved: Saved) -> None:
        self._done = saved["done"]
        if self._setting.ranks.world.is_root:
            self.sums, self.peaks = saved.whole("sums"), saved.whole("peaks")
