"""Explicit Runge-Kutta methods with a fixed step, each given by its tableau."""

from __future__ import annotations

from typing import ClassVar

from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.stepping.scheme import Scheme
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.stepping.updates import add_scaled, set_sum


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
        flat_fields, flat_trial, flat_rates = tile.fields.ravel(), trial.ravel(), [each.ravel() for each in rates]
        terms = [[(size * factor, flat_rates[j]) for j, factor in enumerate(row) if factor] for row in tableau.matrix]
        stages = list(zip(tableau.times, terms, rates, strict=True))
        for step in range(start, stop):
            tile.constrain(step)
            earliest, latest = time.between_breaks(step)
            for offset, stage_terms, rate in stages:
                source = flat_fields
                for factor, earlier_rate in stage_terms:
                    set_sum(flat_trial, source, factor, earlier_rate)
                    source = flat_trial
                now = min(max(tile.time(step + offset), earliest), latest)
                tile.field_rates(now, trial if stage_terms else tile.fields, rate)
            for weight, rate in zip(tableau.weights, flat_rates, strict=True):
                add_scaled(flat_fields, size * weight, rate)
            tile.note_range()
