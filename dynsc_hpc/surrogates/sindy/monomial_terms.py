"""The monomials of a node's own states and of its differences from its neighbours."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.equations.formula import RateFormula
from dynsc_hpc.errors import InputError
from dynsc_hpc.kernels.cache import routine
from dynsc_hpc.models.model import Model
from dynsc_hpc.study.syntax import Tree, make_node

MAX_TERMS = 2000
MAX_DEGREE = 30
_LONGEST_CHAIN = 16

Variable: TypeAlias = tuple[int, int]
"""A slot, or -1 for the node itself, and a component."""
_Product = tuple[Tree, list[Tree]]  # a constant and its factors


@routine
def _evaluate(states: Floats, first: int, neighbours: Ints, recipe: Ints, out: Floats) -> None:
    """A recipe row is (column, slot, component): that column times a state, or a difference if slot ≥ 0."""
    for at in range(len(out)):
        node = first + at
        for k in range(len(recipe)):
            parent, slot, component = recipe[k]
            column = out[at, k]
            if component < 0:
                column[:] = 1.0
                continue
            own = states[node, component]
            if slot < 0:
                for s in range(len(column)):
                    column[s] = own[s]
            else:
                other = states[neighbours[node, slot], component]
                for s in range(len(column)):
                    column[s] = other[s] - own[s]
            if parent >= 0:
                lower = out[at, parent]
                for s in range(len(column)):
                    column[s] *= lower[s]


def _monomial_count(variables: int, degree: int) -> int:
    return math.comb(variables + degree, degree)


def variables_of(model: Model, slots: int) -> list[Variable]:
    """A node's own states, unless the rates depend on differences alone, and then each difference."""
    size = len(model.components)
    own = [] if model.translation_invariant else [(-1, c) for c in range(size)]
    return own + [(slot, c) for slot in range(slots) for c in range(size)]


def count_monomials(variables: list[Variable], degree: int, coupling: int) -> int:
    own = sum(slot < 0 for slot, _ in variables)
    return _monomial_count(len(variables), coupling) + _monomial_count(own, degree) - _monomial_count(own, coupling)


def list_monomials(variables: list[Variable], degree: int, coupling: int) -> list[tuple[Variable, ...]]:
    """All products up to `degree`, the constant first. Those that hold a difference go up to `coupling` only."""
    own = [variable for variable in variables if variable[0] < 0]
    return [
        product
        for order in range(degree + 1)
        for product in itertools.combinations_with_replacement(variables if order <= coupling else own, order)
    ]


def _asked_monomials(model: Model, variables: list[Variable], constant: bool) -> list[tuple[Variable, ...]]:
    learning, degree = model.study.learning, model.study.learning.degree
    coupling = model.coupling_degree if learning.coupling_degree is None else learning.coupling_degree
    coupling = degree if coupling is None else min(coupling, degree)
    count = count_monomials(variables, degree, coupling) + len(learning.terms) - (not constant)
    if count > MAX_TERMS or degree > MAX_DEGREE or not count:
        size_text = f"{count:,}" if count < 10**18 else "more than 10^18"
        raise InputError(
            f"{model.study.source}: learning.degree: degree {degree} in {len(variables)} variables at a node "
            f"makes a library of {size_text} terms, and it may have 1 to {MAX_TERMS:,}, up to degree {MAX_DEGREE}. "
            "Change learning.degree or learning.coupling_degree."
        )
    return list_monomials(variables, degree, coupling)[0 if constant else 1 :]


class MonomialTerms:
    """A library's terms, in rising degree. The user's own come after the linear ones, and before the quadratic.

    The monomials are those that the study asks for, or else the rows of `exponents` (terms, variables).
    """

    def __init__(self, model: Model, slots: int, constant: bool = True, exponents: Floats | None = None) -> None:
        learning, self._components = model.study.learning, model.components
        variables = variables_of(model, slots)
        if exponents is None:
            monomials = _asked_monomials(model, variables, constant)
        else:
            monomials = [
                tuple(variables[k] for k in np.repeat(np.arange(len(row)), row)) for row in exponents.astype(int)
            ]
        used = {name for term in learning.terms for name in term.names} - set(self._aliases())
        self.reads_time = "t" in used and "t" not in model.study.parameters
        self.known_names = [name for name in model.study.parameters if name in used] + (
            ["t"] if self.reads_time else []
        )
        """The parameters that the user's terms hold, and then the time. In a formula they follow the coefficients."""
        linear = sum(len(product) <= 1 for product in monomials)
        self._custom = dict(enumerate(learning.terms, linear))
        self._products = monomials[:linear] + [()] * len(self._custom) + monomials[linear:]
        self.orders = np.array([len(product) for product in self._products])
        self.orders[linear:] += 1 if self._custom else 0
        self.orders[list(self._custom)] = 2
        column = {product: k for k, product in enumerate(self._products) if product}
        self._recipe = np.array([(column.get(p[:-1], -1), *p[-1]) if p else (-1, -1, -1) for p in self._products])
        self.names = [self._name(k) for k in range(len(self._products))]

    def _name(self, k: int) -> str:
        if k in self._custom:
            return self._custom[k].text
        powers = Counter(self._products[k]).items()
        named = ((self._components[c] if slot < 0 else f"d{slot}({self._components[c]})", n) for (slot, c), n in powers)
        return " ".join(name if power == 1 else f"{name}^{power}" for name, power in named) or "1"

    def _aliases(self) -> dict[str, int]:
        return {f"x{c}": c for c in range(len(self._components))} | {n: c for c, n in enumerate(self._components)}

    def evaluate(self, states: Floats, nodes: slice, neighbours: Ints, known: Mapping[str, Any], out: Floats) -> None:
        """Fill the first columns of `out` (nodes, columns, snapshots) from `states` (local, states, snapshots)."""
        _evaluate(states, nodes.start, neighbours, self._recipe, out)
        for k, term in self._custom.items():
            out[:, k] = term({**known, **{name: states[nodes, c] for name, c in self._aliases().items()}})

    def formula(self, kept: Sequence[Sequence[int]], signs: Sequence[float]) -> RateFormula:
        """The sum of the `kept` (component, term) pairs: the m-th times `signs[m]`, or if that is 0, times `cm`."""
        rename = {name: f"c{number}" for number, name in enumerate(self.known_names, len(kept))}
        rename |= {name: f"x{c}" for name, c in self._aliases().items()}
        sums: list[list[_Product]] = [[] for _ in self._components]
        for number, (component, k) in enumerate(kept):
            factors: list[Tree] = [f"x{c}" if slot < 0 else f"d{slot}_{c}" for slot, c in self._products[k]]
            if k in self._custom:
                factors = [self._custom[k].renamed(rename)]
            sums[component].append((float(signs[number]) if signs[number] and factors else f"c{number}", factors))
        rates = tuple(_horner(terms) if terms else make_node("*", 0.0, f"x{c}") for c, terms in enumerate(sums))
        return RateFormula(rates)


def _horner(terms: list[_Product]) -> Tree:
    """The sum, with the commonest factor taken out first, so that each product is fused with a sum."""
    parts = [constant for constant, factors in terms if not factors]
    while terms := [term for term in terms if term[1]]:
        common = Counter(factor for _, factors in terms for factor in dict.fromkeys(factors)).most_common(1)[0][0]
        sharing = [(constant, factors, factors.index(common)) for constant, factors in terms if common in factors]
        parts.append(make_node("*", common, _horner([(c, each[:k] + each[k + 1 :]) for c, each, k in sharing])))
        terms = [term for term in terms if common not in term[1]]
    return _sum(parts)


def _sum(terms: list[Tree]) -> Tree:
    """Long sums are split in halves: the processor overlaps them, and the parser's depth is limited."""
    half = len(terms) // 2
    if len(terms) > _LONGEST_CHAIN:
        return make_node("+", _sum(terms[:half]), _sum(terms[half:]))
    return reduce(lambda total, term: make_node("+", total, term), terms)
