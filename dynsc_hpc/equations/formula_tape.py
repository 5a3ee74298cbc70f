"""A long rate formula as a table of instructions, which one small kernel carries out.

Numba spends some milliseconds on each operation of a kernel's source, so a formula of hundreds of terms would take
minutes to compile. The tape's kernel is the same for all formulas that use the same functions. It keeps each value
in a register, which is a row of a work array with a few vectors of lanes.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from textwrap import indent
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.equations.formula import RateFormula
from dynsc_hpc.kernels.cache import generated
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.study.operations import OPERATIONS
from dynsc_hpc.study.syntax import Node, Tree, make_node

_BLOCK = 4 * VECTOR  # lanes in a register
_ON_VECTORS = {"fused": "({} * {} + {})", "*": "({} * {})", "+": "({} + {})", "-": "({} - {})", "copy": "{}"}

_SOURCE = """\
import numpy as np

from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.lanes import load, store


@kernel
def play(tape, work, lanes):
    for k in range(len(tape)):
        code, target, a, b, c = tape[k, 0], tape[k, 1], tape[k, 2], tape[k, 3], tape[k, 4]
{instructions}


@kernel
def copy_rows(source, start, stride, target, place, spacing, rows, lanes):
    for row in range(rows):
        for lane in range(0, lanes, {vector}):
            store(target, place + row * spacing + lane, load(source, start + row * stride + lane, {vector}))


@kernel
def rates(tape, work, differences, stretches, state, out, constants):
    size, width, count = state.shape[1], state.shape[2], constants.shape[1]
    block, zero = work.shape[1], np.int64(0)  # a literal 0 would compile copy_rows a second time
    for k in range(len(stretches)):
        for first in range(0, width, block):
            lanes = min(block, width - first)
            row = np.int64(stretches[k, 2]) * count * width + first
            copy_rows(constants, row, width, work, 2 * size * block, block, count, lanes)
            for node in range(stretches[k, 0], stretches[k, 0] + stretches[k, 1]):
                own = np.int64(node) * size * width + first
                copy_rows(state, own, width, work, zero, block, size, lanes)
                for d in range(len(differences)):
                    here = own + differences[d, 1] * width
                    there = here + np.int64(stretches[k, 3 + differences[d, 0]]) * size * width
                    for lane in range(0, lanes, {vector}):
                        difference = load(state, there + lane, {vector}) - load(state, here + lane, {vector})
                        store(work, (2 * size + count + d) * block + lane, difference)
                play(tape, work, lanes)
                copy_rows(work, size * block, block, out, own, width, size, lanes)


@kernel
def repeat(tape, work, state, constants, steps):
    size, width, count = state.shape[1], state.shape[2], constants.shape[1]
    block, zero = work.shape[1], np.int64(0)  # a literal 0 would compile copy_rows a second time
    for first in range(0, width, block):
        lanes = min(block, width - first)
        copy_rows(constants, first, width, work, 2 * size * block, block, count, lanes)
        copy_rows(state, first, width, work, zero, block, size, lanes)
        for _ in range(steps):
            play(tape, work, lanes)
        copy_rows(work, zero, block, state, first, width, size, lanes)
"""

_INSTRUCTION = """\
{keyword} code == {code}:
    for lane in range(0, {lanes}, {width}):
        store(work, target + lane, {value})"""


@cache
def _kernels(operations: tuple[str, ...]) -> Any:
    branches = []
    for code, name in enumerate(operations):
        width, lanes = (VECTOR, _BLOCK) if name in _ON_VECTORS else (1, "lanes")  # a fixed count is unrolled
        operands = (f"load(work, {operand} + lane, {width})" for operand in "abc")
        value = (_ON_VECTORS.get(name) or str(OPERATIONS[name].source)).format(*operands)
        branches.append(
            _INSTRUCTION.format(keyword="elif" if code else "if", code=code, lanes=lanes, width=width, value=value)
        )
    return generated(_SOURCE.format(instructions=indent("\n".join(branches), " " * 8), vector=VECTOR))


class _Recorder:
    """The first registers hold the states, the rates, the constants and the differences, in that order."""

    def __init__(self, formula: RateFormula, constants: int) -> None:
        components = range(len(formula.rates))
        names = [*(f"x{c}" for c in components), *(f"r{c}" for c in components), *(f"c{m}" for m in range(constants))]
        names += [f"d{slot}_{c}" for slot, c in formula.differences]
        self.registers: dict[str | float, int] = {name: place for place, name in enumerate(names)}
        self._instructions: list[tuple[str, int, list[int]]] = []

    def _register(self, name: str | float) -> int:
        return self.registers.setdefault(name, len(self.registers))

    def assign(self, name: str, tree: Tree) -> None:
        """Record `name = tree`. A value that waits at depth n of the evaluation is kept in the register `tn`."""
        values: list[int] = []
        waiting: list[Tree | tuple[str, int]] = [tree if isinstance(tree, Node) else make_node("copy", tree)]
        while waiting:
            item = waiting.pop()
            if isinstance(item, Node):
                operation, operands = _fused(item)
                waiting += [(operation, len(operands)), *reversed(operands)]
            elif isinstance(item, tuple):
                operation, count = item
                values, sources = values[:-count], values[-count:]
                values.append(self._register(f"t{len(values)}" if waiting else name))
                self._instructions.append((operation, values[-1], sources))
            else:
                values.append(self._register(item))

    def finish(self) -> tuple[Any, Ints, Floats]:
        """The kernels, the tape, and the work array with the formula's numbers in it."""
        operations = (*_ON_VECTORS, *sorted({name for name, _, _ in self._instructions} - set(_ON_VECTORS)))
        tape = np.zeros((len(self._instructions), 5), np.int64)
        for row, (operation, target, sources) in zip(tape, self._instructions, strict=True):
            row[: 2 + len(sources)] = operations.index(operation), *(_BLOCK * each for each in (target, *sources))
        work = zeros(len(self.registers), _BLOCK)
        for name, register in self.registers.items():
            work[register] = 0.0 if isinstance(name, str) else name
        return _kernels(operations), tape, work


def _fused(node: Node) -> tuple[str, Sequence[Tree]]:
    """A sum with a product is one instruction."""
    if node.operation == "negate":
        return "*", (-1.0, *node.operands)
    if node.operation == "+":
        for other, product in (node.operands, node.operands[::-1]):
            if isinstance(product, Node) and product.operation == "*":
                return "fused", (*product.operands, other)
    return node.operation, node.operands


class TapedRates:
    """Stands in for a formula's compiled kernels, for tiles whose width is a multiple of a vector."""

    def __init__(self, formula: RateFormula, constants: int) -> None:
        recorder = _Recorder(formula, constants)
        for component, rate in enumerate(formula.rates):
            recorder.assign(f"r{component}", rate)
        self._kernels, self._tape, self._work = recorder.finish()
        self._differences = np.array(formula.differences, np.int64).reshape(-1, 2)

    def rates(self, stretches: Ints, state: Floats, out: Floats, constants: Floats) -> None:
        self._kernels.rates(self._tape, self._work, self._differences, stretches, state, out, constants)


class TapedSteps:
    """Whole Runge-Kutta steps of an ODE on one tape."""

    def __init__(self, formula: RateFormula, constants: int, tableau: Tableau) -> None:
        recorder, components = _Recorder(formula, constants), range(len(formula.rates))
        self._factors: dict[float, int] = {}
        """The register that holds each of the tableau's numbers times the step."""

        def move(factors: Sequence[float]) -> None:
            for c in components:
                state: Tree = f"s{c}"
                for stage, factor in enumerate(factors):
                    if factor:
                        state = make_node("+", state, make_node("*", f"step {factor!r}", f"k{stage}_{c}"))
                recorder.assign(f"x{c}", state)
            self._factors |= {factor: recorder.registers[f"step {factor!r}"] for factor in factors if factor}

        for c in components:
            recorder.assign(f"s{c}", f"x{c}")
        for stage, factors in enumerate((*tableau.matrix[1:], tableau.weights)):
            for c, rate in enumerate(formula.rates):
                recorder.assign(f"k{stage}_{c}", rate)
            move(factors)
        self._kernels, self._tape, self._work = recorder.finish()

    def runge_kutta(self, state: Floats, constants: Floats, step: float, steps: int) -> None:
        for factor, register in self._factors.items():
            self._work[register] = step * factor
        self._kernels.repeat(self._tape, self._work, state, constants, steps)
