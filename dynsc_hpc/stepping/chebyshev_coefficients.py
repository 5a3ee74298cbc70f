"""The coefficients of the Chebyshev series that stand for many Verlet steps of linear dynamics.

For u'' = A u + f + g(t)·p, let z = −Δt²A/4 = sin²(θ/2) and S(k) = Δt·sin(kθ)/sin θ. After k steps,

    u = cos(kθ)·u0 + S(k)·v0 + Δt²·(1 − cos kθ)/(4z)·f + Δt·Σⱼ gⱼ·S(k − j)·p
    v = (1 − z)·S(k)·(A u0 + f) + cos(kθ)·v0 + Δt·Σⱼ gⱼ·cos((k − j)θ)·p,

where the sums go over the steps 0 to k, and their first and last terms count half. These are polynomials of degree k in
A, but on A's spectrum [−R, 0] a series of about k·Δt·√R/2 terms equals them to round-off.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Floats

_STEPS_AT_ONCE = 256


def term_count(radius: float, step: float, steps: int) -> int:
    """The coefficients are Bessel functions of the phase, and past this many they are below 1e-14."""
    phase = steps * step * math.sqrt(radius / (1 - radius * step**2 / 4)) / 2
    return math.ceil(phase + 6.7 * phase ** (1 / 3) + 4)


class SeriesCoefficients:
    """For the fields after each of `counts` steps. Each set is (counts × (u or v), terms, runs or 1)."""

    def __init__(self, radius: float, step: float, counts: tuple[int, ...]) -> None:
        self._step, self.counts = step, counts
        self._lengths = np.array([term_count(radius, step, count) for count in counts])
        size = self._size = int(self._lengths.max())
        self._z = radius * step**2 / 4 * np.sin(np.pi * np.arange(1, 2 * size, 2) / (4 * size)) ** 2
        self._theta = 2 * np.arcsin(np.sqrt(self._z))
        angles = np.outer(np.arange(size), np.arange(1, 2 * size, 2)) % (4 * size)  # reduced while they are integers
        self._transform = np.cos(np.pi * angles / (2 * size)) * (2 / size)
        self._transform[0] /= 2

    def _expand(self, u: Floats, v: Floats) -> Floats:
        """From each field's values (counts, Chebyshev points, runs)."""
        needed = np.arange(self._size) < self._lengths[:, None]
        coefficients = np.where(needed[:, None, :, None], self._transform @ np.stack([u, v], axis=1), 0.0)
        return coefficients.reshape(-1, *coefficients.shape[2:])

    @cached_property
    def steady(self) -> tuple[Floats, Floats, Floats]:
        """Those of u0, of v0 and of f."""
        step, z, theta = self._step, self._z[:, None], self._theta[:, None]
        phase = np.array(self.counts)[:, None, None] * theta
        cosine, sine = np.cos(phase), step * np.sin(phase) / np.sin(theta)
        return (
            self._expand(cosine, -4 * z / step**2 * (1 - z) * sine),
            self._expand(sine, cosine),
            self._expand(step**2 * np.sin(phase / 2) ** 2 / (2 * z), (1 - z) * sine),
        )

    @cached_property
    def _turns(self) -> Floats:
        """The cosine and the sine of jθ, for j down to 0: (2, Chebyshev points, steps)."""
        phase = self._theta[:, None] * np.arange(_STEPS_AT_ONCE)[::-1]
        return np.array([np.cos(phase), np.sin(phase)])

    def varying(self, factors: Floats) -> Floats:
        """Those of p, where `factors` (steps + 1, runs) holds g."""
        factors = factors[:, :1] if (factors == factors[:, :1]).all() else factors
        total = np.full((self._size, factors.shape[1]), factors[0] / 2, complex)  # Σⱼ gⱼ·exp(i(k − j)θ)
        done, sums = 0, []
        for count in self.counts:
            while done < count:
                length = min(_STEPS_AT_ONCE, count - done)
                real, imaginary = self._turns[:, :, -length:] @ factors[done + 1 : done + 1 + length]
                total = total * np.exp(1j * length * self._theta)[:, None] + (real + 1j * imaginary)
                done += length
            sums.append(total - factors[count] / 2)
        impulses = self._step * np.array(sums)
        return self._expand(self._step * impulses.imag / np.sin(self._theta)[:, None], impulses.real)
