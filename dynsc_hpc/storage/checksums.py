"""A trailer of checksums over every byte of a file. HDF5 ignores what follows its own end."""

from __future__ import annotations

import os
import struct
import zlib
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.disk import write_at, writing

_BLOCK = 1 << 20
_FOOTER = struct.Struct("<Q8s")  # the length of the content, and the mark; one CRC-32 a block precedes them
_MARK = b"DYNSCCRC"


def seal(path: Path, team: Team) -> None:
    """Append the trailer to a closed file, and make it durable. Collective: the ranks share the reading."""
    with writing(path):
        length = team.on_root(lambda: path.stat().st_size)
        trailer = _trailer(path, length, team)

        def append() -> None:
            with path.open("r+b", buffering=0) as file:
                write_at(file.fileno(), trailer, length)
                os.fsync(file.fileno())

        team.on_root(append)


def is_intact(path: Path, team: Team) -> bool:
    """Whether the file is just as `seal` left it. Collective."""
    found = team.on_root(lambda: read_trailer(path))
    return found is not None and _trailer(path, found[0], team) == found[1]


def read_trailer(path: Path) -> tuple[int, bytes] | None:
    """The length of the content and the trailer after it, or None if the file does not end in one."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        if size < _FOOTER.size:
            return None
        file.seek(size - _FOOTER.size)
        length, mark = _FOOTER.unpack(file.read())
        if mark != _MARK or length + 4 * -(-length // _BLOCK) + _FOOTER.size != size:
            return None
        file.seek(length)
        return length, file.read()


def _trailer(path: Path, length: int, team: Team) -> bytes:
    starts = range(0, length, _BLOCK)
    with team.together():
        mine = _checksums(path, starts[team.share(len(starts))], length)
    return team.concatenate(mine).astype("<u4").tobytes() + _FOOTER.pack(length, _MARK)


def _checksums(path: Path, starts: range, length: int) -> Ints:
    with path.open("rb", buffering=0) as file:
        blocks = (os.pread(file.fileno(), min(_BLOCK, length - start), start) for start in starts)
        return np.array([zlib.crc32(block) for block in blocks], np.uint32)
