"""The kernels of a rate formula that has only sums and products. They compile in milliseconds, without Numba."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.equations.formula import RateFormula
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.kernels.tracing import Scalar
from dynsc_hpc.kernels.vector_code import Index, VectorCode
from dynsc_hpc.study.syntax import Node, Tree

_OPERATIONS: dict[str, Callable[..., Scalar]] = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_ABREAST = 2 * VECTOR
_BLOCK = 128  # lanes that take turns, since the steps of one vector depend on each other; they stay in the cache


def _evaluate(tree: Tree, values: Mapping[str, Scalar]) -> Scalar:
    if isinstance(tree, Node):
        first, second = tree.operands
        return _OPERATIONS[tree.operation](_evaluate(first, values), _evaluate(second, values))
    return values[tree] if isinstance(tree, str) else tree


def _rates(formula: RateFormula, state: Sequence[Scalar], constants: Sequence[Scalar]) -> list[Scalar]:
    values = {f"x{c}": x for c, x in enumerate(state)} | {f"c{m}": each for m, each in enumerate(constants)}
    return [_evaluate(tree, values) for tree in formula.rates]


def _load_rows(code: VectorCode, name: str, rows: int, width: Index, lane: Index, lanes: int) -> list[Scalar]:
    return [code.load(code[name] + width * row + lane, lanes) for row in range(rows)]


class VectorRates:
    """Stands in for a formula's Numba kernels, for tiles whose width is a multiple of a vector."""

    def __init__(self, formula: RateFormula, constants: int) -> None:
        code = VectorCode(("state", "constants", "out"))
        with code.loop(0, code.stop // VECTOR) as vector:
            lane, inputs = vector * VECTOR, (("state", len(formula.rates)), ("constants", constants))
            rates = _rates(formula, *(_load_rows(code, name, rows, code.stop, lane, VECTOR) for name, rows in inputs))
            for c, rate in enumerate(rates):
                code.store(code["out"] + code.stop * c + lane, rate)
        self._call = code.compile().bind()

    def rates(self, stretches: Ints, state: Floats, out: Floats, constants: Floats) -> None:
        if len(stretches):
            self._call(0, state.shape[2], state=state, constants=constants, out=out)


class MeshVectorRates:
    """The same on a mesh, for tiles of one `width` and a table of `slots` neighbours."""

    def __init__(self, formula: RateFormula, constants: int, width: int, slots: int) -> None:
        code, size = VectorCode(("state", "constants", "out"), ("stretches",)), len(formula.rates)
        with code.loop(code.start, code.stop) as stretch:
            entries = code["stretches"] + stretch * (3 + slots)
            first, count, row = (code.index(entries + k) for k in range(3))
            with code.loop(first, first + count) as node, code.loop(0, width // VECTOR) as vector:
                own, known = node * (size * width) + vector * VECTOR, row * (constants * width) + vector * VECTOR
                values = {f"x{c}": code.load(code["state"] + own + c * width) for c in range(size)}
                values |= {f"c{m}": code.load(code["constants"] + known + m * width) for m in range(constants)}
                for slot, c in formula.differences:
                    other = (node + code.index(entries + 3 + slot)) % 2**32  # a step back is stored with a wrap
                    there = code["state"] + other * (size * width) + vector * VECTOR + c * width
                    values[f"d{slot}_{c}"] = code.load(there) - values[f"x{c}"]
                rates = [_evaluate(tree, values) for tree in formula.rates]
                code.compute(rates)  # before any store, so that each load may move to where it is used
                for c, rate in enumerate(rates):
                    code.store(code["out"] + own + c * width, rate)
        self._kernel = code.compile()

    def rates(self, stretches: Ints, state: Floats, out: Floats, constants: Floats) -> None:
        self._kernel(0, len(stretches), stretches=stretches.view(np.uint32), state=state, constants=constants, out=out)


def _with_fewest_products(row: Sequence[float], stages: Sequence[list[Scalar]]) -> dict[float, list[Scalar]]:
    """For each factor, the sum of the rates that it multiplies. A factor that is twice another one is left to sums."""
    sums: dict[float, list[Scalar]] = {}

    def add(factor: float, rates: list[Scalar]) -> None:
        sums[factor] = list(map(operator.add, sums[factor], rates)) if factor in sums else rates

    for factor, rates in zip(row, stages, strict=False):
        if factor:
            add(factor, rates)
    for factor in list(sums):
        if factor / 2 in sums:
            add(factor / 2, [rate + rate for rate in sums.pop(factor)])
    return sums


class VectorSteps:
    """Whole Runge-Kutta steps, for tiles whose width is a multiple of two vectors."""

    def __init__(self, formula: RateFormula, constants: int, tableau: Tableau) -> None:
        code = VectorCode(("state", "constants", "factors"), ("sizes",))
        self._factors = np.unique([factor for row in (*tableau.matrix, tableau.weights) for factor in row if factor])
        width, steps = code.index(code["sizes"]), code.index(code["sizes"] + 1)
        scaled = {each: code.load(code["factors"] + k, 1, _ABREAST) for k, each in enumerate(self._factors)}
        with code.loop(0, steps), code.loop(code.start, code.stop) as group:
            lane, stages = group * _ABREAST, list[list[Scalar]]()
            start = _load_rows(code, "state", len(formula.rates), width, lane, _ABREAST)
            known = _load_rows(code, "constants", constants, width, lane, _ABREAST)

            def moved(row: Sequence[float]) -> list[Scalar]:
                terms = [(scaled[factor], rates) for factor, rates in _with_fewest_products(row, stages).items()]
                return [sum((factor * rates[c] for factor, rates in terms), x) for c, x in enumerate(start)]

            for row in tableau.matrix:
                stages.append(_rates(formula, moved(row), known))
            for c, value in enumerate(moved(tableau.weights)):
                code.store(code["state"] + width * c + lane, value)
        self._kernel = code.compile()

    def runge_kutta(self, state: Floats, constants: Floats, step: float, steps: int) -> None:
        width, most = state.shape[2], np.iinfo(np.uint32).max
        for done in range(0, steps, most):
            sizes = np.array([width, min(most, steps - done)], np.uint32)
            call = self._kernel.bind(state=state, constants=constants, factors=step * self._factors, sizes=sizes)
            for first in range(0, width, _BLOCK):
                call(first // _ABREAST, min(first + _BLOCK, width) // _ABREAST)
