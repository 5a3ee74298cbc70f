"""The matrix of the elastic library's dynamics."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import routine


@routine
def add_matrix(tables: Any, lame: Floats, pattern_first: Ints, pattern_columns: Ints, out: Floats) -> None:
    """Add one run's matrix onto `out` (entries, 3, 3), from the stencils' `tables` and `lame` (rows, 2)."""
    first_row, first, columns, symmetric, skew_first, skew_columns, skew, bulk = tables
    for node in range(len(first_row) - 1):
        for row in range(np.int64(first_row[node]), np.int64(first_row[node + 1])):
            first_constant, shear, skewed = lame[row, 0], lame[row, 1], np.int64(skew_first[row])
            for source in range(np.int64(first[row]), np.int64(first[row + 1])):
                entry, s = pattern_first[node], symmetric[source]
                while pattern_columns[entry] != columns[source]:
                    entry += 1
                has_skew = skewed < skew_first[row + 1] and skew_columns[skewed] == columns[source]
                for i in range(3):
                    j, turn = (i + 1) % 3, (first_constant - shear) * skew[skewed, i] if has_skew else 0.0
                    out[entry, i, i] += (first_constant + shear) * s[i] + shear * s[6]
                    out[entry, i, j] += (first_constant + shear) * s[3 + i] + turn
                    out[entry, j, i] += (first_constant + shear) * s[3 + i] - turn
                    for k in range(3 if len(bulk) else 0):
                        out[entry, i, k] += (first_constant + (2 / 3) * shear) * bulk[source, 3 * i + k]
                skewed += has_skew
