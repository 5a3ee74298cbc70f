"""The matrix of the elastic library's dynamics."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import routine


@routine
def add_matrix(
    first_row: Ints, first: Ints, columns: Ints, values: Floats, lame: Floats,
    pattern_first: Ints, pattern_columns: Ints, out: Floats,
) -> None:  # fmt: skip
    """Add one run's matrix onto `out` (entries, 3, 3), from the stencils' tables and `lame` (rows, 2)."""
    for node in range(len(first_row) - 1):
        for row in range(np.int64(first_row[node]), np.int64(first_row[node + 1])):
            for source in range(np.int64(first[row]), np.int64(first[row + 1])):
                entry, bulk, s = pattern_first[node], values[source, :9], values[source, values.shape[1] - 9 :]
                while pattern_columns[entry] != columns[source]:
                    entry += 1
                for i in range(3):
                    out[entry, i, i] += lame[row, 1] * (s[0] + s[4] + s[8])
                    for k in range(3):
                        out[entry, i, k] += lame[row, 0] * bulk[3 * i + k] + lame[row, 1] * s[3 * k + i]
                        out[entry, i, k] += lame[row, 1] * (2 / 3) * (bulk[3 * i + k] - s[3 * i + k])
