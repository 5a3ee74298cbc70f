"""The coefficients of an explicit Runge-Kutta method, from which both its array code and its compiled loop are made."""

from __future__ import annotations

from typing import NamedTuple


class Tableau(NamedTuple):
    """Stage i takes its rate k_i at y + h·Σ matrix[i][j]·k_j, and the step ends at y + h·Σ weights[j]·k_j."""

    matrix: tuple[tuple[float, ...], ...]
    """Row i has i entries."""
    weights: tuple[float, ...]

    @property
    def times(self) -> list[float]:
        """Each stage's time, as a fraction of the step."""
        return [sum(row) for row in self.matrix]
