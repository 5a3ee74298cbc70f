"""The exchange of ghost nodes between neighbouring mesh parts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.parallel.mpi_library import mpi
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.parallel.waiting import wait_until


class Halo:
    """Fills the ghost rows of arrays (local nodes, ...) with their owners' values.

    `sends` gives the local rows that each other part reads, and `receives` the rows where each part's
    values land. Every method is collective over `team`, and one exchange is under way at a time.
    """

    def __init__(self, team: Team, sends: Mapping[int, Ints], receives: Mapping[int, slice]) -> None:
        self.active = team.size > 1
        self._crowded = team.crowded
        self._request: Any = None
        self._comm: Any = None
        self._plans: dict[tuple[int, ...], tuple[Floats, list[Any], tuple[list[int], list[int]]]] = {}
        neighbours = sorted({*sends, *receives})
        self._has_neighbours = self.active and bool(neighbours)
        if self.active:
            self._comm = team.comm.Create_dist_graph_adjacent(neighbours, neighbours, reorder=False)
        self._double = mpi().DOUBLE
        self._sent_rows = np.concatenate([np.empty(0, np.intp), *(sends[part] for part in sorted(sends))])
        self._sent = np.array([len(sends.get(part, ())) for part in neighbours], int)
        ghosts = [receives.get(part, slice(0, 0)) for part in neighbours]
        self._received = np.array([[rows.stop - rows.start, rows.start] for rows in ghosts], int).T

    def _plan(self, array: Floats) -> tuple[Floats, list[Any], tuple[list[int], list[int]]]:
        """For arrays of this shape: the send buffer, its MPI description, and where the ghosts land."""
        width = math.prod(array.shape[1:])
        buffer = np.empty((len(self._sent_rows), *array.shape[1:]))
        sent = self._sent * width
        outgoing = [buffer, (sent.tolist(), (np.cumsum(sent) - sent).tolist()), self._double]
        counts, starts = (self._received * width).tolist()
        self._plans[array.shape] = buffer, outgoing, (counts, starts)
        return self._plans[array.shape]

    def start(self, array: Floats) -> None:
        """Begin to fill the ghost rows of a C-contiguous float64 `array`; leave them until `finish`."""
        if self._has_neighbours:
            buffer, outgoing, landing = self._plans.get(array.shape) or self._plan(array)
            array.take(self._sent_rows, 0, buffer, "clip")  # the default mode would copy twice
            self._request = self._comm.Ineighbor_alltoallv(outgoing, [array, landing, self._double])

    def finish(self) -> None:
        """Wait until the ghost rows have arrived."""
        if self._request and not self._request.Test():
            wait_until(self._request.Test, self._crowded)

    def exchange(self, array: Floats) -> None:
        """Fill the ghost rows of `array`."""
        self.start(array)
        self.finish()

    def free(self) -> None:
        """Give back the communicator and the buffers."""
        self._plans.clear()
        if self._comm:
            self._comm.Free()
