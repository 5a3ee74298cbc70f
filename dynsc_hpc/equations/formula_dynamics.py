"""Dynamics given by one formula at every node, with constants that vary by node and by run."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.equations.formula import RateFormula
from dynsc_hpc.equations.formula_derivatives import derivatives
from dynsc_hpc.equations.formula_kernels import mesh_source, runge_kutta_source
from dynsc_hpc.equations.formula_tape import TapedRates, TapedSteps
from dynsc_hpc.equations.formula_vectors import MeshVectorRates, VectorRates, VectorSteps
from dynsc_hpc.kernels.cache import generated
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import LANES, aligned, zeros
from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.models.dynamics import CompiledLoop, Dynamics
from dynsc_hpc.models.model import Model
from dynsc_hpc.study.syntax import Node

_LONGEST_COMPILED = 190  # a longer kernel takes seconds to compile, and may nest deeper than Python can parse
_LONGEST_ON_A_MESH = 1500  # where each step visits many nodes, those seconds are soon won back
_LONGEST_VECTOR_KERNEL = 900  # the linear terms of a solid's 26 neighbours come to 780
_DEEPEST = 150
_KEPT_FORMULAS = 32
_mesh_kernels = lru_cache(maxsize=_KEPT_FORMULAS)(MeshVectorRates)


class FormulaDynamics(Dynamics):
    """`constants` is (rows, constants, width), and `rows` gives each owned node's row: alike nodes share one.

    The formula must give zero where a condition holds a node. If it `reads_time`, that is the last constant.
    """

    def __init__(
        self,
        model: Model,
        formula: RateFormula,
        neighbours: Ints,
        rows: Ints,
        constants: Floats,
        linear: bool = False,
        reads_time: bool = False,
    ) -> None:
        self.model, self.formula, self.linear, self.reads_time = model, formula, linear, reads_time
        self.neighbours, self.rows, self.constants = neighbours, rows, aligned(constants)
        self._stretches = _stretches(neighbours, rows, model.region.part.interior)
        self._interior = int(np.searchsorted(self._stretches[:, 0], model.region.part.interior))
        self._kind = _kernel_kind(model, formula, constants.shape[2])
        if self._kind is MeshVectorRates:
            self._kernels: Any = _mesh_kernels(formula, *constants.shape[1:], neighbours.shape[1])
        else:
            self._kernels = _rate_kernels(formula, constants.shape[1], self._kind)
        self._spare: Floats | None = None

    def rates(self, state: Floats, out: Floats) -> None:
        halo, stretches = self.model.halo, self._stretches
        halo.start(state)
        self._kernels.rates(stretches[: self._interior], state, out, self.constants)
        halo.finish()
        if self._interior < len(stretches):
            self._kernels.rates(stretches[self._interior :], state, out, self.constants)

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        pattern, size = self.model.pattern, state.shape[1]
        own = state[: self.model.owned, :, lanes].T
        variables = {f"x{c}": own[:, c] for c in range(size)}
        places: dict[str, tuple[Ints | None, int]] = {f"x{c}": (None, c) for c in range(size)}
        for slot, entries in enumerate(pattern.slots(self.neighbours)):
            for c in range(size):
                variables[f"d{slot}_{c}"] = state[self.neighbours[:, slot], c, lanes].T - own[:, c]
                places[f"d{slot}_{c}"] = entries, c
        constants = {f"c{m}": each for m, each in enumerate(self.constants[:, :, lanes][self.rows].transpose(1, 2, 0))}
        tangent = pattern.zeros(lanes, size)
        for row, rate in enumerate(self.formula.rates):
            for name, slope in derivatives(rate, variables, constants).items():
                neighbour, column = places[name]
                if neighbour is not None:
                    tangent[:, neighbour, row, column] += slope
                tangent[:, pattern.diagonal, row, column] += slope if neighbour is None else -slope
        return tangent

    def set_time(self, time: float | Floats, active: Flags | None = None) -> None:
        if self.reads_time:
            self.constants[:, -1] = time

    def runge_kutta_loop(self, tableau: Tableau) -> CompiledLoop | None:
        if self.reads_time or self.model.spatial or self.model.order > 1 or self.constants.shape[2] % (2 * LANES):
            return None
        loop = _step_kernels(self.formula, self.constants.shape[1], tableau).runge_kutta
        return lambda fields, step, steps: loop(fields[0], self.constants, step, steps)

    def verlet_loop(self) -> CompiledLoop | None:
        return None if self.reads_time or self._kind else self._verlet

    def _verlet(self, fields: Floats, step: float, steps: int) -> None:
        if self._spare is None:
            self._spare = zeros(*fields[0].shape)
        self._kernels.verlet(self._stretches, fields[0], self._spare, fields[1], self.constants, step, steps)
        if steps % 2:
            fields[0] = self._spare


def _kernel_kind(model: Model, formula: RateFormula, width: int) -> type | None:
    """The class that evaluates the rates. None stands for Numba's kernels, which alone have a Verlet loop."""
    if width % VECTOR:
        return None
    if formula.length <= _LONGEST_COMPILED:
        return None if model.spatial or model.order > 1 or formula.scalar else VectorRates
    if model.spatial and not formula.scalar and formula.length <= _LONGEST_VECTOR_KERNEL:
        return MeshVectorRates
    return None if model.spatial and _compiles_for_a_mesh(formula) else TapedRates


@lru_cache(maxsize=_KEPT_FORMULAS)
def _compiles_for_a_mesh(formula: RateFormula) -> bool:
    if formula.length > _LONGEST_ON_A_MESH:
        return False
    level = list(formula.rates)
    for _ in range(_DEEPEST):
        level = [operand for tree in level if isinstance(tree, Node) for operand in tree.operands]
    return not level


@lru_cache(maxsize=_KEPT_FORMULAS)
def _rate_kernels(formula: RateFormula, constants: int, kind: type[TapedRates | VectorRates] | None) -> Any:
    return kind(formula, constants) if kind else generated(mesh_source(formula, constants))


@lru_cache(maxsize=_KEPT_FORMULAS)
def _step_kernels(formula: RateFormula, constants: int, tableau: Tableau) -> Any:
    if not formula.scalar and formula.length <= _LONGEST_COMPILED:
        return VectorSteps(formula, constants, tableau)
    if formula.length * len(tableau.weights) > 2 * _LONGEST_COMPILED or formula.length > _LONGEST_COMPILED:
        return TapedSteps(formula, constants, tableau)
    return generated(runge_kutta_source(formula, constants, tableau))


def _stretches(neighbours: Ints, rows: Ints, interior: int) -> Ints:
    """Runs of nodes with the same constants and the same steps to their neighbours, as the kernels take them."""
    nodes = np.arange(len(rows))
    table = np.column_stack([rows, neighbours - nodes[:, None]])
    firsts = np.flatnonzero(np.diff(table, axis=0, prepend=-1).any(axis=1) | (nodes == interior))
    return np.ascontiguousarray(np.column_stack([firsts, np.diff(firsts, append=len(rows)), table[firsts]]), np.int32)
