"""Changing a large HDF5 file in place, so that a kill leaves either the old content or the new."""

from __future__ import annotations

import fcntl
import os
import struct
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import h5py

from dynsc_hpc.errors import RunError
from dynsc_hpc.hdf5 import open_unlocked
from dynsc_hpc.storage.disk import appearing, sync_folder, write_at, writing
from dynsc_hpc.storage.lock import is_held_elsewhere
from dynsc_hpc.storage.overlay import Overlay

_PATCH = struct.Struct("<QQ")  # offset and length; the bytes follow
_CHECKSUM = struct.Struct("<I")  # of all the patches, which follow it
_ATTEMPTS = 5


def amend(path: Path, edit: Callable[[h5py.File], None]) -> None:
    """Apply `edit` to the closed file `path`, without copying it. For one rank only.

    What `edit` writes is held in memory, and an exception from it changes nothing. After a kill, call
    `recover` before reading the file.
    """
    recover(path)
    with writing(path), path.open("r+b", buffering=0) as file:
        overlay = Overlay(file.fileno())
        end = overlay.size
        with overlay.hdf5("r+") as content:
            edit(content)
        patches = bytearray()
        try:
            # Nothing refers to the bytes past the old end until the patches are in, so they go first.
            os.ftruncate(file.fileno(), max(end, overlay.size))
            for offset, page in overlay.changes():
                inside = page[: max(0, end - offset)]
                write_at(file.fileno(), page[len(inside) :], offset + len(inside))
                if inside:
                    patches += _PATCH.pack(offset, len(inside)) + inside
            os.fsync(file.fileno())
            with appearing(_journal(path)) as journal:
                write_at(journal, _CHECKSUM.pack(zlib.crc32(patches)) + patches, 0)
        except OSError:
            os.ftruncate(file.fileno(), end)
            raise
    recover(path)


def recover(path: Path) -> None:
    """Finish an `amend` of `path` that was cut short, if there was one. For one rank only.

    A reader may do this while the writer does too. They take turns, and the second finds the journal gone: its
    patches, applied late, would undo what the writer has done since.
    """
    journal = _journal(path)
    with writing(path), suppress(FileNotFoundError, NotADirectoryError), journal.open("r+b") as stream:
        with suppress(OSError):  # the file system has no locks
            fcntl.flock(stream, fcntl.LOCK_EX)
        if not os.path.samestat(os.fstat(stream.fileno()), journal.stat()):
            return
        with suppress(FileNotFoundError), path.open("r+b", buffering=0) as file:  # a journal may outlive its file
            for offset, patch in _patches(path, stream.read()):
                write_at(file.fileno(), patch, offset)
            os.fsync(file.fileno())
        journal.unlink()
        sync_folder(path.parent)


def open_amended(path: Path) -> h5py.File:
    """Open `path` for reading as its last `amend` leaves it, even while that is under way."""
    journal = _journal(path)
    for attempts_left in range(_ATTEMPTS, -1, -1):
        if journal.exists() and not is_held_elsewhere(path.parent):  # a lock may not reach another host
            with suppress(RunError):  # the folder cannot be written, or the journal is damaged, which shows below
                recover(path)
        with suppress(FileNotFoundError):
            return _patched_in_memory(path, journal.read_bytes())
        size = path.stat().st_size
        try:
            file = open_unlocked(path)
        except OSError:
            if attempts_left and (journal.exists() or path.stat().st_size != size):
                continue
            raise
        if not attempts_left or not (journal.exists() or path.stat().st_size != size):
            break
        file.close()
    return file


def _patched_in_memory(path: Path, journal: bytes) -> h5py.File:
    descriptor = os.open(path, os.O_RDONLY)
    overlay = Overlay(descriptor)
    weakref.finalize(overlay, os.close, descriptor)
    for offset, patch in _patches(path, journal):
        overlay.seek(offset)
        overlay.write(patch)
    return overlay.hdf5("r")


def _journal(path: Path) -> Path:
    return path.with_name(path.name + ".journal")


def _patches(path: Path, journal: bytes) -> Iterator[tuple[int, memoryview]]:
    """The offset and the bytes of each patch in the `journal` of `path`."""
    patches = memoryview(journal)[_CHECKSUM.size :]
    if journal[: _CHECKSUM.size] != _CHECKSUM.pack(zlib.crc32(patches)):
        raise RunError(f"{_journal(path)} is damaged, so {path} may be half changed. Delete both and run again.")
    while patches:
        offset, length = _PATCH.unpack_from(patches)
        yield offset, patches[_PATCH.size : _PATCH.size + length]
        patches = patches[_PATCH.size + length :]
