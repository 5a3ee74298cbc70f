"""Changing a large HDF5 file in place, so that a kill leaves either the old content or the new."""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import h5py

from dynsc_hpc.errors import RunError
from dynsc_hpc.storage.disk import appearing, sync_folder, write_at, writing
from dynsc_hpc.storage.overlay import Overlay

_PATCH = struct.Struct("<QQ")  # offset and length; the bytes follow
_CHECKSUM = struct.Struct("<I")  # of all the patches, which follow it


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
    """Finish an `amend` of `path` that was cut short, if there was one. For one rank only."""
    journal = _journal(path)
    if not journal.exists():
        return
    with writing(path):
        with suppress(FileNotFoundError):  # the file is gone, or a reader has just done the same
            _replay(journal, path)
        journal.unlink(missing_ok=True)
        sync_folder(path.parent)


def _journal(path: Path) -> Path:
    return path.with_name(path.name + ".journal")


def _replay(journal: Path, path: Path) -> None:
    content = memoryview(journal.read_bytes())
    patches = content[_CHECKSUM.size :]
    if content[: _CHECKSUM.size] != _CHECKSUM.pack(zlib.crc32(patches)):
        raise RunError(f"{journal} is damaged, so {path} may be half changed. Delete both and run again.")
    with path.open("r+b", buffering=0) as file:
        while patches:
            offset, length = _PATCH.unpack_from(patches)
            write_at(file.fileno(), patches[_PATCH.size : _PATCH.size + length], offset)
            patches = patches[_PATCH.size + length :]
        os.fsync(file.fileno())
