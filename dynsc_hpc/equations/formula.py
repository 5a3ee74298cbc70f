"""A model's rates at one node, as expression trees."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from dynsc_hpc.study.syntax import Node, Tree, parse

_VECTOR_OPERATIONS = frozenset(("+", "-", "*"))


@dataclass(frozen=True)
class RateFormula:
    """One tree for each component's rate.

    A tree may use `x1`, the node's component 1; `d2_1`, the same at the neighbour in slot 2, less `x1`;
    and `c0`, `c1`, ..., the constants.
    """

    rates: tuple[Tree, ...]

    @classmethod
    def parsed(cls, *texts: str) -> RateFormula:
        return cls(tuple(map(parse, texts)))

    def _parts(self) -> Iterator[Tree]:
        waiting = list(self.rates)
        while waiting:
            yield (tree := waiting.pop())
            waiting += tree.operands if isinstance(tree, Node) else ()

    @cached_property
    def length(self) -> int:
        """How many operations it has, and distinct values that it reads. Compiling takes time in proportion."""
        parts = list(self._parts())
        return sum(isinstance(part, Node) for part in parts) + len({part for part in parts if isinstance(part, str)})

    @cached_property
    def scalar(self) -> bool:
        """Whether it has an operation that the kernels' vector type lacks, so that it takes one lane at a time."""
        return any(isinstance(part, Node) and part.operation not in _VECTOR_OPERATIONS for part in self._parts())

    @cached_property
    def differences(self) -> list[tuple[int, int]]:
        """The slot and the component of each difference that it uses."""
        names = {part[1:] for part in self._parts() if isinstance(part, str) and part.startswith("d")}
        return sorted((int(slot), int(component)) for slot, component in (name.split("_") for name in names))
