"""A batch of runs on this rank's region, exact or learned, at one step."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import DynamicsSource
from dynsc_hpc.models.history import RunValues
from dynsc_hpc.models.model import Model
from dynsc_hpc.registry import SCHEMES
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble, EnsembleState
from dynsc_hpc.stepping.tile import Tile

_LARGE = 1 << 14  # numbers; a smaller copy is not worth compiling a kernel for


class Ensemble(AbstractEnsemble):
    """Arrays go in and out with the runs before the nodes, as in the result file.

    Whatever evaluates the dynamics is collective over the mesh parts.
    """

    def __init__(self, model: Model, source: DynamicsSource, batch: Batch) -> None:
        self.model, self.source, self.batch, self.step = model, source, batch, 0
        self._scheme = SCHEMES.find(model.study.time.scheme)()
        self.tiles: list[Tile] = []
        done = 0
        for width in source.widths(len(batch)):
            runs = range(done, min(done + width, len(batch)))
            lanes = batch[runs.start : runs.stop].padded(width)
            self.tiles.append(Tile(model, runs, lanes, source.dynamics(lanes)))
            self._scheme.prepare(self.tiles[-1])
            done += width

    def begin_stretch(self) -> int:
        """Take up the dynamics that hold from the present step, and return the step at which they end."""
        return self.model.study.time.steps

    def use(self, source: DynamicsSource) -> None:
        """Go on under other dynamics, which must have the same tiles."""
        if source is not self.source:
            self.source = source
            for tile in self.tiles:
                tile.dynamics, tile.acceleration = source.dynamics(tile.batch), None

    def advance_to(self, step: int) -> None:
        if step > self.step:
            with np.errstate(all="ignore"):  # a run that blows up is found from its fields
                for tile in self.tiles:
                    self._scheme.advance(tile, self.step, step)
            self.step = step

    def fields(self) -> Floats:
        model = self.model
        out = np.empty((model.order, len(self), model.owned, len(model.components)))
        for tile in self.tiles:
            for field, lanes in zip(out, tile.fields, strict=True):
                put(field, tile, lanes[: model.owned])
        return out

    def load(self, step: int, fields: Floats) -> None:
        """Take up `fields` (fields, runs, owned, components) at `step`."""
        self.step = step
        for tile in self.tiles:
            tile.acceleration = None
            for lanes, field in zip(tile.fields, fields, strict=True):
                lanes[: self.model.owned] = _take(field, tile)

    def state(self) -> EnsembleState:
        histories = [tile.histories() for tile in self.tiles]
        return EnsembleState(
            self.step,
            self.fields(),
            {
                name: RunValues(self._by_run([each[name].read() for each in histories]), history.rows)
                for name, history in (histories[0] if histories else {}).items()
            },
        )

    def resume(self, state: EnsembleState) -> None:
        assert state.fields is not None
        self.load(state.step, state.fields)
        for tile in self.tiles:
            for name, history in tile.histories().items():
                if name in state.histories:
                    history.write(_take(state.histories[name].values, tile))

    def _by_run(self, arrays: list[Floats]) -> Floats:
        """From each tile's (rows, components, width) to (runs, rows, components)."""
        out = np.empty((len(self), *arrays[0].shape[:2]))
        for tile, lanes in zip(self.tiles, arrays, strict=True):
            put(out, tile, lanes)
        return out

    def records(self) -> dict[str, Floats]:
        model = self.model
        found = [it.peaks.records() if it.peaks else {} for it in self.tiles]
        for each, it in zip(found, self.tiles, strict=True) if self.source is model else ():
            each |= model.record(it.time(self.step), it.fields, it.dynamics, it.external_loads)
        return {name: self._by_run([each[name] for each in found]) for name in (found[0] if found else ())}

    def track_range(self) -> None:
        """From now on, keep what `ranges` gives. That takes the runs out of any compiled loop."""
        for tile in self.tiles:
            tile.track_range()

    def ranges(self) -> Floats:
        """The lowest and highest values reached on this mesh part, if they are tracked: (2, runs, components)."""
        size = len(self.model.components)
        out = np.empty((2, len(self), size))
        out[0], out[1] = np.inf, -np.inf
        for tile in self.tiles:
            if tile.range is not None:
                values, runs = tile.range.values[:, :, : len(tile.runs)], slice(tile.runs.start, tile.runs.stop)
                out[0, runs] = values[:, :size].min(axis=0, initial=np.inf).T
                out[1, runs] = values[:, size:].max(axis=0, initial=-np.inf).T
        return out

    def snapshot(self, states: Floats, rates: Floats) -> None:
        """Fill `states` (runs, local nodes, components) and the internal `rates` (runs, owned, components)."""
        for tile in self.tiles:
            known = None if tile.external_loads.forced else tile.acceleration
            found = _internal_rates(tile, tile.time(self.step), tile.fields[0]) if known is None else known
            put(rates, tile, found[: self.model.owned])
            put(states, tile, tile.fields[0])

    def evaluate(self, states: Floats, rates: Floats, time: float | None = None) -> None:
        """Fill the internal `rates` (runs, owned, components) at other `states` (runs, local nodes, components)."""
        time = self.model.study.time.at(self.step) if time is None else time
        for tile in self.tiles:
            state = zeros(*tile.fields[0].shape)
            state[...] = _take(states, tile)
            put(rates, tile, _internal_rates(tile, time, state)[: self.model.owned])

    def take_failures(self) -> list[tuple[int, int, str]]:
        found = [(tile.runs[lane], *failure) for tile in self.tiles for lane, failure in tile.failures.items()]
        for tile in self.tiles:
            tile.failures.clear()
        return sorted(found)

    def fault(self, run: int) -> str:
        """What went wrong with a run on this rank, if that is known."""
        return next(tile.fault(run - tile.runs.start) for tile in self.tiles if run in tile.runs)


def _internal_rates(tile: Tile, time: float, state: Floats) -> Floats:
    rates = zeros(*state.shape)
    tile.dynamics.set_time(time)
    tile.dynamics.rates(state, rates)
    if not tile.model.static:  # there the reactions are learned from
        tile.hold(rates)
    return rates


def put(by_run: Floats, tile: Tile, lanes: Floats) -> None:
    """Copy a tile's `lanes` (nodes, components, width) to its rows of `by_run` (runs, nodes, components)."""
    rows = by_run[tile.runs.start : tile.runs.stop]
    if lanes.size < _LARGE or len(rows) == 1 or not (lanes.flags.c_contiguous and rows[0].flags.c_contiguous):
        rows[...] = lanes[:, :, : len(rows)].transpose(2, 0, 1)
    else:
        _transpose(lanes.reshape(-1, lanes.shape[2]), rows.reshape(len(rows), -1))


@kernel
def _transpose(lanes: Floats, rows: Floats) -> None:
    """In blocks that stay in the first-level cache, where NumPy would read all of `lanes` for each row."""
    for start in range(0, len(lanes), 128):
        block = lanes[start : start + 128]
        for run in range(len(rows)):
            row = rows[run, start : start + 128]
            for i in range(len(row)):
                row[i] = block[i, run]


def _take(by_run: Floats, tile: Tile) -> Floats:
    lanes = np.minimum(tile.runs.start + np.arange(len(tile.batch)), tile.runs.stop - 1)
    return by_run[lanes].transpose(1, 2, 0)
