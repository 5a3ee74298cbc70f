"""A communicator, with the few collective operations that the rest of the package needs."""

from __future__ import annotations

import functools
import itertools
import math
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.parallel.messages import pack, portable, portions, raw, unpack
from dynsc_hpc.parallel.mpi_library import check_launcher, mpi, row_type, usable_cores
from dynsc_hpc.parallel.waiting import wait_until

T = TypeVar("T")
Number = TypeVar("Number", int, float, NDArray[Any])

_SLOT = 56  # a pickle this short travels with its length, in one round
_GATHERED_BYTES = 1 << 17  # up to here, every rank reduces every rank's array
_DEAL_TAG = 4711


@dataclass(frozen=True)
class Placement:
    """Where the job runs: its ranks and cores on this node, and how many nodes it has."""

    ranks: int
    cores: int
    nodes: int


class Team:
    """The ranks of `comm`. Making one is collective, and so is every method that does not say otherwise."""

    def __init__(self, comm: Any, placement: Placement | None = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.is_root = self.rank == 0
        self.crowded = True  # the safe way to wait, until the placement is known
        self.placement = placement or self._find_placement()
        self.ranks_on_node = self.placement.ranks  # of the whole job: a smaller team shares the node with them
        self.crowded = self.placement.ranks > self.placement.cores

    def _find_placement(self) -> Placement:
        everyone = self.allgather((socket.gethostname(), usable_cores()))
        here = [cores for host, cores in everyone if host == everyone[self.rank][0]]
        return Placement(len(here), len(frozenset().union(*here)), len({host for host, _ in everyone}))

    def alone(self) -> Team:
        """This rank by itself. Not collective."""
        return Team(mpi().COMM_SELF, self.placement)

    def split(self, colour: int) -> Team:
        """The ranks that give the same `colour`, in their present order, on a communicator of their own."""
        return Team(self.comm.Split(colour, self.rank), self.placement)

    def free(self) -> None:
        """Give back the communicator of a team that `split` made."""
        if self.comm:
            self.comm.Free()

    def share(self, count: int) -> slice:
        """This rank's contiguous, even share of `count` things; it may be empty. Not collective."""
        each, extra = divmod(count, self.size)
        start = self.rank * each + min(self.rank, extra)
        return slice(start, start + each + (self.rank < extra))

    def wait(self, request: Any) -> None:
        """Finish a non-blocking MPI call. Not collective."""
        wait_until(request.Test, self.crowded)

    def barrier(self) -> None:
        """Return once every rank has come here."""
        if self.size > 1:
            self.wait(self.comm.Ibarrier())

    def any(self, flag: bool | np.bool_) -> bool:
        """Whether `flag` is set on any rank."""
        if self.size == 1:
            return bool(flag)
        mine, anyones = bytes([bool(flag)]), bytearray(1)
        self.wait(self.comm.Iallreduce(mine, anyones, mpi().BOR))
        return bool(anyones[0])

    def sum(self, x: Number) -> Number:
        """The sum over ranks, element by element."""
        return self._reduce(np.add, x)

    def max(self, x: Number) -> Number:
        """The maximum over ranks, element by element; NaN where any rank has NaN."""
        return self._reduce(np.maximum, x)

    def min(self, x: Number) -> Number:
        """The minimum over ranks, element by element; NaN where any rank has NaN."""
        return self._reduce(np.minimum, x)

    def _reduce(self, operation: np.ufunc, x: Any) -> Any:
        # NumPy does the arithmetic, because MPI promises neither the same bits everywhere nor to keep a NaN.
        if self.size == 1:
            return x
        if not isinstance(x, np.ndarray):
            return operation.reduce(self.allgather(x.item() if isinstance(x, np.generic) else x)).item()
        if x.nbytes * self.size <= _GATHERED_BYTES:
            return operation.reduce(self._stack(x.reshape(-1))).reshape(x.shape)
        outgoing = np.zeros((self.size, -(-x.size // self.size)), x.dtype)
        outgoing.reshape(-1)[: x.size] = x.reshape(-1)
        incoming = np.empty_like(outgoing)
        self.wait(self.comm.Ialltoall(raw(outgoing), raw(incoming)))
        return self._stack(operation.reduce(incoming)).reshape(-1)[: x.size].reshape(x.shape)

    def _stack(self, array: NDArray[Any]) -> NDArray[Any]:
        """Every rank's `array`, all of one shape and type: (ranks, ...)."""
        mine, stack = raw(array), np.empty((self.size, *array.shape), array.dtype)
        self.wait(self.comm.Iallgather(mine, raw(stack)))
        return stack

    def _join(self, rows: NDArray[Any], counts: list[int]) -> NDArray[Any]:
        """Every rank's `rows`, of which there are `counts`, one after another."""
        mine, joined = raw(rows), np.empty((sum(counts), *rows.shape[1:]), rows.dtype)
        if joined.size:
            starts = [0, *itertools.accumulate(counts[:-1])]
            with row_type(joined.itemsize * math.prod(rows.shape[1:])) as row:
                self.wait(self.comm.Iallgatherv([mine, len(rows), row], [raw(joined), (counts, starts), row]))
        return joined

    def allgather(self, item: T) -> list[T]:
        """Every rank's `item`, in rank order."""
        if self.size == 1:
            return [item]
        data = pack(item)
        slot = data.size.to_bytes(8, "little") + data[:_SLOT].tobytes().ljust(_SLOT)
        slots = self._stack(np.frombuffer(slot, np.uint8))
        lengths = slots.view("<i8")[:, 0].tolist()
        if max(lengths) <= _SLOT:
            return [unpack(row) for row in slots[:, 8:]]
        return [unpack(each) for each in np.split(self._join(data, lengths), np.cumsum(lengths[:-1]))]

    def concatenate(self, array: NDArray[Any], axis: int = 0) -> NDArray[Any]:
        """Every rank's `array` joined along `axis`. Their lengths there may differ, or be zero."""
        if self.size == 1:
            return array
        rows = np.moveaxis(array, axis, 0)
        kinds = self.allgather((rows.shape, rows.dtype.str))
        filled = [kind for kind in kinds if kind[0][0]] or kinds  # an empty array's type is often an accident
        rows = rows.astype(np.result_type(*{dtype for _, dtype in filled}), copy=False)
        if len({shape[1:] for shape, _ in filled}) > 1:
            raise ValueError(f"the ranks' arrays differ along other axes than {axis}")
        joined = self._join(rows.reshape(len(rows), *filled[0][0][1:]), [shape[0] for shape, _ in kinds])
        return np.ascontiguousarray(np.moveaxis(joined, 0, axis))

    def broadcast(self, item: Any) -> Any:
        """Root's `item`."""
        if self.size == 1:
            return item
        data = pack(item if self.is_root else None)
        length = np.array([data.size])
        self.wait(self.comm.Ibcast(length))
        if not self.is_root:
            data = np.empty(length[0], np.uint8)
        for portion in portions(data):
            self.wait(self.comm.Ibcast(portion))
        return item if self.is_root else unpack(data)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Surround rank-local work: if any rank raises, all raise the lowest rank's error."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.any(failure is not None):
            errors = self.allgather(None if failure is None else portable(failure, self.rank))
            errors[self.rank] = failure
            raise next(error for error in errors if error is not None)

    def on_root(self, action: Callable[[], T]) -> T:
        """Root calls `action`, and every rank gets its result or its exception."""
        with self.together():
            result = action() if self.is_root else None
        return self.broadcast(result)

    def deal(self, make: Callable[[int], T]) -> T:
        """`make(rank)`, called on root, which holds one other rank's item at a time."""
        with self.together():
            mine = self._send_each(make) if self.is_root else self._receive()
        return mine

    def _send_each(self, make: Callable[[int], T]) -> T:
        waiting = list(range(self.size - 1, 0, -1))
        try:
            mine = make(0)
            while waiting:
                self._send(pack(make(waiting[-1])), waiting[-1])
                waiting.pop()
        finally:
            for rank in waiting:  # after an error: release them, so that they hear of it
                self._send(pack(None), rank)
        return mine

    def _send(self, data: NDArray[np.uint8], rank: int) -> None:
        for message in [np.array([data.size]), *portions(data)]:
            self.wait(self.comm.Isend(message, rank, _DEAL_TAG))

    def _receive(self) -> Any:
        length = np.zeros(1, int)
        self.wait(self.comm.Irecv(length, 0, _DEAL_TAG))
        data = np.empty(length[0], np.uint8)
        for portion in portions(data):
            self.wait(self.comm.Irecv(portion, 0, _DEAL_TAG))
        return unpack(data)


def world(comm: Any = None) -> Team:
    """The team of `comm`, or else of every rank that the launcher started. Collective."""
    return _whole_world() if comm is None else Team(comm)


@functools.cache
def _whole_world() -> Team:
    check_launcher(mpi().COMM_WORLD.Get_size(), os.environ)
    return Team(mpi().COMM_WORLD)
