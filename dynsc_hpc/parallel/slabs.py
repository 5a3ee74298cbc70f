"""Moving node data between mesh parts and slabs, the even runs of nodes in file order."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.arrays import Ints
from dynsc_hpc.parallel.messages import raw
from dynsc_hpc.parallel.mpi_library import row_type
from dynsc_hpc.parallel.team import Team

PIECE_BYTES = 8 << 20


class _Side(NamedTuple):
    """The nodes in the order in which they travel, and how many go to or come from each rank."""

    order: Ints
    counts: Ints


class Slabs:
    """A part's nodes lie scattered in a file, whereas a slab, `nodes`, is written in one piece.

    The ranks' `owned_ids` hold each of `total` nodes once. Everything here is collective over `team`.
    """

    def __init__(self, team: Team, owned_ids: Ints, total: int) -> None:
        self.nodes = team.share(total)
        self._team = team
        self._same = team.size == 1 and np.array_equal(owned_ids, np.arange(total))
        if self._same:
            return
        self._mean_nodes = total // team.size
        order = np.argsort(owned_ids)
        ascending = np.asarray(owned_ids, np.int64)[order]
        sent = np.diff(np.searchsorted(ascending, team.allgather(self.nodes.stop)), prepend=0)
        ones = np.ones(team.size, int)
        received = self._swap(sent, ones, ones)
        self._owned = _Side(order, sent)
        self._slab = _Side(self._swap(ascending, sent, received) - self.nodes.start, received)

    def to_slab(self, array: NDArray[Any], axis: int) -> NDArray[Any]:
        """From my owned nodes along `axis` to my slab. With one part this is `array` itself."""
        return array if self._same else self._move(array, axis, self._owned, self._slab)

    def from_slab(self, array: NDArray[Any], axis: int) -> NDArray[Any]:
        """From my slab along `axis` to my owned nodes. With one part this is `array` itself."""
        return array if self._same else self._move(array, axis, self._slab, self._owned)

    def _move(self, array: NDArray[Any], axis: int, source: _Side, target: _Side) -> NDArray[Any]:
        """A large array goes a piece at a time, since each piece is copied twice on its way."""
        axis %= array.ndim
        lead, tail = array.shape[:axis], array.shape[axis + 1 :]
        result = np.empty((*lead, len(target.order), *tail), array.dtype)
        row_bytes = array.itemsize * math.prod(tail) * self._mean_nodes
        split = next((k for k in range(axis) if row_bytes * math.prod(lead[k:]) <= PIECE_BYTES), axis)
        for index in np.ndindex(lead[:split]):
            rows = np.moveaxis(array[index], axis - split, 0)[source.order]
            np.moveaxis(result[index], axis - split, 0)[target.order] = self._swap(rows, source.counts, target.counts)
        return result

    def _swap(self, rows: NDArray[Any], sent: Ints, received: Ints) -> NDArray[Any]:
        """Send each rank its count of `rows`, and return the rows that come back, in rank order."""
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        if row_bytes := rows.itemsize * math.prod(rows.shape[1:]):
            with row_type(row_bytes) as row:
                outgoing, incoming = (
                    [raw(data), (counts.tolist(), (np.cumsum(counts) - counts).tolist()), row]
                    for data, counts in ((rows, sent), (arrived, received))
                )
                self._team.wait(self._team.comm.Ialltoallv(outgoing, incoming))
        return arrived
