"""Random numbers that depend on what they are for, and not on which rank draws them or when."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints


def noise(nodes: Ints, components: int, seed: int) -> Floats:
    """Uniform on [0, 1), by the SplitMix64 hash of the seed, the global node and the component."""
    bits = nodes.astype(np.uint64)[:, None] * np.uint64(components) + np.arange(1, components + 1, dtype=np.uint64)
    bits = bits * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed * 0xD1342543DE82EF95 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
