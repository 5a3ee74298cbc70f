"""One trial step of some lanes of a tile: what a method is given, and what it gives back.

Fields and rates here are (fields, owned nodes, components, chosen lanes). Whatever evaluates the rates or measures
an error is collective over the mesh parts, and gives every part the same verdict.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.stepping.adaptive.lane_arrays import pick_lanes, place_lanes
from dynsc_hpc.stepping.tile import Tile


class LaneRates:
    """Evaluates a tile's rates for some of its lanes. The others keep a state and a time that they have had."""

    def __init__(self, tile: Tile, time: float) -> None:
        self.tile, self._owned, self._width = tile, tile.model.owned, tile.fields.shape[-1]
        self._fields, self._rates = zeros(*tile.fields.shape), zeros(*tile.fields.shape)
        self._fields[...] = tile.fields
        self._times = np.full(self._width, time)
        self._lanes: Ints | None = None
        self._active: Flags | None = None

    def __call__(self, lanes: Ints, times: Floats, fields: Floats, out: Floats | None = None) -> Floats:
        if lanes is not self._lanes:  # all stages of a step name the same lanes
            self._lanes, self._active = lanes, None
            if len(lanes) < self._width:
                self._active = np.zeros(self._width, bool)
                self._active[lanes] = True
        place_lanes(fields, lanes, self._fields)
        self._times[lanes] = times
        self.tile.field_rates(self._times, self._fields, self._rates, self._active)
        out = np.empty(fields.shape) if out is None else out
        pick_lanes(self._rates, lanes, out)
        return out

    def tangent(self, lanes: Ints, times: Floats, fields: Floats) -> Floats:
        """The dynamics' own tangent: (lanes, entries, rate, state). They may raise NotImplementedError."""
        self._fields[:, : self._owned, :, lanes], self._times[lanes] = fields, times
        self.tile.model.halo.exchange(self._fields[0])
        self.tile.dynamics.set_time(self._times)
        return self.tile.dynamics.tangent(self._fields[0], slice(int(lanes[0]), int(lanes[-1]) + 1))[lanes - lanes[0]]


@dataclass(frozen=True, eq=False)
class TrialStep:
    """A step from `time` to `end` for each of the `lanes`, which begins at `fields` with `rates`."""

    evaluate: LaneRates
    lanes: Ints
    time: Floats
    end: Floats
    size: Floats
    fields: Floats
    rates: Floats
    window: tuple[Floats, Floats] | None
    """The earliest and the latest time at which the rates may be evaluated, if the study has breaks."""

    @property
    def rtol(self) -> float:
        """The study's relative tolerance; or a wider one, for dynamics that are themselves no more accurate."""
        tile = self.evaluate.tile
        return max(tile.model.study.time.rtol, tile.dynamics.sufficient_rtol)

    def time_at(self, share: float) -> Floats:
        time = self.end if share == 1 else self.time + share * self.size
        return time if self.window is None else np.minimum(np.maximum(time, self.window[0]), self.window[1])

    def rates_at(self, share: float, fields: Floats, wanted: Flags | None = None) -> Floats:
        """The rates of `fields` at this share of the step. They are zero in the lanes that are not `wanted`."""
        if wanted is None or wanted.all():
            return self.evaluate(self.lanes, self.time_at(share), fields)
        rates = np.zeros(fields.shape)
        rates[..., wanted] = self.evaluate(self.lanes[wanted], self.time_at(share)[wanted], fields[..., wanted])
        return rates


class TrialOutcome(NamedTuple):
    """The outcome of a step, before it is judged."""

    fields: Floats
    rates: Floats
    error: Floats
    """For each lane, the largest estimated error over its tolerance. The step is accepted up to 1."""
    response: Callable[[Floats], Floats]
    """How far a small change of the rates would move the step's outcome."""
    stiffness: Callable[[], Floats] | None = None
    """For each lane, the step times the largest eigenvalue that it has felt."""


class ErrorMeasure(Protocol):
    """Compares changes of one step's fields with what is tolerated."""

    rtol: float

    @property
    def sizes(self) -> Floats:
        """The largest magnitude that each state has had: (fields, 1, components, lanes)."""

    def tolerated(self, reached: Floats) -> Floats:
        """The error allowed in each entry, for a step that has `reached` these fields."""

    def largest(self, values: Floats) -> Floats:
        """The largest magnitude in each lane, over all mesh parts; NaN if there is one."""


class StepMethod(Protocol):
    """A method with an error estimate."""

    error_order: int
    """The power of the step's size to which the estimate is proportional."""
    most_lanes: int
    """How many lanes it may take at a time."""

    def attempt(self, step: TrialStep, measure: ErrorMeasure) -> TrialOutcome: ...
