"""Arithmetic on named values, as studies and decks write it."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.study.operations import OPERATIONS
from dynsc_hpc.study.syntax import MAX_LENGTH, Node, Tree, make_node, parse
from dynsc_hpc.text import shorten, to_number


@dataclass(frozen=True, init=False, repr=False)
class Expression:
    """A number, a name or a formula. Two are equal when they parse to the same tree."""

    tree: Tree
    text: str = field(compare=False)
    names: frozenset[str] = field(compare=False)

    def __init__(self, value: str | float) -> None:
        try:
            text = value.strip() if isinstance(value, str) else repr(to_number(value))
            tree = parse(text)
        except ValueError as error:
            prefix = f"In the expression {shorten(value)}, " if isinstance(value, str) else ""
            raise InputError(f"{prefix}{error}") from None
        object.__setattr__(self, "tree", tree)
        object.__setattr__(self, "text", text)
        object.__setattr__(self, "names", frozenset(_names(tree)))

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    @property
    def constant(self) -> float | None:
        """The value, if it depends on no name."""
        return None if self.names else float(self({}))

    def __call__(self, values: Mapping[str, ArrayLike]) -> Floats:
        """A new array, shaped as the values that it uses broadcast. NaN and infinity raise no warning."""
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"The expression {shorten(self.text)} needs a value for '{min(missing)}'.")
        with np.errstate(all="ignore"):
            return np.array(_evaluate(self.tree, values), dtype=np.float64)

    def separated(self, name: str, others: Set[str]) -> tuple[Expression, Expression] | None:
        """Two factors, of which the first is free of `name` and the second of all `others`; None if there are none."""
        trees = _separate(self.tree, name, others)
        return trees and (self._with_tree(trees[0]), self._with_tree(trees[1]))

    def _with_tree(self, tree: Tree) -> Expression:
        part = copy.copy(self)
        vars(part).update(tree=tree, names=frozenset(_names(tree)))
        return part

    def renamed(self, rename: Mapping[str, str]) -> Tree:
        """The tree with other names."""

        def walk(tree: Tree) -> Tree:
            if isinstance(tree, Node):
                return tree._replace(operands=tuple(map(walk, tree.operands)))
            return rename[tree] if isinstance(tree, str) else tree

        return walk(self.tree)

    def source(self, rename: Mapping[str, str]) -> str:
        """Python source for scalar floats, made of `np.` functions, literals and the renamed names."""
        return self._write(self.tree, rename, "source", "in compiled code")

    def for_deck(self, values: Mapping[str, float]) -> str:
        """The formula as NimbleSM reads it, with `values` put in and the other names kept."""
        tree = _substitute(self.tree, values)
        return self._write(tree, {name: name for name in self.names}, "deck", "in a NimbleSM deck")

    def _write(self, tree: Tree, rename: Mapping[str, str], form: str, where: str) -> str:
        if isinstance(tree, str):
            return rename[tree]
        if not isinstance(tree, Node):
            if not np.isfinite(tree):
                raise InputError(f"The expression {shorten(self.text)} is not finite with these values.")
            # Unbracketed, NimbleSM would take the sign of an exponent for an operator.
            return f"({tree!r})" if "-" in repr(tree) or "+" in repr(tree) else repr(tree)
        template = getattr(OPERATIONS[tree.operation], form)
        if template is None:
            raise InputError(f"In the expression {shorten(self.text)}, {tree.operation} cannot be used {where}.")
        text: str = template.format(*(self._write(operand, rename, form, where) for operand in tree.operands))
        if len(text) > 100 * MAX_LENGTH:  # a deck's min and max repeat their arguments
            raise InputError(f"The expression {shorten(self.text)} is too long to be used {where}.")
        return text


def _names(tree: Tree) -> Iterator[str]:
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, Node):
        for operand in tree.operands:
            yield from _names(operand)


def _separate(tree: Tree, name: str, others: Set[str]) -> tuple[Tree, Tree] | None:
    names = set(_names(tree))
    if name not in names:
        return tree, 1.0
    if not names & others:
        return 1.0, tree
    if not (isinstance(tree, Node) and tree.operation in ("*", "/", "negate")):
        return None
    pairs = [pair for operand in tree.operands if (pair := _separate(operand, name, others))]
    if len(pairs) < len(tree.operands):
        return None
    first, second = zip(*pairs, strict=True)
    return make_node(tree.operation, *first), make_node(tree.operation, *second) if len(pairs) > 1 else second[0]


def _evaluate(tree: Tree, values: Mapping[str, ArrayLike]) -> Any:
    if isinstance(tree, Node):
        return OPERATIONS[tree.operation].compute(*(_evaluate(operand, values) for operand in tree.operands))
    return np.asarray(values[tree], dtype=np.float64) if isinstance(tree, str) else tree


def _substitute(tree: Tree, values: Mapping[str, float]) -> Tree:
    """`tree` with each part that `values` determine turned into its number."""
    if all(name in values for name in _names(tree)):
        with np.errstate(all="ignore"):
            return float(_evaluate(tree, values))
    if isinstance(tree, Node):
        return tree._replace(operands=tuple(_substitute(operand, values) for operand in tree.operands))
    return tree
