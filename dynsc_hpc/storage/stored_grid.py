"""The learned model in a result: its grid, its coefficients and the record of its fits."""

from __future__ import annotations

import h5py
import numpy as np

from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.storage.layout import Dataset, allocate
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.storage.stored_domain import TEXT
from dynsc_hpc.surrogates.sindy.regression import Fit
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

COEFFICIENTS = "surrogate/coefficients"


def write_grid(file: h5py.File, grid: SparseGrid) -> None:
    file["surrogate/box"] = grid.box
    file["surrogate/levels"] = np.array(grid.indices, np.int32).reshape(len(grid.indices), -1)


def read_grid(file: h5py.File) -> SparseGrid:
    return SparseGrid(file["surrogate/box"][()], file["surrogate/levels"][()].tolist())


def replace_data(file: h5py.File, name: str, values: object) -> None:
    """A job that was killed while it finished may have written it already."""
    if name in file:
        del file[name]
    file[name] = values


def make_room(file: h5py.File, surrogate: SindySurrogate) -> None:
    """Describe the surrogate, and allocate its coefficients: (epochs, collocation nodes, N, targets, terms)."""
    fits = {start: learned.fit for start, learned in sorted(surrogate.epochs.items())}
    runs, _, *rest = surrogate.latest.fit.coefficients.shape
    replace_data(file, "surrogate/terms", np.array(surrogate.library.names, TEXT))
    replace_data(file, "surrogate/starts", np.array(list(fits), np.int64))
    replace_data(file, "surrogate/misfits", [fit.misfit for fit in fits.values()])
    replace_data(file, "surrogate/undetermined", [fit.undetermined for fit in fits.values()])
    if COEFFICIENTS in file:
        del file[COEFFICIENTS]
    allocate(file, COEFFICIENTS, Dataset((len(fits), runs, surrogate.library.model.total, *rest)))


def write_coefficients(file: SharedFile, io: DistributedIO, surrogate: SindySurrogate) -> None:
    """Collective."""
    for epoch, (_, learned) in enumerate(sorted(surrogate.epochs.items())):
        mine = io.share(0, len(learned.fit.coefficients))
        io.write(file, COEFFICIENTS, (epoch,), mine, learned.fit.coefficients[mine])


def read_fits(file: SharedFile, io: DistributedIO, surrogate: SindySurrogate) -> None:
    """Give `surrogate` the stored epochs. Collective over the mesh parts."""
    columns = (file.read(f"surrogate/{name}").tolist() for name in ("starts", "misfits", "undetermined"))
    for epoch, (start, misfit, undetermined) in enumerate(zip(*columns, strict=True)):
        surrogate.adopt(start, Fit(io.read(file, COEFFICIENTS, (epoch,), slice(None)), misfit, undetermined))
