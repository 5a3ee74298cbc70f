"""The value of a load or a condition at many times at once, and its separation into space and time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.study.operations import OPERATIONS
from dynsc_hpc.study.solid_config import ConditionConfig, LoadConfig
from dynsc_hpc.study.syntax import Node, Tree

_MOST_PRODUCTS = 16


class SeparableTerm(NamedTuple):
    """A formula with no t, times a formula with no coordinates."""

    space: Tree
    time: Tree


def _uses(tree: Tree, names: str) -> bool:
    return any(_uses(each, names) for each in tree.operands) if isinstance(tree, Node) else tree in tuple(names)


def _join(operation: str, *operands: Tree) -> Tree:
    return Node(operation, operands, 0)


def separated(tree: Tree) -> list[SeparableTerm] | None:
    """A formula as a sum of products, or None if its sums and products do not show it to be one."""
    if not _uses(tree, "t"):
        return [SeparableTerm(tree, 1.0)]
    if not isinstance(tree, Node):
        return [SeparableTerm(1.0, tree)]
    sides = [separated(each) for each in tree.operands] if tree.operation in ("+", "-", "*", "/", "negate") else [None]
    first, last, found = sides[0], sides[-1], None
    if first is not None and last is not None:
        negated = [SeparableTerm(_join("negate", it.space), it.time) for it in last]
        if tree.operation in ("+", "-", "negate"):
            found = {"+": first + last, "-": first + negated, "negate": negated}[tree.operation]
        elif tree.operation == "*" or len(last) == 1:
            how = tree.operation
            found = [
                SeparableTerm(_join(how, a.space, b.space), _join(how, a.time, b.time)) for a in first for b in last
            ]
    if not _uses(tree, "xyz") and (found is None or len(found) > 1):
        return [SeparableTerm(1.0, tree)]
    return found if found is not None and len(found) <= _MOST_PRODUCTS else None


def _evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    if isinstance(tree, Node):
        return OPERATIONS[tree.operation].compute(*(_evaluate(each, values) for each in tree.operands))
    return values[tree] if isinstance(tree, str) else tree


class TimeSignal:
    """One table's value times its amplitude, in the runs of `batch`. Where they all agree, the last axis may be 1."""

    def __init__(self, config: LoadConfig | ConditionConfig, batch: Batch) -> None:
        self._tree, self._parameters, self._runs = config.value.tree, batch.values, len(batch)
        self._config, self.products = config, separated(self._tree)
        curve = config.amplitude or ()
        runs = batch if any(entry.names for point in curve for entry in point) else batch[:1]
        self._curves = np.array([[runs.of(entry) for entry in point] for point in curve]).T if curve else None

    def of(self, batch: Batch) -> TimeSignal:
        """The same in other runs."""
        return TimeSignal(self._config, batch)

    def _value(self, tree: Tree, times: Floats, places: Floats) -> Floats:
        names = {axis: places[:, d, None] for d, axis in enumerate("xyz")}
        with np.errstate(all="ignore"):
            value = np.asarray(_evaluate(tree, {**names, "t": times[:, None, None], **self._parameters}), float)
        return np.broadcast_to(value, (len(times), len(places), value.shape[-1] if value.ndim else 1))

    def _amplitude(self, times: Floats) -> Floats | float:
        if self._curves is None:
            return 1.0
        return np.array([np.interp(times, *curve) for curve in self._curves]).T[:, None]

    def profiles(self, places: Floats) -> Floats:
        """Each product's factor in space: (products, places, runs)."""
        found = [self._value(each.space, np.zeros(1), places)[0] for each in self.products or ()]
        return np.array([np.broadcast_to(each, (len(places), self._runs)) for each in found])

    def factors(self, times: Floats) -> Floats:
        """Each product's factor in time: (times, products, runs)."""
        found = [self._value(each.time, times, np.zeros((1, 3))) for each in self.products or ()]
        return np.concatenate(np.broadcast_arrays(*found), axis=1) * self._amplitude(times)

    def at(self, times: Floats, places: Floats) -> Floats:
        """The whole value: (times, places, runs)."""
        return self._value(self._tree, times, places) * self._amplitude(times)
