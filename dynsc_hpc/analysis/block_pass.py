"""One pass over saved trajectories, in blocks of times and nodes that the ranks take in turn.

A block holds every sample at a few nodes, so the ensemble is never gathered, and the mesh
partition plays no part.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.parallel.requests import RequestExchange
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.checkpoint_controller import CheckpointController, SavedState
from dynsc_hpc.storage.result_layout import COLLOCATION, Sizes
from dynsc_hpc.storage.shared_file import ArrayIndex, SharedFile

_BLOCK_NUMBERS = 1 << 19


class DataBlock(NamedTuple):
    times: slice
    nodes: slice


class Factors(NamedTuple):
    """Samples at one saved time: `amounts` (samples, k) times `shapes` (k, nodes, components)."""

    amounts: Floats
    shapes: Floats
    others: Floats | None
    """Further samples, which are no such product: (samples, nodes, components)."""


Outputs: TypeAlias = Mapping[str, tuple[ArrayIndex, Floats]]
"""For each dataset, where to write and what."""


class PassRunner(Protocol):
    def __call__(
        self, label: str, work: Callable[[Any], Outputs], todo: Sequence[Any], target: SharedFile, names: Sequence[str]
    ) -> None:
        """Write the `names` of the outputs of each block in `todo` to `target`. Collective."""


def room(numbers: int) -> int:
    """How many things of so many numbers make a block of a few megabytes."""
    return max(1, _BLOCK_NUMBERS // numbers)


def slices(count: int, length: int) -> list[slice]:
    length = max(1, length)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def blocks(sizes: Sizes, runs: int, most_cells: int | None = None) -> list[DataBlock]:
    """Blocks for so many runs, of at most `most_cells` pairs of a time and a node."""
    cells = min(room(runs * sizes.components), most_cells or _BLOCK_NUMBERS)
    length = -(-sizes.nodes // -(-sizes.nodes // cells))
    return [DataBlock(t, nodes) for t in slices(sizes.times, cells // length) for nodes in slices(sizes.nodes, length)]


@dataclass(frozen=True)
class SampleSet:
    """The samples that one file holds, by each method, less those that failed."""

    file: SharedFile
    result: SharedFile
    rows: range
    """Their places among all samples."""
    weights: Floats
    sound: Flags
    """Which have a trajectory by Dynamics SC, or else by the only method that there is."""
    exact_sound: Flags | None = None
    """Which have an exact trajectory, if that differs."""
    group: str = "trajectories"
    common: bool = False
    """Whether `sound` holds for every method."""

    def sound_in(self, method: str) -> Flags:
        """Which samples have a trajectory by this method. An interpolant of the runs always has."""
        if self.common:
            return self.sound
        if method == "state_sc":
            return np.ones(len(self.sound), bool)
        return self.exact_sound if method == "exact" and self.exact_sound is not None else self.sound

    def comparable(self) -> SampleSet:
        """The same, with only those samples that every method has."""
        return replace(self, sound=self.sound & self.sound_in("exact"), common=True)

    def read(self, method: str, field: str, block: DataBlock, count: int | None = None) -> Floats:
        """The sound ones of the first `count`: (times, samples, nodes, components)."""
        sound = self.sound_in(method)[:count]
        values = self.read_rows(method, field, block, slice(len(sound)))
        return values if sound.all() else values[:, sound]

    def factors(self, method: str, field: str, time: int, nodes: slice) -> Factors | None:
        """The sound samples at one saved time, if they are combinations of a few shapes."""
        if method != "state_sc":
            return None
        runs = self.result.read(f"{COLLOCATION}/{field}", (time, slice(None), nodes))
        return Factors(self.weights[self.sound_in(method)], runs, None)

    def read_rows(self, method: str, field: str, block: DataBlock, rows: slice) -> Floats:
        """Those that failed too."""
        if method != "state_sc":
            return self.file.read(f"{self.group}/{method}/{field}", (block.times, rows, block.nodes))
        runs = self.result.read(f"{COLLOCATION}/{field}", (block.times, slice(None), block.nodes))
        values = self.weights[rows] @ runs.reshape(*runs.shape[:2], -1)  # cheaper to interpolate again than to read
        return values.reshape(len(runs), -1, *runs.shape[2:])


def take_turns(
    world: Team,
    work: Callable[[Any], Outputs],
    todo: Sequence[Any],
    target: SharedFile,
    names: Sequence[str],
    exchange: RequestExchange | None = None,
) -> Iterator[int]:
    """Give each rank a block at a time, and yield how many that was. Collective.

    `work` may read the files in memory that `exchange` serves.
    """
    for turn in slices(len(todo), world.size):
        with world.together(), exchange.serving() if exchange else nullcontext(), np.errstate(all="ignore"):
            outputs = work(todo[turn][world.rank]) if world.rank < len(todo[turn]) else {}
        for name in names:
            target.write(name, *outputs.get(name, ((), None)))
        yield len(todo[turn])


def staged(checkpointer: CheckpointController, subject: str) -> PassRunner:
    """Each survey is a stage of the job, which a restart skips or takes up. `subject` tells rounds apart."""

    def run_pass(
        label: str, work: Callable[[Any], Outputs], todo: Sequence[Any], target: SharedFile, names: Sequence[str]
    ) -> None:
        checkpointer.stage(
            f"{label} of {subject}", lambda: BlockPass(checkpointer, todo).run(label, work, target, names)
        )

    return run_pass


class BlockPass:
    """`work` is called on one rank for each block. It may add onto `sums` and raise `peaks`, which hold
    the totals over all blocks after `run`."""

    def __init__(
        self,
        checkpointer: CheckpointController,
        todo: Sequence[Any],
        sums: tuple[int, ...] = (0,),
        peaks: tuple[int, ...] = (0,),
    ) -> None:
        self._checkpointer, self._todo, self._done = checkpointer, todo, 0
        self._totalled = False
        self.sums, self.peaks = np.zeros(sums), np.full(peaks, -np.inf)

    def run(self, label: str, work: Callable[[Any], Outputs], target: SharedFile, names: Sequence[str]) -> None:
        """Write the `names` of each block's outputs to `target`. Collective."""
        checkpointer, world = self._checkpointer, self._checkpointer.io.ranks.world
        with checkpointer.keeping(f"survey of {label}", self), checkpointer.progress.phase("analysis"):
            for count in take_turns(world, work, self._todo[self._done :], target, names, checkpointer.io.exchange):
                self._done += count
                checkpointer.progress.update(label, self._done / len(self._todo))
                checkpointer.pause(f"the analysis ({label})")
            self.sums, self.peaks = world.sum(self.sums), world.max(self.peaks)
            self._totalled = True
            target.flush()

    def state(self) -> dict[str, Any]:
        io, world = self._checkpointer.io, self._checkpointer.io.ranks.world
        sums = self.sums if self._totalled else world.sum(self.sums)
        return {"done": self._done, "sums": io.once(sums), "peaks": io.once(world.max(self.peaks))}

    def restore(self, saved: SavedState) -> None:
        self._done = saved["done"]
        if self._checkpointer.io.ranks.world.is_root:
            self.sums, self.peaks = saved.whole("sums"), saved.whole("peaks")
