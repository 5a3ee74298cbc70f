"""The work that a force does on a run, summed step by step with the trapezoidal rule."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.models.history import Rows

_KEPT = 3  # numbers for each degree of freedom: the last displacement, the last force and the work


@kernel
def _add_step(freedoms: Ints, sources: Ints, displacement: Floats, force: Floats, lanes: Ints, kept: Floats) -> None:
    for k in range(len(freedoms)):
        freedom, source = freedoms[k], sources[k]
        for lane in lanes:
            u, f = displacement[freedom, lane], force[source, lane]
            kept[k, 2, lane] += 0.5 * (f + kept[k, 1, lane]) * (u - kept[k, 0, lane])
            kept[k, 0, lane], kept[k, 1, lane] = u, f


class ForceWork:
    """It is kept for each of the `freedoms` (3 × owned node + axis), so that a restart may partition the mesh anew.

    The force's rows are the degrees of freedom too, unless `sources` names others.
    """

    def __init__(self, rows: Rows, freedoms: Ints, width: int, sources: Ints | None = None) -> None:
        self.rows, self.freedoms = rows, freedoms.astype(np.uint32)
        self._sources = self.freedoms if sources is None else sources.astype(np.uint32)
        self._kept = np.zeros((len(freedoms), _KEPT, width))

    def add_step(self, displacement: Floats, force: Floats, lanes: Ints) -> None:
        """Go on to this state, in these lanes."""
        width = displacement.shape[2]
        _add_step(
            self.freedoms, self._sources, displacement.reshape(-1, width), force.reshape(-1, width), lanes, self._kept
        )

    def until(self, displacement: Floats, force: Floats) -> Floats:
        """The work up to this state, which need not have been added: (freedoms, width)."""
        width, (last_u, last_force, work) = displacement.shape[2], self._kept.swapaxes(0, 1)
        mean_force = (force.reshape(-1, width)[self._sources] + last_force) / 2
        return np.asarray(work + mean_force * (displacement.reshape(-1, width)[self.freedoms] - last_u))

    def read(self) -> Floats:
        whole = np.zeros((3 * len(self.rows.ids), *self._kept.shape[1:]))
        whole[self.freedoms] = self._kept
        return whole.reshape(len(self.rows.ids), 3 * _KEPT, self._kept.shape[2])

    def write(self, values: Floats) -> None:
        self._kept[...] = values.reshape(-1, *self._kept.shape[1:])[self.freedoms]
