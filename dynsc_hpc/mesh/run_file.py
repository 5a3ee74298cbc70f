"""Another program's output: Exodus II, or the plain HDF5 layout of docs/outside-solvers.md."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.hdf5 import open_unlocked
from dynsc_hpc.mesh.formats.exodus import ExodusResult
from dynsc_hpc.mesh.split_exodus import SplitExodusResult, pieces_of

MAX_TIMES = 10_000_000


class PlainResult:
    """Reads as an `ExodusResult` does. A field is (times, nodes, components), where an axis of 1 may be left out.

    MATLAB, Fortran and Julia store their axes in the reverse order, which shows if the times come last.
    """

    def __init__(self, path: Path, file: h5py.File, frame: tuple[int, int] | None) -> None:
        self.path, self._file, self._frame = path, file, frame
        stored = file["time"]
        shape = getattr(stored, "shape", None) or ()
        if not shape or math.prod(shape) != max(shape):
            raise InputError(f"{path}: its 'time' has the shape {shape}. Save it as one row or column of numbers.")
        if stored.size > MAX_TIMES:
            raise InputError(f"{path} has {stored.size:,} times, and the limit is {MAX_TIMES:,}. Save fewer.")
        self.times = self._real(stored[()], "time").ravel()
        if not np.isfinite(self.times).all():
            raise InputError(f"{path}: some of its times are not finite. Make that run again.")

    def _real(self, values: NDArray[Any], name: str) -> Floats:
        if values.dtype.kind not in "fiu":
            raise InputError(f"{self.path}: its '{name}' holds {values.dtype}. Save real numbers.")
        return np.asarray(values, float)

    def has(self, field: str) -> bool:
        return isinstance(self._file.get(field), h5py.Dataset)

    def _axes(self, field: str) -> str:
        """The stored axes of `field`, by the letters t, n and c."""
        shape, count = list(self._file[field].shape or ()), len(self.times)
        one_component = self._frame is not None and self._frame[0] > 1 and self._frame[1] == 1
        axes = {1: "t", 2: "tn" if one_component else "tc", 3: "tnc"}.get(len(shape), "")
        return axes[::-1] if axes and shape[0] != count and shape[-1] == count else axes

    def shape(self, field: str) -> tuple[int, ...]:
        """(times, nodes, components), if the file is sound."""
        shape, axes = self._file[field].shape or (), self._axes(field)
        return tuple(shape[axes.index(axis)] if axis in axes else 1 for axis in "tnc") if axes else shape

    def places(self, nodes: slice) -> Floats | None:
        """(nodes, D), if the file has coordinates."""
        if not self.has("coordinates"):
            return None
        stored = self._file["coordinates"]
        reverse = self._frame and stored.ndim == 2 and stored.shape[0] != self._frame[0] == stored.shape[1]
        return np.column_stack([self._real(stored[:, nodes].T if reverse else stored[nodes], "coordinates")])

    def read(self, field: str, times: slice, nodes: slice) -> Floats:
        """Finite values: (times, nodes, components)."""
        axes, ranges = self._axes(field), {"t": times, "n": nodes, "c": slice(None)}
        values = self._real(self._file[field][tuple(ranges[axis] for axis in axes)], field)
        values = values.transpose([axes.index(axis) for axis in "tnc" if axis in axes])
        values = values if "c" in axes else values[..., None]
        values = values if "n" in axes else values[:, None][:, nodes]
        if (bad := ~np.isfinite(values).all(axis=(1, 2))).any():
            when = self.times[times][bad][0]
            raise InputError(f"{self.path}: its {field} is not finite at time {when:g}. Make that run again.")
        return values


RunFile: TypeAlias = ExodusResult | SplitExodusResult | PlainResult


def run_exists(path: Path) -> bool:
    """Whether there is such a file, or its pieces from a parallel solver."""
    return path.is_file() or bool(pieces_of(path))


@contextmanager
def open_run(path: Path, frame: tuple[int, int] | None = None) -> Iterator[RunFile]:
    """The run in `path`, which should have the `frame` (nodes, components). What cannot be read is bad input."""
    try:
        if not run_exists(path):
            raise InputError(f"{path} does not exist.")
        if h5py.is_hdf5(path):
            with open_unlocked(path) as file:
                if "time" in file:
                    yield PlainResult(path, file, frame)
                    return
                if "time_whole" not in file:  # as Exodus has, inside netCDF-4
                    raise InputError(f"{path} has no dataset 'time'. See docs/outside-solvers.md for the layout.")
        elif path.suffix == ".mat":
            raise InputError(f"{path} is in an older format of MATLAB. Save it with -v7.3, which is HDF5.")
        with ExodusResult(path) if path.is_file() else SplitExodusResult(path) as result:
            yield result
    except (OSError, TypeError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Copy it again, or make that run again.") from None
