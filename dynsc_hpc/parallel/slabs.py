"""Moving node data between mesh parts and slabs, the even runs of nodes in file order."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.arrays import Ints
from dynsc_hpc.parallel.library import row_type
from dynsc_hpc.parallel.messages import raw
from dynsc_hpc.parallel.team import Team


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
        self._owned_order = np.argsort(owned_ids)
        ascending = np.asarray(owned_ids, np.int64)[self._owned_order]
        self._owned_counts = np.diff(np.searchsorted(ascending, team.allgather(self.nodes.stop)), prepend=0)
        ones = np.ones(team.size, int)
        self._slab_counts = self._swap(self._owned_counts, ones, ones)
        self._slab_order = self._swap(ascending, self._owned_counts, self._slab_counts) - self.nodes.start

    def to_slab(self, array: NDArray[Any], axis: int) -> NDArray[Any]:
        """From my owned nodes along `axis` to my slab. With one part this is `array` itself."""
        if self._same:
            return array
        rows = np.moveaxis(array, axis, 0)[self._owned_order]
        return _placed(self._swap(rows, self._owned_counts, self._slab_counts), self._slab_order, axis)

    def from_slab(self, array: NDArray[Any], axis: int) -> NDArray[Any]:
        """From my slab along `axis` to my owned nodes. With one part this is `array` itself."""
        if self._same:
            return array
        rows = np.moveaxis(array, axis, 0)[self._slab_order]
        return _placed(self._swap(rows, self._slab_counts, self._owned_counts), self._owned_order, axis)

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


def _placed(rows: NDArray[Any], places: Ints, axis: int) -> NDArray[Any]:
    """A C-contiguous array that has `rows` at `places` along `axis`."""
    result = np.empty(np.moveaxis(rows, 0, axis).shape, rows.dtype)
    np.moveaxis(result, axis, 0)[places] = rows
    return result
