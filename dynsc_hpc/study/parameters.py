"""An uncertain parameter: its distribution, and the range that the grid covers."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from dynsc_hpc.errors import suggestion
from dynsc_hpc.study.values import BadKey, Many, Section, known_keys, plain, to_list
from dynsc_hpc.text import fold, to_number

ARGUMENTS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "std"),
    "lognormal": ("mu", "sigma"),
    "truncnormal": ("mean", "std", "low", "high"),
    "beta": ("a", "b", "low", "high"),
    "triangular": ("low", "mode", "high"),
}
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)")


def _to_bound(given: Any) -> float:
    """A number, which may be infinite."""
    if _INFINITE.fullmatch(text := fold(str(given))):
        return -math.inf if text.startswith("-") else math.inf
    return to_number(given)


Bound = Annotated[float, BeforeValidator(_to_bound)]


class Parameter(Section):
    """`kind` is a key of ARGUMENTS, "scipy", or "table" when only `samples.file` describes it."""

    kind: str
    arguments: Many[Bound] = ()
    keywords: dict[str, Bound] = Field(default_factory=dict)
    scipy: str | None = None
    box: tuple[float, float] | None = None

    @classmethod
    def from_written(cls, given: Any, info: ValidationInfo) -> Mapping[str, Any]:
        if isinstance(given, list):
            raise ValueError(f"name the distribution, as in {{ uniform = {given} }}.")
        if not isinstance(given, Mapping):
            given = {"uniform": [to_number(given)] * 2}
        if "kind" in given and info.context is None:  # built in Python from its attributes
            return known_keys(given, list(cls.model_fields))
        known_keys(given, [*ARGUMENTS, "scipy", "box", *(["args", "kwargs"] if "scipy" in given else [])])
        kind, *others = [key for key in given if key in ARGUMENTS or key == "scipy"] or ["table"]
        if others:
            raise ValueError(f"give one distribution, not both {kind} and {others[0]}.")
        read = {"kind": kind, "box": _numbers(given, "box", ("low", "high")) if "box" in given else None}
        if kind == "scipy":
            name = fold(str(given[kind]))
            return {**read, kind: name, "arguments": given.get("args", ()), "keywords": given.get("kwargs", {})}
        return {**read, "arguments": _numbers(given, kind, ARGUMENTS[kind]) if kind in ARGUMENTS else ()}

    def written(self) -> Any:
        table: dict[str, Any] = {self.kind: self.arguments} if self.kind in ARGUMENTS else {}
        if self.kind == "scipy":
            table = {"scipy": self.scipy, "args": self.arguments, "kwargs": self.keywords}
        return plain(table | ({"box": self.box} if self.box else {}))

    @model_validator(mode="after")
    def _check(self) -> Self:
        named = dict(zip(ARGUMENTS.get(self.kind, ()), self.arguments, strict=False))
        low, high = named.get("low", -math.inf), named.get("high", math.inf)
        if any(named.get(name, 0) < 0 for name in ("std", "sigma")):
            raise BadKey(self.kind, "the standard deviation, its second number, cannot be negative.")
        if any(named.get(name, 1) <= 0 for name in ("a", "b")):
            raise BadKey(self.kind, "the shapes a and b, its first two numbers, must be positive.")
        if not low <= named.get("mode", low) <= high:
            raise BadKey(self.kind, "the mode, its second number, must lie between the other two.")
        if named.get("std") == 0 and not low <= named["mean"] <= high:
            raise BadKey(self.kind, "with a standard deviation of 0, the mean must lie in the range.")
        if self.kind == "loguniform" and low <= 0:
            raise BadKey(self.kind, f"the range must be positive, and it starts at {low:g}.")
        if self.kind == "lognormal":
            low = 0.0
            if abs(named["mu"]) > 700:
                raise BadKey(self.kind, "mu and sigma describe the logarithm, and this mu overflows.")
        if self.kind == "scipy":
            low, high = self._scipy_support()
        # A box wider than a bounded distribution would put collocation nodes where no sample can be.
        if self.box and not low <= self.box[0] <= self.box[1] <= high:
            raise BadKey("box", f"must lie inside the distribution's support, [{low:g}, {high:g}].")
        return self

    def _scipy_support(self) -> tuple[float, float]:
        import scipy.stats

        families = {k: v for k, v in vars(scipy.stats).items() if isinstance(v, scipy.stats.rv_continuous)}
        if self.scipy not in families:
            hint = suggestion(str(self.scipy), families)
            raise BadKey("scipy", f"scipy.stats has no continuous distribution '{self.scipy}'. {hint}")
        family = families[self.scipy]
        try:
            with np.errstate(all="ignore"):
                frozen = family(*self.arguments, **self.keywords)
                infinite = any(map(math.isinf, [*self.arguments, *self.keywords.values()]))
                low, high = (math.nan,) * 2 if infinite and not np.isfinite(frozen.median()) else frozen.support()
        except TypeError:
            low = high = math.nan
        if math.isnan(low):
            takes = ", ".join(filter(None, [family.shapes, "loc", "scale"]))
            raise ValueError(f"these args and kwargs do not suit {self.scipy}, which takes ({takes}).")
        return float(low), float(high)


def _numbers(given: Mapping[str, Any], key: str, names: tuple[str, ...]) -> tuple[float, ...]:
    try:
        numbers = tuple(_to_bound(item) for item in to_list(given[key]))
    except ValueError as error:
        raise BadKey(key, str(error)) from None
    if len(numbers) != len(names):
        raise BadKey(key, f"expected [{', '.join(names)}], not {len(numbers)} number(s).")
    named = dict(zip(names, numbers, strict=True))
    open_ends = {"low": -math.inf, "high": math.inf} if key == "truncnormal" else {}
    for name, number in named.items():
        if math.isinf(number) and open_ends.get(name) != number:
            raise BadKey(key, f"{name} cannot be {number}. Only the ends of a truncnormal may be -inf and inf.")
    if named.get("low", 0) > named.get("high", 0):
        raise BadKey(key, f"the range is reversed: {named['low']:g} > {named['high']:g}. Put the low end first.")
    return numbers
