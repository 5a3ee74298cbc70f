"""What a result says of any surrogate: its sparse grid and its library."""

from __future__ import annotations

import h5py
import numpy as np

from dynsc_hpc.storage.result import Result
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid


def write_grid(file: h5py.File, grid: SparseGrid) -> None:
    file["surrogate/box"] = grid.box
    file["surrogate/levels"] = np.array(grid.indices, np.int32).reshape(len(grid.indices), -1)


def read_grid(file: h5py.File) -> SparseGrid:
    return SparseGrid(file["surrogate/box"][()], file["surrogate/levels"][()].tolist())


def library_of(result: Result) -> str:
    """The library that gave a result's answer. In format version 1, that is the one that its study names."""
    return str(result.file.attrs.get("library") or result.study.learning.library)
