"""Learning one train for each equation, from calls of the model inside a box of its variables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.surrogates.function_train.axis import Axis
from dynsc_hpc.surrogates.function_train.axis_search import AxisSearch, NoTrain, ProbeLines
from dynsc_hpc.surrogates.function_train.cross import cross
from dynsc_hpc.surrogates.function_train.train import Train
from dynsc_hpc.surrogates.function_train.variables import Variables

MOST_CALLS = 5_000_000
_LINES = 6
_TESTS, _PROBES = 400, 40
_NOISE = 4e-15  # of an equation's largest rate
_MOST_PIECES, _MOST_TIME_PIECES = 8, 400


@dataclass(frozen=True, eq=False)
class VariableBox:
    """Where the variables lie."""

    ranges: Floats
    """(variables, 2)."""
    discrete: dict[int, Floats]
    """The values of each variable that takes only a few."""
    breaks: Floats
    """The times inside the range at which an input jumps."""
    times: Floats
    """Times at which the trains are to be tested, so that no short pulse is missed."""

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """(variables, count), more densely near the ends of each range, where a function is most often hardest."""
        shares = np.sin(np.pi / 2 * random.random((len(self.ranges), count))) ** 2
        values = self.ranges[:, :1] + shares * np.ptp(self.ranges, axis=1)[:, None]
        for variable, few in self.discrete.items():
            values[variable] = few[(random.random(count) * len(few)).astype(int)]
        return values


@dataclass(frozen=True, eq=False)
class LearnedTrains:
    trains: list[Train]
    misfit: float
    """The worst equation's largest error at random points of the box, over the median size of its rate."""
    at_round_off: bool
    """Whether every equation was fitted as closely as its round-off allows."""


def learn_trains(
    variables: Variables, box: VariableBox, tolerances: Floats, useless: Floats, check_stop: Callable[[], None]
) -> LearnedTrains:
    """Each equation to its absolute tolerance. Not collective.

    Raises `NoTrain` if that cannot be done, or if the average error in some rate would be above `useless`.
    """
    random, limit = np.random.default_rng(0), variables.calls + MOST_CALLS

    def rates(values: Floats) -> Floats:
        if variables.calls + values.shape[1] > limit:
            raise NoTrain(f"a train would need over {MOST_CALLS:,} calls of the model")
        return variables.rates(values, check_stop)

    def finite(values: Floats) -> Floats:
        if not np.isfinite(found := rates(values)).all():
            raise NoTrain("its rates are not finite at some states near those of the runs")
        return found

    tests = box.draw(random, _TESTS)
    exact = finite(tests)
    noise = _NOISE * np.abs(exact).max(axis=1)
    if (noise > useless).any():
        raise NoTrain("its rates near the runs' states span so many decades that round-off would hide the small ones")
    tolerances, lines = np.maximum(tolerances, noise), [ProbeLines(rates, box.draw(random, _LINES)) for _ in range(2)]
    reads = _dependence(variables, box, tests, exact, finite)
    trains = []
    for equation, tolerance in enumerate(tolerances.tolist()):
        found = (_axis(variables, box, lines, equation, int(k), tolerance) for k in np.flatnonzero(reads[equation]))
        axes = [axis for axis in found if sum(axis.sizes) > 1 or axis.variable == variables.time]
        trains.append(_train(axes or [Axis.discrete(0, tests[0, :1])], tests[:, 0], finite, equation, tolerance))
    errors = np.abs([train(tests) for train in trains] - exact)
    if (errors.mean(axis=1) > useless).any():
        raise NoTrain("no train follows its rates over the whole region of the runs")
    sizes = np.median(np.abs(exact), axis=1)
    misfit = float((errors.max(axis=1) / np.where(sizes > 0, sizes, 1.0)).max())
    return LearnedTrains(trains, misfit, bool((tolerances <= noise).all()))


def _dependence(
    variables: Variables, box: VariableBox, tests: Floats, exact: Floats, rates: Callable[[Floats], Floats]
) -> Ints:
    """Which variables each equation reads, (equations, variables): a rate changes when one of them alone does."""
    count = max(8, min(_TESTS, 4000 // len(tests)))
    reads = np.zeros((len(exact), len(tests)), np.int64)
    for variable in range(len(tests)):
        of_time = variable == variables.time
        if of_time and not variables.model.reads_time:
            continue
        others = box.times if of_time else np.roll(tests[variable], 1)[:count]
        columns = np.arange(len(others)) % _TESTS
        moved = tests[:, columns]
        moved[variable] = others
        reads[:, variable] = (rates(moved) != exact[:, columns]).any(axis=1)
    return reads


def _axis(
    variables: Variables, box: VariableBox, lines: list[ProbeLines], equation: int, variable: int, tolerance: float
) -> Axis:
    if variable in box.discrete:
        return Axis.discrete(variable, box.discrete[variable])
    search = AxisSearch(lines[0], lines[1], equation, variable, variables.names[variable], tolerance)
    if variable == variables.time:
        return search.axis(np.union1d(box.ranges[variable], box.breaks), _MOST_TIME_PIECES, box.times)
    low, high = box.ranges[variable]
    return search.axis(box.ranges[variable], _MOST_PIECES, low + (np.arange(_PROBES) + 0.382) / _PROBES * (high - low))


def _train(axes: list[Axis], base: Floats, rates: Callable[[Floats], Floats], equation: int, tolerance: float) -> Train:
    """The variables that the equation does not read stay at `base`."""
    points = [axis.points() for axis in axes]

    def entries(indices: Ints) -> Floats:
        values = np.repeat(base[:, None], len(indices), axis=1)
        for axis, choices, column in zip(axes, points, indices.T, strict=True):
            values[axis.variable] = choices[column]
        return rates(values)[equation]

    cores = cross(entries, [len(each) for each in points], tolerance)
    series = (np.einsum("anb,nk->akb", core, axis.to_coefficients()) for axis, core in zip(axes, cores, strict=True))
    return Train(tuple(axes), tuple(series))
