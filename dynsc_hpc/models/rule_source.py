"""The source text of the kernels for one rule. Only the rule's own terms are compiled in."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from textwrap import indent

from dynsc_hpc.kernels.machine import VECTOR

_REGISTERS = 16  # so many constants can stay in registers along a stretch


@dataclass(frozen=True)
class Rule:
    """Python source for each component's rate at a node.

    It may use `x1`, the node's component 1; `d2_1`, the same at the neighbour in slot 2, less `x1`;
    and `c0`, `c1`, ..., the constants. It may use + - * and numbers, and if `scalar`, all of NumPy.
    """

    rates: tuple[str, ...]
    scalar: bool = False


_MODULE = """\
import numpy as np
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.lanes import load, store

@kernel
def rates(stretches, state, out, constants):
    width = state.shape[2]
{rates}

@kernel
def leapfrog(stretches, state, spare, velocity, constants, step, steps):
    width, half = state.shape[2], 0.5 * step
    rest = step - half  # a product of its own, so that each kick is rounded as it is at a pause
    for _ in range(steps):
{leap}
        state, spare = spare, state
"""

_SWEEP = """\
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
_MARCH = """
@kernel
def {name}(state, constants, step, steps):
    width, half, sixth, row = state.shape[2], 0.5 * step, step / 6, 0
    for first in range(0, width, 128):
        for _ in range(steps):
            for lane in range(first, min(first + 128, width), {lanes}):
{inside}
"""


@cache
def module_source(rule: Rule, slots: int, constants: int) -> str:
    """`rates` and `leapfrog`; and for a lone node, `euler` and `rk4`, which take lanes two vectors at a time.

    A row of `stretches` is a first node, a count of nodes that are alike, their row of `constants`,
    and how far on each slot's neighbour is.
    """
    size, lanes = len(rule.rates), 1 if rule.scalar else VECTOR
    differences = sorted({(int(k), int(c)) for k, c in re.findall(r"\bd(\d+)_(\d+)\b", " ".join(rule.rates))})

    def each(*patterns: str) -> list[str]:
        return [pattern.format(c=c, rate=rule.rates[c]) for pattern in patterns for c in range(size)]

    def read(span: int) -> list[str]:
        return [f"c{m} = load(constants, row + {m} * width + lane, {span})" for m in range(constants)]

    def block(lines: list[str], depth: int) -> str:
        return indent("\n".join(lines), "    " * depth)

    offsets = [f"n{k} = np.int64(stretches[k, {3 + k}]) * {size} * width" for k in sorted(dict(differences))]
    before, evaluate = (read(lanes), []) if constants <= _REGISTERS else ([], read(lanes))
    evaluate += each(f"x{{c}} = load(state, own + {{c}} * width, {lanes})")
    evaluate += [f"d{k}_{c} = load(state, own + n{k} + {c} * width, {lanes}) - x{c}" for k, c in differences]
    evaluate += each("r{c} = {rate}")

    def sweep(use: list[str], depth: int) -> str:
        parts = {"offsets": block(offsets, 1), "before": block(before, 2), "inside": block(evaluate + use, 3)}
        return block([_SWEEP.format(size=size, lanes=lanes, constants=constants, **parts)], depth)

    leap = each(
        f"v{{c}} = load(velocity, own + {{c}} * width, {lanes}) + half * r{{c}} + rest * r{{c}}",
        "store(velocity, own + {c} * width, v{c})",
        "store(spare, own + {c} * width, x{c} + step * v{c})",
    )
    source = _MODULE.format(rates=sweep(each("store(out, own + {c} * width, r{c})"), 1), leap=sweep(leap, 2))
    schemes = {
        "euler": each("a{c} = {rate}", "s{c} = s{c} + step * a{c}"),
        "rk4": each(
            *("a{c} = {rate}", "x{c} = s{c} + half * a{c}", "b{c} = {rate}", "x{c} = s{c} + half * b{c}"),
            *("e{c} = {rate}", "x{c} = s{c} + step * e{c}", "b{c} = b{c} + e{c}", "e{c} = {rate}"),
            "s{c} = s{c} + sixth * ((a{c} + e{c}) + (b{c} + b{c}))",
        ),
    }
    span = 1 if rule.scalar else 2 * VECTOR
    for name, advance in () if slots else schemes.items():
        start = each(f"x{{c}} = s{{c}} = load(state, {{c}} * width + lane, {span})")
        inside = read(span) + start + advance + each("store(state, {c} * width + lane, s{c})")
        source += _MARCH.format(name=name, lanes=span, inside=block(inside, 4))
    return source
