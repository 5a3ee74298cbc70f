"""The two ways in which ranks write into one HDF5 file. Both give the same bytes."""

from __future__ import annotations

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.messages import raw
from dynsc_hpc.parallel.mpi_file import ParallelFile, mpi_name
from dynsc_hpc.parallel.mpi_library import LARGEST_MESSAGE
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.hyperslab import Hyperslab


class OffsetRoute(ParallelFile):
    """MPI-IO at each dataset's offset, which any build of h5py allows."""

    def write(self, name: str, slab: Hyperslab | None, block: NDArray[Any], merged: bool) -> None:
        """Write `block` to `slab`, if there is one. Collective when the ranks' runs are to be `merged`."""
        if merged:
            self.write_runs_together(slab.offsets() if slab else [], raw(block))
        elif slab:
            self.write_runs(slab.offsets(), raw(block))


class DriverRoute:
    """Parallel HDF5's own `mpio` driver. Opening, `sync` and `close` are collective."""

    def __init__(self, path: Path, team: Team) -> None:
        with ExitStack() as stack:
            self._file = h5py.File(stack.enter_context(mpi_name(path)), "r+", driver="mpio", comm=team.comm)
            self._name = stack.pop_all()
        self._datasets: dict[str, h5py.h5d.DatasetID] = {}
        self._collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        self._collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)

    def write(self, name: str, slab: Hyperslab | None, block: NDArray[Any], merged: bool) -> None:
        """Write `block` to `slab`, if there is one. Collective when the ranks' runs are to be `merged`."""
        if name not in self._datasets:
            self._datasets[name] = self._file[name].id
        dataset = self._datasets[name]
        if slab:
            self._put(dataset, slab.starts, block.reshape(slab.counts), merged)
        elif merged:  # h5py's slicing would skip an empty selection, and so hang the other ranks
            target, source = dataset.get_space(), h5py.h5s.create_simple((1,))
            target.select_none()
            source.select_none()
            dataset.write(source, target, np.zeros(1, dataset.dtype), dxpl=self._collective)

    def _put(self, dataset: Any, starts: tuple[int, ...], block: NDArray[Any], merged: bool) -> None:
        if block.nbytes > LARGEST_MESSAGE and not merged:  # HDF5 1.10 fails on a run of 2 GB
            axis = next(axis for axis, length in enumerate(block.shape) if length > 1)
            first, second = np.array_split(block, 2, axis)
            middle = (*starts[:axis], starts[axis] + first.shape[axis], *starts[axis + 1 :])
            self._put(dataset, starts, first, merged)
            self._put(dataset, middle, second, merged)
            return
        target = dataset.get_space()
        if block.ndim:
            target.select_hyperslab(starts, block.shape)
        source = h5py.h5s.create_simple(block.shape)
        dataset.write(source, target, block, dxpl=self._collective if merged else None)

    def sync(self) -> None:
        """Bring what was written to the disk."""
        self._file.flush()

    def close(self) -> None:
        """Close the file."""
        with self._name:
            self._file.close()


def choose_route() -> type[OffsetRoute] | type[DriverRoute]:
    """The driver where h5py has it, unless the environment variable DYNSC_IO says otherwise."""
    has_driver = h5py.get_config().mpi
    choice = os.environ.get("DYNSC_IO") or ("mpio" if has_driver else "mpi-io")
    if choice not in ("mpio", "mpi-io"):
        raise InputError(f"The environment variable DYNSC_IO is '{choice}'. Set it to mpio or mpi-io, or unset it.")
    if choice == "mpio" and not has_driver:
        raise InputError("DYNSC_IO=mpio needs an h5py built with MPI, and this one is not. Unset DYNSC_IO.")
    return DriverRoute if choice == "mpio" else OffsetRoute
