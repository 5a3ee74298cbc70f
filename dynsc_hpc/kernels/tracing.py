"""Arithmetic that is recorded as a graph instead of being done.

A formula, such as a material's law, is called once with `Term`s in the place of numbers. The graph that results can
be differentiated, evaluated with NumPy, or compiled into a vector kernel, so the formula is written only once.
A matrix is a NumPy array of terms, and `@`, `.T` and `.trace()` work on it.
"""

from __future__ import annotations

import itertools
import math
import weakref
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

Scalar: TypeAlias = Any
"""A `Term` or a plain number."""
Matrix: TypeAlias = Any
"""A 3 × 3 NumPy array of scalars."""

NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negative": np.negative,
    "greater": np.greater,
    "where": np.where,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "early": np.positive,
    "inverse_cube_root": lambda x: 1 / np.cbrt(x),
}
_COMMUTATIVE = ("add", "multiply")
_serials = itertools.count()
_known: weakref.WeakValueDictionary[tuple[Any, ...], Term] = weakref.WeakValueDictionary()


def _binary(combine: Callable[[Scalar, Scalar], Scalar]) -> Any:
    return lambda self, other: combine(self, other) if isinstance(other, Term | Real) else NotImplemented


class Term:
    """One node of a graph: an operation on earlier terms and numbers, or an input, which has no operands."""

    def __init__(self, operation: str = "input", operands: tuple[Scalar, ...] = ()) -> None:
        self.operation, self.operands, self.serial = operation, operands, next(_serials)

    __add__ = __radd__ = _binary(lambda a, b: apply("add", a, b))
    __mul__ = __rmul__ = _binary(lambda a, b: apply("multiply", a, b))
    __sub__ = _binary(lambda a, b: apply("subtract", a, b))
    __rsub__ = _binary(lambda a, b: apply("subtract", b, a))
    __truediv__ = _binary(lambda a, b: apply("divide", a, b) if isinstance(b, Term) else a * (1 / b))
    __rtruediv__ = _binary(lambda a, b: apply("divide", b, a))
    __gt__ = _binary(lambda a, b: apply("greater", a, b))
    __lt__ = _binary(lambda a, b: apply("greater", b, a))

    def __neg__(self) -> Scalar:
        return apply("negative", self)

    def __abs__(self) -> Scalar:
        return maximum(self, -self)

    def __pow__(self, exponent: Scalar) -> Scalar:
        if isinstance(exponent, Term) or exponent != int(exponent):
            return exp(exponent * log(self))
        return math.prod([self] * int(exponent)) if exponent >= 0 else 1 / self**-exponent

    def __bool__(self) -> bool:
        raise TypeError("A traced value stands for many runs at once, so `if` cannot test it. Use tracing.where.")


def apply(operation: str, *operands: Scalar) -> Scalar:
    """The term for this operation. Numbers are folded, and a repeated operation gives the same term again."""
    operands = tuple(each if isinstance(each, Term) else float(each) for each in operands)
    if not any(isinstance(each, Term) for each in operands):
        with np.errstate(all="ignore"):
            return (
                float(NUMPY_OPERATIONS[operation](*operands)) if operation in NUMPY_OPERATIONS else _no_term(operands)
            )
    if operation in _COMMUTATIVE:
        operands = tuple(sorted(operands, key=lambda each: each.serial if isinstance(each, Term) else math.inf))
    if (simpler := _simplified(operation, operands)) is not None:
        return simpler
    key = (operation, *(each.serial if isinstance(each, Term) else repr(each) for each in operands))
    if (term := _known.get(key)) is None:
        term = _known[key] = Term(operation, operands)
    return term


def _no_term(operands: tuple[float, ...]) -> float:
    """An operation that NumPy lacks is linear, as a sum over points is, and meets no number but zero."""
    assert not any(operands)
    return 0.0


def _simplified(operation: str, operands: tuple[Scalar, ...]) -> Scalar | None:
    first, last = operands[0], operands[-1]
    if (operation in ("add", "subtract") and last == 0) or (operation in ("multiply", "divide") and last == 1):
        return first
    if operation in ("multiply", "divide") and 0 in operands[: 1 if operation == "divide" else 2]:
        return 0.0
    if operation == "subtract" and first == 0:
        return -last
    if operation == "where" and (not isinstance(first, Term) or operands[1] == last):
        return operands[1] if first != 0 else last
    return None


def where(test: Scalar, if_true: Scalar, if_false: Scalar) -> Scalar:
    """A choice for each run. Both sides are computed, and a NaN in the side not chosen does no harm."""
    return apply("where", test, if_true, if_false)


def maximum(a: Scalar, b: Scalar) -> Scalar:
    return where(a > b, a, b)


def minimum(a: Scalar, b: Scalar) -> Scalar:
    return where(a < b, a, b)


def sqrt(x: Scalar) -> Scalar:
    return apply("sqrt", x)


def exp(x: Scalar) -> Scalar:
    return apply("exp", x)


def log(x: Scalar) -> Scalar:
    return apply("log", x)


def inverse_cube_root(x: Scalar) -> Scalar:
    """x^(−1/3) for x > 0, many times faster than a power."""
    return apply("inverse_cube_root", x)


def early(x: Scalar) -> Scalar:
    """x itself, with the hint that a kernel should compute it for all points before it goes on.

    That helps where a long chain of operations ends in one factor of a tensor.
    """
    return apply("early", x)


def matrix(entries: Iterable[Scalar]) -> Matrix:
    """From nine scalars, row by row."""
    return np.array(list(entries), dtype=object).reshape(3, 3)


def needed_for(outputs: Iterable[Scalar], known: Container[Term] = ()) -> list[Term]:
    """The terms that `outputs` depend on, each after its operands. The search stops at those that are `known`."""
    found: dict[Term, None] = {}
    waiting = list(outputs)
    while waiting:
        if isinstance(term := waiting.pop(), Term) and term not in found and term not in known:
            found[term] = None
            waiting += term.operands
    return sorted(found, key=lambda term: term.serial)


def substitute(outputs: Sequence[Scalar], values: Mapping[Term, Any], operate: Callable[..., Any] = apply) -> list[Any]:
    """The `outputs` with some terms replaced by `values`."""
    done = dict(values)
    for term in needed_for(outputs, done):
        done[term] = (
            operate(term.operation, *(done.get(each, each) for each in term.operands)) if term.operands else term
        )
    return [done.get(each, each) for each in outputs]


def evaluate(outputs: Sequence[Scalar], inputs: Mapping[Term, Any]) -> list[Any]:
    """The `outputs` as NumPy computes them, from an array or a number for each input."""
    with np.errstate(all="ignore"):
        return substitute(outputs, inputs, lambda operation, *operands: NUMPY_OPERATIONS[operation](*operands))


def differentiate(outputs: Sequence[Scalar], changes: Mapping[Term, Scalar]) -> list[Scalar]:
    """The change of each output, to first order, when some terms have these `changes`: forward differentiation."""
    done = dict(changes)
    for term in needed_for(outputs, done):
        slopes = [done.get(each, 0.0) for each in term.operands]
        if any(slope != 0 for slope in slopes):
            done[term] = _chain_rule(term, *slopes)
    return [done.get(each, 0.0) for each in outputs]


def _chain_rule(term: Term, *slopes: Scalar) -> Scalar:
    a, b, da, db = term.operands[0], term.operands[-1], slopes[0], slopes[-1]
    match term.operation:
        case "multiply":
            return da * b + a * db
        case "divide":
            return (da - term * db) * (1 / b)
        case "greater":
            return 0.0
        case "early":
            return da
        case "where":
            return where(a, slopes[1], db)
        case "sqrt":
            return da * (0.5 / term)
        case "exp":
            return da * term
        case "log":
            return da * (1 / a)
        case "inverse_cube_root":
            return da * ((term * term) * (term * term) * (-1 / 3))
    return apply(term.operation, *slopes)  # the other operations are linear
