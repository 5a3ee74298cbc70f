"""A file that the ranks of a team write through MPI-IO."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.parallel.messages import portions
from dynsc_hpc.parallel.mpi_library import mpi
from dynsc_hpc.parallel.team import Team


@contextmanager
def mpi_name(path: Path) -> Iterator[str]:
    """A name with no colon, under which MPI may open `path` for as long as this context lasts.

    ROMIO takes whatever precedes a colon for a file system. A prefix such as `ufs:` would get past that, but would also
    stop it from finding the real file system, and from taking the locks that NFS needs.
    """
    if ":" not in str(path):
        yield str(path)
        return
    last, rest = (path, "") if ":" in path.name else (path.parent, f"/{path.name}")  # MPI may put files beside it
    descriptor = os.open(last, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}{rest}"
    finally:
        os.close(descriptor)


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except mpi().Exception as error:
        raise OSError(error.Get_error_string().strip().splitlines()[-1]) from error


class ParallelFile:
    """An existing file, open for writing. Every method is collective unless it says otherwise."""

    def __init__(self, path: Path, team: Team) -> None:
        self._status = mpi().Status()
        with _as_os_error(), ExitStack() as stack:
            self._file: Any = mpi().File.Open(team.comm, stack.enter_context(mpi_name(path)), mpi().MODE_RDWR)
            self._name = stack.pop_all()

    def write_runs(self, offsets: list[int], data: NDArray[np.uint8]) -> None:
        """Write `data`, cut into equal runs, at the byte `offsets`. Not collective."""
        with _as_os_error():
            for offset, run in zip(offsets, data.reshape(len(offsets), -1), strict=True):
                for portion in portions(run):
                    self._file.Write_at(offset, portion, self._status)
                    self._check(portion.size)
                    offset += portion.size

    def write_runs_together(self, offsets: list[int], data: NDArray[np.uint8]) -> None:
        """As `write_runs`, but MPI merges the ranks' runs into few large writes. There may be no runs."""
        byte = mpi().BYTE
        runs = byte.Create_hindexed_block(data.size // len(offsets), offsets).Commit() if offsets else byte
        with _as_os_error():
            self._file.Set_view(0, byte, runs)
            try:
                self._file.Write_all(data, self._status)
            finally:
                self._file.Set_view(0, byte, byte)
                if offsets:
                    runs.Free()
        if offsets:
            self._check(data.size)

    def _check(self, expected: int) -> None:
        if self._status.Get_count() != expected:  # Open MPI reports a failed write only so
            raise OSError("only a part of the data was written")

    def sync(self) -> None:
        """Bring what was written to the disk."""
        with _as_os_error():
            self._file.Sync()

    def close(self) -> None:
        """Close the file."""
        with _as_os_error(), self._name:
            self._file.Close()
