"""One variable of a function train, and the functions of it that the train combines."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats
from dynsc_hpc.surrogates.chebyshev_series import chebyshev_points, to_coefficients

_LEAST_REACH = 1.01
_GROWTH = 10.0  # of the last polynomial of a series, at its reach


def reach(sizes: Any) -> Floats:
    """Beyond this multiple of a piece's half width, a variable is held: a series of this size would explode there."""
    return np.maximum(_LEAST_REACH, np.cosh(np.arccosh(_GROWTH) / np.maximum(np.subtract(sizes, 1), 1)))


def stretch(x: Floats, scale: float) -> Floats:
    """The coordinate in which a series is written: asinh(x / scale), or x itself for a scale of 0."""
    return np.arcsinh(x / scale) if scale else x


def piece_points(low: float, high: float, scale: float, count: int) -> Floats:
    """Chebyshev's points between `low` and `high`, in the stretched coordinate."""
    start, end = stretch(np.array([low, high]), scale)
    points = (start + end) / 2 + (end - start) / 2 * chebyshev_points(count)
    return scale * np.sinh(points) if scale else points


@dataclass(frozen=True, eq=False)
class Axis:
    """Chebyshev polynomials on each piece of a variable's range, each zero on the other pieces."""

    variable: int
    edges: Floats
    """(pieces + 1,). A piece holds its lower edge, and the first and the last hold all that lies beyond."""
    sizes: tuple[int, ...]
    """The number of polynomials on each piece."""
    scale: float = 0.0
    values: Floats | None = None
    """For a variable that takes only a few values: the one in each piece."""

    @classmethod
    def discrete(cls, variable: int, values: Floats) -> Axis:
        edges = np.concatenate([values[:1] - 1, (values[1:] + values[:-1]) / 2, values[-1:] + 1])
        return cls(variable, edges, (1,) * len(values), values=values)

    def points(self) -> Floats:
        """Where the function is sampled: one point for each polynomial."""
        if self.values is not None:
            return self.values
        pieces = zip(self.edges, self.edges[1:], self.sizes, strict=False)
        return np.concatenate([piece_points(low, high, self.scale, size) for low, high, size in pieces])

    def to_coefficients(self) -> Floats:
        """The matrix from the values at `points` to the polynomials' coefficients."""
        return scipy.linalg.block_diag(*map(to_coefficients, self.sizes))

    def basis(self, x: Floats) -> Floats:
        """Each polynomial at `x`: (len(x), polynomials)."""
        piece, ends = np.searchsorted(self.edges[1:-1], x, side="right"), stretch(self.edges, self.scale)
        within = (2 * stretch(x, self.scale) - ends[piece] - ends[piece + 1]) / (ends[piece + 1] - ends[piece])
        limit = reach(self.sizes)[piece]
        values = np.polynomial.chebyshev.chebvander(np.clip(within, -limit, limit), max(self.sizes) - 1)
        return np.hstack([values[:, :size] * (piece == k)[:, None] for k, size in enumerate(self.sizes)])
