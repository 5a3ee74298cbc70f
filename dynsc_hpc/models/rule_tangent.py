"""The exact derivatives of a rule, by the chain rule over its source."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any, TypeAlias

import numpy as np

Dual: TypeAlias = tuple[Any, dict[str, Any]]
"""A value, and its derivative by each variable that it depends on."""

_OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.USub: "negative",
    ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal",
    ast.Eq: "equal", ast.NotEq: "not_equal", ast.And: "logical_and", ast.Or: "logical_or",
}  # fmt: skip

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


@cache
def _tree(source: str) -> ast.expr:
    return ast.parse(source, mode="eval").body


def derivatives(source: str, variables: Mapping[str, Any], constants: Mapping[str, Any]) -> dict[str, Any]:
    """The derivative of one of a rule's rates by each of the `variables` that it uses."""

    def walk(node: ast.expr) -> Dual:
        match node:
            case ast.Name(name):
                return (variables[name], {name: 1.0}) if name in variables else (constants[name], {})
            case ast.Constant(number):
                return np.array(number, float), {}
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return _apply(_OPERATORS[type(operator)], walk(left), walk(right))
            case ast.UnaryOp(sign, operand):
                return _apply(_OPERATORS[type(sign)], walk(operand))
            case ast.BoolOp(joint, operands):
                return reduce(lambda a, b: _apply(_OPERATORS[type(joint)], a, b), map(walk, operands))
            case ast.Call(ast.Attribute(_, name), arguments):
                return _apply(name, *map(walk, arguments))
            case ast.IfExp(test, body, otherwise):
                holds, (a, da), (b, db) = walk(test)[0], walk(body), walk(otherwise)
                return np.where(holds, a, b), {k: np.where(holds, da.get(k, 0.0), db.get(k, 0.0)) for k in da | db}
        raise ValueError(f"a rule cannot hold {ast.unparse(node)}")

    with np.errstate(all="ignore"):
        return walk(_tree(source))[1]


def _apply(name: str, *operands: Dual) -> Dual:
    values = [value for value, _ in operands]
    result, total = getattr(np, name)(*values), dict[str, Any]()
    if name in _SLOPES:
        for outer, (_, inner) in zip(_SLOPES[name](result, *values), operands, strict=True):
            for variable, slope in inner.items():
                term = slope if isinstance(outer, float) and outer == 1 else outer * slope
                total[variable] = total[variable] + term if variable in total else term
    return result, total
