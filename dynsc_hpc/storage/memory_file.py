"""A work file that stays in the ranks' memory, unless a checkpoint needs it on the disk."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.arrays import Flags
from dynsc_hpc.parallel.requests import RequestExchange
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.hyperslab import ArrayIndex, Extent, Hyperslab
from dynsc_hpc.storage.shared_file import Dataset, SharedFile, lay_out

Box: TypeAlias = tuple[tuple[int, int], ...]
"""The start and the stop on each axis."""


class _Column(NamedTuple):
    """A rank's blocks that differ only in their place on the first axis, which is time."""

    values: NDArray[Any]
    written: Flags


class _Piece(NamedTuple):
    flushes: int
    """How many came before it was written. Of two pieces that overlap, the later one holds."""
    box: Box
    values: NDArray[Any]


class MemoryFile(SharedFile):
    """Each rank keeps the blocks that it writes, and `read` fetches them through `exchange`, whose rules it follows.

    Blocks that overlap must have a `flush` between them. The first `sync` moves everything to `path`, and from then on
    this is a plain `SharedFile`.
    """

    def __init__(self, path: Path, team: Team, datasets: Mapping[str, Dataset], exchange: RequestExchange) -> None:
        self.path, self._team, self._datasets, self._exchange = path, team, dict(datasets), exchange
        self._extents = {name: Extent(0, each.shape, np.dtype(each.dtype)) for name, each in datasets.items()}
        self._columns: dict[str, dict[tuple[int, Box], _Column]] = defaultdict(dict)
        self._flushes, self.in_memory = 0, True
        exchange.sources[path] = lambda request: list(self._pieces(*request))

    def forget(self, prefix: str) -> None:
        """Drop the datasets whose names begin with `prefix`, if they are still in memory."""
        for name in [name for name in self._datasets if self.in_memory and name.startswith(prefix)]:
            del self._datasets[name], self._extents[name]
            self._columns.pop(name, None)

    def write(self, name: str, index: ArrayIndex, block: NDArray[Any] | None) -> None:
        if not self.in_memory:
            return super().write(name, index, block)
        if block is None or not np.size(block):
            return
        slab, length = Hyperslab(self._extents[name], index), self.shape(name)[0]
        (times, *rest), columns = _box(slab), self._columns[name]
        if (key := (self._flushes, tuple(rest))) not in columns:  # its pages are taken only as they are written
            columns[key] = _Column(np.empty((length, *slab.counts[1:]), slab.dtype), np.zeros(length, bool))
        columns[key].values[slice(*times)] = slab.fit(np.asarray(block)).reshape(slab.counts)
        columns[key].written[slice(*times)] = True

    def read(self, name: str, index: ArrayIndex = ()) -> NDArray[Any]:
        if not self.in_memory:
            return super().read(name, index)
        slab = Hyperslab(self._extents[name], index)
        pieces = [piece for answer in self._exchange.ask(self.path, (name, _box(slab))) for piece in answer]
        block = np.full(slab.counts, self._datasets[name].fill or 0, slab.dtype)
        for piece in sorted(pieces, key=lambda piece: piece.flushes):
            block[_slices(piece.box, slab.starts)] = piece.values
        return block.reshape(slab.shape)

    def _pieces(self, name: str, wanted: Box) -> Iterator[_Piece]:
        """What this rank holds of a box."""
        first, last = wanted[0]
        for (flushes, held), column in self._columns[name].items():
            common = tuple((max(a, c), min(b, d)) for (a, b), (c, d) in zip(held, wanted[1:], strict=True))
            if all(start < stop for start, stop in common):
                edges = first + np.flatnonzero(np.diff(column.written[first:last], prepend=False, append=False))
                for start, stop in edges.reshape(-1, 2).tolist():
                    box = ((start, stop), *common)
                    yield _Piece(flushes, box, column.values[_slices(box, (0, *(low for low, _ in held)))])

    def flush(self) -> None:
        self._flushes += 1
        if not self.in_memory:
            super().flush()

    def sync(self) -> None:
        if self.in_memory:
            self._move_to_disk()
        super().sync()

    def _move_to_disk(self) -> None:
        mine: dict[tuple[int, str], list[_Piece]] = defaultdict(list)
        for name, dataset in self._datasets.items():
            for piece in self._pieces(name, tuple((0, length) for length in dataset.shape)):
                mine[piece.flushes, name].append(piece)
        most: Counter[tuple[int, str]] = Counter()
        for counts in self._team.allgather({key: len(pieces) for key, pieces in mine.items()}):
            most |= Counter(counts)
        lay_out(self.path, self._team, self._datasets)
        super().__init__(self.path, self._team)
        self._release()
        for key in sorted(most):
            for piece in mine[key]:
                self.write(key[1], tuple(slice(*ends) for ends in piece.box), piece.values)
            for _ in range(most[key] - len(mine[key])):
                self.write(key[1], (), None)
            self.flush()

    def _release(self) -> None:
        self.in_memory = False
        self._columns.clear()
        del self._exchange.sources[self.path]

    def _leave(self, failing: bool) -> None:
        if self.in_memory:
            self._release()
        else:
            super()._leave(failing)


def _box(slab: Hyperslab) -> Box:
    return tuple((start, start + count) for start, count in zip(slab.starts, slab.counts, strict=True))


def _slices(box: Box, origin: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(start - shift, stop - shift) for (start, stop), shift in zip(box, origin, strict=True))
