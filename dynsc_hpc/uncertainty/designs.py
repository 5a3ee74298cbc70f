"""Points (count, dimensions) in the open unit cube.

All randomness comes from `Generator.random`, whose stream NumPy keeps from version to version, so a
seed gives the same points on every installation.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints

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
    """Sobol's sequence, with Owen's nested scramble. A larger count only appends."""
    if dimensions == 0:
        return np.empty((count, 0))
    from scipy.stats import qmc

    # SciPy can scramble too, but how it does so from a seed has changed between its versions.
    plain = qmc.Sobol(dimensions, scramble=False).random_base2((count - 1).bit_length())[:count]
    digits = (plain * 2**_BITS).astype(np.uint64)
    keys = (random(_BITS, dimensions, seed) * 2**53).astype(np.uint64)
    scrambled = digits.copy()
    for bit, key in enumerate(keys):  # each binary digit is flipped by a coin that the digits before it choose
        scrambled ^= _coin((digits >> np.uint64(bit + 1)) ^ key) << np.uint64(bit)
    return (scrambled + 0.5) / 2**_BITS


def _coin(keys: Ints) -> Ints:
    """0 or 1 for each 64-bit key: the top bit of SplitMix64's hash."""
    for shift, multiplier in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(multiplier)
    return keys >> np.uint64(63)


METHODS = {"random": random, "lhs": latin_hypercube, "sobol": sobol}
