"""A singular value decomposition of snapshots that is updated as they come, so that they are never held whole."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.parallel.team import Team

_NEGLIGIBLE = 3e-7  # of the largest singular value; a Gram matrix resolves nothing much smaller
_COLUMNS_AT_ONCE = 4096


class IncrementalSVD:
    """The snapshots so far are about `coordinates @ rows`. Each rank of `team` holds its own columns of `rows`.

    A snapshot waits as a row of its own. When there are `capacity` rows, they are compressed to the leading `rank`.
    Every method is collective.
    """

    def __init__(self, team: Team, columns: int, rank: int, capacity: int) -> None:
        self._team, self._rank = team, rank
        self._room, self._count = np.empty((capacity, columns)), 0
        self.coordinates = np.zeros((0, 0))
        """(compressed snapshots, compressed rows)."""

    @property
    def rows(self) -> Floats:
        """The compressed rows, which are orthogonal, and then the waiting snapshots. Not collective."""
        return self._room[: self._count]

    def take_up(self, rows: Floats, coordinates: Floats) -> None:
        """Go on from another sketch's `rows` and `coordinates`."""
        self._count, self.coordinates = len(rows), coordinates
        self.rows[...] = rows

    def add(self, snapshots: Floats) -> None:
        """`snapshots` is (n, columns)."""
        for snapshot in snapshots:
            if self._count == len(self._room):
                self.compress()
            self._room[self._count] = snapshot
            self._count += 1

    def compress(self) -> None:
        """Replace the rows by their leading singular vectors, each times its singular value."""
        rows, old = self.rows, self.coordinates.shape[1]
        gram = self._team.sum(rows @ rows.T)
        if not np.isfinite(gram).all():  # a run has failed, which ends the study
            gram = np.zeros_like(gram)
        turn = self._team.on_root(lambda: _leading(gram, self._rank))
        self._count = turn.shape[1]
        for start in range(0, rows.shape[1], _COLUMNS_AT_ONCE):
            span = slice(start, start + _COLUMNS_AT_ONCE)
            self.rows[:, span] = turn.T @ rows[:, span]
        self.coordinates = np.vstack([self.coordinates @ turn[:old], turn[old:]])


def _leading(gram: Floats, most: int) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    count = min(most, int((values > _NEGLIGIBLE**2 * values.max(initial=0.0)).sum()))
    return np.ascontiguousarray(vectors[:, ::-1][:, :count])
