"""The distribution of one parameter, and the range that its collocation nodes span."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.study.parameters import Parameter

_TAIL = math.erfc(3 / math.sqrt(2)) / 2  # the mass beyond three standard deviations of a normal
_WIDEST = 4  # a truncated normal's grid reaches its ends if they are within so many widths of its central 99.73%


class Distribution(Protocol):
    """The part of a frozen `scipy.stats` distribution that is needed here."""

    def ppf(self, q: Floats) -> Floats: ...

    def support(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Uniform:
    """Written out because it is the common case, and scipy.stats is slow to import. May be of zero width."""

    low: float
    high: float

    def ppf(self, q: Floats) -> Floats:
        return self.low + q * (self.high - self.low)

    def support(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True, eq=False)
class Empirical:
    """The distribution of a column of samples, interpolated between them."""

    column: Floats

    def ppf(self, q: Floats) -> Floats:
        return np.interp(q, np.linspace(0, 1, len(self.column)), np.sort(self.column))

    def support(self) -> tuple[float, float]:
        return float(self.column.min()), float(self.column.max())


_IN_SCIPY: dict[str, Callable[..., tuple[str, list[float]]]] = {
    "loguniform": lambda low, high: ("loguniform", [low, high]),
    "normal": lambda mean, std: ("norm", [mean, std]),
    "lognormal": lambda mu, sigma: ("lognorm", [sigma, 0, math.exp(mu)]),
    "truncnormal": lambda mean, std, low, high: ("truncnorm", [(low - mean) / std, (high - mean) / std, mean, std]),
    "beta": lambda a, b, low, high: ("beta", [a, b, low, high - low]),
    "triangular": lambda low, mode, high: ("triang", [(mode - low) / (high - low), low, high - low]),
}


@dataclass(frozen=True)
class _ExactEnds:
    """A distribution with the ends that the user wrote: SciPy's are rounded by its shift and scale."""

    inner: Distribution
    low: float
    high: float

    def ppf(self, q: Floats) -> Floats:
        return self.inner.ppf(q)

    def support(self) -> tuple[float, float]:
        return self.low, self.high


def distribution_of(parameter: Parameter) -> Distribution:
    """The distribution that a study names."""
    if parameter.scipy:
        return _from_scipy(parameter.scipy, *parameter.arguments, **parameter.keywords)
    low, high = _ends(parameter.kind, parameter.arguments)
    if parameter.kind == "uniform" or low == high:
        return Uniform(low, high)
    name, arguments = _IN_SCIPY[parameter.kind](*parameter.arguments)
    return _ExactEnds(_from_scipy(name, *arguments), low, high)


def box_of(distribution: Distribution, parameter: Parameter, where: str) -> tuple[float, float]:
    """The range of the nodes: the parameter's own box, or a bounded support, or else the central 99.73%.

    A truncation so far out that it only stands for "no limit" is no bound. `where` opens a message, with the file and
    the key.
    """
    (low, high), asked = distribution.support(), parameter.box
    if asked and asked[0] == asked[1] and low < high:
        raise InputError(f"{where}.box: it has no width, but the parameter varies. Widen it.")
    if parameter.kind == "truncnormal" or parameter.scipy == "truncnorm":  # its density is finite at its ends
        start, end = distribution.ppf(np.array([_TAIL, 1 - _TAIL]))
        return asked or ((start, end) if high - low > _WIDEST * (end - start) else (low, high))
    if math.isfinite(low) and math.isfinite(high):
        return asked or (low, high)
    with np.errstate(over="ignore"):
        start, end = asked or distribution.ppf(np.array([_TAIL, 1 - _TAIL]))
    if not low < start <= end < high:
        raise InputError(
            f"{where}: the grid would span [{start:g}, {end:g}], with a node at an end of the support. "
            f"Give a box that lies strictly between {low:g} and {high:g}."
        )
    return start, end


def _ends(kind: str, arguments: tuple[float, ...]) -> tuple[float, float]:
    """The support of a named distribution, which is one point if it has no spread."""
    if kind in ("normal", "truncnormal", "lognormal") and arguments[1] == 0:
        value = math.exp(arguments[0]) if kind == "lognormal" else arguments[0]
        return value, value
    if kind in ("normal", "lognormal"):
        return (0.0 if kind == "lognormal" else -math.inf), math.inf
    return arguments[0 if kind == "triangular" else -2], arguments[-1]


def _from_scipy(name: str, *arguments: float, **keywords: float) -> Distribution:
    from scipy import stats

    return getattr(stats, name)(*arguments, **keywords)
