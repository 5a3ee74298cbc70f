"""Function trains as the dynamics of samples."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.finite_differences import differences
from dynsc_hpc.surrogates.function_train.axis import reach, stretch
from dynsc_hpc.surrogates.function_train.kernel import BLOCK, FIXED_ROWS, PLACE_ROWS, TIME, evaluate_trains
from dynsc_hpc.surrogates.function_train.train import Train
from dynsc_hpc.surrogates.function_train.variables import Variables


class CompiledTrains:
    """A source of dynamics. A sample multiplies out the cores of its fixed variables once, and keeps the rest."""

    def __init__(self, variables: Variables, trains: list[Train], sufficient_rtol: float = 0.0) -> None:
        self.sufficient_rtol = sufficient_rtol
        self.model, self._variables, self._trains = variables.model, variables, trains
        self._fixed = [sum(axis.variable < variables.time for axis in train.axes) for train in trains]
        used = {axis.variable for train in trains for axis in train.axes}
        self.reads_time = variables.time in used
        self._reads_nodes = any(len(variables.parameters) <= variable < variables.time for variable in used)
        rows, axes, scales, pieces, bounds = (list[Any]() for _ in range(5))
        cores = [np.empty(0)]
        leading = place = 0
        for train, fixed in zip(trains, self._fixed, strict=True):
            rank = train.cores[fixed].shape[0] if fixed < len(train.cores) else 1
            rows.append((len(axes), len(axes) + len(train.axes) - fixed, leading, rank))
            leading += rank
            for axis, core in zip(train.axes[fixed:], train.cores[fixed:], strict=True):
                state = axis.variable - variables.time - 1
                read = (TIME, 0) if state < 0 else divmod(state, variables.size)
                axes.append((*read, len(pieces), len(pieces) + len(axis.sizes), core.shape[0], core.shape[2]))
                scales.append(axis.scale)
                ends = stretch(axis.edges, axis.scale)
                bounds += zip(
                    axis.edges, (ends[1:] + ends[:-1]) / 2, 2 / np.diff(ends), reach(axis.sizes), strict=False
                )
                for part in np.split(core, np.cumsum(axis.sizes)[:-1], axis=1):
                    pieces.append((part.shape[1], place))
                    cores.append(part.transpose(2, 0, 1).ravel())
                    place += part.size
        self.tables = (
            np.array(rows, np.int64),
            np.array(axes, np.int64).reshape(-1, 6),
            np.array(scales, float),
            np.array(pieces, np.int64).reshape(-1, 2),
            np.array(bounds, float).reshape(-1, 4),
            np.concatenate(cores),
        )
        self.vectors = FIXED_ROWS + max((size for size, _ in pieces), default=0)
        self.rank = max(max(core.shape[::2]) for train in trains for core in train.cores)

    def widths(self, runs: int) -> list[int]:
        return self.model.widths(runs)

    def dynamics(self, batch: Batch) -> Dynamics:
        nodes = self._variables.at_nodes() if self._reads_nodes else np.empty((0, 1))
        fixed = np.vstack([np.tile(batch.points.T, nodes.shape[1]), np.repeat(nodes, len(batch), axis=1)])
        leading = np.vstack(
            [train.leading(fixed, count).T for train, count in zip(self._trains, self._fixed, strict=True)]
        )
        return TrainDynamics(self, np.ascontiguousarray(leading).reshape(len(leading), nodes.shape[1], len(batch)))


class TrainDynamics(Dynamics):
    """`leading` is (the ranks of all equations, nodes or 1, width)."""

    tangent_is_approximate = True

    def __init__(self, trains: CompiledTrains, leading: Floats) -> None:
        self._trains, self._model, self._leading, self.reads_time = trains, trains.model, leading, trains.reads_time
        self.sufficient_rtol = trains.sufficient_rtol
        self._reads = np.vstack([np.arange(self._model.owned), self._model.region.neighbours.T]).astype(np.int64)
        self._every_lane = self._lanes = np.arange(leading.shape[2])
        self._time = np.full(leading.shape[2], self._model.study.time.start, float)
        self._work = zeros((trains.vectors + 2 * trains.rank) * BLOCK), np.zeros((PLACE_ROWS, BLOCK), np.int64)

    def set_time(self, time: float | Floats, active: Flags | None = None) -> None:
        if self.reads_time:
            self._time[:] = time
        self._lanes = self._every_lane if active is None else active.nonzero()[0]

    def _evaluate(self, lanes: Ints, reads: Ints, state: Floats, out: Floats) -> None:
        trains = self._trains
        assert out.flags.c_contiguous
        evaluate_trains(
            *trains.tables,
            self._leading,
            lanes,
            self._time,
            reads,
            np.ascontiguousarray(state),
            out,
            *self._work,
            trains.vectors,
            trains.rank,
        )

    def rates(self, state: Floats, out: Floats) -> None:
        self._model.halo.exchange(state)
        lanes, self._lanes = self._lanes, self._every_lane
        self._evaluate(lanes, self._reads, state, out)

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        pattern, copies = self._model.pattern, np.arange(self._reads.size).reshape(self._reads.shape)

        def evaluate(inputs: Floats) -> Floats:
            out = np.zeros(inputs.shape[1:])
            self._evaluate(self._every_lane[lanes].copy(), copies, inputs.reshape(-1, *inputs.shape[2:]), out)
            return out

        tangent = pattern.zeros(lanes, state.shape[1])
        if self._model.owned:
            slopes = differences(evaluate, state[self._reads], lanes)
            for entries, slope in zip(pattern.slots(self._reads.T), slopes, strict=True):
                tangent[:, entries] += slope
        return tangent
