"""Many Verlet steps of linear dynamics at once, as a Chebyshev series in the operator.

For u'' = A u + f, let z = −Δt²A/4 = sin²(θ/2) and S = Δt·sin(kθ)/sin θ. After k steps,

    u = cos(kθ)·u0 + S·v0 + Δt²·(1 − cos kθ)/(4z)·f
    v = (1 − z)·S·(A u0 + f) + cos(kθ)·v0.

These are polynomials of degree k in A, but on A's spectrum [−R, 0] a series of about
k·Δt·√R/2 terms equals them to round-off. One recurrence serves every k that is asked for.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import Interrupted
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.stepping.ensemble import Ensemble, put
from dynsc_hpc.stepping.spectrum import spectral_radius
from dynsc_hpc.stepping.tile import Tile

_MARGIN = 1.1  # over the estimate of R, which comes from below and from one tile
_WIDER = 1.3  # when a series grows all the same
_TRIES = 3
_GROWTH = 1e4  # a term this much larger than the first has lost four digits
_MOST_TERMS = 1000  # in one series; round-off grows with their square


@kernel
def _recur(rates: Floats, scale: float, current: Floats, factor: float, previous: Floats) -> None:
    """Turn A·Tₖ, in `rates`, into Tₖ₊₁."""
    for i in range(rates.size):
        rates[i] = factor * (scale * rates[i] + current[i]) - previous[i]


@kernel
def _accumulate(sums: Floats, weights: Floats, a: Floats, b: Floats, c: Floats) -> None:
    """Add three terms onto each sum, in blocks that stay in the first-level cache."""
    for start in range(0, a.size, 512):
        span = slice(start, min(start + 512, a.size))
        x, y, z = a[span], b[span], c[span]
        for k in range(len(sums)):
            p, q, r = weights[k, 0], weights[k, 1], weights[k, 2]
            if p != 0 or q != 0 or r != 0:
                total = sums[k][span]
                for i in range(total.size):
                    total[i] += p * x[i] + q * y[i] + r * z[i]


def term_count(radius: float, step: float, steps: int) -> int:
    """The coefficients are Bessel functions of the phase, and past this many they are below 1e-14."""
    phase = steps * step * math.sqrt(radius / (1 - radius * step**2 / 4)) / 2
    return math.ceil(phase + 6.7 * phase ** (1 / 3) + 4)


@lru_cache(maxsize=8)
def series(radius: float, step: float, counts: tuple[int, ...]) -> Floats:
    """The coefficients after each of `counts` steps: (u0 or v0 or f, counts × (u or v), terms)."""
    lengths = np.array([term_count(radius, step, count) for count in counts])
    size = lengths.max()
    z = radius * step**2 / 4 * np.sin(np.pi * np.arange(1, 2 * size, 2) / (4 * size)) ** 2  # at Chebyshev's points
    theta = 2 * np.arcsin(np.sqrt(z))
    phase = np.array(counts)[:, None] * theta
    cosine, sine = np.cos(phase), step * np.sin(phase) / np.sin(theta)
    functions = [
        [cosine, -4 * z / step**2 * (1 - z) * sine],
        [sine, cosine],
        [step**2 * np.sin(phase / 2) ** 2 / (2 * z), (1 - z) * sine],
    ]
    angles = np.outer(np.arange(1, 2 * size, 2), np.arange(size)) % (4 * size)  # reduced while they are integers
    coefficients = np.array(functions).swapaxes(1, 2) @ np.cos(np.pi * angles / (2 * size)) * (2 / size)
    coefficients[..., 0] /= 2
    return (coefficients * (np.arange(size) < lengths[:, None, None])).reshape(3, -1, size)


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
        if not (tiles and all(_is_constant_and_linear(tile) for tile in tiles)):
            return 0
        if self._radius is None:
            self._radius = _MARGIN * spectral_radius(ensemble.model, tiles[0].dynamics, len(tiles[0].batch), 30)
        stable = 0 < self._radius * time.step**2 / 4 < 0.9
        return int(2 * _MOST_TERMS / (math.sqrt(self._radius) * time.step)) if stable else 0

    def leap(self, ensemble: Ensemble, steps: Sequence[int], interrupted: Callable[[], bool]) -> Floats | None:
        """The fields at `steps`, as (steps, fields, runs, owned, components); None if stepping is to be used.

        The ensemble does not move. Collective over the mesh parts.
        """
        model, counts = ensemble.model, tuple(int(step) - ensemble.step for step in steps)
        size = model.study.time.step
        frames = np.empty((2 * len(steps), len(ensemble), model.owned, len(model.components)))
        for tile in ensemble.tiles:
            sums = None
            while sums is None:
                if not self.reach(ensemble) or self._radius is None:
                    return None
                if (2 if ensemble.step else 1) * term_count(self._radius, size, max(counts)) > max(counts):
                    return None
                sums = _sum_series(tile, series(self._radius, size, counts), self._radius, interrupted)
                if sums is None:
                    self._radius, self._tries = _WIDER * self._radius, self._tries - 1
            for frame, lanes in zip(frames, sums, strict=True):
                put(frame, tile, lanes)
        return frames.reshape(len(steps), 2, *frames.shape[1:])


def _is_constant_and_linear(tile: Tile) -> bool:
    return tile.dynamics.linear and tile.external_loads.steady and not (tile.dynamics.reads_time or tile.watched)


def _sum_series(tile: Tile, coefficients: Floats, radius: float, interrupted: Callable[[], bool]) -> Floats | None:
    """(outputs, owned, components, width); None if the terms grow, as they do off the spectrum's bounds."""
    model, shape = tile.model, tile.fields[0].shape
    owned, parts = model.owned, model.parts
    terms = [zeros(*shape) for _ in range(3)]
    flat = [term[:owned].ravel() for term in terms]
    offset, load = zeros(*shape), zeros(*shape)
    tile.dynamics.rates(terms[0], offset)
    tile.rates(tile.time(0), terms[0], load)
    affine = bool(offset[:owned].any())
    sums = zeros(coefficients.shape[1], flat[0].size)

    def largest(term: Floats) -> Floats:
        return parts.max(np.abs(term[:owned]).max(axis=(0, 1), initial=0.0))

    for source, weights in zip((tile.fields[0], tile.fields[1], load), coefficients, strict=True):
        first = largest(source)
        if not first.any():
            continue
        count = -(-len(np.trim_zeros(np.abs(weights).sum(axis=0), "b")) // 3) * 3
        weights = np.pad(weights, ((0, 0), (0, 2)))
        terms[0][...], terms[2][...] = source, 0.0
        for k in range(1, count):
            tile.dynamics.rates(terms[(k - 1) % 3], terms[k % 3])
            if affine:
                terms[k % 3] -= offset
            tile.hold(terms[k % 3])
            _recur(flat[k % 3], 2 / radius, flat[(k - 1) % 3], 1.0 if k == 1 else 2.0, flat[(k - 2) % 3])
            if k % 3 == 2:
                _accumulate(sums, np.ascontiguousarray(weights[:, k - 2 : k + 1]), *flat)
                if interrupted():
                    raise Interrupted
            if (k % 64 == 0 or k == count - 1) and (
                ~(largest(terms[k % 3]) <= _GROWTH * first) & np.isfinite(first)
            ).any():
                return None
    return sums.reshape(len(sums), owned, *shape[1:])
