"""The grammar of expressions: text in, a tree out. Nothing here runs the text."""

from __future__ import annotations

import math
import re
from typing import NamedTuple, TypeAlias

from dynsc_hpc.errors import suggestion
from dynsc_hpc.study.operations import FUNCTIONS
from dynsc_hpc.text import UNSIGNED_NUMBER, is_number, shorten, to_number

MAX_LENGTH = 10_000
MAX_DEPTH = 100
NAME = r"[^\W\d]\w*"
TOKEN = re.compile(rf"{UNSIGNED_NUMBER}|{NAME}|\*\*|&&|\|\||[<>=!]=|\S")

_SPELLINGS = {"**": "^", "&": "&&", "|": "||"}
_LEVELS = (("?",), ("||",), ("&&",), ("==", "!="), ("<", "<=", ">", ">="), ("+", "-"), ("*", "/", "%"), ("^",))
_BINDING = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}


class Node(NamedTuple):
    operation: str  # a key of OPERATIONS
    operands: tuple[Tree, ...]
    depth: int


Tree: TypeAlias = float | str | Node
"""A number, a name, or an operation on trees."""


def parse(text: str) -> Tree:
    """The tree of `text`; else ValueError."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    if parser.tokens:
        raise ValueError(f"expected an operator before {shorten(parser.tokens[-1])}.")
    return tree


def make_node(operation: str, *operands: Tree) -> Node:
    depth = 1 + max(operand.depth if isinstance(operand, Node) else 0 for operand in operands)
    return Node(operation, operands, depth)


class _Parser:
    """Precedence climbing. `tokens` holds what is still to be read, the next one last."""

    def __init__(self, text: str) -> None:
        self.tokens = [_SPELLINGS.get(token, token) for token in reversed(TOKEN.findall(text))]
        self.size = f"it has {text.count('('):,} brackets among {len(self.tokens):,} symbols"

    def expression(self, binding: int, depth: int) -> Tree:
        """Read on while the operators bind at least as tightly as `binding`."""
        self.limit(depth)
        tree = self.operand(depth + 1)
        compared = False
        while self.tokens and (level := _BINDING.get(self.tokens[-1], -1)) >= binding:
            symbol = self.tokens.pop()
            if compared and level == _BINDING["<"]:
                raise ValueError("comparisons cannot be chained. Write a < b && b < c.")
            compared = level == _BINDING["<"]
            if symbol == "?":
                chosen = self.expression(level, depth + 1)
                self.expect(":")
                tree = make_node("?", tree, chosen, self.expression(level, depth + 1))
            else:
                tree = make_node(symbol, tree, self.expression(level if symbol == "^" else level + 1, depth + 1))
            self.limit(tree.depth)
        return tree

    def operand(self, depth: int) -> Tree:
        if not self.tokens:
            raise ValueError("it ends where a number or a name should follow.")
        token = self.tokens.pop()
        if token in ("+", "-", "!"):
            tree = self.expression(_BINDING["^"], depth)
            if token == "-":
                return -tree if isinstance(tree, float) else make_node("negate", tree)
            return make_node("!", tree) if token == "!" else tree
        if token == "(":
            tree = self.expression(0, depth)
            self.expect(")")
            return tree
        if is_number(token):
            return to_number(token)
        if not re.fullmatch(NAME, token):
            raise ValueError(f"expected a number or a name, not {token!r}.")
        if self.accept("("):
            return self.call(token.lower(), depth)
        return math.pi if token.lower() == "pi" else token

    def call(self, name: str, depth: int) -> Node:
        if name not in FUNCTIONS:
            raise ValueError(f"there is no function {shorten(name)}. {suggestion(name, FUNCTIONS)}")
        arguments = [self.expression(0, depth)]
        while self.accept(","):
            arguments.append(self.expression(0, depth))
        self.expect(")")
        if len(arguments) != FUNCTIONS[name].arity:
            raise ValueError(f"{name} takes {FUNCTIONS[name].arity} argument(s), not {len(arguments)}.")
        tree = make_node(name, *arguments)
        self.limit(tree.depth)
        return tree

    def accept(self, symbol: str) -> bool:
        return self.tokens[-1:] == [symbol] and bool(self.tokens.pop())

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            where = f"before {shorten(self.tokens[-1])}" if self.tokens else "at the end"
            raise ValueError(f"expected '{symbol}' {where}.")

    def limit(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"{self.size}, and nests deeper than the limit of {MAX_DEPTH} levels.")
