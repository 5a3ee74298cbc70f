"""Opening an HDF5 file for reading, whoever else has it open."""

from __future__ import annotations

import fcntl
from contextlib import suppress
from pathlib import Path

import h5py


def open_unlocked(path: Path) -> h5py.File:
    """The file, holding no lock that would keep a writer out.

    Within one process HDF5 refuses a second opening whose `locking` differs from the first. So this opens the file
    as a user's own `h5py.File(path)` would, and then lets the lock go.
    """
    try:
        file = h5py.File(path, "r")
    except OSError:  # a writer holds the lock, the file system has none, or the user too opened it without
        return h5py.File(path, "r", locking=False)
    if file.mode == "r":
        with suppress(OSError, NotImplementedError):
            fcntl.flock(file.id.get_vfd_handle(), fcntl.LOCK_UN)
    return file
