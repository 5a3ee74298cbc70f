"""Another program's output: Exodus II, or the plain HDF5 layout of docs/outside-solvers.md."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import h5py
import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats.exodus import ExodusResult


class PlainResult:
    """Reads as an `ExodusResult` does. A field is (times, nodes, components), or (times, components) for one node."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self._file = path, file
        self.times = np.asarray(file["time"], float)
        if self.times.ndim != 1 or not np.isfinite(self.times).all():
            raise InputError(f"{path}: its dataset 'time' must be a row of finite numbers.")

    def has(self, field: str) -> bool:
        return isinstance(self._file.get(field), h5py.Dataset)

    def shape(self, field: str) -> tuple[int, ...]:
        """(times, nodes, components), if the file is sound."""
        shape = self._file[field].shape
        return (shape[0], 1, shape[1]) if len(shape) == 2 else shape

    def places(self, nodes: slice) -> Floats | None:
        """(nodes, D), if the file has coordinates."""
        return np.column_stack([self._file["coordinates"][nodes]]) if self.has("coordinates") else None

    def read(self, field: str, times: slice, nodes: slice) -> Floats:
        """Finite values: (times, nodes, components)."""
        stored = self._file[field]
        values = np.asarray(stored[times][:, None][:, nodes] if stored.ndim == 2 else stored[times, nodes], float)
        if (bad := ~np.isfinite(values).all(axis=(1, 2))).any():
            when = self.times[times][bad][0]
            raise InputError(f"{self.path}: its {field} is not finite at time {when:g}. Make that run again.")
        return values


RunFile: TypeAlias = ExodusResult | PlainResult


@contextmanager
def open_run(path: Path) -> Iterator[RunFile]:
    """Whatever cannot be read inside is reported as bad input."""
    try:
        if not path.is_file():
            raise InputError(f"{path} does not exist.")
        if h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                if "time" in file:
                    yield PlainResult(path, file)
                    return
                if "time_whole" not in file:  # as Exodus has, inside netCDF-4
                    raise InputError(f"{path} has no dataset 'time'. See docs/outside-solvers.md for the layout.")
        with ExodusResult(path) as result:
            yield result
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Copy it again, or make that run again.") from None
