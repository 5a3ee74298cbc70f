"""The exact derivatives of an expression tree, by the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from dynsc_hpc.study.operations import OPERATIONS
from dynsc_hpc.study.syntax import Node, Tree

Dual: TypeAlias = tuple[Any, dict[str, Any]]
"""A value, and its derivative by each variable that it depends on."""

_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda f, x, y: (1.0, 1.0),
    "subtract": lambda f, x, y: (1.0, -1.0),
    "multiply": lambda f, x, y: (y, x),
    "negative": lambda f, x: (-1.0,),
    "divide": lambda f, x, y: (1 / y, -f / y),
    "fmod": lambda f, x, y: (1.0, (f - x) / y),
    "power": lambda f, x, y: (y * np.power(x, y - 1), f * np.log(x)),
    "sqrt": lambda f, x: (0.5 / f,),
    "cbrt": lambda f, x: (1 / (3 * f**2),),
    "hypot": lambda f, x, y: (x / f, y / f),
    "exp": lambda f, x: (f,),
    "log": lambda f, x: (1 / x,),
    "log2": lambda f, x: (1 / (x * np.log(2)),),
    "log10": lambda f, x: (1 / (x * np.log(10)),),
    "sin": lambda f, x: (np.cos(x),),
    "cos": lambda f, x: (-np.sin(x),),
    "tan": lambda f, x: (1 + f**2,),
    "arcsin": lambda f, x: (1 / np.cos(f),),
    "arccos": lambda f, x: (-1 / np.sin(f),),
    "arctan": lambda f, x: (1 / (1 + x**2),),
    "arctan2": lambda f, x, y: (y / (x**2 + y**2), -x / (x**2 + y**2)),
    "sinh": lambda f, x: (np.cosh(x),),
    "cosh": lambda f, x: (np.sinh(x),),
    "tanh": lambda f, x: (1 - f**2,),
    "absolute": lambda f, x: (np.sign(x),),
    "minimum": lambda f, x, y: (1.0 * (x <= y), 1.0 * (x > y)),
    "maximum": lambda f, x, y: (1.0 * (x >= y), 1.0 * (x < y)),
}
"""From a function's value and its arguments, to its derivative by each. The others are piecewise constant."""


def derivatives(tree: Tree, variables: Mapping[str, Any], constants: Mapping[str, Any]) -> dict[str, Any]:
    """The derivative of an expression by each of the `variables` that it uses."""

    def walk(part: Tree) -> Dual:
        if isinstance(part, str):
            return (variables[part], {part: 1.0}) if part in variables else (constants[part], {})
        if not isinstance(part, Node):
            return np.array(part, float), {}
        if part.operation != "?":
            return _apply(OPERATIONS[part.operation].compute, *map(walk, part.operands))
        (holds, _), (a, da), (b, db) = map(walk, part.operands)
        return np.where(holds, a, b), {k: np.where(holds, da.get(k, 0.0), db.get(k, 0.0)) for k in da | db}

    with np.errstate(all="ignore"):
        return walk(tree)[1]


def _apply(function: Callable[..., Any], *operands: Dual) -> Dual:
    values = [value for value, _ in operands]
    result, total = function(*values), dict[str, Any]()
    if slopes := _SLOPES.get(function.__name__):
        for outer, (_, inner) in zip(slopes(result, *values), operands, strict=True):
            for variable, slope in inner.items():
                term = slope if isinstance(outer, float) and outer == 1 else outer * slope
                total[variable] = total[variable] + term if variable in total else term
    return result, total
