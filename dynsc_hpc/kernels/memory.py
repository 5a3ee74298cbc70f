"""Arrays that start on a cache line, so that no vector load straddles two."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from dynsc_hpc.arrays import Floats

LANES = 8
"""The numbers in one vector: a cache line, and one AVX-512 register."""


def _on_a_line(raw: Floats, shape: tuple[int, ...]) -> Floats:
    start = -raw.ctypes.data // 8 % LANES
    return raw[start : start + raw.size - LANES].reshape(shape)


def zeros(*shape: int) -> Floats:
    return _on_a_line(np.zeros(math.prod(shape) + LANES), shape)


def empty(*shape: int) -> Floats:
    return _on_a_line(np.empty(math.prod(shape) + LANES), shape)


def aligned(values: ArrayLike) -> Floats:
    """An aligned, C-ordered copy."""
    copy = zeros(*np.shape(values))
    copy[...] = values
    return copy


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple
