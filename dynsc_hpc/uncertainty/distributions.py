"""The distribution of one parameter, and the range that its collocation nodes span."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError, suggestion

if TYPE_CHECKING:
    from dynsc_hpc.study.schema import Parameter

_TAIL = math.erfc(3 / math.sqrt(2)) / 2  # the mass beyond three standard deviations of a normal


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
    "truncnormal": lambda mean, std, low, high: (
        "truncnorm",
        [(low - mean) / std, (high - mean) / std, mean, std],
    ),
    "beta": lambda a, b, low, high: ("beta", [a, b, low, high - low]),
    "triangular": lambda low, mode, high: ("triang", [(mode - low) / (high - low), low, high - low]),
}


@dataclass(frozen=True)
class _Bounded:
    """A distribution with the ends that the user wrote: SciPy's are rounded by its shift and scale."""

    inner: Distribution
    low: float
    high: float

    def ppf(self, q: Floats) -> Floats:
        return self.inner.ppf(q)

    def support(self) -> tuple[float, float]:
        return self.low, self.high


def distribution_of(parameter: Parameter, where: str) -> Distribution:
    """The distribution that a study names. `where` opens a message: the file and the key."""
    if parameter.kind == "scipy":
        return _from_scipy(str(parameter.scipy), parameter.arguments, parameter.keywords, where)
    arguments = [float(argument) for argument in parameter.arguments]
    try:
        low, high = _ends(parameter.kind, arguments)
        if parameter.kind == "uniform" or low == high:
            return Uniform(low, high)
        name, converted = _IN_SCIPY[parameter.kind](*arguments)
    except OverflowError:
        raise InputError(
            f"{where}: exp({arguments[0]:g}) overflows. Give the mean and deviation of the logarithm."
        ) from None
    return _Bounded(_from_scipy(name, converted, {}, where), low, high)


def box_of(distribution: Distribution, asked: Sequence[float] | None, where: str) -> tuple[float, float]:
    """The range of the nodes: the one `asked` for, or a bounded support, or else the central 99.73%."""
    low, high = map(float, distribution.support())
    bounded = math.isfinite(low) and math.isfinite(high)
    if asked is None:
        start, end = (low, high) if bounded else map(float, distribution.ppf(np.array([_TAIL, 1 - _TAIL])))
        start = start if bounded or start > low else math.nan  # it underflowed onto the open end
        if not math.isfinite(end - start):
            raise InputError(f"{where}: the distribution is too wide for a grid. Narrow it, or give a box.")
        return start, end
    start, end = asked
    if start == end and low < high:
        raise InputError(f"{where}.box has no width, but the parameter varies. Widen the box.")
    inside = low <= start and end <= high if bounded else low < start and end < high
    if not inside and not isinstance(distribution, Empirical):  # a table tells nothing of the support
        raise InputError(
            f"{where}.box = [{start:g}, {end:g}] would put a collocation node where the parameter cannot be. "
            f"Keep it {'' if bounded else 'strictly '}between {low:g} and {high:g}."
        )
    return start, end


def _ends(kind: str, arguments: list[float]) -> tuple[float, float]:
    """The support of a named distribution, which is one point if it has no spread."""
    if kind in ("normal", "truncnormal", "lognormal") and arguments[1] == 0:
        value = math.exp(arguments[0]) if kind == "lognormal" else arguments[0]
        return value, value
    if kind in ("normal", "lognormal"):
        return (0.0 if kind == "lognormal" else -math.inf), math.inf
    return arguments[0 if kind == "triangular" else -2], arguments[-1]


def _from_scipy(
    name: str, arguments: Sequence[float], keywords: Mapping[str, Any], where: str
) -> Distribution:
    from scipy import stats

    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if name not in families:
        raise InputError(
            f"{where}: '{name}' is not a continuous distribution of scipy.stats. {suggestion(name, families)}"
        )
    try:
        frozen = families[name](*arguments, **keywords)
        with np.errstate(all="ignore"):
            if np.isfinite(frozen.ppf(0.5)):
                return frozen
    except (TypeError, ValueError):
        pass
    takes = ", ".join(filter(None, [families[name].shapes, "loc", "scale"]))
    raise InputError(f"{where}: these are not valid arguments of scipy.stats.{name}, which takes {takes}.")
