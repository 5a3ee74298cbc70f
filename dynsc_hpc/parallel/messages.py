"""Python objects and arrays as the bytes that travel between ranks."""

from __future__ import annotations

import pickle
import traceback
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.errors import DynscError
from dynsc_hpc.parallel.mpi_library import LARGEST_MESSAGE


def raw(array: NDArray[Any]) -> NDArray[np.uint8]:
    """The bytes of an array in C order: a view where it is contiguous."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def pack(item: object) -> NDArray[np.uint8]:
    """The pickle of `item`."""
    return np.frombuffer(pickle.dumps(item, pickle.HIGHEST_PROTOCOL), np.uint8)


def unpack(data: NDArray[np.uint8]) -> Any:
    """The inverse of `pack`."""
    return pickle.loads(data.data)


def portions(data: NDArray[np.uint8]) -> list[NDArray[np.uint8]]:
    """Views of `data`, each small enough for one MPI call."""
    return [data[start : start + LARGEST_MESSAGE] for start in range(0, data.size, LARGEST_MESSAGE)]


def portable(error: Exception, rank: int) -> Exception:
    """A copy of `error` for other ranks to raise. Pickling drops a traceback, so it goes in a note."""
    try:
        copy: Exception = unpack(pack(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, DynscError):
        copy.add_note(f"Raised on rank {rank}:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    return copy
