"""Correlation between parameters by a Gaussian copula, which leaves each one's own distribution alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError

_ROUND_OFF = 1e-12


def factor(correlation: Sequence[Sequence[float]], names: Sequence[str], where: str) -> Floats:
    """(P, P): the Cholesky factor of a correlation matrix. `where` opens a message: the file and the key."""
    count = len(names)
    if len(correlation) != count or any(len(row) != count for row in correlation):
        raise InputError(
            f"{where} must have {count} rows of {count} numbers, in the order of the parameters: "
            f"{', '.join(names)}."
        )
    matrix = np.array(correlation, dtype=float).reshape(count, count)
    for wrong, rule in [
        (~(np.abs(matrix) <= 1 + _ROUND_OFF), "have entries between -1 and 1"),
        (np.diag(np.abs(matrix.diagonal() - 1) > _ROUND_OFF), "have 1 on its diagonal"),
        (np.abs(matrix - matrix.T) > _ROUND_OFF, "be symmetric"),
    ]:
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"{where} must {rule}. Correct the entry {matrix[row, column]:g} for {names[row]} and "
                f"{names[column]}."
            )
    try:
        return np.linalg.cholesky(matrix).astype(float)
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(matrix)[0]
        raise InputError(
            f"{where} must be positive definite, but it has the eigenvalue {least:.2g}. "
            "Weaken the correlations; where one is 1, use a single parameter for both."
        ) from None


def correlate(unit: Floats, lower: Floats) -> Floats:
    """Give independent uniform columns (n, P) the dependence of the Cholesky factor `lower`."""
    from scipy.special import ndtr, ndtri

    # Column by column: a matrix product may round a row differently according to how many there are.
    scores = np.zeros_like(unit)
    for independent, column in zip(ndtri(unit).T, lower.T, strict=True):
        scores += independent[:, None] * column
    return ndtr(scores)
