"""Arrays that start on a cache line, so that no vector load straddles two."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from dynsc_hpc.arrays import Floats

LANES = 8
"""The numbers in one vector: a cache line, and one AVX-512 register."""


def zeros(*shape: int) -> Floats:
    size = math.prod(shape)
    raw = np.zeros(size + LANES)
    start = -raw.ctypes.data // 8 % LANES
    return raw[start : start + size].reshape(shape)


def aligned(values: ArrayLike) -> Floats:
    """An aligned, C-ordered copy."""
    copy = zeros(*np.shape(values))
    copy[...] = values
    return copy


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple
