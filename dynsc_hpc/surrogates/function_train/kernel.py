"""The rates of function trains at many points. One compiled kernel serves every rank and degree."""

from __future__ import annotations

import math
from typing import Any

from dynsc_hpc.kernels.cache import inlined, kernel
from dynsc_hpc.kernels.lanes import load, repeat, store

BLOCK = 16
"""The points that are worked on side by side."""
TIME = -1
"""In place of a row of `reads`, for the axis of time."""
# The rows of the work arrays, each of BLOCK numbers. The polynomials' values, and two vectors of a rank, follow.
_WITHIN, _MASK, FIXED_ROWS = 0, 1, 2
PLACE_ROWS = 6
_NODE, _LANE, _PIECE, _LEADING, _STATE, _OUT = range(PLACE_ROWS)  # the last three are offsets into flat arrays


@inlined
def _within_reach(place: float, reach: float) -> float:
    """NaN stays NaN."""
    return -reach if place < -reach else reach if place > reach else place


@inlined
def _locate(x: float, scale: float, first: int, stop: int, bounds: Any) -> tuple[int, float]:
    """The piece of x among first..stop, and its place there from -1 to 1. A row of `bounds` describes a piece."""
    while stop - first > 1:
        middle = (first + stop) // 2
        if x >= bounds[middle, 0]:
            first = middle
        else:
            stop = middle
    place = ((math.asinh(x / scale) if scale else x) - bounds[first, 1]) * bounds[first, 2]
    return first, _within_reach(place, bounds[first, 3])


@inlined
def _polynomials(work: Any, size: int) -> None:
    """Chebyshev's recurrence, started from the mask, so that points in other pieces get zeros."""
    within, before = load(work, _WITHIN * BLOCK, BLOCK), load(work, _MASK * BLOCK, BLOCK)
    twice, current = within + within, within * before
    for degree in range(size):
        store(work, (FIXED_ROWS + degree) * BLOCK, before)
        before, current = current, twice * current - before


@inlined
def _add_core(work: Any, cores: Any, at: int, size: int, ranks: tuple[int, int], source: int, target: int) -> None:
    """Add the vector at `source`, times the piece of a core that begins at `at`, onto the vector at `target`."""
    for after in range(0, ranks[1] - 1, 2):  # two entries at a time share their reading of the polynomials
        place, next_place = target + after * BLOCK, target + (after + 1) * BLOCK
        for before in range(ranks[0]):
            series = next_series = repeat(0.0, BLOCK)
            for degree in range(size):
                polynomial = load(work, (FIXED_ROWS + degree) * BLOCK, BLOCK)
                series += load(cores, at + degree, 1) * polynomial
                next_series += load(cores, at + ranks[0] * size + degree, 1) * polynomial
            entry = load(work, source + before * BLOCK, BLOCK)
            store(work, place, load(work, place, BLOCK) + series * entry)
            store(work, next_place, load(work, next_place, BLOCK) + next_series * entry)
            at += size
        at += ranks[0] * size
    if ranks[1] % 2:
        place = target + (ranks[1] - 1) * BLOCK
        for before in range(ranks[0]):
            series = repeat(0.0, BLOCK)
            for degree in range(size):
                series += load(cores, at + degree, 1) * load(work, (FIXED_ROWS + degree) * BLOCK, BLOCK)
            store(work, place, load(work, place, BLOCK) + series * load(work, source + before * BLOCK, BLOCK))
            at += size


@inlined
def _gather(work: Any, row: int, array: Any, start: int, places: Any, offsets: int, contiguous: bool) -> None:
    """Fill a `row` of `work` with the entries of `array` at `start` plus each of the `offsets`, a row of `places`."""
    if contiguous:
        store(work, row, load(array, start + places[offsets, 0], BLOCK))
    else:
        for k in range(BLOCK):
            store(work, row + k, load(array, start + places[offsets, k], 1))


@inlined
def _multiply(
    work: Any, places: Any, axis: Any, scale: float, pieces: Any, bounds: Any, cores: Any, source: int, target: int
) -> None:
    """The vector at `source`, times this axis's core at the values in `work`, becomes the vector at `target`."""
    lowest, highest, ranks = axis[2], axis[3] - 1, (axis[4], axis[5])
    if lowest == highest and not scale:
        centre, factor, reach = bounds[lowest, 1], bounds[lowest, 2], bounds[lowest, 3]
        for k in range(BLOCK):
            work[_WITHIN * BLOCK + k] = _within_reach((work[_WITHIN * BLOCK + k] - centre) * factor, reach)
    else:
        lowest, highest = highest, lowest
        for k in range(BLOCK):
            piece, work[_WITHIN * BLOCK + k] = _locate(work[_WITHIN * BLOCK + k], scale, axis[2], axis[3], bounds)
            places[_PIECE, k], lowest, highest = piece, min(lowest, piece), max(highest, piece)
    for row in range(ranks[1]):
        store(work, target + row * BLOCK, repeat(0.0, BLOCK))
    for piece in range(lowest, highest + 1):
        inside = lowest == highest
        if inside:
            store(work, _MASK * BLOCK, repeat(1.0, BLOCK))
        else:
            for k in range(BLOCK):
                work[_MASK * BLOCK + k] = 1.0 if places[_PIECE, k] == piece else 0.0
                inside |= places[_PIECE, k] == piece
        if inside:
            _polynomials(work, pieces[piece, 0])
            _add_core(work, cores, pieces[piece, 1], pieces[piece, 0], ranks, source, target)


@kernel
def evaluate_trains(
    trains: Any, axes: Any, scales: Any, pieces: Any, bounds: Any, cores: Any, leading: Any,
    lanes: Any, time: Any, reads: Any, state: Any, out: Any, work: Any, places: Any, vectors: int, rank: int,
) -> None:  # fmt: skip
    """Fill `out` (nodes, equations, width) in the chosen `lanes`, for the nodes of `reads` (1 + slots, nodes).

    A row of `trains` is the first axis, the end of its axes, and its first row and its rank in `leading`
    (rows, nodes or 1, width). A row of `axes` is a row of `reads`, a component, the first piece, the end of its
    pieces, and the ranks before and after. A row of `pieces` is a size and a place in `cores`. A row of `bounds` is
    a lower edge, a centre, the inverse of a half width and a reach. In `work`, two vectors of `rank` rows begin at
    `vectors`. All arrays must be contiguous, and `lanes` ascending.
    """
    count, width = reads.shape[1] * len(lanes), state.shape[2]
    node = lane = 0
    for start in range(0, count, BLOCK):
        for k in range(BLOCK):  # the last point fills what is left of the last block
            places[_NODE, k], places[_LANE, k] = node, lanes[lane]
            places[_LEADING, k] = lanes[lane] + (node * leading.shape[2] if leading.shape[1] > 1 else 0)
            places[_OUT, k] = lanes[lane] + node * len(trains) * width
            if start + k + 1 < count:
                node, lane = (node, lane + 1) if lane + 1 < len(lanes) else (node + 1, 0)
        one_node = start + BLOCK <= count and places[_NODE, 0] == places[_NODE, BLOCK - 1]
        contiguous, located = one_node and places[_LANE, BLOCK - 1] - places[_LANE, 0] == BLOCK - 1, TIME
        for equation in range(len(trains)):
            source, target = vectors * BLOCK, (vectors + rank) * BLOCK
            for row in range(trains[equation, 3]):
                first = (trains[equation, 2] + row) * leading.shape[1] * leading.shape[2]
                _gather(work, source + row * BLOCK, leading, first, places, _LEADING, contiguous)
            for axis in range(trains[equation, 0], trains[equation, 1]):
                reader = axes[axis, 0]
                if reader == TIME:
                    _gather(work, _WITHIN * BLOCK, time, 0, places, _LANE, contiguous)
                else:
                    if reader != located:
                        located = reader
                        for k in range(BLOCK):
                            places[_STATE, k] = reads[reader, places[_NODE, k]] * len(trains) * width + places[_LANE, k]
                    _gather(work, _WITHIN * BLOCK, state, axes[axis, 1] * width, places, _STATE, contiguous)
                _multiply(work, places, axes[axis], scales[axis], pieces, bounds, cores, source, target)
                source, target = target, source
            for k in range(BLOCK):
                store(out, equation * width + places[_OUT, k], load(work, source + k, 1))
