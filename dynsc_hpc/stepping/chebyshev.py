"""Many Verlet steps of linear dynamics at once, as Chebyshev series in the operator.

The displacement, the velocity, the steady load and each load that varies in time have a series of their own. One
recurrence serves every saved time that is asked for.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import Interrupted
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.chebyshev_update import SeriesTerms, chebyshev_update
from dynsc_hpc.kernels.lanes import load
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.dynamics import VaryingLoad
from dynsc_hpc.stepping.chebyshev_coefficients import SeriesCoefficients, term_count
from dynsc_hpc.stepping.ensemble import Ensemble, put
from dynsc_hpc.stepping.spectrum import spectral_radius
from dynsc_hpc.stepping.tile import Tile

_MARGIN = 1.1  # over the estimate of R, which comes from below and from one tile
_WIDER = 1.3  # when a series grows all the same
_TRIES = 3
_TERMS_AT_ONCE = 6
_UNCHECKED = 40 * _TERMS_AT_ONCE  # terms between two looks at their growth
_GROWTH = 1e4  # a term this much larger than the first has lost four digits
_MOST_TERMS = 1000  # in one series; round-off grows with their square
_MOST_FACTORS = 1 << 18  # steps of a varying load that are held at once

_coefficients = lru_cache(maxsize=4)(SeriesCoefficients)


@kernel
def _add_term(terms: Any, rates: Floats, current: Floats, size: int) -> None:
    """For dynamics that cannot do this while they compute the rates."""
    scale, factors, previous, sums, due, weights = terms
    width, term = rates.shape[2], (scale, factors[0], previous, sums, due[0], weights[0])
    for row in range(0, size, width):
        for lane in range(0, width, VECTOR):
            chebyshev_update(term, load(rates, row + lane, VECTOR), current, row + lane, lane, VECTOR)


def _in_threes(coefficients: Floats, width: int) -> Floats:
    """The `weights` of `SeriesTerms`. The sums take turns, so that every term moves as much memory."""
    count = coefficients.shape[1]
    output, term = np.indices(coefficients.shape[:2])
    when = np.clip(term + (output - term) % 3, 1, count - 1)
    weights = zeros(count, len(coefficients), 3, width)
    weights[when, output, term - when + 2] = coefficients
    return weights


@dataclass(frozen=True)
class Leap:
    """Each tile's fields at some steps: (steps, fields, owned, components, width)."""

    ensemble: Ensemble
    sums: list[Floats]

    def fields(self, index: int) -> Floats:
        """At one of the steps, in a new array: (fields, runs, owned, components)."""
        model = self.ensemble.model
        out = np.empty((2, len(self.ensemble), model.owned, len(model.components)))
        for tile, sums in zip(self.ensemble.tiles, self.sums, strict=True):
            for field, lanes in zip(out, sums[index], strict=True):
                put(field, tile, lanes)
        return out


class Chebyshev:
    """Leaps for ensembles under one fit. It keeps the bound on that fit's spectrum."""

    def __init__(self) -> None:
        self._radius: float | None = None
        self._tries = _TRIES

    def reach(self, ensemble: Ensemble) -> int:
        """The most steps in one leap; 0 where the series does not hold. Collective over the mesh parts."""
        time, tiles = ensemble.model.study.time, ensemble.tiles
        if not (time.chebyshev and time.scheme == "verlet" and time.even and self._tries and ensemble.model.spatial):
            return 0
        if not (tiles and all(_has_series(tile) for tile in tiles)):
            return 0
        if self._radius is None:
            self._radius = _MARGIN * spectral_radius(ensemble.model, tiles[0].dynamics, len(tiles[0].batch), 30)
        stable = 0 < self._radius * time.step**2 / 4 < 0.9
        steps = int(2 * _MOST_TERMS / (math.sqrt(self._radius) * time.step)) if stable else 0
        return steps if tiles[0].external_loads.steady else min(steps, _MOST_FACTORS)

    def leap(self, ensemble: Ensemble, steps: Sequence[int], interrupted: Callable[[], bool]) -> Leap | None:
        """The fields at `steps`; None if stepping is to be used.

        The ensemble does not move. Collective over the mesh parts.
        """
        counts, size = tuple(int(step) - ensemble.step for step in steps), ensemble.model.study.time.step
        found = []
        for tile in ensemble.tiles:
            sums = None
            while sums is None:
                if not self.reach(ensemble) or self._radius is None:
                    return None
                series = max(1, 2 * bool(ensemble.step) + len(tile.external_loads.varying() or ()))
                if series * term_count(self._radius, size, max(counts)) > max(counts):
                    return None
                coefficients = _coefficients(self._radius, size, counts)
                sums = _TileSeries(tile, ensemble.step, coefficients, self._radius, interrupted).sum()
                if sums is None:
                    self._radius, self._tries = _WIDER * self._radius, self._tries - 1
            found.append(sums)
        return Leap(ensemble, found)


def _has_series(tile: Tile) -> bool:
    suited = tile.dynamics.linear and not (tile.dynamics.reads_time or tile.watched or len(tile.batch) % VECTOR)
    return suited and tile.external_loads.varying() is not None


class _TileSeries:
    """The series of one tile, which stands at `step`. Everything is collective over the mesh parts."""

    def __init__(
        self, tile: Tile, step: int, coefficients: SeriesCoefficients, radius: float, interrupted: Callable[[], bool]
    ) -> None:
        self._tile, self._step, self._coefficients = tile, step, coefficients
        self._radius, self._interrupted, self._owned = radius, interrupted, tile.model.owned
        shape = tile.fields[0].shape
        self._terms = zeros(3, *shape)
        self._sums = zeros(len(coefficients.counts), 2, self._owned, *shape[1:])
        tile.dynamics.rates(self._terms[0], self._terms[1])
        self._offset = self._terms[1].copy() if tile.model.parts.any(self._terms[1, : self._owned].any()) else None

    def sum(self) -> Floats | None:
        """(steps, fields, owned, components, width); None if the terms grow, as they do off the spectrum's bounds."""
        tile, source, loads = self._tile, self._terms[0], self._tile.external_loads
        of_displacement, of_velocity, of_load = self._coefficients.steady
        varying = loads.varying() or ()
        source[...] = 0.0 if self._offset is None else self._offset
        if loads.forced:
            loads.add_steady_forcing(tile.time(self._step), self._terms[2], source)  # at rest
        tile.hold(source)
        if not self._add_series(of_load):
            return None
        source[...] = tile.fields[0]
        if not self._add_series(of_displacement):
            return None
        source[...] = tile.fields[1]
        for each in varying:
            if each.kind != "force":
                source.reshape(-1, source.shape[2])[each.freedoms] = 0.0
        if not self._add_series(of_velocity):
            return None
        return self._sums if all(self._add_varying(each) for each in varying) else None

    def _add_varying(self, varying: VaryingLoad) -> bool:
        """Prescribed motion acts on the free nodes as a force: the rates of its shape, times its displacement."""
        tile, counts, (source, shape) = self._tile, self._coefficients.counts, self._terms[:2]
        size, width = tile.model.study.time.step, source.shape[2]
        factors = varying.factors(tile.model.study.time.at(self._step + np.arange(counts[-1] + 1)))
        source[...] = shape[...] = 0.0
        (source if varying.kind == "force" else shape).reshape(-1, width)[varying.freedoms] = varying.shape
        if varying.kind != "force":
            if varying.kind == "velocity":
                ways = size * np.cumsum(factors[1:], axis=0)
            else:
                ways = factors[1:] - (factors[0] if self._step else 0.0)  # every run starts undisplaced
            ways = np.concatenate([np.zeros((1, width)), ways])
            for sums, count in zip(self._sums, counts, strict=True):
                speed = factors[count] if varying.kind == "velocity" else (ways[count] - ways[count - 1]) / size
                for field, factor in zip(sums, (ways[count], speed), strict=True):
                    field.reshape(-1, width)[varying.freedoms] += varying.shape * factor
            self._apply(shape, source)
            factors = ways
        tile.hold(source)
        return not factors.any() or self._add_series(self._coefficients.varying(factors))

    def _apply(self, state: Floats, out: Floats) -> None:
        self._tile.dynamics.rates(state, out)
        if self._offset is not None:
            out -= self._offset
        self._tile.hold(out)

    def _largest(self, term: Floats) -> Floats:
        """In each lane."""
        rows = term[: self._owned].reshape(-1, term.shape[2])
        return self._tile.model.parts.max(np.maximum(rows.max(axis=0, initial=0.0), -rows.min(axis=0, initial=0.0)))

    def _add_series(self, coefficients: Floats) -> bool:
        """Add the series of the source that is in the first term. Return False if it grows."""
        tile, (current, previous, rates) = self._tile, self._terms
        if not tile.model.parts.any(current[: self._owned].any()):
            return True
        first, weights = self._largest(current), _in_threes(coefficients, current.shape[2])
        sums, count = self._sums.reshape(len(coefficients), -1), len(weights)
        due = np.asarray(weights.any(axis=(2, 3)))
        previous[...] = 0.0
        factors = np.minimum(np.arange(count), 2.0)
        for k in range(1, count, _TERMS_AT_ONCE):
            some = slice(k, k + _TERMS_AT_ONCE)
            terms = SeriesTerms(2 / self._radius, factors[some], previous, sums, due[some], weights[some])
            if self._offset is not None or not tile.dynamics.add_terms(current, terms):
                for state, term in terms.one_by_one(current):
                    self._apply(state, rates)
                    _add_term(tuple(term), rates, state, sums.shape[1])
            if self._interrupted():
                raise Interrupted
            looks = (some.stop - 1) % _UNCHECKED == 0 or some.stop >= count
            if looks and (~(self._largest(current) <= _GROWTH * first) & np.isfinite(first)).any():
                return False
        return True
