"""The rates of function trains at many points. One compiled kernel serves every rank and degree."""

from __future__ import annotations

import math
from typing import Any

from dynsc_hpc.kernels.cache import inlined, kernel
from dynsc_hpc.kernels.lanes import load, repeat, store
from dynsc_hpc.surrogates.function_train.axis import REACH

BLOCK = 16
"""The points that are worked on side by side."""
TIME = -1
"""In place of a row of `reads`, for the axis of time."""
# The rows of the work arrays, each of BLOCK numbers. The polynomials' values, and two vectors of a rank, follow.
_WITHIN, _MASK, FIXED_ROWS = 0, 1, 2
_NODE, _LANE, _PIECE = range(3)


@inlined
def _locate(x: float, scale: float, first: int, stop: int, bounds: Any) -> tuple[int, float]:
    """The piece of x among first..stop, and its place there from -1 to 1. A row of `bounds` describes a piece."""
    while stop - first > 1:
        middle = (first + stop) // 2
        if x >= bounds[middle, 0]:
            first = middle
        else:
            stop = middle
    within = ((math.asinh(x / scale) if scale else x) - bounds[first, 1]) * bounds[first, 2]
    return first, -REACH if within < -REACH else REACH if within > REACH else within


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
    for after in range(ranks[1]):
        total = load(work, target + after * BLOCK, BLOCK)
        for before in range(ranks[0]):
            series = repeat(0.0, BLOCK)
            for degree in range(size):
                series += cores[at + degree] * load(work, (FIXED_ROWS + degree) * BLOCK, BLOCK)
            total += series * load(work, source + before * BLOCK, BLOCK)
            at += size
        store(work, target + after * BLOCK, total)


@kernel
def evaluate_trains(
    trains: Any, axes: Any, scales: Any, pieces: Any, bounds: Any, cores: Any, leading: Any,
    lanes: Any, time: Any, reads: Any, state: Any, out: Any, work: Any, places: Any, vectors: int, rank: int,
) -> None:  # fmt: skip
    """Fill `out` (nodes, equations, width) in the chosen `lanes`, for the nodes of `reads` (1 + slots, nodes).

    A row of `trains` is the first axis, the end of its axes, and its first row and its rank in `leading`
    (rows, nodes or 1, width). A row of `axes` is a row of `reads`, a component, the first piece, the end of its
    pieces, and the ranks before and after. A row of `pieces` is a size and a place in `cores`. A row of `bounds` is
    a lower edge, a centre and the inverse of a half width. In `work`, two vectors of `rank` rows begin at `vectors`.
    """
    count = reads.shape[1] * len(lanes)
    node = lane = 0
    for start in range(0, count, BLOCK):
        for k in range(BLOCK):  # the last point fills what is left of the last block
            places[_NODE, k], places[_LANE, k] = node, lanes[lane]
            if start + k + 1 < count:
                node, lane = (node, lane + 1) if lane + 1 < len(lanes) else (node + 1, 0)
        for equation in range(len(trains)):
            source, target = vectors * BLOCK, (vectors + rank) * BLOCK
            for row in range(trains[equation, 3]):
                for k in range(BLOCK):
                    own = places[_NODE, k] if leading.shape[1] > 1 else 0
                    work[source + row * BLOCK + k] = leading[trains[equation, 2] + row, own, places[_LANE, k]]
            for axis in range(trains[equation, 0], trains[equation, 1]):
                reader, component, first, stop = axes[axis, 0], axes[axis, 1], axes[axis, 2], axes[axis, 3]
                lowest, highest = stop, first
                for k in range(BLOCK):
                    if reader == TIME:
                        x = time[places[_LANE, k]]
                    else:
                        x = state[reads[reader, places[_NODE, k]], component, places[_LANE, k]]
                    piece, work[_WITHIN * BLOCK + k] = _locate(x, scales[axis], first, stop, bounds)
                    places[_PIECE, k], lowest, highest = piece, min(lowest, piece), max(highest, piece)
                for row in range(axes[axis, 5]):
                    store(work, target + row * BLOCK, repeat(0.0, BLOCK))
                for piece in range(lowest, highest + 1):
                    inside = 0
                    for k in range(BLOCK):
                        work[_MASK * BLOCK + k] = 1.0 if places[_PIECE, k] == piece else 0.0
                        inside += places[_PIECE, k] == piece
                    if inside:
                        _polynomials(work, pieces[piece, 0])
                        ranks = axes[axis, 4], axes[axis, 5]
                        _add_core(work, cores, pieces[piece, 1], pieces[piece, 0], ranks, source, target)
                source, target = target, source
            for k in range(BLOCK):
                out[places[_NODE, k], equation, places[_LANE, k]] = work[source + k]
