"""Probing along lines, one variable at a time, for the polynomials and the pieces that each equation needs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.surrogates.chebyshev_series import needed_degree
from dynsc_hpc.surrogates.function_train.axis import Axis, piece_points

_COUNTS = (9, 17, 33, 65)  # of the points on a line
_SPARE = 3  # so many coefficients must be small before a series counts as converged
_LOW_DEGREE = 10  # below this, no other coordinate is tried
_SCALES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)  # of a variable's largest value
_JUMP = 1e-10  # of a range: a narrower piece that is still unresolved holds a jump


class NoTrain(Exception):
    """No train of a useful size fits. The message says why, as the end of a sentence."""


class ProbeLines:
    """The rates along lines through the `bases` (variables, lines). All equations share the calls."""

    def __init__(self, rates: Callable[[Floats], Floats], bases: Floats) -> None:
        self._rates, self._bases = rates, bases
        self._known: dict[tuple[int, bytes], Floats] = {}

    def along(self, variable: int, points: Floats) -> Floats:
        """(equations, lines, points)."""
        if (key := (variable, points.tobytes())) not in self._known:
            values = np.repeat(self._bases, len(points), axis=1)
            values[variable] = np.tile(points, self._bases.shape[1])
            self._known[key] = self._rates(values).reshape(-1, self._bases.shape[1], len(points))
        return self._known[key]


class AxisSearch:
    """For one `equation` and one `variable`, to an absolute `tolerance`. `fresh` lines confirm what `lines` show."""

    def __init__(
        self, lines: ProbeLines, fresh: ProbeLines, equation: int, variable: int, name: str, tolerance: float
    ) -> None:
        self._lines, self._fresh, self._equation, self._variable = lines, fresh, equation, variable
        self._name, self._tolerance = name, tolerance

    def _size(
        self, lines: ProbeLines, low: float, high: float, scale: float = 0.0, counts: Sequence[int] = _COUNTS
    ) -> int:
        """How many polynomials a piece needs; 0 if it needs too many."""
        for count in counts:
            values = lines.along(self._variable, piece_points(low, high, scale, count))[self._equation]
            if not np.isfinite(values).all():
                raise NoTrain(f"its rates are not finite for some {self._name} from {low:.3g} to {high:.3g}")
            if (degree := int(needed_degree(values, self._tolerance))) < count - _SPARE:
                return degree + 1
        return 0

    def axis(self, edges: Floats, most_pieces: int, probes: Floats) -> Axis:
        """From the least `edges` that it must have. A series must also hold at `probes`, however narrow a feature."""
        low, high = float(edges[0]), float(edges[-1])
        if len(edges) == 2:
            sizes = {0.0: self._size(self._lines, low, high)}
            largest = max(abs(low), abs(high))
            if not 0 < sizes[0.0] <= _LOW_DEGREE and high - low > 0.8 * largest:  # it spans decades
                sizes |= {each * largest: self._size(self._lines, low, high, each * largest) for each in _SCALES}
            size, scale = min(((size, scale) for scale, size in sizes.items() if size), default=(0, 0.0))
            size = size and (confirmed := self._size(self._fresh, low, high, scale)) and max(size, confirmed)
            if size and self._missed_probe(axis := Axis(self._variable, edges, (size,), scale), probes) is None:
                return axis
        return self._in_pieces(edges, most_pieces, probes)

    def _missed_probe(self, axis: Axis, probes: Floats) -> float | None:
        """The one of `probes` that a series on `axis` misses most, if it misses any."""
        probes = probes[(probes >= axis.edges[0]) & (probes < axis.edges[-1])]
        if not len(probes):
            return None
        series = self._lines.along(self._variable, axis.points())[self._equation] @ axis.to_coefficients()
        misses = np.abs(series @ axis.basis(probes).T - self._lines.along(self._variable, probes)[self._equation])
        return float(probes[misses.max(axis=0).argmax()]) if misses.max() > 100 * self._tolerance else None

    def _in_pieces(self, edges: Floats, most: int, probes: Floats) -> Axis:
        waiting, done, sizes = edges[:0:-1].tolist(), [float(edges[0])], list[int]()
        while waiting:
            low, high = done[-1], waiting[-1]
            if len(sizes) + len(waiting) > most:
                raise NoTrain(f"its rates have too many kinks or jumps in {self._name}")
            size, cut = self._size(self._lines, low, high), None
            if not size:
                cut = self._trouble(low, high)
            elif not (confirmed := self._size(self._fresh, low, high)):
                raise NoTrain(f"its rates have a kink or a jump in {self._name} whose place depends on other variables")
            else:
                size = max(size, confirmed)
                cut = self._missed_probe(Axis(self._variable, np.array([low, high]), (size,)), probes)
                cut = (low + high) / 2 if cut is not None else None
            if cut is None or not low < cut < high:
                done.append(waiting.pop())
                sizes.append(size or 1)
            else:
                waiting.append(cut)
        return Axis(self._variable, np.array(done), tuple(sizes))

    def _trouble(self, low: float, high: float) -> float:
        """Where to cut a piece: at its one kink or jump, found by bisection, or else in the middle."""
        narrowest = _JUMP * (high - low)
        while high - low > narrowest:
            middle = (low + high) / 2
            # The halves overlap, or a kink next to their common end would be seen by neither.
            overlap = 0.02 * (high - low)
            halves = (low, middle + overlap), (middle - overlap, high)
            rough = [half for half in halves if not self._size(self._lines, *half, counts=_COUNTS[1:2])]
            if len(rough) == 2 and self._both_smooth(low, middle - overlap, middle + overlap, high):
                rough = [(middle - 2 * overlap, middle + 2 * overlap)]
            if len(rough) != 1:
                return middle
            low, high = rough[0]
        return self._jump(low, high)

    def _both_smooth(self, *ends: float) -> bool:
        return all(self._size(self._lines, ends[k], ends[k + 1], counts=_COUNTS[1:2]) for k in (0, 2))

    def _jump(self, low: float, high: float) -> float:
        """The first number past a jump, so that a stage which lands right on it finds the model's own side."""

        def at(x: float) -> Floats:
            return self._lines.along(self._variable, np.array([x]))[self._equation]

        left, right = at(low), at(high)
        for _ in range(64):
            middle = 0.0 if low < 0 < high else (low + high) / 2
            if not low < middle < high:
                break
            on_left = np.abs(at(middle) - left).max() <= np.abs(at(middle) - right).max()
            low, high = (middle, high) if on_left else (low, middle)
        return high
