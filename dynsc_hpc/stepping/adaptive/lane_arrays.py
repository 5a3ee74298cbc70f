"""The arithmetic of adaptive steps that is done at every stage, on arrays whose last axis holds the lanes.

Unlike BLAS, these loops round every lane alike, so a run's answer does not depend on the runs beside it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import kernel

_PIECE = 1024  # numbers of a sum that stay in the first-level cache while its terms are added


@kernel
def _sum_rows(factors: Any, stack: Any, out: Any) -> None:
    for first in range(0, len(out), _PIECE):
        piece = out[first : first + _PIECE]
        for k in range(len(piece)):
            piece[k] = 0.0
        for term in range(len(factors)):
            factor, row = factors[term], stack[term, first : first + _PIECE]
            if factor != 0:
                for k in range(len(piece)):
                    piece[k] += factor * row[k]


@kernel
def _advance(factors: Any, stack: Any, size: Any, start: Any, out: Any) -> None:
    _sum_rows(factors, stack, out)
    for first in range(0, len(out), len(size)):
        row, begin = out[first : first + len(size)], start[first : first + len(size)]
        for lane in range(len(size)):
            row[lane] = begin[lane] + size[lane] * row[lane]


@kernel
def _copy_lanes(narrow: Any, lanes: Any, wide: Any, widen: bool) -> None:
    for field in range(narrow.shape[0]):
        for node in range(narrow.shape[1]):
            for component in range(narrow.shape[2]):
                some, every = narrow[field, node, component], wide[field, node, component]
                if widen:
                    for k in range(len(lanes)):
                        every[lanes[k]] = some[k]
                else:
                    for k in range(len(lanes)):
                        some[k] = every[lanes[k]]


def combine(factors: Floats, stack: Floats) -> Floats:
    """The sum of the first arrays of `stack`, each times its factor."""
    out = np.empty(stack.shape[1:])
    _sum_rows(np.ascontiguousarray(factors), np.ascontiguousarray(stack).reshape(len(stack), out.size), out.ravel())
    return out


def advance(start: Floats, size: Floats, factors: Floats, rates: Floats) -> Floats:
    """`start + size * combine(factors, rates)`, with one `size` for each lane. All arrays must be contiguous."""
    out = np.empty(start.shape)
    _advance(factors, rates.reshape(len(rates), out.size), size, start.ravel(), out.ravel())
    return out


def place_lanes(values: Floats, lanes: Ints, tile_fields: Floats) -> None:
    """Put `values` (fields, owned nodes, components, chosen lanes) into those `lanes` of a tile's fields."""
    _copy_lanes(np.ascontiguousarray(values), lanes, tile_fields, True)


def pick_lanes(tile_fields: Floats, lanes: Ints, out: Floats) -> None:
    """The reverse of `place_lanes`, into a contiguous array."""
    _copy_lanes(out, lanes, tile_fields, False)
