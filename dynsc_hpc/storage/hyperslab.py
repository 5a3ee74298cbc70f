"""A rectangular block of a contiguous dataset, as runs of bytes in its file."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.parallel.messages import raw

ArrayIndex: TypeAlias = tuple[int | slice, ...]

_WINDOW = 1 << 20  # bytes read at once to pick short runs from; it stays in the cache
_GAP = 1 << 13  # reading over a shorter gap is cheaper than another system call


@dataclass(frozen=True)
class Extent:
    """A dataset whose items lie in C order from byte `offset` of the file."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Hyperslab:
    """The block `index` of a dataset: `counts` items from `starts` on each axis; `shape` is NumPy's."""

    def __init__(self, extent: Extent, index: ArrayIndex) -> None:
        if len(index) > len(extent.shape):
            raise IndexError(f"{index} has more axes than the shape {extent.shape}")
        self.dtype = extent.dtype
        starts, counts, shape = [], [], []
        for axis, length in enumerate(extent.shape):
            chosen = range(length)[index[axis] if axis < len(index) else slice(None)]
            if isinstance(chosen, int):
                chosen = range(chosen, chosen + 1)
            elif chosen.step == 1:
                shape.append(len(chosen))
            else:
                raise IndexError(f"{index} has a step, so it is not one block")
            starts.append(chosen.start)
            counts.append(len(chosen))
        self.starts, self.counts, self.shape = tuple(starts), tuple(counts), tuple(shape)
        self.nbytes = math.prod(counts) * self.dtype.itemsize

        # Inner axes merge into one run of bytes for as long as they are taken whole.
        self._first, self.run_bytes = extent.offset, self.dtype.itemsize
        self._loops: list[tuple[int, int]] = []  # the count and the stride of each outer axis
        stride = self.dtype.itemsize
        for start, count, length in zip(starts[::-1], counts[::-1], extent.shape[::-1], strict=True):
            self._first += start * stride
            if stride == self.run_bytes:
                self.run_bytes *= count
            elif count != 1:
                self._loops.insert(0, (count, stride))
            stride *= length

    def fit(self, block: NDArray[Any]) -> NDArray[Any]:
        """`block` as it is stored: contiguous, and of the dataset's type. Axes of length 1 do not matter."""
        if block.shape != self.shape and block.squeeze().shape != tuple(n for n in self.shape if n != 1):
            raise ValueError(f"a block of shape {block.shape} does not fit a selection of shape {self.shape}")
        return np.ascontiguousarray(block, self.dtype)

    def offsets(self) -> list[int]:
        """Where in the file each run begins."""
        return _offsets(self._first, self._loops)

    def read(self, descriptor: int) -> NDArray[Any]:
        """The block, from the open file. Nothing is mapped, so only the result takes memory."""
        block = np.empty(self.shape, self.dtype)
        if block.size:
            self._read_runs(descriptor, raw(block))
        return block

    def _read_runs(self, descriptor: int, data: NDArray[np.uint8]) -> None:
        # The innermost loops, while their gaps are short, are read through a window, gaps and all.
        outer, span = list(self._loops), self.run_bytes
        inner: list[tuple[int, int]] = []
        while outer and span <= _WINDOW // 2 and outer[-1][1] - span <= _GAP:
            count, stride = outer.pop()
            inner.insert(0, (count, stride))
            span += (count - 1) * stride
        offsets = _offsets(self._first, outer)
        if not inner:
            for offset, run in zip(offsets, data.reshape(len(offsets), -1), strict=True):
                _read_exactly(descriptor, run, offset)
            return
        counts, strides = zip(*inner, strict=True)
        run_type = np.dtype((np.void, self.run_bytes))
        step = max(1, _WINDOW // strides[0])
        window = np.empty(min(step, counts[0]) * strides[0], np.uint8)
        runs = np.ndarray((min(step, counts[0]), *counts[1:]), run_type, window, strides=strides)
        for offset, target in zip(offsets, data.view(run_type).reshape(-1, *counts), strict=True):
            for row in range(0, counts[0], step):
                rows = min(step, counts[0] - row)
                _read_exactly(descriptor, window[: span - (counts[0] - rows) * strides[0]], offset + row * strides[0])
                target[row : row + rows] = runs[:rows]


def _offsets(first: int, loops: list[tuple[int, int]]) -> list[int]:
    offsets = [first]
    for count, stride in loops:
        offsets = [offset for start in offsets for offset in range(start, start + count * stride, stride)]
    return offsets


def _read_exactly(descriptor: int, target: NDArray[np.uint8], offset: int) -> None:
    while (count := os.preadv(descriptor, [target.data], offset)) < target.size:
        if not count:
            raise OSError("the file ends too early")
        target, offset = target[count:], offset + count
