"""One outside run as a function of time."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.mesh.run_file import RunFile
from dynsc_hpc.outside.noise import STENCIL, polynomial_weights, window_start
from dynsc_hpc.outside.run_probe import RunProbe
from dynsc_hpc.study.schema import Study

DERIVATIVES = {1: ("state", "rate"), 2: ("displacement", "velocity", "acceleration")}
"""What a run of each order may hold. Each is the rate of the one before."""
SAME_TIME = 1e-6  # of a step
_SAME_SPACING = 1e-12
_TRIED_ROWS = 50
_END_SHARE = 10  # at most one time in so many is left out at each end of a smoothed run


def span(study: Study) -> tuple[float, float, float]:
    """The first and the last time, and the slack that times written in single precision need."""
    start, end = study.time.start, study.time.at(study.time.steps)
    return start, end, 2e-7 * max(abs(start), abs(end))


def between(times: Floats, ends: Floats, time: float, free: Flags) -> Floats:
    """Cubic Hermite interpolation to (fields, nodes, components), from `ends` (2, fields + 1, nodes, components).

    Where a node is not `free`, a solver's last derivative may be a reaction: there the last field is linear.
    """
    length = times[1] - times[0]
    s, change = (time - times[0]) / length, ends[1, :-1] - ends[0, :-1]
    bends = length * ends[:, 1:] - change
    bends[:, -1] *= free
    return ends[0, :-1] + s * change + s * (1 - s) * ((1 - s) * bends[0] - s * bends[1])


class RunHistory:
    """A run's file, on a slab of `nodes` of which some components are `free`. Nothing here is collective."""

    def __init__(self, file: RunFile, study: Study, nodes: slice, free: Flags, probe: RunProbe) -> None:
        self.times, self._file, self._study, self._nodes, self._free = file.times, file, study, nodes, free
        self._names, self.probe = DERIVATIVES[study.model.order], probe

    @property
    def has_rates(self) -> bool:
        return self._file.has(self._names[-1])

    @property
    def snapshots(self) -> range:
        """The rows to learn from: those within the study's time, less the ends where a derived rate is poor."""
        start, end, slack = span(self._study)
        first, stop = np.searchsorted(self.times, [start - slack, end + slack], side="left").tolist()
        margin = 0
        if not self.has_rates and stop - first >= 3 * STENCIL:
            widest = max(int(self.probe.widths(name).max()) for name in self._names if self._file.has(name))
            margin = max(STENCIL // 2, min(widest // 2, (stop - first) // _END_SHARE))
        return range(max(first, margin), min(stop, len(self.times) - margin))

    def derivative(self, order: int, rows: range) -> Floats:
        """(rows, nodes, components): as saved, or else from the highest derivative that was. Noise is smoothed."""
        saved = max(k for k in range(order + 1) if self._file.has(self._names[k]))
        name, count = self._names[saved], len(self.times)
        widths = np.minimum(self.probe.widths(name), count)
        if saved == order and (widths <= STENCIL).all():
            return self._file.read(name, slice(rows.start, rows.stop), self._nodes)
        widest = int(widths.max())
        start, stop = window_start(rows[0], widest, count), window_start(rows[-1], widest, count) + widest
        values = self._file.read(name, slice(start, stop), self._nodes)
        derived = np.empty((len(rows), *values.shape[1:]))
        for width in set(widths.tolist()):
            alike, known = widths == width, np.zeros(width)
            some = values[..., alike]
            for out, row in zip(derived, rows, strict=True):
                first = window_start(row, width, count)
                offsets = self.times[first : first + width] - self.times[row]
                if np.abs(offsets - known).max() > _SAME_SPACING * np.abs(offsets).max():
                    known, weights = offsets, polynomial_weights(offsets, order - saved)
                here = some[row - start]
                change = np.tensordot(weights, some[first - start :][:width] - here, axes=1)
                out[:, alike] = here + change if saved == order else change
        return derived

    def rate_noise(self, rows: range) -> Floats:
        """(components,): the norm, over `rows`, of the noise that is left in rates that were derived."""
        saved = max(k for k, name in enumerate(self._names) if self._file.has(name))
        name, missing, count = self._names[saved], len(self._names) - 1 - saved, len(self.times)
        gains = np.zeros(len(widths := np.minimum(self.probe.widths(name), count)))
        tried = rows[:: max(1, len(rows) // _TRIED_ROWS)]
        for component in np.flatnonzero(widths > STENCIL):
            for row in tried:
                first = window_start(row, widths[component], count)
                offsets = self.times[first : first + widths[component]] - self.times[row]
                gains[component] += (polynomial_weights(offsets, missing) ** 2).sum() * len(rows) / len(tried)
        return np.sqrt(gains) * self.probe.noise(name)

    def fields(self, time: float) -> Floats:
        """(fields, nodes, components): as saved where the file has this time, and else interpolated."""
        order, row = len(self._names) - 1, int(np.abs(self.times - time).argmin())
        if abs(self.times[row] - time) <= SAME_TIME * self._study.time.step:
            return np.concatenate([self.derivative(k, range(row, row + 1)) for k in range(order)])
        row = int(np.clip(np.searchsorted(self.times, time) - 1, 0, len(self.times) - 2))
        ends = np.stack([self.derivative(k, range(row, row + 2)) for k in range(order + 1)], axis=1)
        return between(self.times[row : row + 2], ends, time, self._free)
