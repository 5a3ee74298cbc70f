"""The source text of the kernels for one rule. Only the rule's own terms are compiled in."""

from __future__ import annotations

import re
from dataclasses import dataclass
from textwrap import indent

from dynsc_hpc.kernels.memory import LANES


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
def rates(start, stop, state, out, neighbours, rows, constants):
    width = state.shape[2]
    for node in range(start, stop):
{places}
        for lane in range(0, width, {lanes}):
{evaluate}
{write}

@kernel
def leapfrog(state, spare, velocity, step, steps, neighbours, rows, constants):
    width, half = state.shape[2], 0.5 * step
    rest = step - half  # a product of its own, so that each kick is rounded as it is at a pause
    for _ in range(steps):
        for node in range(rows.size):
{places_deeper}
            for lane in range(0, width, {lanes}):
{evaluate_deeper}
{leap}
        state, spare = spare, state
"""

_MARCH = """
@kernel
def {name}(state, constants, step, steps):
    width, half, sixth = state.shape[2], 0.5 * step, step / 6
    for lane in range(0, width, {lanes}):
{read}
        for _ in range(steps):
{advance}
{write}
"""


def module_source(rule: Rule, slots: int, constants: int) -> str:
    """`rates` and `leapfrog`; and for a lone node, `euler` and `rk4`, which keep the state in registers."""
    size, lanes = len(rule.rates), 1 if rule.scalar else LANES
    differences = sorted({(int(k), int(c)) for k, c in re.findall(r"\bd(\d+)_(\d+)\b", " ".join(rule.rates))})

    def each(*patterns: str) -> list[str]:
        return [pattern.format(c=c, rate=rule.rates[c]) for pattern in patterns for c in range(size)]

    def block(lines: list[str], depth: int) -> str:
        return indent("\n".join(lines), "    " * depth)

    places = [f"own, row = node * {size} * width, rows[node] * {constants} * width"]
    places += [f"n{k} = neighbours[node * {slots} + {k}] * {size} * width" for k in sorted(dict(differences))]
    evaluate = each(f"x{{c}} = load(state, own + {{c}} * width + lane, {lanes})")
    evaluate += [f"d{k}_{c} = load(state, n{k} + {c} * width + lane, {lanes}) - x{c}" for k, c in differences]
    evaluate += [f"c{m} = load(constants, row + {m} * width + lane, {lanes})" for m in range(constants)]
    evaluate += each("r{c} = {rate}")
    leap = each(
        f"v{{c}} = load(velocity, own + {{c}} * width + lane, {lanes}) + half * r{{c}} + rest * r{{c}}",
        "store(velocity, own + {c} * width + lane, v{c})",
        "store(spare, own + {c} * width + lane, x{c} + step * v{c})",
    )
    source = _MODULE.format(
        lanes=lanes,
        places=block(places, 2),
        evaluate=block(evaluate, 3),
        write=block(each("store(out, own + {c} * width + lane, r{c})"), 3),
        places_deeper=block(places, 3),
        evaluate_deeper=block(evaluate, 4),
        leap=block(leap, 4),
    )
    if slots:
        return source
    schemes = {
        "euler": each("x{c} = s{c}", "k{c} = {rate}", "s{c} = s{c} + step * k{c}"),
        "rk4": [
            *each("x{c} = s{c}", "k{c} = {rate}", "total{c} = k{c}"),
            *each("x{c} = s{c} + half * k{c}", "k{c} = {rate}", "total{c} = total{c} + 2.0 * k{c}") * 2,
            *each("x{c} = s{c} + step * k{c}", "k{c} = {rate}", "s{c} = s{c} + sixth * (total{c} + k{c})"),
        ],
    }
    for scheme, advance in schemes.items():
        for name, span in ((scheme, lanes), (f"{scheme}_wide", 1 if rule.scalar else 4 * LANES)):
            read = each(f"s{{c}} = load(state, {{c}} * width + lane, {span})")
            read += [f"c{m} = load(constants, {m} * width + lane, {span})" for m in range(constants)]
            write = each("store(state, {c} * width + lane, s{c})")
            source += _MARCH.format(
                name=name, lanes=span, read=block(read, 2), advance=block(advance, 3), write=block(write, 2)
            )
    return source
