"""Formulas that hold at each of an element's points, compiled as few loops over the points as they allow.

Three operations end a loop. A sum over the points is known only after it. An inverse cube root is one long chain of
operations that would leave the processor idle, so the roots of several points are taken side by side between two loops.
The third is the hint `early`. What a later loop needs of an earlier one is kept in work space.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.tracing import Scalar, Term, apply, inverse_cube_root, needed_for, substitute
from dynsc_hpc.kernels.vector_code import Array, Index, VectorCode

_ABREAST = 4  # points whose roots are taken side by side
_ENDS_A_LOOP = ("sum_over_points", "inverse_cube_root", "early")

Address: TypeAlias = Callable[[Index], Array]
"""Where a value of each point lies."""


def sum_over_points(value: Scalar) -> Scalar:
    """The sum of `value` over the points of its element."""
    return apply("sum_over_points", value)


class PointLoop:
    """Declare the inputs of a point with `input`, write formulas in them, and `run` those."""

    def __init__(self, code: VectorCode, count: int) -> None:
        self._code, self._count = code, count
        self._readers: dict[Term, Callable[[Index], Term]] = {}

    def input(self, address: Address, count: int = VECTOR, repeats: int = 1) -> Term:
        """A value that is loaded at each point, as by `VectorCode.load`."""
        term = Term()
        self._readers[term] = lambda point: self._code.load(address(point), count, repeats)
        return term

    def run(self, stores: Sequence[tuple[Address, Scalar]] = (), totals: Sequence[Scalar] = ()) -> list[Scalar]:
        """Store each formula's value at each point. Return `totals`, which vary only inside `sum_over_points`."""
        addresses, outputs = [address for address, _ in stores], [*(value for _, value in stores), *totals]
        while barriers := self._first_barriers(outputs):
            outputs = self._pass(barriers, outputs)
        if stores:
            self._compute_uniform(outputs[: len(stores)])
            with self._code.loop(0, self._count) as point:
                for address, value in zip(addresses, outputs, strict=False):
                    self._store(address(point), value, point)
        return outputs[len(stores) :]

    def _varying(self, outputs: Sequence[Scalar]) -> set[Term]:
        varying: set[Term] = set()
        for term in needed_for(outputs):
            if term in self._readers or term.operation == "sum_over_points" or varying.intersection(term.operands):
                varying.add(term)
        return varying

    def _first_barriers(self, outputs: Sequence[Scalar]) -> list[Term]:
        """The operations that end a loop, and that wait for no other such."""
        varying, waiting, first = self._varying(outputs), set[Term](), []
        for term in needed_for(outputs):
            if waiting.intersection(term.operands):
                waiting.add(term)
            elif term.operation in _ENDS_A_LOOP and term in varying:
                waiting.add(term)
                first.append(term)
        return first

    def _compute_uniform(self, outputs: Sequence[Scalar]) -> None:
        """Compute, before a loop, what is the same at all points."""
        varying = self._varying(outputs)
        self._code.compute([term for term in needed_for(outputs) if term not in varying])

    def _store(self, at: Array, value: Scalar, point: Index) -> None:
        self._code.compute([value], lambda term: self._readers[term](point))
        self._code.store(at, value)

    def _pass(self, barriers: list[Term], outputs: list[Scalar]) -> list[Scalar]:
        """Write the loop that `barriers` end, and return the outputs in terms of what it leaves."""
        code, count = self._code, self._count
        arguments = [barrier.operands[0] for barrier in barriers]
        varying = self._varying(arguments)
        computed = {term for term in varying if term.operands and term.operation != "greater"}
        later = needed_for(outputs, {*barriers, *computed})
        used = {operand for term in later for operand in term.operands} | set(outputs)
        kept = [term for term in needed_for(arguments) if term in computed and term in used]
        roots = [barrier for barrier in barriers if barrier.operation == "inverse_cube_root"]
        sums = {barrier: code.scratch(1) for barrier in barriers if barrier.operation == "sum_over_points"}
        rows = {term: code.scratch(count) for term in (*kept, *barriers) if term not in sums}
        for total in sums.values():
            code.store(total, 0.0)
        self._compute_uniform(arguments)
        with code.loop(0, count) as point:
            for term, row in rows.items():
                self._store(row + point * VECTOR, term.operands[0] if term in barriers else term, point)
            for barrier, total in sums.items():
                self._store(total, code.load(total) + barrier.operands[0], point)
        width = VECTOR * (count if count < 2 * _ABREAST else math.gcd(count, _ABREAST) if count % 3 else 3)
        for root in roots:
            with code.loop(0, count * VECTOR // width) as group:
                at = rows[root] + group * width
                code.store(at, inverse_cube_root(code.load(at, width)))
        replaced = {term: self.input(at_each_point(row)) for term, row in rows.items()}
        return substitute(outputs, replaced | {barrier: code.load(total) for barrier, total in sums.items()})


def at_each_point(first: Array, stride: int = VECTOR) -> Address:
    """Values that lie `stride` numbers apart."""
    return lambda point: first + point * stride
