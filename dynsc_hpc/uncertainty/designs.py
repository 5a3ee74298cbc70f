"""Points (count, dimensions) in the open unit cube.

All randomness comes from `Generator.random`, whose stream NumPy keeps from version to version, so a
seed gives the same points on every installation.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats

_BITS = 30  # of SciPy's Sobol points
_GOLDEN = (5**0.5 - 1) / 2


def random(count: int, dimensions: int, seed: int) -> Floats:
    """Independent points. A larger count only appends."""
    return np.random.default_rng(seed).random((count, dimensions))


def latin_hypercube(count: int, dimensions: int, seed: int) -> Floats:
    """One point, placed at random, in each of `count` equal strata of every dimension."""
    order, offset = np.random.default_rng(seed).random((2, count, dimensions))
    return (order.argsort(axis=0) + offset) / count


def off_centre(count: int, dimensions: int, seed: int) -> Floats:
    """A Latin hypercube with each point at a golden section of its stratum: never at the centre or an end."""
    order, side = np.random.default_rng(seed).random((2, count, dimensions))
    return (order.argsort(axis=0) + np.where(side < 0.5, _GOLDEN, 1 - _GOLDEN)) / count


def sobol(count: int, dimensions: int, seed: int) -> Floats:
    """Sobol's sequence, with a random linear scramble and digital shift. A larger count only appends."""
    if dimensions == 0:
        return np.empty((count, 0))
    from scipy.stats import qmc

    # SciPy can scramble too, but how it does so from a seed has changed between its versions.
    plain = qmc.Sobol(dimensions, scramble=False).random_base2((count - 1).bit_length())[:count]
    digits = (plain * 2**_BITS).astype(np.int64)
    shift, *columns = (random(_BITS + 1, dimensions, seed) * 2**_BITS).astype(np.int64)
    scrambled = np.tile(shift, (count, 1))
    for bit, column in enumerate(columns):  # each binary digit flips a random set of the lesser ones
        scrambled ^= ((digits >> bit) & 1) * (2**bit + column % 2**bit)
    return (scrambled + 0.5) / 2**_BITS


METHODS = {"random": random, "lhs": latin_hypercube, "sobol": sobol}
