"""Adding arrays whose sizes were not known in advance to a result that is closed."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py

from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.checkpoints import ArrayPiece
from dynsc_hpc.storage.journal import amend
from dynsc_hpc.storage.layout import Dataset, allocate
from dynsc_hpc.storage.shared_file import SharedFile


def replace_data(file: h5py.File, name: str, values: object) -> None:
    """A job that was killed while it finished may have written the dataset already."""
    if name in file:
        del file[name]
    file[name] = values


def store_arrays(path: Path, team: Team, arrays: Mapping[str, Any]) -> None:
    """Write each array under its name. It is an `ArrayPiece`, or else the same on every rank. Collective."""
    pieces = {name: each for name, each in arrays.items() if isinstance(each, ArrayPiece)}

    def lay_out(file: h5py.File) -> None:
        for name, values in arrays.items():
            if name in pieces:
                file.pop(name, None)
                allocate(file, name, Dataset(values.shape))
            else:
                replace_data(file, name, values)

    team.on_root(lambda: amend(path, lay_out))
    with SharedFile(path, team) as file:
        for name, piece in pieces.items():
            file.write(name, piece.index, piece.block)
        file.sync()
