"""What each operator and function of an expression means."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """One operation on arrays, as Python source for scalars, and in NimbleSM's syntax. None: it has none."""

    arity: int
    compute: Callable[..., Any]
    source: str | None
    deck: str | None


def _from_numpy(function: np.ufunc, deck: str | None = None) -> Operation:
    slots = ", ".join(["{}"] * function.nin)
    return Operation(function.nin, function, f"np.{function.__name__}({slots})", deck)


def _test(function: np.ufunc, source: str, deck: str) -> Operation:
    """An operation whose result is 1 or 0."""
    return Operation(
        function.nin, lambda *operands: 1.0 * function(*operands), f"(1.0 if {source} else 0.0)", f"({deck})"
    )


def _special(name: str) -> Operation:
    def compute(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return Operation(1, compute, None, name + "({})")


# Halves round away from zero, as in C: the factor moves them off the tie.
_NUDGE = 1.0 + 2.0**-52

# NimbleSM groups by rules of its own, so every deck form carries its brackets. It has no truth values
# outside `a ? b : c`, so each test is written as one.
OPERATORS = {
    "+": Operation(2, np.add, "({} + {})", "({} + {})"),
    "-": Operation(2, np.subtract, "({} - {})", "({} - {})"),
    "*": Operation(2, np.multiply, "({} * {})", "({} * {})"),
    "/": _from_numpy(np.divide, "({} / {})"),
    "%": _from_numpy(np.fmod, "({} % {})"),
    "^": _from_numpy(np.power, "({} ^ {})"),
    "negate": Operation(1, np.negative, "(-{})", "(0 - {})"),
    "<": _test(np.less, "{} < {}", "{} < {} ? 1 : 0"),
    "<=": _test(np.less_equal, "{} <= {}", "{} <= {} ? 1 : 0"),
    ">": _test(np.greater, "{} > {}", "{} > {} ? 1 : 0"),
    ">=": _test(np.greater_equal, "{} >= {}", "{} >= {} ? 1 : 0"),
    "==": _test(np.equal, "{} == {}", "{} == {} ? 1 : 0"),
    "!=": _test(np.not_equal, "{} != {}", "{} == {} ? 0 : 1"),
    "&&": _test(np.logical_and, "{} != 0.0 and {} != 0.0", "({} == 0) | ({} == 0) ? 0 : 1"),
    "||": _test(np.logical_or, "{} != 0.0 or {} != 0.0", "({} == 0) & ({} == 0) ? 0 : 1"),
    "!": _test(np.logical_not, "{} == 0.0", "{} == 0 ? 1 : 0"),
    "?": Operation(3, np.where, "({1} if {0} != 0.0 else {2})", "({0} == 0 ? {2} : {1})"),
}

FUNCTIONS = {
    **{
        name: _from_numpy(getattr(np, name), name + "({})")
        for name in ("sin", "cos", "tan", "exp", "log", "log10", "sqrt", "cbrt", "abs", "ceil", "floor")
    },
    **{"a" + name: _from_numpy(getattr(np, "arc" + name), f"a{name}({{}})") for name in ("sin", "cos", "tan")},
    **{name: _from_numpy(getattr(np, name)) for name in ("sinh", "cosh", "tanh", "log2", "sign", "hypot")},
    "atan2": _from_numpy(np.arctan2),
    "min": _from_numpy(np.minimum, "({0} < {1} ? {0} : {1})"),
    "max": _from_numpy(np.maximum, "({0} > {1} ? {0} : {1})"),
    "pow": OPERATORS["^"],
    "round": Operation(1, lambda x: np.rint(x * _NUDGE), f"np.rint({{}} * {_NUDGE!r})", "round({})"),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
}

OPERATIONS = OPERATORS | FUNCTIONS
