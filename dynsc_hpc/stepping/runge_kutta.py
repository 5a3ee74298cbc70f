"""Explicit Runge-Kutta methods with a fixed step, each given by its tableau."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import ClassVar

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.kernels.vector_code import VectorCode
from dynsc_hpc.stepping.scheme import Scheme
from dynsc_hpc.stepping.tile import Tile


@cache
def _sum_kernel(terms: int) -> Kernel:
    """Set "out" to "fields" plus so many rates, each times its entry of "factors"."""
    code = VectorCode(("out", "fields", "factors", *(f"rates{k}" for k in range(terms))))
    vectors = code.stop // VECTOR
    for first, last, lanes in ((0, vectors, VECTOR), (vectors * VECTOR, code.stop, 1)):
        with code.loop(first, last) as index:
            at = index * lanes
            total = code.load(code["fields"] + at, lanes)
            for k in range(terms):
                total += code.load(code["factors"] + k, 1, lanes) * code.load(code[f"rates{k}"] + at, lanes)
            code.store(code["out"] + at, total)
    return code.compile()


def _bound_sum(
    out: Floats, fields: Floats, size: float, row: Sequence[float], rates: list[Floats]
) -> Callable[[], None]:
    """A call that sets `out` to `fields`, plus `size` times the `rates` with the factors in `row`."""
    used = [j for j, factor in enumerate(row) if factor]
    arrays = {f"rates{k}": rates[j] for k, j in enumerate(used)}
    factors = np.array([size * row[j] for j in used])
    return partial(_sum_kernel(len(used)).bind(out=out, fields=fields, factors=factors, **arrays), 0, out.size)


class RungeKutta(Scheme):
    tableau: ClassVar[Tableau]

    def advance(self, tile: Tile, start: int, stop: int) -> None:
        for first, last, size in tile.model.study.time.stretches(start, stop):
            self._advance_evenly(tile, first, last, size)

    def _advance_evenly(self, tile: Tile, start: int, stop: int, size: float) -> None:
        tableau, time = self.tableau, tile.model.study.time
        if tile.runs_unattended and (loop := tile.dynamics.runge_kutta_loop(tableau)):
            return loop(tile.fields, size, stop - start)
        trial, rates = zeros(*tile.fields.shape), [zeros(*tile.fields.shape) for _ in tableau.weights]
        stages = [
            (offset, _bound_sum(trial, tile.fields, size, row, rates) if any(row) else None, rate)
            for offset, row, rate in zip(tableau.times, tableau.matrix, rates, strict=True)
        ]
        end_step = _bound_sum(tile.fields, tile.fields, size, tableau.weights, rates)
        for step in range(start, stop):
            tile.constrain(step)
            earliest, latest = time.between_breaks(step)
            for offset, set_trial, rate in stages:
                if set_trial:
                    set_trial()
                    tile.note_stage(trial)
                now = min(max(time.at(step + offset), earliest), latest)
                tile.field_rates(now, trial if set_trial else tile.fields, rate)
            end_step()
            tile.note_range()
