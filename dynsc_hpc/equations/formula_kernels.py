"""The source text of the kernels for one rate formula. Only the formula's own terms are compiled in."""

from __future__ import annotations

from functools import cache
from textwrap import indent

from dynsc_hpc.equations.formula import RateFormula
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.study.operations import OPERATIONS
from dynsc_hpc.study.syntax import Node, Tree

_REGISTERS = 16  # so many constants can stay in registers along a stretch

_IMPORTS = """\
import numpy as np

from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.lanes import load, store
from dynsc_hpc.kernels.verlet_update import verlet_update
"""

_MESH_KERNELS = """

@kernel
def rates(stretches, state, out, constants):
    width = state.shape[2]
{rates}


@kernel
def verlet(stretches, state, spare, velocity, constants, step, steps):
    width = state.shape[2]
    owed = step - 0.5 * step  # a product of its own, so that each kick is rounded as it is at a pause
    for _ in range(steps):
{verlet}
        state, spare = spare, state
"""

_OVER_NODES = """\
for k in range(len(stretches)):
    row = np.int64(stretches[k, 2]) * {constants} * width
{offsets}
    for lane in range(0, width, {lanes}):
{before}
        own = np.int64(stretches[k, 0]) * {size} * width + lane
        for _node in range(stretches[k, 1]):
{inside}
            own += {size} * width"""

# The steps of one vector depend on each other, so several take turns, within the first-level cache.
_RUNGE_KUTTA = """

@kernel
def runge_kutta(state, constants, step, steps):
    width, row = state.shape[2], 0
    for first in range(0, width, 128):
        for _ in range(steps):
            for lane in range(first, min(first + 128, width), {lanes}):
{inside}
"""


def _code(tree: Tree) -> str:
    if isinstance(tree, Node):
        return str(OPERATIONS[tree.operation].source).format(*map(_code, tree.operands))
    return tree if isinstance(tree, str) else f"({tree!r})"


def _block(lines: list[str], depth: int) -> str:
    return indent("\n".join(lines), "    " * depth)


def _each(formula: RateFormula, *patterns: str) -> list[str]:
    """Each pattern for each component `c`, whose rate's code is `rate`."""
    rates = [_code(tree) for tree in formula.rates]
    return [pattern.format(c=c, rate=rate) for pattern in patterns for c, rate in enumerate(rates)]


def _read_constants(count: int, lanes: int) -> list[str]:
    return [f"c{m} = load(constants, row + {m} * width + lane, {lanes})" for m in range(count)]


@cache
def mesh_source(formula: RateFormula, constants: int) -> str:
    """A module with the kernels `rates` and `verlet`.

    A row of `stretches` is a first node, a count of nodes that are alike, their row of `constants`,
    and how far on each slot's neighbour is.
    """
    size, lanes = len(formula.rates), 1 if formula.scalar else VECTOR
    offsets = [f"n{k} = np.int64(stretches[k, {3 + k}]) * {size} * width" for k in sorted(dict(formula.differences))]
    read = _read_constants(constants, lanes)
    before, evaluate = (read, []) if constants <= _REGISTERS else ([], read)
    evaluate += _each(formula, f"x{{c}} = load(state, own + {{c}} * width, {lanes})")
    evaluate += [f"d{k}_{c} = load(state, own + n{k} + {c} * width, {lanes}) - x{c}" for k, c in formula.differences]
    evaluate += _each(formula, "r{c} = {rate}")

    def over_nodes(depth: int, *patterns: str) -> str:
        inside = _block(evaluate + _each(formula, *patterns), 3)
        parts = {"offsets": _block(offsets, 1), "before": _block(before, 2), "inside": inside}
        return _block([_OVER_NODES.format(size=size, lanes=lanes, constants=constants, **parts)], depth)

    return _IMPORTS + _MESH_KERNELS.format(
        rates=over_nodes(1, "store(out, own + {c} * width, r{c})"),
        verlet=over_nodes(
            2,
            f"u{{c}}, v{{c}} = verlet_update(x{{c}}, load(velocity, own + {{c}} * width, {lanes}), r{{c}}, owed, step)",
            "store(velocity, own + {c} * width, v{c})",
            "store(spare, own + {c} * width, u{c})",
        ),
    )


@cache
def runge_kutta_source(formula: RateFormula, constants: int, tableau: Tableau) -> str:
    """A module with the kernel `runge_kutta`, for an ODE whose formula takes one lane at a time."""
    lanes = 1
    lines = _read_constants(constants, lanes)
    lines += _each(formula, f"e{{c}} = s{{c}} = load(state, {{c}} * width + lane, {lanes})")
    for stage, (row, weight) in enumerate(zip(tableau.matrix, tableau.weights, strict=True)):
        terms = "".join(f" + (step * {factor!r}) * k{j}_{{c}}" for j, factor in enumerate(row) if factor)
        lines += _each(formula, "x{c} = s{c}" + terms, f"k{stage}_{{c}} = {{rate}}")
        lines += _each(formula, f"e{{c}} = e{{c}} + (step * {weight!r}) * k{stage}_{{c}}")
    lines += _each(formula, "store(state, {c} * width + lane, e{c})")
    return _IMPORTS + _RUNGE_KUTTA.format(lanes=lanes, inside=_block(lines, 4))
